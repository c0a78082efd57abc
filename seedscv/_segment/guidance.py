"""Applies boundary maps to a segmentation: the one that a network predicts, and a user's `edges`.

A boundary map gives the strength of a boundary at each pixel. It acts three times in a *job*, which
is a prepared image together with its count and its options:

1. The small superpixels of an oversegmentation are split along the map's ridges, so that the merge
   can keep those as boundaries. For a predicted map, they are split by its watershed basins
   (`basins`). A user's map may have thin lines and wide flat areas, so its strong pixels are taken
   out, and each rejoins the region that it reaches by steepest descent (`ridges`).
2. The map is an input of the merge model, the neural network that decides which superpixels merge.
3. An edge-aware majority filter (`voting`) moves the merged outlines onto the ridges.

In the code, ``image.boundaries`` is the predicted map, and ``image.edges`` is the user's map. The
merge model is the option ``score``.
"""

from dataclasses import replace

import numpy as np

from seedscv._boundary_network.prediction import predict_boundaries
from seedscv._boundary_network.weights import BoundaryWeights
from seedscv._core.arrays import Labels
from seedscv._core.boundary_map import BoundaryMap
from seedscv._engines.guided.basins import cut_by_basins
from seedscv._engines.guided.voting import move_pixels_by_vote
from seedscv._engines.job import Job
from seedscv._merging.costs import SPECK_SHARE
from seedscv._merging.network import ScoreNetwork
from seedscv._merging.ridges import cut_along_ridges
from seedscv._merging.score import default_network, learned_network
from seedscv._options.checked import Options

_VOTING_SWEEPS = 10
"""Sweeps of the majority filter, unless `iterations` is given. More give smoother outlines."""
_VOTING_SWEEPS_WITH_EDGES = 3
"""The sweeps if a user gives `edges`. More would round off the corners of an exact map."""


def boundary_weights_for(options: Options) -> BoundaryWeights | None:
    """Return the boundary network that comes with the user's merge model, or else the preset's."""
    if options.score is not None and options.score.boundary_weights is not None:
        return options.score.boundary_weights
    return learned_network().boundary_weights if options.preset == "learned" else None


def with_predicted_boundaries(job: Job, compiled: bool) -> Job:
    """Add the network's map to the job's image, if the options ask for it and there is time."""
    weights = boundary_weights_for(job.options)
    if weights is None or job.count == 1 or not job.budget.allows_step(is_longer=True):
        return job
    boundaries = predict_boundaries(job.image, job.count, weights, job.workspace, compiled)
    return replace(job, image=replace(job.image, boundaries=boundaries))


def merge_score_for(job: Job) -> ScoreNetwork:
    """Return the merge model for this job."""
    score = job.options.score
    if job.image.boundaries is not None:
        return score or learned_network()
    # A merge model that reads a boundary map cannot run if a time budget has left the map out.
    return score if score is not None and score.boundary_weights is None else default_network()


def cut_along_boundaries(
    job: Job, labels: Labels, count: int, compiled: bool
) -> tuple[Labels, int]:
    """Split `count` superpixels along the boundary maps. Return the labels and a rough count."""
    if job.image.edges is not None:
        labels, count = cut_along_ridges(labels, job.image.edges)
    if job.image.boundaries is not None:
        labels = cut_by_basins(labels, job.image.boundaries, job.area / job.count, compiled)
    return labels, count


def can_refine_by_vote(job: Job) -> bool:
    """Check that the job has a map, and asks for nothing that only SEEDS's own moves can do."""
    options = job.options
    has_default_moves = (
        options.prior == "smooth" and not options.compactness and options.means_iterations is None
    )
    has_map = job.image.boundaries is not None or job.image.edges is not None
    return has_default_moves and has_map


def refine_by_vote(job: Job, labels: Labels, count: int, compiled: bool) -> Labels:
    """Apply the majority filter to `count` connected superpixels, with the stronger of the maps."""
    sweeps = job.options.iterations
    if sweeps is None:
        sweeps = _VOTING_SWEEPS if job.image.edges is None else _VOTING_SWEEPS_WITH_EDGES
    if not sweeps or not job.budget.allows_step():
        return labels
    maps = []
    if job.image.boundaries is not None:
        maps.append(job.image.boundaries.at_full_size(job.image.shape))
    if job.image.edges is not None:
        maps.append(BoundaryMap.from_pixel_strengths(job.image.edges))
    boundaries = maps[0]
    if len(maps) > 1:
        boundaries = BoundaryMap(
            np.maximum(maps[0].right, maps[1].right), np.maximum(maps[0].below, maps[1].below)
        )
    min_size = max(int(SPECK_SHARE * job.area / job.count), job.options.min_size or 0)
    return move_pixels_by_vote(labels, count, job.image, boundaries, sweeps, min_size, compiled)

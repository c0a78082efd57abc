"""Builds the coarse-to-fine schedule of SEEDS (Van den Bergh et al.) for the given `Settings`.

A level is one size of blocks, or the pixels. A stage is a number of sweeps over one level, and a
lattice is the grid of a level's blocks. `Start` is the initial partition, and `Scene` holds the
image with its feature maps. A `Weight` has one value for stages that compare histograms, and one
for stages that compare mean colours.

The levels and their order stay as in the paper. This module decides which levels compare mean
colours in place of histograms, scales the priors, and adds three terms that the paper lacks: an
edge map, a texture channel, and a bonus that keeps small superpixels from vanishing. The option for
that bonus is called `shelter`. All are terms of the *score*, by which a block or a pixel on a
boundary chooses its superpixel. A sweep is one pass over those blocks or pixels.
"""

from dataclasses import dataclass
from math import ceil

from seedscv_reference.extensions.scene import Scene
from seedscv_reference.extensions.settings import Settings
from seedscv_reference.extensions.start import Start
from seedscv_reference.hierarchy import Lattice, block_levels
from seedscv_reference.plan import COMPACTNESS, Stage, Weight, make_stage, plan_stages

TEXTURE_WEIGHTS = (4, 2, 1)
"""The weight of the texture channel at each of the three coarsest levels of blocks. Smaller blocks
have too few pixels to measure texture."""
_EDGE_MAP_WEIGHT = Weight(histograms=16, means=12)
"""The score for each grey level of an edge map. A higher weight makes boundaries follow the map
rather than the colours."""
_SHELTER_BONUS = Weight(histograms=4096, means=4000)
"""The bonus score of a superpixel that has nearly vanished. It must outweigh the contrast of an
edge. More gives more even sizes and a lower achievable segmentation accuracy (ASA)."""
_SHELTER_SIZE = 0.3
"""The bonus begins when a superpixel is under this share of the mean size."""
_HISTOGRAM_LEVELS = 2
"""Only the coarsest levels, up to this number, have blocks on which histograms beat means."""
_FULLY_SWEPT_LEVELS = 3
"""When the pixels compare means, only this many of the coarsest levels of blocks get all their
sweeps. The finer levels get half, because they take long and gain little."""
_MAX_HISTOGRAM_ENTRIES = 2**26
"""A level compares means if its histograms would have more entries than this, to save memory."""
_MAX_HISTOGRAM_ENTRIES_PER_PIXEL = 16
"""A large image may have this many histogram entries for each pixel, if that is more."""


@dataclass(frozen=True)
class ExtendedStage(Stage):
    """A stage with the weights of the terms that are not in the paper.

    Attributes
    ----------
    edge_map_weight : int
        The weight of `Scene.edges`, if the scene has such a map.
    texture : int
        The weight of `Scene.texture`, as one more channel in the distance between means.
    shelter : int
        The bonus for joining a small superpixel. It has this value at an area of 0, and falls to 0
        at `shelter_size`.
    shelter_size : int
        The size, in pixels, under which a superpixel gets a part of that bonus.
    avoids_necks : bool
        Whether a move is forbidden if it would leave a superpixel with a bridge one pixel wide.
    """

    edge_map_weight: int
    texture: int
    shelter: int
    shelter_size: int
    avoids_necks: bool


def plan_extended_stages(settings: Settings, start: Start, scene: Scene) -> list[ExtendedStage]:
    """List the stages of a run from an initial partition, from the largest blocks to pixels."""
    start_lattice = start.partition.lattice
    blocks = block_levels(start.grid, settings.levels)
    # True if every sweep over the pixels compares mean colours, and none compares histograms.
    pixels_by_means = settings.means_iterations >= max(settings.iterations, 1)
    # Large blocks need histograms to tell textures apart, unless they have a texture channel.
    all_by_means = pixels_by_means and settings.texture
    # An initial partition that is given per pixel may come from a mask, and the texture channel
    # would then read pixels outside the mask.
    uses_texture = all_by_means and not start_lattice.is_pixels
    texture_weights = dict(zip(blocks, TEXTURE_WEIGHTS, strict=False)) if uses_texture else {}

    stages = []
    for stage in plan_stages(settings, start.grid, start.mean_size):
        is_coarser_than_start = stage.lattice.cells < start_lattice.cells  # It has fewer blocks.
        if is_coarser_than_start and not start_lattice.is_pixels:
            continue  # Blocks that are larger than those of the initial partition gain nothing.
        by_means = stage.by_means
        sweeps = stage.sweeps
        if stage.level and pixels_by_means:
            by_means = all_by_means or not _blocks_need_histograms(stage.lattice, blocks)
            if stage.lattice not in blocks[:_FULLY_SWEPT_LEVELS]:
                sweeps = ceil(sweeps / 2)
        # Reading `bin_count` quantises the image's colours, so it is read only if that is needed.
        if not by_means and not _histograms_fit_in_memory(stage, start.count, scene.bin_count):
            by_means = True
        texture = texture_weights.get(stage.lattice, 0) if stage.level else 0
        stage = make_stage(
            stage.level, stage.lattice, sweeps, by_means, settings.prior, start.mean_size
        )
        stages.append(_extend(stage, settings, texture))
    return stages


def _blocks_need_histograms(lattice: Lattice, largest_first: list[Lattice]) -> bool:
    """Test whether these blocks are among the largest. The smallest never use histograms."""
    return lattice in largest_first[:_HISTOGRAM_LEVELS] and lattice != largest_first[-1]


def _histograms_fit_in_memory(stage: Stage, count: int, bin_count: int) -> bool:
    """Test whether the histograms of the blocks and superpixels stay within the memory limit."""
    lattice = stage.lattice
    histogram_count = max(lattice.cells if stage.level else 0, count)
    limit_by_area = _MAX_HISTOGRAM_ENTRIES_PER_PIXEL * lattice.height * lattice.width
    return histogram_count * bin_count <= max(_MAX_HISTOGRAM_ENTRIES, limit_by_area)


def _extend(stage: Stage, settings: Settings, texture: int) -> ExtendedStage:
    """Scale a stage's priors by the settings, and add the edge map, texture and size terms."""
    fields = dict(vars(stage))
    fields["smoothing"] = round(stage.smoothing * settings.smoothing)
    if settings.compactness is not None:
        fields["compactness"] = round(COMPACTNESS.select(stage.by_means) * settings.compactness)
    return ExtendedStage(
        **fields,
        edge_map_weight=0 if stage.level else _EDGE_MAP_WEIGHT.select(stage.by_means),
        texture=texture,
        shelter=round(_SHELTER_BONUS.select(stage.by_means) * settings.shelter),
        shelter_size=max(int(_SHELTER_SIZE * stage.mean_size), 1),
        avoids_necks=settings.avoid_necks and not stage.level,
    )

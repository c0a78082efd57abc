"""Builds the coarse-to-fine schedule of SEEDS (Van den Bergh et al.) for the given `Settings`.

A level is one size of blocks, or the pixels. A stage is a number of sweeps over one level, and a
`Start` is the initial partition. The released option `shelter` is a bonus for joining a superpixel
that has become small, which keeps it from vanishing.

The levels and their order stay as in the paper. This module decides which levels compare mean
colours in place of histograms, scales the priors, and adds the weights of the terms that the paper
does not have.
"""

from dataclasses import dataclass
from math import ceil

from seedscv_reference.extensions.scene import Scene
from seedscv_reference.extensions.settings import Settings
from seedscv_reference.extensions.start import Start
from seedscv_reference.hierarchy import block_levels
from seedscv_reference.plan import COMPACTNESS, Stage, Weight, make_stage, plan_stages

TEXTURE_WEIGHTS = (4, 2, 1)
"""The weight of the texture channel at each of the three coarsest levels of blocks. Smaller blocks
have too few pixels to measure texture."""
_EDGE_MAP_WEIGHT = Weight(histograms=16, means=12)
"""The score for each grey level of an edge map. A higher weight makes boundaries follow the map
rather than the colours."""
_SHELTER_BONUS = Weight(histograms=4096, means=4000)
"""The bonus score of a superpixel that has nearly vanished. It must outweigh the contrast of an
edge. More gives more even sizes and a lower ASA."""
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
    # The pixels compare mean colours throughout if all their sweeps are to do so.
    pixels_by_means = settings.means_iterations >= max(settings.iterations, 1)
    # Large blocks need histograms to tell textures apart, unless they have a texture channel.
    all_by_means = pixels_by_means and settings.texture
    # An initial partition that is given per pixel may come from a mask, and the texture channel
    # would then read pixels outside the mask.
    uses_texture = all_by_means and not start_lattice.is_pixels
    texture_weights = dict(zip(blocks, TEXTURE_WEIGHTS, strict=False)) if uses_texture else {}

    stages = []
    for stage in plan_stages(settings, start.grid, start.mean_size):
        if not start_lattice.is_pixels and stage.lattice.cells < start_lattice.cells:
            continue  # Blocks that are larger than those of the initial partition gain nothing.
        by_means = stage.by_means
        sweeps = stage.sweeps
        if stage.level and pixels_by_means:  # Level 0 is the pixels, and 1 the smallest blocks.
            # `level` counts up from 1 at the smallest blocks, and `depth` from 0 at the largest.
            # Only the largest blocks use histograms, and never the smallest.
            depth = len(blocks) - stage.level
            by_means = all_by_means or depth >= _HISTOGRAM_LEVELS or stage.level == 1
            if depth >= _FULLY_SWEPT_LEVELS:
                sweeps = ceil(sweeps / 2)
        # Reading bin_count can make a scene fit its bins, so it is read only when it matters.
        by_means = by_means or not _histograms_fit(stage, start.count, scene.bin_count)
        texture = texture_weights.get(stage.lattice, 0) if stage.level else 0
        stage = make_stage(
            stage.level, stage.lattice, sweeps, by_means, settings.prior, start.mean_size
        )
        stages.append(_extend(stage, settings, texture))
    return stages


def _histograms_fit(stage: Stage, count: int, bin_count: int) -> bool:
    """Test whether the histograms of the blocks and superpixels stay within the memory limit."""
    lattice = stage.lattice
    histogram_count = max(lattice.cells if stage.level else 0, count)
    limit_by_area = _MAX_HISTOGRAM_ENTRIES_PER_PIXEL * lattice.height * lattice.width
    return histogram_count * bin_count <= max(_MAX_HISTOGRAM_ENTRIES, limit_by_area)


def _extend(stage: Stage, settings: Settings, texture: int) -> ExtendedStage:
    """Scale a stage's priors by the settings, and add the weights of the further terms."""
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

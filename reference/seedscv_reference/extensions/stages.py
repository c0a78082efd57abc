"""The paper's stages, changed as the settings ask."""

from dataclasses import dataclass
from math import ceil

from .. import plan as paper
from ..hierarchy import Lattice, block_levels
from .scene import Scene
from .settings import Settings
from .start import Start

TEXTURE_WEIGHTS = (4, 2, 1)
"""What texture counts for in each of the largest blocks. Smaller ones show too little of it."""
_STEERING = (16, 12)
"""The weight of a map of edges, for scores by (histograms, means)."""
_SHELTER = (4096, 4000)
"""The bonus of a superpixel that has nearly vanished. It must outweigh the contrast of an edge.
More gives more even sizes, and less ASA."""
_SHELTERED = 0.3
"""The share of the mean size below which that bonus sets in."""
_COARSE_LEVELS = 2
"""The levels whose blocks have pixels enough for a histogram to say more than a mean."""
_FULLY_SWEPT_LEVELS = 3
"""Finer blocks, judged by means, get half the sweeps: they have many cells and little to mend."""
_MOST_TABLE_ENTRIES = 2**26
"""A level is judged by means if its histograms would hold more than this, and 16 a pixel."""


@dataclass(frozen=True)
class Stage(paper.Stage):
    """A stage with the weights of our own terms."""

    steering: int
    texture: int
    shelter: int
    sheltered: int


def plan(settings: Settings, start: Start, scene: Scene) -> list[Stage]:
    """The stages of a climb from this start, coarse to fine."""
    grid, mean_size, given = start.grid, start.mean_size, start.partition.lattice
    blocks = block_levels(grid, settings.levels)
    room = max(_MOST_TABLE_ENTRIES, 16 * grid.height * grid.width)
    only_means = settings.means_iterations >= max(settings.iterations, 1)
    no_histograms = only_means and settings.texture
    # Texture is summed on blocks. Under a mask, it would let the outside have a say.
    is_textured = no_histograms and not given.is_pixels
    textures = dict(zip(blocks, TEXTURE_WEIGHTS, strict=False)) if is_textured else {}

    def changed(level: int, lattice: Lattice, sweeps: int, by_means: bool) -> Stage:
        if level and only_means:
            depth = len(blocks) - level
            by_means = no_histograms or depth >= _COARSE_LEVELS or level == 1
            sweeps = ceil(sweeps / 2) if depth >= _FULLY_SWEPT_LEVELS else sweeps
        tabled = max(lattice.cells if level else 0, start.count)
        by_means = by_means or tabled * scene.bin_count > room  # bins are fitted when first read
        fields = vars(paper.stage_of(level, lattice, sweeps, by_means, settings.prior, mean_size))
        fields["smoothing"] = round(fields["smoothing"] * settings.smoothing)
        if settings.compactness is not None:
            fields["compactness"] = round(paper.COMPACTNESS[by_means] * settings.compactness)
        return Stage(
            **fields,
            steering=0 if level else _STEERING[by_means],
            texture=textures.get(lattice, 0) if level else 0,
            shelter=round(_SHELTER[by_means] * settings.shelter),
            sheltered=max(int(_SHELTERED * mean_size), 1),
        )

    return [
        changed(stage.level, stage.lattice, stage.sweeps, stage.by_means)
        for stage in paper.plan(settings, grid, mean_size)
        # A start given on blocks has nothing to gain from coarser ones.
        if given.is_pixels or stage.lattice.cells >= given.cells
    ]

"""The choices of a run, and the stages that follow from them."""

from dataclasses import dataclass
from math import ceil
from typing import Literal, get_args

from .hierarchy import Lattice, block_levels
from .scene import Scene
from .start import Start

Prior = Literal["none", "smooth", "compact", "edge", "combined"]

ONE = 4096
"""The score of a histogram intersection of 1. Scores are integers, so that they are exact."""
MEAN_STEPS = 16
"""The steps in which mean colours are kept, for each step of a byte."""

# Weights of the priors, for scores by (histograms, means). Each trades recall for its own shape.
_PIXEL_SMOOTHING = (36, 8)
_BLOCK_SMOOTHING = (8, 7)
_COMPACTNESS = (1200, 800)
_SNAPPING = (10, 6)
_STEERING = (16, 12)

TEXTURE_WEIGHTS = (4, 2, 1)
"""What texture counts for in each of the largest blocks. Smaller ones show too little of it."""
MOST_SMOOTHING, MOST_SHELTER = 16, 3
"""Within these, each part of a score fits 16 bits, as a compiled board needs."""

_SHELTER = (4096, 4000)
"""The bonus of a superpixel that has nearly vanished. It must outweigh the contrast of an edge.
More gives more even sizes, and less ASA."""
_SHELTERED = 0.3
"""The share of the mean size below which that bonus sets in."""
_SMALLEST = 0.15
"""No superpixel shrinks below this share of the mean size. Lower gains a little ASA, and specks."""
_LARGEST = 2.5
"""No superpixel above this many mean sizes takes more blocks."""
_COARSE_LEVELS = 2
"""The levels whose blocks have pixels enough for a histogram to say more than a mean."""
_FULLY_SWEPT_LEVELS = 3
"""Finer blocks, judged by means, get half the sweeps: they have many cells and little to mend."""
_MOST_TABLE_ENTRIES = 2**26
"""A level is judged by means if its histograms would hold more than this, and 16 a pixel."""


@dataclass(frozen=True)
class Settings:
    """How to climb. The defaults are the paper's SEEDS with its smoothing prior.

    Attributes
    ----------
    prior : {"smooth", "none", "compact", "edge", "combined"}
        The shape that boundaries are drawn to.
    levels : int or None
        The most levels in the hierarchy, counting the grid: 1 means no blocks. None means all.
    hierarchical : bool
        False moves only the smallest blocks.
    block_iterations : int
        Sweeps over each level of blocks.
    iterations : int
        Sweeps over the pixels.
    means_iterations : int
        How many of the last pixel sweeps go by mean colour. If all do, so do the small blocks.
    shelter : bool or float
        Favour superpixels that have become small. Without this, one that straddles an edge is
        eaten from both sides, and ends as a sliver along the edge. A number, up to 3, scales it.
    oversegment : float
        Above 1, climb first with this many times the superpixels, and merge the surplus.
    schedule : {"sweep", "random"}
        Many separate cells at a time, or one random proposal at a time.
    exact : bool
        Judge the random schedule's proposals by the change in E itself.
    seed : int
        The seed of the random schedule.
    smoothing : float
        A factor on the weight of the boundary term, up to 16. Noisy images want more.
    compactness : float or None
        A factor on the weight of the compactness prior. None is 1 for the priors that have it.
    texture : bool
        If all pixel sweeps go by mean colour, judge the large blocks by mean colour and mean
        texture, instead of by histograms.
    regroup : bool
        Start from blocks grouped by likeness, instead of from the grid.
    """

    prior: Prior = "smooth"
    levels: int | None = None
    hierarchical: bool = True
    block_iterations: int = 2
    iterations: int = 4
    means_iterations: int = 0
    shelter: float = False
    oversegment: float = 1.0
    schedule: Literal["sweep", "random"] = "sweep"
    exact: bool = False
    seed: int = 0
    smoothing: float = 1.0
    compactness: float | None = None
    texture: bool = False
    regroup: bool = False

    def __post_init__(self) -> None:
        for name, choices in ("prior", get_args(Prior)), ("schedule", ("sweep", "random")):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}; got {getattr(self, name)!r}")
        lowest = {"levels": 1, "oversegment": 1}
        for name in "levels", "oversegment", "block_iterations", "iterations", "means_iterations":
            value = getattr(self, name)
            if value is not None and not value >= lowest.get(name, 0):
                raise ValueError(f"{name} must be at least {lowest.get(name, 0)}; got {value}")
        for name, most in (
            ("smoothing", MOST_SMOOTHING),
            ("compactness", 1000),
            ("shelter", MOST_SHELTER),
        ):
            if not 0 <= (getattr(self, name) or 0) <= most:
                raise ValueError(f"{name} must be from 0 to {most}; got {getattr(self, name)}")
        if self.exact and (
            self.schedule != "random"
            or self.compactness
            or self.means_iterations
            or self.shelter
            or self.prior not in ("none", "smooth")
        ):
            raise ValueError(
                "exact=True judges single moves by E = H + γG: it needs schedule='random', "
                "means_iterations=0, shelter=False, and the prior 'none' or 'smooth'"
            )


BASELINES = {
    "GRID": Settings(levels=1, iterations=0),
    "SPH": Settings(prior="none", levels=1, iterations=16),
    "SPM": Settings(prior="none", levels=1, iterations=16, means_iterations=16),
    "SINGLE_BLOCK": Settings(prior="none", hierarchical=False, block_iterations=8),
    "SEEDS": Settings(prior="none"),
}
"""The methods that the paper compares. SINGLE_BLOCK is its earlier SEEDS, of ECCV 2012."""


@dataclass(frozen=True)
class Stage:
    """Sweeps over one level under one rule. Level 0 is pixels, level 1 the smallest blocks."""

    level: int
    lattice: Lattice
    sweeps: int
    by_means: bool
    smoothing: int
    compactness: int
    snapping: int
    steering: int
    texture: int
    shelter: int
    sheltered: int
    mean_size: int
    smallest: int
    largest: int


def plan(settings: Settings, start: Start, scene: Scene) -> list[Stage]:
    """The stages of a climb from this start, coarse to fine."""
    grid, mean_size, given = start.grid, start.mean_size, start.partition.lattice
    pixels = Lattice.of_pixels(grid.height, grid.width)
    room = max(_MOST_TABLE_ENTRIES, 16 * pixels.cells)
    smoothing = settings.smoothing * (settings.prior != "none")
    compactness = settings.compactness
    if compactness is None:
        compactness = settings.prior in ("compact", "combined")
    snaps = settings.prior in ("edge", "combined")

    def stage(level: int, lattice: Lattice, sweeps: int, by_means: bool, texture: int = 0) -> Stage:
        histograms = max(lattice.cells if level else 0, start.count)
        by_means = by_means or histograms * scene.bin_count > room
        return Stage(
            level,
            lattice,
            sweeps,
            by_means,
            smoothing=round(
                (_BLOCK_SMOOTHING if level else _PIXEL_SMOOTHING)[by_means] * smoothing
            ),
            compactness=round(_COMPACTNESS[by_means] * compactness),
            snapping=0 if level else _SNAPPING[by_means] * snaps,
            steering=0 if level else _STEERING[by_means],
            texture=texture,
            shelter=round(_SHELTER[by_means] * settings.shelter),
            sheltered=max(int(_SHELTERED * mean_size), 1),
            mean_size=mean_size,
            smallest=int(_SMALLEST * mean_size),
            largest=int(_LARGEST * mean_size) if level else pixels.cells,
        )

    blocks = block_levels(grid, settings.levels)
    on_histograms = max(settings.iterations - settings.means_iterations, 0)
    only_means = settings.means_iterations > 0 and on_histograms == 0
    no_histograms = only_means and settings.texture
    # Texture is summed on blocks. Under a mask, it would let the outside have a say.
    textured = dict(zip(blocks, TEXTURE_WEIGHTS, strict=False)) if no_histograms else {}
    stages = []
    for depth, lattice in enumerate(blocks):
        level = len(blocks) - depth
        is_small = depth >= _COARSE_LEVELS or level == 1
        # A start given on blocks has nothing to gain from coarser ones.
        is_passed = not given.is_pixels and lattice.cells < given.cells
        if (settings.hierarchical or level == 1) and not is_passed:
            sweeps = settings.block_iterations
            if only_means and depth >= _FULLY_SWEPT_LEVELS:
                sweeps = ceil(sweeps / 2)
            by_means = no_histograms or (only_means and is_small)
            texture = 0 if given.is_pixels else textured.get(lattice, 0)
            stages.append(stage(level, lattice, sweeps, by_means, texture))
    if on_histograms:
        stages.append(stage(0, pixels, on_histograms, by_means=False))
    stages.append(stage(0, pixels, settings.means_iterations, by_means=True))
    return [stage for stage in stages if stage.sweeps]

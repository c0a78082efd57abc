"""The choices of a run, and the stages that follow from them."""

from dataclasses import dataclass
from typing import Literal

from .hierarchy import Lattice, block_levels

Prior = Literal["none", "smooth", "compact", "edge", "combined"]

# The weights of the priors, for scores by (histograms, means). Each trades recall for its shape.
PIXEL_SMOOTHING = (36, 8)
BLOCK_SMOOTHING = (8, 7)
COMPACTNESS = (1200, 800)
SNAPPING = (10, 6)

SMALLEST, LARGEST = 0.15, 2.5
"""In mean sizes: no superpixel shrinks below the first, or takes blocks above the second."""


@dataclass(frozen=True)
class Choices:
    """What the paper varies. The defaults are its SEEDS with the smoothing prior.

    `levels` counts the grid itself, and None is all. Unless `hierarchical`, only the smallest
    blocks move. The last `means_iterations` of the `iterations` over pixels go by mean colour.
    """

    prior: Prior = "smooth"
    levels: int | None = None
    hierarchical: bool = True
    block_iterations: int = 2
    iterations: int = 4
    means_iterations: int = 0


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
    mean_size: int
    smallest: int
    largest: int


def stage_of(
    level: int, lattice: Lattice, sweeps: int, by_means: bool, prior: Prior, mean_size: int
) -> Stage:
    """A stage with the weights of this prior."""
    return Stage(
        level,
        lattice,
        sweeps,
        by_means,
        smoothing=(BLOCK_SMOOTHING if level else PIXEL_SMOOTHING)[by_means] * (prior != "none"),
        compactness=COMPACTNESS[by_means] * (prior in ("compact", "combined")),
        snapping=0 if level else SNAPPING[by_means] * (prior in ("edge", "combined")),
        mean_size=mean_size,
        smallest=int(SMALLEST * mean_size),
        largest=int(LARGEST * mean_size) if level else lattice.cells,
    )


def plan(choices: Choices, grid: Lattice, mean_size: int) -> list[Stage]:
    """From the largest blocks to the smallest, then pixels by histograms, then pixels by means."""
    blocks, pixels = block_levels(grid, choices.levels), Lattice.of_pixels(grid.height, grid.width)
    steps = [
        (len(blocks) - depth, lattice, choices.block_iterations, False)
        for depth, lattice in enumerate(blocks)
        if choices.hierarchical or lattice == blocks[-1]
    ]
    steps.append((0, pixels, choices.iterations - choices.means_iterations, False))
    steps.append((0, pixels, choices.means_iterations, True))
    stages = [stage_of(*step, choices.prior, mean_size) for step in steps]
    return [stage for stage in stages if stage.sweeps > 0]

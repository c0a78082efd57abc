"""The coarse-to-fine schedule of SEEDS superpixels, with the weights of its shape priors.

SEEDS moves *cells*, which are blocks of pixels or single pixels, to the neighbouring superpixel
with the highest *score*: colour similarity plus weighted shape priors. A *level* is one size of
cell, and its *lattice* is the grid of those cells. A *sweep* offers every boundary cell one move,
and a *stage* is a number of sweeps over one level. A run is a list of stages, from the largest
blocks down to single pixels (Section 5.2).

"The paper" is the SEEDS paper by Van den Bergh et al., https://arxiv.org/abs/1309.3848.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from .hierarchy import Lattice, block_levels

Prior = Literal["none", "smooth", "compact", "edge", "combined"]


class Weight(NamedTuple):
    """A prior's two weights: for when colours are compared by histograms, and by their means."""

    histograms: int
    means: int

    def select(self, by_means: bool) -> int:
        """Return the weight for a stage that compares mean colours, or else histograms."""
        return self.means if by_means else self.histograms


# The weights of the priors were tuned on BSDS500 train. Each gives up boundary recall for shape.
PIXEL_SMOOTHING = Weight(histograms=36, means=8)
"""Score for each unit of `priors.patch_support` when pixels move. More gives shorter boundaries."""
BLOCK_SMOOTHING = Weight(histograms=8, means=7)
"""Score for each unit of `priors.patch_support` when blocks move."""
COMPACTNESS = Weight(histograms=1200, means=800)
"""Score lost one superpixel side away from the centre. More gives rounder superpixels."""
SNAPPING = Weight(histograms=10, means=6)
"""Score lost for each unit of contrast inside a superpixel. More holds boundaries on edges."""

MIN_RELATIVE_SIZE = 0.15
"""A superpixel gives up no cell that would leave it under this share of the mean size."""
MAX_RELATIVE_SIZE = 2.5
"""A superpixel takes no more blocks once it is over this multiple of the mean size."""


@dataclass(frozen=True)
class Choices:
    """The choices that the paper varies. The defaults are its SEEDS with the smoothing prior.

    Attributes
    ----------
    prior : {"smooth", "none", "compact", "edge", "combined"}
        The boundary term (Section 6.4).
    levels : int or None
        The largest number of levels, counting the grid itself. None uses all that fit.
    hierarchical : bool
        If False, the smallest blocks are the only blocks that move.
    block_iterations : int
        The number of sweeps over each level of blocks.
    iterations : int
        The number of sweeps over the pixels.
    means_iterations : int
        How many of the last pixel sweeps compare mean colours (Section 6.5).
    """

    prior: Prior = "smooth"
    levels: int | None = None
    hierarchical: bool = True
    block_iterations: int = 2
    iterations: int = 4
    means_iterations: int = 0


@dataclass(frozen=True)
class Stage:
    """A number of sweeps over one level, with one way of scoring moves.

    Attributes
    ----------
    level : int
        0 for pixels, 1 for the smallest blocks, and so on up.
    lattice : Lattice
        The cells that move.
    sweeps : int
        The largest number of sweeps.
    by_means : bool
        Whether colours are compared by their means, and not by their histograms.
    smoothing, compactness, snapping : int
        The weights of the three priors. 0 turns a prior off.
    mean_size, min_size, max_size : int
        The mean size of a superpixel and the limits on its size, in pixels.
    """

    level: int
    lattice: Lattice
    sweeps: int
    by_means: bool
    smoothing: int
    compactness: int
    snapping: int
    mean_size: int
    min_size: int
    max_size: int


def make_stage(
    level: int, lattice: Lattice, sweeps: int, by_means: bool, prior: Prior, mean_size: int
) -> Stage:
    """Return a stage that has the weights of this prior, and the usual limits on size."""
    moves_blocks = level > 0
    smoothing = BLOCK_SMOOTHING if moves_blocks else PIXEL_SMOOTHING
    is_compact = prior in ("compact", "combined")
    snaps_to_edges = prior in ("edge", "combined") and not moves_blocks
    return Stage(
        level,
        lattice,
        sweeps,
        by_means,
        smoothing=0 if prior == "none" else smoothing.select(by_means),
        compactness=COMPACTNESS.select(by_means) if is_compact else 0,
        snapping=SNAPPING.select(by_means) if snaps_to_edges else 0,
        mean_size=mean_size,
        min_size=int(MIN_RELATIVE_SIZE * mean_size),
        max_size=int(MAX_RELATIVE_SIZE * mean_size) if moves_blocks else lattice.cells,
    )


def plan_stages(choices: Choices, grid: Lattice, mean_size: int) -> list[Stage]:
    """List the stages: blocks from large to small, pixels by histograms, then pixels by means."""
    blocks = block_levels(grid, choices.levels)
    stages = [
        make_stage(level, lattice, choices.block_iterations, False, choices.prior, mean_size)
        for level, lattice in zip(range(len(blocks), 0, -1), blocks, strict=True)
        if choices.hierarchical or level == 1
    ]
    pixels = Lattice.of_pixels(grid.height, grid.width)
    histogram_sweeps = choices.iterations - choices.means_iterations
    stages.append(make_stage(0, pixels, histogram_sweeps, False, choices.prior, mean_size))
    stages.append(make_stage(0, pixels, choices.means_iterations, True, choices.prior, mean_size))
    return [stage for stage in stages if stage.sweeps > 0]

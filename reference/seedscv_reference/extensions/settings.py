"""The options of a run, and the settings of the baseline methods that the paper compares.

SEEDS makes superpixels by moving *cells* (blocks, then pixels) to the neighbouring superpixel with
the highest *score*, which is colour similarity plus shape priors. The score approximates the energy
E = H + γG, a colour term plus a boundary term. A *level* is one size of cell, and a *sweep* is one
pass over the cells of a level.

"The paper" is the SEEDS paper by Van den Bergh et al., https://arxiv.org/abs/1309.3848.
"""

from dataclasses import dataclass
from typing import Literal, get_args

from seedscv_reference.plan import Choices, Prior

MAX_SMOOTHING = 16
"""The largest `smoothing` whose part of a score fits the 16 bits that compiled code gives it."""
MAX_SHELTER = 3
"""The largest `shelter` whose part of a score fits the 16 bits that compiled code gives it."""

_CHOICES = {"prior": get_args(Prior), "schedule": ("sweep", "random")}
_MINIMA = {
    "levels": 1,
    "oversegment": 1,
    "block_iterations": 0,
    "iterations": 0,
    "means_iterations": 0,
}
_MAX_FACTORS = {"smoothing": MAX_SMOOTHING, "compactness": 1000, "shelter": MAX_SHELTER}


@dataclass(frozen=True)
class Settings(Choices):
    """The options of a run. The defaults are the paper's SEEDS with its smoothing prior.

    Attributes
    ----------
    prior : {"smooth", "none", "compact", "edge", "combined"}
        The boundary term, which controls the shape of the superpixels.
    levels : int or None
        The largest number of levels, counting the grid: 1 means no blocks. None uses all that fit.
    hierarchical : bool
        If False, the smallest blocks are the only blocks that move.
    block_iterations : int
        The number of sweeps over each level of blocks.
    iterations : int
        The number of sweeps over the pixels.
    means_iterations : int
        How many of the last pixel sweeps compare mean colours, and not histograms. If all of them
        do, the smaller blocks compare mean colours too.
    shelter : bool or float
        Give a bonus to superpixels that have become small. Without it, a superpixel that lies
        across an edge loses pixels on both sides, and ends as a sliver along the edge. A number,
        up to 3, scales the bonus.
    oversegment : float
        If above 1, first make this many times the superpixels, and then merge the surplus.
    schedule : {"sweep", "random"}
        Move many separate cells at a time, or try one random move at a time as the paper does.
    exact : bool
        With the random schedule, accept a move only if it raises the exact energy E.
    seed : int
        The seed of the random schedule.
    smoothing : float
        A factor on the weight of the boundary term, up to 16. Noisy images need a larger one.
    compactness : float or None
        A factor on the weight of the compactness prior. None means 1 for the priors "compact" and
        "combined", and 0 for the others.
    texture : bool
        If all pixel sweeps compare mean colours, compare the large blocks by mean colour and mean
        texture, and not by histograms.
    regroup : bool
        Start from groups of similar blocks, and not from the grid.
    avoid_necks : bool
        Forbid the pixel moves that would narrow a superpixel to a neck of one pixel.
    """

    shelter: float = False
    oversegment: float = 1.0
    schedule: Literal["sweep", "random"] = "sweep"
    exact: bool = False
    seed: int = 0
    smoothing: float = 1.0
    compactness: float | None = None
    texture: bool = False
    regroup: bool = False
    avoid_necks: bool = False

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}; got {getattr(self, name)!r}")
        for name, minimum in _MINIMA.items():
            value = getattr(self, name)
            if value is not None and not value >= minimum:
                raise ValueError(f"{name} must be at least {minimum}; got {value}")
        for name, maximum in _MAX_FACTORS.items():
            if not 0 <= (getattr(self, name) or 0) <= maximum:
                raise ValueError(f"{name} must be from 0 to {maximum}; got {getattr(self, name)}")
        has_terms_outside_energy = (
            self.compactness
            or self.means_iterations
            or self.shelter
            or self.prior not in ("none", "smooth")
        )
        if self.exact and (self.schedule != "random" or has_terms_outside_energy):
            raise ValueError(
                "exact=True tests single moves against E = H + γG, so it needs schedule='random', "
                "means_iterations=0, shelter=False, and the prior 'none' or 'smooth'"
            )


BASELINES = {
    "GRID": Settings(levels=1, iterations=0),
    "SPH": Settings(prior="none", levels=1, iterations=16),
    "SPM": Settings(prior="none", levels=1, iterations=16, means_iterations=16),
    "SINGLE_BLOCK": Settings(prior="none", hierarchical=False, block_iterations=8),
    "SEEDS": Settings(prior="none"),
}
"""The settings of the methods that the paper compares (Sections 6.3 and 6.6).

GRID is the starting grid. SPH moves only pixels and compares histograms. SPM moves only pixels and
compares mean colours. SINGLE_BLOCK has one size of block, like the authors' SEEDS of ECCV 2012.
"""

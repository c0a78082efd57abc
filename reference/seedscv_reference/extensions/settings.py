"""All the choices of a run: the paper's, and ours."""

from dataclasses import dataclass
from typing import Literal, get_args

from ..plan import Choices, Prior

MOST_SMOOTHING, MOST_SHELTER = 16, 3
"""Within these, each part of a score fits 16 bits, as a compiled board needs."""


@dataclass(frozen=True)
class Settings(Choices):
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

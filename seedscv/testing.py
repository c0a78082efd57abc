"""Checks that OpenCV's SEEDS and the numpy reference give equivalent superpixels on an image.

Use it to test a new build of OpenCV, or your own changes to `seedscv_reference`. The two visit
pixels in different orders and reach different local maxima, so their labels are never identical.
They count as equivalent when the measures of their partitions agree within tolerances.

The *reference* is `seedscv_reference`, a plain numpy implementation of *the paper*, which is SEEDS
(Van den Bergh et al., IJCV 2015). SEEDS maximises the energy H + γG by hill climbing. The colour
term H is the sum of Ψ over the superpixels, where Ψ is the sum of the squared bins of a
superpixel's normalised colour histogram. The boundary term G is high when boundaries are short. ASA
is the achievable segmentation accuracy: the share of the pixels that lie in the true segment that
their superpixel overlaps most.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seedscv import metrics
from seedscv._core.arrays import Labels
from seedscv._core.checks import as_image, as_integer, as_number
from seedscv._core.components import connected_components
from seedscv._engines.side_by_side import SharedProblem, make_problem

__all__ = ["OpenCVComparison", "compare_with_opencv"]

_MAX_PRIOR = 5
_MAX_BINS = 256
_MAX_ITERATIONS = 1000
_MAX_C_INT = 2**31 - 1


class _Margin(NamedTuple):
    """A tolerance of `fixed + sampling / √K`. A mean over K superpixels varies as 1 / √K."""

    fixed: float
    sampling: float

    def for_count(self, count: int) -> float:
        return self.fixed + self.sampling / math.sqrt(count)


class _Tolerance(NamedTuple):
    """How far the reference may be below and above OpenCV, as a difference or as a share."""

    below: _Margin
    above: _Margin
    is_relative: bool = False


# These were set on BSDS500 train, generated scenes and crops of the sample photograph. They are
# not symmetric, because the reference tends to fit the colours better with longer boundaries.
_TOLERANCES = {
    "concentration": _Tolerance(below=_Margin(0.025, 0.15), above=_Margin(0.06, 0.45)),
    "density": _Tolerance(below=_Margin(0.2, 1.0), above=_Margin(0.45, 2.0), is_relative=True),
    "asa": _Tolerance(below=_Margin(0.01, 0.55), above=_Margin(0.01, 0.55)),
}
_MIN_AGREEMENT = 0.5


class _TableRow(NamedTuple):
    title: str
    decimals: int


_TABLE_ROWS = {
    "count": _TableRow("Superpixels", 0),
    "components": _TableRow("Connected components", 0),
    "H": _TableRow("H (colour term)", 1),
    "G": _TableRow("G (boundary term)", 0),
    "concentration": _TableRow("Concentration", 3),
    "density": _TableRow("Boundary density", 3),
    "agreement": _TableRow("Agreement with OpenCV", 3),
    "asa": _TableRow("ASA", 3),
    "recall": _TableRow("Boundary recall", 3),
}


@dataclass(frozen=True, eq=False, repr=False)
class OpenCVComparison:
    """The result of `compare_with_opencv`. It prints as a table.

    Attributes
    ----------
    opencv : (H, W) ndarray of int32
        OpenCV's labels, exactly as it gave them. A label can be unused, or not connected.
    reference : (H, W) ndarray of int32
        The reference's labels.
    measures : dict
        For each of "grid" (the start of both), "opencv" and "reference", a dict of numbers:

        - "count" is the number of labels in use, and "components" the number of their
          4-connected components.
        - "H" and "G" are the paper's colour term and boundary term.
        - "concentration" is the paper's Ψ, averaged over the superpixels with their sizes as
          weights. Unlike H, it does not reward superpixels that have shrunk to a few pixels.
        - "density" is `seedscv.metrics.boundary_density`.
        - "agreement" is the mean of two ASA scores: of these labels against OpenCV's, and of
          OpenCV's against these. It is 1 only for identical partitions.
        - "asa" and "recall" are scores against the ground truth, if one was given.
    description : str
        The size, grid and settings that both implementations ran with.
    """

    opencv: Labels
    reference: Labels
    measures: dict[str, dict[str, float]]
    description: str

    def assert_equivalent(self, *, tolerance: float = 1.0) -> None:
        """Raise an AssertionError, with the table, unless the two results are equivalent.

        The reference must keep all K superpixels of the grid, each of them connected. Its
        agreement with OpenCV must be at least 0.5, and its measures must be this near OpenCV's:

        ================= ==================== ====================
        Measure           Below by at most     Above by at most
        ================= ==================== ====================
        Concentration     0.025 + 0.15 / √K    0.06 + 0.45 / √K
        Boundary density  20% + 100% / √K      45% + 200% / √K
        ASA, with a truth 0.01 + 0.55 / √K     0.01 + 0.55 / √K
        ================= ==================== ====================

        The tolerances were set for 0 to 8 iterations, 2 to 8 bins, and superpixels that are at
        least 6 pixels wide. OpenCV's labels need not be connected, because they often are not.

        Parameters
        ----------
        tolerance : float
            A factor on the margins in the table. Use less than 1 for a stricter test.

        Raises
        ------
        AssertionError
            If any condition fails. The message names each one that does.
        """
        __tracebackhide__ = True  # pytest then shows the caller's line
        failures = self._failures(as_number(tolerance, "tolerance"))
        if failures:
            lines = ["OpenCV and the reference are not equivalent:"]
            lines += [f"- {failure}" for failure in failures]
            raise AssertionError("\n".join([*lines, "", str(self)]))

    def _failures(self, tolerance: float) -> list[str]:
        """Describe each condition of equivalence that does not hold."""
        count = int(self.measures["grid"]["count"])
        reference = self.measures["reference"]
        failures = []
        if self.opencv.max() >= count:
            failures.append(f"OpenCV did not start from the expected grid of {count} superpixels.")
        if reference["count"] != count:
            failures.append(f"The reference has {reference['count']} of {count} superpixels left.")
        if reference["components"] != reference["count"]:
            failures.append("The reference has superpixels that are not connected.")
        for name, (low, high) in self._allowed_ranges(tolerance).items():
            if not low <= reference[name] <= high:
                failures.append(
                    f"{_TABLE_ROWS[name].title} is {reference[name]:.3f} for the reference, and "
                    f"must be from {low:.3f} to {high:.3f}."
                )
        return failures

    def _allowed_ranges(self, tolerance: float) -> dict[str, tuple[float, float]]:
        """Return the lowest and highest value that the reference may have for each measure."""
        count = int(self.measures["grid"]["count"])
        ranges = {"agreement": (_MIN_AGREEMENT, 1.0)}
        for name, value in self.measures["opencv"].items():
            if name in _TOLERANCES:
                below, above, is_relative = _TOLERANCES[name]
                scale = tolerance * value if is_relative else tolerance
                low = value - scale * below.for_count(count)
                high = value + scale * above.for_count(count)
                ranges[name] = max(low, 0.0), min(high, 1.0)
        return ranges

    def __repr__(self) -> str:
        ranges = self._allowed_ranges(tolerance=1.0)
        lines = [self.description, f"{'':21}{'Grid':>11}{'OpenCV':>11}{'Reference':>11}   Allowed"]
        for name, (title, decimals) in _TABLE_ROWS.items():
            if name in self.measures["opencv"]:
                cells = [f"{column[name]:11,.{decimals}f}" for column in self.measures.values()]
                if name in ranges:
                    cells.append("   {:.3f} to {:.3f}".format(*ranges[name]))
                lines.append(f"{title:21}{''.join(cells)}")
        return "\n".join(lines)


def compare_with_opencv(
    image: ArrayLike,
    n_segments: int,
    *,
    truth: ArrayLike | Sequence[ArrayLike] | None = None,
    prior: int = 2,
    levels: int = 4,
    bins: int = 5,
    iterations: int = 4,
    channel_axis: int | None = -1,
) -> OpenCVComparison:
    """Run bare OpenCV and the reference on the same bins, grid, levels and iterations.

    Neither result is post-processed, so neither is what `seedscv.segment` returns. The defaults
    are those of a usual call to OpenCV.

    Parameters
    ----------
    image : (H, W) or (H, W, C) array_like
        Both implementations get the bytes that `seedscv_reference.make_scene` makes of it. Three
        channels are taken as RGB and converted to Lab.
    n_segments : int
        The number of superpixels to ask OpenCV for. Its grid often has far fewer, and the
        reference starts from that grid too.
    truth : (H, W) array of int, or a sequence of them, optional
        Ground-truth segments. With them, ASA and boundary recall are measured too.
    prior : int
        OpenCV's smoothing prior, from 0 (none) to 5. The reference uses the paper's boundary term,
        with a weight that gives boundaries of about the same length.
    levels : int
        The number of levels, counting the superpixels. It must be at least 2. OpenCV lowers it if
        its smallest blocks would be under one pixel, and the reference follows.
    bins : int
        The number of equally wide histogram bins in each channel.
    iterations : int
        The number of sweeps over the pixels. With 0, only blocks move.
    channel_axis : int or None
        The axis of the channels, as in `seedscv.segment`.

    Returns
    -------
    OpenCVComparison
        Both label maps and their measures. Print it, or call its `assert_equivalent`.

    Raises
    ------
    ValueError
        If OpenCV would crash, hang or need too much memory with this size and these settings.
    ImportError
        If the installed OpenCV has no SEEDS.

    Examples
    --------
    >>> from PIL import Image
    >>> photo = Image.open("examples/coffee.png")  # doctest: +SKIP
    >>> comparison = compare_with_opencv(photo, 400)  # doctest: +SKIP
    >>> comparison.assert_equivalent()  # doctest: +SKIP
    """
    problem = make_problem(
        as_image(image, channel_axis)[0],
        n_segments=as_integer(n_segments, "n_segments", 1, _MAX_C_INT),
        levels=as_integer(levels, "levels", 2),
        bins=as_integer(bins, "bins", 1, _MAX_BINS),
        prior=as_integer(prior, "prior", 0, _MAX_PRIOR),
        iterations=as_integer(iterations, "iterations", 0, _MAX_ITERATIONS),
    )
    grid = problem.starting_labels()
    if truth is not None:
        metrics.asa(grid, truth)  # refuses a bad truth before the slow part
    opencv = problem.run_opencv()
    reference = problem.run_reference()
    measures = {
        name: _measure(labels, problem, opencv, truth)
        for name, labels in (("grid", grid), ("opencv", opencv), ("reference", reference))
    }
    return OpenCVComparison(opencv, reference, measures, _describe(problem))


def _measure(
    labels: Labels,
    problem: SharedProblem,
    opencv: Labels,
    truth: ArrayLike | Sequence[ArrayLike] | None,
) -> dict[str, float]:
    """Compute one column of the table, with the keys that `OpenCVComparison` documents."""
    energy = problem.energy_terms(labels)
    measures = {
        "count": int(np.count_nonzero(np.bincount(labels.ravel()))),
        "components": connected_components(labels)[1],
        "H": energy.colour_term,
        "G": energy.boundary_term,
        "concentration": energy.concentration,
        "density": metrics.boundary_density(labels),
        "agreement": (metrics.asa(labels, opencv) + metrics.asa(opencv, labels)) / 2,
    }
    if truth is not None:
        measures["asa"] = metrics.asa(labels, truth)
        measures["recall"] = metrics.boundary_recall(labels, truth)
    return measures


def _describe(problem: SharedProblem) -> str:
    height, width, channels = problem.image.colours.shape
    grid = problem.grid
    return (
        f"{height}x{width}x{channels} image, {grid.rows}x{grid.columns} grid, "
        f"levels={grid.levels}, bins={problem.bins_per_channel}, prior={problem.prior}, "
        f"iterations={problem.iterations}"
    )

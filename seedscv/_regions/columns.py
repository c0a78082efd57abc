"""The table of regions: which columns are asked for, and their values for one array."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._core.checks import as_number
from seedscv._regions.means import channel_moments, planes_of
from seedscv._regions.perimeters import perimeters
from seedscv._regions.ranks import RANKS, channel_ranks
from seedscv._regions.runs import Regions, find_regions

Table = dict[str, NDArray[Any]]

AXIS_COLUMNS = (
    ("centroid_slice", "front", "back"),
    ("centroid_row", "top", "bottom"),
    ("centroid_col", "left", "right"),
)
BORDER = {2: "perimeter", 3: "surface"}
_SIZE = {2: "area", 3: "volume"}
_OF_VALUES = (*RANKS, "count")


@dataclass(frozen=True)
class Columns:
    """What is to be measured beyond the usual columns."""

    extra: tuple[str, ...] = ()
    spacing: tuple[float, ...] | None = None

    @classmethod
    def checked(cls, extra: Any, spacing: Any, dimensions: int, has_image: bool) -> "Columns":
        """From the arguments of `region_stats`."""
        known = (*_OF_VALUES, BORDER[dimensions])
        if not isinstance(extra, Iterable):
            raise TypeError(f"extra must be names, as in extra=('median',); got {extra!r}")
        extra = (extra,) if isinstance(extra, str) else tuple(extra)
        for name in extra:
            if not isinstance(name, str) or name not in known:
                raise ValueError(
                    f"extra has {name!r}, but for labels with {dimensions} axes it takes "
                    f"{', '.join(map(repr, known))}"
                )
            if name in _OF_VALUES and not has_image:
                raise ValueError(f"extra={name!r} is of an image's values; pass the image too")
        return cls(extra, None if spacing is None else _as_spacing(spacing, dimensions))

    def measure(
        self,
        labels: NDArray[Any],
        start_label: int,
        channels: NDArray[Any] | None = None,
        hidden: Bools | None = None,
        corner: Sequence[int] = (0, 0, 0),
    ) -> Table:
        """The table of checked arrays, which may be a window from `corner` on.

        A region that lies wholly in a window has the row that it has in the whole, to the last bit.
        """
        regions = find_regions(labels, start_label)
        table = {"label": regions.labels, "area": regions.areas} | _positions(regions, corner)
        if channels is not None:
            table |= self._of_values(regions, channels, hidden)
        border, borders = BORDER[labels.ndim], []
        if border in self.extra:
            spacings = [(1.0,) * labels.ndim, *filter(None, [self.spacing])]
            table[border], *borders = perimeters(labels, regions, spacings)
        if self.spacing is not None:
            table[f"physical_{_SIZE[labels.ndim]}"] = regions.areas * math.prod(self.spacing)
            for (name, *_), side in zip(AXIS_COLUMNS[-labels.ndim :], self.spacing, strict=True):
                table[f"physical_{name}"] = table[name] * side
            table |= {f"physical_{border}": lengths for lengths in borders}
        return table

    def _of_values(self, regions: Regions, channels: NDArray[Any], hidden: Bools | None) -> Table:
        moments = channel_moments(regions, channels, hidden, with_variance=True)
        bands: list[Table] = [{"mean": mean, "std": np.sqrt(spread)} for mean, spread in moments]
        if set(RANKS) & set(self.extra):
            for band, ranks in zip(bands, channel_ranks(regions, channels, hidden), strict=True):
                band.update(zip(RANKS, ranks, strict=True))
        if "count" in self.extra:
            if channels.dtype.kind == "f":
                hidden = ~np.isfinite(channels) | (False if hidden is None else hidden)
            for band, left_out in zip(bands, planes_of(hidden), strict=False):
                band["count"] = regions.count_without(left_out)
        names = ["mean", "std", *(name for name in _OF_VALUES if name in self.extra)]
        return {f"{name}_{n}": band[name] for name in names for n, band in enumerate(bands)}


def _as_spacing(spacing: Any, dimensions: int) -> tuple[float, ...]:
    wanted = f"spacing must be {dimensions} sizes above 0, one for each axis of the labels"
    if isinstance(spacing, str | bytes) or not np.iterable(spacing):
        raise TypeError(f"{wanted}; got {spacing!r}")
    sizes = tuple(as_number(size, "spacing") for size in spacing)
    if len(sizes) != dimensions or min(sizes) == 0:
        raise ValueError(f"{wanted}; got {sizes}")
    return sizes


def _positions(regions: Regions, corner: Sequence[int]) -> Table:
    """The columns of the centroid and of the bounding box."""
    rest, lengths = (np.asarray(a, np.int64) for a in (regions.runs.starts, regions.runs.lengths))
    centroids, lows, highs = {}, {}, {}
    for axis, (centroid, low, high) in enumerate(AXIS_COLUMNS[-len(regions.shape) :]):
        if axis < len(regions.shape) - 1:
            first = last = rest // (step := math.prod(regions.shape[axis + 1 :]))
            rest, twice = rest - first * step, 2 * regions.total(first * lengths)
        else:
            first, last = rest, rest + lengths - 1
            twice = regions.total((first + last) * lengths)
        centroids[centroid] = (twice + 2 * corner[axis] * regions.areas) / (2 * regions.areas)
        lows[low] = regions.extreme(np.minimum, first) + corner[axis]
        highs[high] = regions.extreme(np.maximum, last) + corner[axis] + 1
    return {**centroids, **lows, **highs}

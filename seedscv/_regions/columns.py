"""Builds the table of `region_stats`: checks which columns are requested, and computes them.

A table is a dict from a column's name to an array with one entry for each region. Centroids and
bounding boxes are computed here, from the run-length encoded label map. The other measures have
their own modules: `moments`, `order_statistics`, `perimeters` and `shapes`.

A *region* is all the pixels with one label, and a *run* is a stretch of one label within a row.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._core.checks import as_number
from seedscv._regions.moments import channel_moments, iterate_channels
from seedscv._regions.order_statistics import ORDER_STATISTICS, channel_order_statistics
from seedscv._regions.perimeters import crofton_perimeters
from seedscv._regions.runs import RegionRuns, find_regions
from seedscv._regions.shapes import axis_lengths, coordinate_covariances, planar_shape_columns

Table = dict[str, NDArray[Any]]


class AxisColumns(NamedTuple):
    """The column names for one axis: the centroid, and the bounding box's start and stop."""

    centroid: str
    start: str
    stop: str


AXIS_COLUMNS = (
    AxisColumns("centroid_slice", "front", "back"),
    AxisColumns("centroid_row", "top", "bottom"),
    AxisColumns("centroid_col", "left", "right"),
)
"""The columns for the axes of a volume. An image has the last two."""
BOUNDARY_COLUMN = {2: "perimeter", 3: "surface"}
"""The name for the size of a region's boundary, by the number of dimensions."""
_PHYSICAL_SIZE_COLUMN = {2: "physical_area", 3: "physical_volume"}
_PER_CHANNEL_EXTRAS = (*ORDER_STATISTICS, "count")


@dataclass(frozen=True)
class Columns:
    """The optional columns of a table: the `extra` and `spacing` arguments of `region_stats`."""

    extra: tuple[str, ...] = ()
    spacing: tuple[float, ...] | None = None

    @classmethod
    def from_arguments(
        cls, extra: Any, spacing: Any, dimensions: int, has_image: bool
    ) -> "Columns":
        """Check a user's `extra` and `spacing`, for labels with this number of dimensions."""
        known = (*_PER_CHANNEL_EXTRAS, BOUNDARY_COLUMN[dimensions], "shape")
        if not isinstance(extra, Iterable):
            raise TypeError(f"extra must be names, as in extra=('median',); got {extra!r}")
        extra = (extra,) if isinstance(extra, str) else tuple(extra)
        for name in extra:
            if not isinstance(name, str) or name not in known:
                raise ValueError(
                    f"extra has {name!r}, but for labels with {dimensions} axes it takes "
                    f"{', '.join(map(repr, known))}"
                )
            if name in _PER_CHANNEL_EXTRAS and not has_image:
                raise ValueError(
                    f"extra={name!r} is computed from an image's values; pass the image too"
                )
        return cls(extra, None if spacing is None else _as_spacing(spacing, dimensions))

    def measure(
        self,
        labels: NDArray[Any],
        start_label: int,
        channels: NDArray[Any] | None = None,
        missing: Bools | None = None,
        origin: Sequence[int] = (0, 0, 0),
    ) -> Table:
        """Return the table for a checked label map and, optionally, an image with channels last.

        `missing` has the image's shape, and marks values to leave out. The arrays may be a window
        of a larger image, whose first pixel is at `origin`. A region that lies wholly inside the
        window then gets exactly the row that it would get in the larger image.
        """
        regions = find_regions(labels, start_label)
        table: Table = {"label": regions.labels, "area": regions.areas}
        table |= _position_columns(regions, origin)
        if channels is not None:
            table |= self._channel_columns(regions, channels, missing)

        boundary = BOUNDARY_COLUMN[labels.ndim]
        physical_extras: Table = {}
        if boundary in self.extra:
            spacings = [(1.0,) * labels.ndim]
            if self.spacing is not None:
                spacings.append(self.spacing)
            lengths = crofton_perimeters(labels, regions, spacings)
            table[boundary] = lengths[0]  # This is in pixels, and the next is in physical units.
            if self.spacing is not None:
                physical_extras[f"physical_{boundary}"] = lengths[1]

        if "shape" in self.extra:
            covariances = coordinate_covariances(regions)
            table |= axis_lengths(covariances, (1.0,) * labels.ndim)
            if labels.ndim == 2:
                table |= planar_shape_columns(regions, covariances)
            if self.spacing is not None:
                for name, column in axis_lengths(covariances, self.spacing).items():
                    physical_extras[f"physical_{name}"] = column

        if self.spacing is not None:
            table[_PHYSICAL_SIZE_COLUMN[labels.ndim]] = regions.areas * math.prod(self.spacing)
            for names, side in zip(AXIS_COLUMNS[-labels.ndim :], self.spacing, strict=True):
                table[f"physical_{names.centroid}"] = table[names.centroid] * side
        return table | physical_extras

    def _channel_columns(
        self, regions: RegionRuns, channels: NDArray[Any], missing: Bools | None
    ) -> Table:
        """Return the columns that exist once for each channel, such as ``mean_0`` and ``std_0``."""
        moments = channel_moments(regions, channels, missing, with_variance=True)
        per_channel: list[Table] = [
            {"mean": means, "std": np.sqrt(variances)} for means, variances in moments
        ]
        if set(ORDER_STATISTICS) & set(self.extra):
            statistics = channel_order_statistics(regions, channels, missing)
            for columns, values in zip(per_channel, statistics, strict=True):
                columns.update(zip(ORDER_STATISTICS, values, strict=True))
        if "count" in self.extra:
            if channels.dtype.kind == "f":
                missing = ~np.isfinite(channels) | (False if missing is None else missing)
            for columns, excluded in zip(per_channel, iterate_channels(missing), strict=False):
                columns["count"] = regions.areas_excluding(excluded)
        names = ["mean", "std", *(name for name in _PER_CHANNEL_EXTRAS if name in self.extra)]
        return {
            f"{name}_{channel}": columns[name]
            for name in names
            for channel, columns in enumerate(per_channel)
        }


def _as_spacing(spacing: Any, dimensions: int) -> tuple[float, ...]:
    requirement = f"spacing must be {dimensions} sizes above 0, one for each axis of the labels"
    if isinstance(spacing, str | bytes) or not np.iterable(spacing):
        raise TypeError(f"{requirement}; got {spacing!r}")
    sizes = tuple(as_number(size, "spacing") for size in spacing)
    if len(sizes) != dimensions or min(sizes) == 0:
        raise ValueError(f"{requirement}; got {sizes}")
    return sizes


def _position_columns(regions: RegionRuns, origin: Sequence[int]) -> Table:
    """Return the columns of the centroids and the bounding boxes, offset by `origin`."""
    ndim = len(regions.shape)
    lengths = np.asarray(regions.runs.lengths, np.int64)
    # These start as the runs' flat indices. Each axis in turn takes its coordinate out of them.
    remainders = np.asarray(regions.runs.starts, np.int64)
    centroids: Table = {}
    starts: Table = {}
    stops: Table = {}
    for axis, names in enumerate(AXIS_COLUMNS[-ndim:]):
        # `first` and `last` are the coordinates of each run's two ends along this axis. Twice the
        # coordinate sum is an integer, so the centroid is rounded once, whatever the origin.
        if axis < ndim - 1:
            stride = math.prod(regions.shape[axis + 1 :])
            first = last = remainders // stride
            remainders = remainders - first * stride
            doubled_sums = 2 * regions.sum_runs(first * lengths)
        else:
            first = remainders
            last = first + lengths - 1
            doubled_sums = regions.sum_runs((first + last) * lengths)
        doubled_areas = 2 * regions.areas
        centroids[names.centroid] = (doubled_sums + origin[axis] * doubled_areas) / doubled_areas
        starts[names.start] = regions.reduce_runs(np.minimum, first) + origin[axis]
        stops[names.stop] = regions.reduce_runs(np.maximum, last) + origin[axis] + 1
    return centroids | starts | stops

"""The way of some channels to bytes: project many bands, take out a trend, and follow a curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bytes
from seedscv._prepare.detrending import Trend, fit_trend
from seedscv._prepare.quantisation.bands import Projection, fit_projection
from seedscv._prepare.quantisation.curves import Curve, fit_curve
from seedscv._prepare.sampling import Sample
from seedscv._prepare.scanning import slabs
from seedscv._prepare.values import as_floats, as_levels, rounded


@dataclass(frozen=True)
class Scale:
    """The steps, each of which may be left out. One curve may serve all the channels.

    With a `unit`, the values are 8-bit data in any type, and are first made those bytes. So one
    picture gives one result, whether it is held as uint8, as uint16 or as floats.
    """

    unit: float | None
    curves: Sequence[Curve] = ()
    trend: Trend | None = None
    projection: Projection | None = None
    line: tuple[float, float] | None = None
    """The factor and the offset that are all of those steps, if one quick pass can apply them."""

    def apply(self, image: NDArray[Any], first: Sequence[int]) -> Bytes:
        """The bytes of a (..., C) box that starts at this pixel. They may be the box itself."""
        if self.unit is not None:
            image = as_levels(image, self.unit)
            if not self.curves:
                return image
        elif self.line is not None and image.dtype.char in "Hhfd":
            return rounded(image, *self.line)
        channels = image.shape[-1] if self.projection is None else len(self.curves)
        result = np.empty((*image.shape[:-1], channels), np.uint8)
        with np.errstate(all="ignore"):  # the outside of a mask may hold anything
            table = self._table(image)
            for rows in slabs(image):
                if table is None:
                    result[rows] = self._bytes(image[rows], (first[0] + rows.start, *first[1:]))
                else:
                    table.take(image[rows].view(f"u{image.itemsize}"), None, result[rows], "clip")
        return result

    def _bytes(self, image: NDArray[Any], first: Sequence[int]) -> Bytes:
        values = as_floats(image)
        if self.projection is not None:
            values = self.projection.apply(values)
        if self.trend is not None:
            values -= self.trend.within(first, values.shape[:-1])
        if len(self.curves) == 1:
            return self.curves[0].apply(values)
        planes = np.moveaxis(values, -1, 0).copy()
        return np.stack(list(map(Curve.apply, self.curves, planes)), axis=-1)

    def _table(self, image: NDArray[Any]) -> Bytes | None:
        """The byte for every value of a small type, if looking them up is quicker."""
        size = 256**image.itemsize
        if (
            size > 2**16
            or self.trend
            or self.projection
            or len(self.curves) > 1
            or image.size < 2 * size
        ):
            return None
        every = np.arange(size, dtype=f"u{image.itemsize}").view(image.dtype)
        return self._bytes(every[None], ()).ravel()


def fit_scale(sample: Sample, chosen: slice | list[int], room: int | None) -> Scale:
    """The scale of some channels. Bands get a curve each, and are projected if they lack `room`.

    With None they are the colours of a picture, which share one.
    """
    unit, overview = sample.eight_bit_unit(with_pairs=True), sample.overview
    pairs = sample.pairs
    patches = as_floats(pairs.patches[..., chosen], unit)
    projection = trend = None
    if room is not None and patches.shape[-1] > room:
        projection = fit_projection(patches, pairs.says(), room)
        patches = projection.apply(patches)
    if overview.may_have_trend(sample.shape):
        with np.errstate(all="ignore"):
            values = overview.floats(chosen, unit)
            trend = fit_trend(projection.apply(values) if projection else values, overview.cell)
    if trend is not None:
        patches -= trend.at(pairs.coordinates(sample.shape))
    groups = [patches] if room is None else np.split(patches, patches.shape[-1], axis=-1)
    curves = [fit_curve(group, pairs.is_rare) for group in groups]
    is_plain = unit is None and trend is None and projection is None and len(curves) == 1
    line = curves[0].as_line(sample.extremes) if is_plain else None
    return Scale(unit, curves, trend, projection, line)

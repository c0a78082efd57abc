"""What the channels of an image are, and how they become the colours of a scene."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.cv import load_cv2
from seedscv._core.options import Color
from seedscv._core.workspace import Workspace
from seedscv._prepare.bands import Projection, fit_projection
from seedscv._prepare.binning import LazyScene
from seedscv._prepare.blurring import blur
from seedscv._prepare.foreground import with_foreground
from seedscv._prepare.ranges import differ_in_units, fit_scales, ordinary_unit
from seedscv._prepare.sampling import Sample, slabs
from seedscv._prepare.scaling import ChannelScale, apply_scales
from seedscv_reference.arrays import Bools, Bytes, Floats
from seedscv_reference.scene import LAB_WEIGHTS, Scene

MOST_CHANNELS = 6
"""The most that a scene has. Further bands are projected onto these."""
_MOST_CHANNELS_LED_BY_RGB = 5
"""Up to RGB with optical flow, color="auto" takes the first three for colour."""
_BAND_WEIGHT = 2
_LAB_FROM_RGB = np.array([[16, 44, 4, 0.5], [24, -35, 11, 8192.5], [10, 22, -32, 8192.5]]) / 64
"""A linear fit to 8-bit Lab, whose cube root and sRGB's gamma nearly cancel.

It is over ten times faster than true Lab, and costs 0.0003 of ASA. Sixty-fourths are exact and the
offsets leave no ties to round, so every code path of OpenCV gives the same bytes.
"""
_LAB_FROM_BGR = _LAB_FROM_RGB[:, [2, 1, 0, 3]]


class _Part(NamedTuple):
    """Some channels of an image, and their way to bytes."""

    channels: slice | list[int]
    scales: list[ChannelScale]
    weights: tuple[int, ...]
    mixing: Floats | None = None
    projection: Projection | None = None

    def convert(self, image: NDArray[Any], out: Bytes) -> None:
        if self.projection is not None:
            for rows in slabs(image):
                bands = apply_scales(image[rows][..., self.channels], self.scales)
                out[rows] = self.projection.apply(bands)
            return
        scaled = apply_scales(image[..., self.channels], self.scales)
        if self.mixing is None:
            out[...] = scaled
        elif out.strides[1] == 3:  # OpenCV can write in place
            load_cv2().transform(scaled, self.mixing, dst=out)
        else:
            out[...] = load_cv2().transform(scaled, self.mixing)


class Calibration(NamedTuple):
    """All that was decided about an image. It applies alike to the whole and to any tile."""

    parts: list[_Part]
    weights: tuple[int, ...]
    bins: int | None

    def colours(self, image: NDArray[Any], workspace: Workspace) -> Bytes:
        """Convert an image or a volume, (..., C), into the workspace's memory."""
        colours = workspace.array("colours", (*image.shape[:-1], len(self.weights)), np.uint8)
        if workspace.thread_count == 1:
            self._convert(image, colours)
        else:
            workspace.in_bands(
                lambda top, end: self._convert(image[top:end], colours[top:end]), len(image)
            )
        return colours

    def scene(
        self,
        image: NDArray[Any],
        workspace: Workspace,
        mask: Bools | None = None,
        sigma: float = 0,
        edges: Bytes | None = None,
    ) -> Scene:
        """Convert and blur an (H, W, C) image."""
        colours = self.colours(image, workspace)
        if sigma:
            blur(colours, (sigma, sigma), mask)
        return self.scene_of(colours, mask, edges)

    def scene_of(self, colours: Bytes, mask: Bools | None, edges: Bytes | None) -> Scene:
        """The scene of colours that are already converted."""
        return LazyScene(colours, self.weights, None, edges, mask, self.bins)

    def _convert(self, image: NDArray[Any], out: Bytes) -> None:
        if image.ndim > 3:
            for plane, converted in zip(image, out, strict=True):
                self._convert(plane, converted)
            return
        first = 0
        for part in self.parts:
            part.convert(image, out[..., first : first + len(part.weights)])
            first += len(part.weights)


def _picture_part(scales: list[ChannelScale], color: Color, first: int = 0) -> _Part:
    channels = slice(first, first + len(scales))
    if len(scales) == 1:
        return _Part(channels, scales, (_BAND_WEIGHT,))
    return _Part(channels, scales, LAB_WEIGHTS, _LAB_FROM_BGR if color == "bgr" else _LAB_FROM_RGB)


def _bands_part(sample: Sample, bands: list[int], room: int) -> _Part:
    # Each band has a scale of its own, as depth and flow come in their own units.
    scales = [fit_scales(sample.channels(band, band + 1), is_picture=False)[0] for band in bands]
    is_unbroken = bands[-1] - bands[0] + 1 == len(bands)
    chosen = slice(bands[0], bands[-1] + 1) if is_unbroken else bands
    if len(bands) <= room:
        return _Part(chosen, scales, (_BAND_WEIGHT,) * len(bands))

    def scaled(some: Sample) -> Sample:
        pixels, neighbours = (
            apply_scales(values[:, None, chosen], scales)[:, 0]
            for values in (some.pixels, some.neighbours)
        )
        return Sample(pixels, neighbours, some.foreground and scaled(some.foreground))

    projection = fit_projection(scaled(sample), room)
    return _Part(chosen, scales, (_BAND_WEIGHT,) * len(projection.scales), projection=projection)


@lru_cache(maxsize=32)
def _ordinary(unit: float, channels: int, color: Color, bins: int | None) -> Calibration:
    part = _picture_part([ChannelScale(unit)] * channels, color)
    return Calibration([part], part.weights, bins)


def calibrate(sample: Sample, color: Color, bins: int | None) -> Calibration:
    """Decide the ranges and the colour space from a sample of an image."""
    channels = sample.pixels.shape[1]
    is_led_by_rgb = channels >= 3 and (
        channels <= _MOST_CHANNELS_LED_BY_RGB and not differ_in_units(sample.channels(0, 3))
        if color == "auto"
        else color != "raw"
    )
    picture_channels = 3 if is_led_by_rgb and not sample.is_grey else 1
    if channels == (3 if is_led_by_rgb else 1) and (unit := ordinary_unit(sample)):
        return _ordinary(unit, picture_channels, color, bins)

    sample, parts = with_foreground(sample), []
    # A constant channel, such as an opaque alpha, says nothing.
    bands = [
        band
        for band in range(3 * is_led_by_rgb, channels)
        if sample.extents[band].lowest < sample.extents[band].highest
    ]
    if is_led_by_rgb or len(bands) <= 1:
        first = bands.pop() if bands and not is_led_by_rgb else 0
        scales = fit_scales(sample.channels(first, first + picture_channels), is_picture=True)
        parts.append(_picture_part(scales, color, first))
    if bands:
        parts.append(_bands_part(sample, bands, MOST_CHANNELS - 3 * len(parts)))
    return Calibration(parts, sum((part.weights for part in parts), ()), bins)

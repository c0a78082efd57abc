"""What the channels of an image are, and how they become the colours of a scene."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bytes, Floats
from seedscv._core.choices import Color
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.workspace import Workspace
from seedscv._prepare.detrending import is_steep
from seedscv._prepare.quantisation.curves import Curve
from seedscv._prepare.quantisation.scales import Scale, fit_scale
from seedscv._prepare.quantisation.units import differ_in_units
from seedscv._prepare.sampling import Sample

MOST_CHANNELS = 6
"""The most that a scene has. Further bands are projected onto these."""
_MOST_CHANNELS_LED_BY_RGB = 5
"""Up to RGB with optical flow, color="auto" takes the first three for colour."""
_BAND_WEIGHT, _LAB_WEIGHTS = 2, (1, 4, 4)
"""What a step adds to a colour distance. Shadows change L, and objects a and b."""
_LAB_FROM_RGB = np.array([[16, 44, 4, 0.5], [24, -35, 11, 8192.5], [10, 22, -32, 8192.5]]) / 64
"""A linear fit to 8-bit Lab, whose cube root and sRGB's gamma nearly cancel.

It is over ten times faster than true Lab, and costs 0.0003 of ASA. Sixty-fourths are exact and the
offsets leave no ties to round, so every code path of OpenCV gives the same bytes.
"""
_LAB_FROM_BGR = _LAB_FROM_RGB[:, [2, 1, 0, 3]]
_AMPLE_CONTRAST, _FAINT_CONTRAST, _FLAT_CONTRAST = 128, 64, 8
"""An 8-bit picture that spans the first many levels is left as it is. From the second it is only
stretched, and so is a thumbnail from the third."""
_MOST_GAIN, _THUMBNAIL = 4, 128 * 128


class _Part(NamedTuple):
    """Some channels of an image, and their way to bytes."""

    channels: slice | list[int]
    scale: Scale
    weights: tuple[int, ...]
    mixing: Floats | None = None

    def convert(self, image: NDArray[Any], first: Sequence[int], out: Bytes) -> None:
        scaled = self.scale.apply(image[..., self.channels], first)
        if self.mixing is None:
            out[...] = scaled
        elif out.ndim == 3 and out.strides[1] == 3:  # OpenCV can write in place
            load_cv2().transform(scaled, self.mixing, dst=out)
        else:
            out[...] = load_cv2().transform(scaled, self.mixing)


class Calibration(NamedTuple):
    """All that was decided about an image. It applies alike to the whole and to any tile."""

    parts: list[_Part]
    weights: tuple[int, ...]

    @property
    def is_photograph(self) -> bool:
        """Whether it has 8-bit colours, as from a camera. What is grainy there is texture."""
        return self.parts[0].mixing is not None and self.parts[0].scale.unit is not None

    def colours(
        self, image: NDArray[Any], workspace: Workspace, first: Sequence[int] = (0, 0, 0)
    ) -> Bytes:
        """Convert a (..., C) box that starts at this pixel, into the workspace's memory."""
        colours = workspace.array("colours", (*image.shape[:-1], len(self.weights)), np.uint8)

        def convert(top: int, end: int) -> None:
            channel, corner = 0, (first[0] + top, *first[1 : image.ndim - 1])
            for part in self.parts:
                out = colours[top:end, ..., channel : channel + len(part.weights)]
                part.convert(image[top:end], corner, out)
                channel += len(part.weights)

        workspace.in_bands(convert, len(image))
        return colours


def _picture_part(channels: slice, scale: Scale, color: Color) -> _Part:
    if channels.stop - channels.start == 1:
        return _Part(channels, scale, (_BAND_WEIGHT,))
    return _Part(channels, scale, _LAB_WEIGHTS, _LAB_FROM_BGR if color == "bgr" else _LAB_FROM_RGB)


def _picture(sample: Sample, channels: int, color: Color) -> _Part:
    """The first channel, or the first three, with one scale."""
    chosen, lattice, plain = slice(0, channels), sample.overview, _camera_scale(sample, channels)
    if plain is None:
        return _picture_part(chosen, fit_scale(sample, chosen, None), color)
    if lattice.may_have_trend(sample.shape, 0.7) and is_steep(
        lattice.floats(channels // 2, plain.unit)
    ):
        fitted = fit_scale(sample, chosen, None)
        return _picture_part(chosen, fitted if fitted.trend else plain, color)
    return _picture_part(chosen, plain, color)


def _camera_scale(sample: Sample, channels: int) -> Scale | None:
    """That of 8-bit data, which has been scaled once already, where a fit is not worth its time."""
    if (unit := sample.eight_bit_unit(with_pairs=False)) is None:
        return None
    width = max(sample.widths[:channels]) * unit
    if width > _AMPLE_CONTRAST - 0.5:
        return Scale(unit)
    if width < _FAINT_CONTRAST - 0.5 and math.prod(sample.shape) > _THUMBNAIL:
        return None
    ends = np.rint(np.multiply(sample.extremes, unit))
    levels = np.array([0, min(_MOST_GAIN * (ends[1] - ends[0]), 255)])
    return Scale(unit, [Curve(ends, levels)]) if width >= _FLAT_CONTRAST - 0.5 else None


def _bands(sample: Sample, bands: list[int], room: int) -> _Part:
    is_unbroken = bands[-1] - bands[0] + 1 == len(bands)
    chosen = slice(bands[0], bands[-1] + 1) if is_unbroken else bands
    scale = fit_scale(sample, chosen, room)
    return _Part(chosen, scale, (_BAND_WEIGHT,) * len(scale.curves))


def calibrate(sample: Sample, color: Color) -> Calibration:
    """Decide the colour space and the scales from a sample of an image."""
    channels = sample.pixels.shape[1]
    is_led_by_rgb = channels >= 3 and (
        channels <= _MOST_CHANNELS_LED_BY_RGB and not differ_in_units(sample)
        if color == "auto"
        else color != "raw"
    )
    bands = list(range(3 if is_led_by_rgb else channels == 1, channels))
    if bands:  # A constant one, such as an opaque alpha, says nothing.
        patches = sample.pairs.patches
        is_varied = (patches != patches[0, 0, 0]).any(axis=(0, 1, 2))
        bands = [band for band in bands if is_varied[band]]
    parts = []
    if is_led_by_rgb:
        parts.append(_picture(sample, 1 if sample.is_grey else 3, color))
    elif bands in ([], [0]):
        parts, bands = [_picture(sample, 1, color)], []
    if bands:
        parts.append(_bands(sample, bands, MOST_CHANNELS - 3 * len(parts)))
    return Calibration(parts, sum((part.weights for part in parts), ()))

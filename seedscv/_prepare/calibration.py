"""What the channels of an image are, and how they become the colours of a scene."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.cv import load_cv2
from seedscv._core.options import Color
from seedscv._core.workspace import Workspace
from seedscv._prepare.bands import Projection, fit_projection
from seedscv._prepare.binning import fit_bins
from seedscv._prepare.sampling import Sample, slabs
from seedscv._prepare.scaling import ChannelScale, apply_scales, fit_scales
from seedscv_reference.arrays import Bytes, Floats, Ints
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


@dataclass(frozen=True)
class _Part:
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


def _convert(parts: list[_Part], image: NDArray[Any], out: Bytes) -> None:
    first = 0
    for part in parts:
        part.convert(image, out[..., first : first + len(part.weights)])
        first += len(part.weights)


@dataclass(frozen=True)
class Calibration:
    """All that was decided about an image. It applies alike to the whole and to any tile."""

    parts: list[_Part]
    weights: tuple[int, ...]
    bin_tables: Ints

    def scene(self, image: NDArray[Any], workspace: Workspace) -> Scene:
        """Convert an (H, W, C) image."""
        colours = workspace.array("colours", (*image.shape[:2], len(self.weights)), np.uint8)
        workspace.in_bands(
            lambda top, end: _convert(self.parts, image[top:end], colours[top:end]), len(image)
        )
        return Scene(colours, self.weights, self.bin_tables)


def _grey_part(sample: Sample, channel: int) -> _Part:
    chosen = slice(channel, channel + 1)
    return _Part(chosen, fit_scales(sample.channels(chosen), is_picture=True), (_BAND_WEIGHT,))


def _colour_part(sample: Sample, color: Color) -> _Part:
    if sample.is_grey:
        return _grey_part(sample, 0)
    chosen = slice(0, 3)
    mixing = _LAB_FROM_RGB[:, [2, 1, 0, 3]] if color == "bgr" else _LAB_FROM_RGB
    return _Part(chosen, fit_scales(sample.channels(chosen), is_picture=True), LAB_WEIGHTS, mixing)


def _bands_part(sample: Sample, bands: list[int], room: int) -> _Part:
    # Each band has a scale of its own, as depth and flow come in their own units.
    scales = [fit_scales(sample.channels([band]), is_picture=False)[0] for band in bands]
    if len(bands) <= room:
        return _Part(bands, scales, (_BAND_WEIGHT,) * len(bands))
    pixels, neighbours = (
        apply_scales(values[:, None, bands], scales)[:, 0]
        for values in (sample.pixels, sample.neighbours)
    )
    projection = fit_projection(Sample(pixels, neighbours), room)
    return _Part(bands, scales, (_BAND_WEIGHT,) * len(projection.scales), projection=projection)


def calibrate(sample: Sample, color: Color, bins: int | None) -> Calibration:
    """Decide the ranges, the colour space and the bins from a sample of an image."""
    channels = sample.pixels.shape[1]
    is_led_by_rgb = channels <= _MOST_CHANNELS_LED_BY_RGB if color == "auto" else color != "raw"
    parts = [_colour_part(sample, color)] if channels >= 3 and is_led_by_rgb else []
    # A constant channel, such as an opaque alpha, says nothing.
    bands = [
        band
        for band in range(3 * len(parts), channels)
        if (sample.pixels[:, band] != sample.pixels[0, band]).any()
    ]
    if not parts and len(bands) <= 1:
        parts = [_grey_part(sample, max(bands, default=0))]
    elif bands:
        parts.append(_bands_part(sample, bands, MOST_CHANNELS - 3 * len(parts)))
    weights = tuple(weight for part in parts for weight in part.weights)
    # As one row: OpenCV converts row by row.
    colours = np.empty((1, len(sample.pixels), len(weights)), np.uint8)
    _convert(parts, sample.pixels[None], colours)
    return Calibration(parts, weights, fit_bins(colours[0], weights, bins))

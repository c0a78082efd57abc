"""Deciding the scales of channels from a sample.

The rules look at values and never at their type, so one picture gives the same bytes whether it is
held as uint8, as uint16 or as floats.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.cv import load_cv2
from seedscv._prepare.curves import LOUDEST_NOISE, fit_curves
from seedscv._prepare.extents import Extent, as_numbers
from seedscv._prepare.foreground import ground_limits, is_far
from seedscv._prepare.sampling import Sample
from seedscv._prepare.scaling import ChannelScale, as_levels

_HEADROOM = 1.5
"""How far the range grows to take in the tails: clipped highlights against contrast."""
_AMPLE_CONTRAST = 128
"""An 8-bit picture that spans this many levels is left as it is."""
_SAFE_MAGNITUDES = (1e-30, 1e30)
"""Differences of these fit in float32."""
_WEAK, _WEAK_IN_8_BITS, _MUCH_WEAKER = 4, 8, 8
"""How many times narrower than the widest a channel must be to suggest a unit of its own."""
_UNLIKE_NOISE = 3
_STRUCTURED = 5
"""The bulk of pure noise is about four times the mean step between neighbours."""


def _likely_unit(extents: list[Extent]) -> float | None:
    lowest, _, _, highest, *_ = zip(*extents, strict=True)
    top = max(highest)
    if min(lowest) < 0 or top > 65535:
        return None
    return 255.0 if top <= 1 else 1.0 if top <= 255 else 1 / 257


def eight_bit_unit(sample: Sample) -> float | None:
    """The factor that makes all the values whole numbers in 0..255, if there is one."""
    sample = sample.with_foreground_mixed_in()
    pixels, unit = sample.pixels, _likely_unit(sample.extents)
    if unit is None or (pixels.dtype.kind != "f" and unit >= 1):
        return unit
    precision = 1e-3 if pixels.dtype.kind == "f" and pixels.itemsize == 2 else 1e-6
    for extent in sample.extents:
        for level in extent.high * unit, extent.highest * unit:
            if abs(level - round(level)) > precision * level:
                return None
    cv2, levels = load_cv2(), as_numbers(pixels) * unit
    return unit if cv2.norm(levels, np.rint(levels), cv2.NORM_INF) <= 255 * precision else None


def _is_ample(spans: list[tuple[float, float]], unit: float) -> bool:
    return max([high - low for low, high in spans]) * unit > _AMPLE_CONTRAST - 0.5


def ordinary_unit(sample: Sample) -> float | None:
    """The unit of an 8-bit picture of ample contrast, where the sample alone can tell."""
    if sample.pixels.dtype != np.uint8 and not sample.is_whole:
        return None
    unit = _likely_unit(sample.extents)
    if unit is None or not _is_ample([extent.most for extent in sample.extents], unit):
        return None
    return unit if sample.pixels.dtype == np.uint8 else eight_bit_unit(sample)


def fit_scales(sample: Sample, is_picture: bool, is_shown: bool = False) -> list[ChannelScale]:
    """Scales with one gain for all the sample's channels.

    A picture (grey or colour, as against one band of several) that is 8-bit data of ample contrast
    keeps its values. Noise is kept quiet, unless the bytes are only to be shown.
    """
    unit, channels = eight_bit_unit(sample), len(sample.extents)
    is_8_bit, may_stay = unit is not None, is_picture and unit is not None
    unit = unit or _safe_unit(sample)
    if may_stay and _is_ample([extent.most for extent in sample.extents], unit):
        return [ChannelScale(unit)] * channels
    sample = _in_unit(sample, unit, is_8_bit)
    whole = sample
    if (far := _far_part(sample)) is not None:
        if curves := fit_curves(sample, far):
            return [ChannelScale(unit, is_8_bit, knots=knots) for knots in curves]
        # It is one value, which may as well be no-data: it is clipped, unless there is little else.
        whole = sample.with_foreground_mixed_in()
        if all(extent.is_plain for extent in sample.extents):
            sample = whole
    if may_stay and _is_ample([extent.contrast for extent in sample.extents], 1):
        return [ChannelScale(unit)] * channels

    ends = [(extent.lowest, extent.highest) for extent in whole.extents]
    bulk = max(extent.high - extent.low for extent in sample.extents)
    span = min(max(highest - lowest for lowest, highest in ends), _HEADROOM * bulk)
    if not is_shown:
        span = max(span, _noise(sample) * 255 / LOUDEST_NOISE)
    gain = 255 / span if span > 1e-300 else 1.0
    return [
        ChannelScale(unit, is_8_bit, _start(extent, *end, span), gain)
        for extent, end in zip(sample.extents, ends, strict=True)
    ]


def _start(extent: Extent, lowest: float, highest: float, span: float) -> float:
    """Where a channel's span begins. What its bulk leaves is shared between its two tails."""
    spare = span - (extent.high - extent.low)
    below, above = min(extent.low - lowest, spare), min(highest - extent.high, spare)
    if below + above > spare > 0:
        below *= spare / (below + above)
    return float(extent.low - below)


def _safe_unit(sample: Sample) -> float:
    """1, or a power of two that brings an extreme magnitude near 1, exactly."""
    magnitude = max(max(-extent.low, extent.high) for extent in sample.extents)
    if not magnitude and sample.foreground is not None:
        return _safe_unit(sample.foreground)
    if _SAFE_MAGNITUDES[0] < magnitude < _SAFE_MAGNITUDES[1]:
        return 1.0
    return math.ldexp(1.0, min(max(-math.frexp(magnitude)[1], -1000), 1000))


def _in_unit(sample: Sample, unit: float, is_8_bit: bool) -> Sample:
    if unit == 1 and (not is_8_bit or sample.pixels.dtype.kind != "f"):
        return sample
    foreground = sample.foreground and _in_unit(sample.foreground, unit, is_8_bit)
    both = sample.pixels, sample.neighbours
    if is_8_bit:
        pixels, neighbours = (as_levels(values, unit) for values in both)
        return Sample(
            pixels, neighbours, foreground, None, [e.rounded(unit) for e in sample.extents]
        )
    with np.errstate(over="ignore"):
        scaled = [np.nan_to_num(as_numbers(values).astype(np.float64) * unit) for values in both]
    return Sample(scaled[0], scaled[1], foreground)


def _noise(sample: Sample) -> float:
    """The mean step between neighbours, counting none as more than the bulk, and no no-data."""
    cv2, pixels = load_cv2(), as_numbers(sample.pixels)
    steps: NDArray[Any] = cv2.absdiff(pixels, as_numbers(sample.neighbours)).reshape(pixels.shape)
    bulks = [(extent.low, extent.high) for extent in sample.extents]
    if bulks != [extent.most for extent in sample.extents]:
        steps = steps[~is_far(pixels, np.array(bulks).T)]
    np.minimum(steps, steps.dtype.type(max(high - low for low, high in bulks)), out=steps)
    return float(cv2.norm(steps.reshape(1, -1), cv2.NORM_L1)) / steps.size


def _far_part(sample: Sample) -> Sample | None:
    """The pixels of the foreground that stand out in these channels."""
    if sample.foreground is None:
        return None
    limits = ground_limits(sample.extents, together=True)
    far = np.flatnonzero(is_far(sample.foreground.pixels, limits).any(axis=1))
    return sample.foreground.part(far) if far.size else None


def differ_in_units(sample: Sample) -> bool:
    """Whether three channels are measures of different things, and so cannot be colours.

    On one scale, a band in a smaller unit would not be heard. But a colour is narrow too where it
    holds only noise; that noise is then like the other colours'.
    """
    widths = [extent.high / 2 - extent.low / 2 for extent in sample.extents]
    widest = max(widths)
    weak = [channel for channel, width in enumerate(widths) if 0 < _WEAK * width < widest]
    if not weak:
        return False
    if _WEAK_IN_8_BITS * sorted(widths)[1] >= widest and eight_bit_unit(sample) is not None:
        return False
    noises = [_relative_noise(sample.channels(channel, channel + 1)) for channel in range(3)]
    loud = noises[widths.index(widest)] * widest
    return any(
        _UNLIKE_NOISE * noises[channel] * widths[channel] < loud
        or (_STRUCTURED * noises[channel] < 1 and _MUCH_WEAKER * widths[channel] < widest)
        for channel in weak
    )


def _relative_noise(band: Sample) -> float:
    band = _in_unit(band, _safe_unit(band), is_8_bit=False)
    return _noise(band) / (band.extents[0].high - band.extents[0].low or 1)

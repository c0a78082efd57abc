"""The zones of an image that is nothing but flat regions and light noise."""

import numpy as np

from seedscv._core.cv import load_cv2
from seedscv._merging.graph import sums_by
from seedscv._merging.variation import Variation
from seedscv._merging.zones import zones_of
from seedscv_reference.arrays import OUTSIDE, Bools, Bytes, Ints, Labels
from seedscv_reference.pieces import components

_SHARP = 1.67
"""The least `Variation.sharpness` of flat zones: noise has √3, a step 2, a photograph under 1.6."""
_LOUDEST = 120
"""Neighbours that differ by this much on average, in the weights of a scene, are not flat."""
_NOISE_SPANS = (0.8, 1.6), (0.5, 3.0)
"""Neighbours are linked within two deviations of noise: these quantiles, times these factors."""
_FLAT = 0.35
"""Half of the pixels must be within this share of that tolerance of their stretch's mean."""
_STRAY = 1.2
"""A pixel this many tolerances from the colour of its zone is not that zone's noise."""


def flat_zones(
    colours: Bytes, mask: Bools | None, count: int, variation: Variation
) -> Labels | None:
    """The flat region of each pixel; None for any other kind of image."""
    if variation.sharpness < _SHARP or variation.roughness > _LOUDEST * colours.shape[2]:
        return None
    if (tolerance := _tolerance(variation)) is None:
        return None
    zones = zones_of(_patches(colours, mask, tolerance), colours, count)
    return None if zones is None or _has_thick_strays(zones, colours, tolerance) else zones


def _has_thick_strays(zones: Labels, colours: Bytes, tolerance: Ints) -> bool:
    """Noise and softened edges are thin. Anything thicker is a thing that is not flat."""
    zone, is_stray = zones.ravel() + 1, np.zeros(zones.shape, bool)
    sizes = np.bincount(zone).clip(1)
    for channel, most in zip(np.moveaxis(colours, 2, 0), tolerance * _STRAY, strict=True):
        means = sums_by(zone, channel.reshape(1, -1), sizes.size)[0] / sizes
        is_stray |= abs(channel - means.astype(np.float32).take(zones + 1)) > most
    is_stray &= zones >= 0
    is_stray = is_stray[1:] & is_stray[:-1]
    return bool(np.count_nonzero(is_stray[:, 1:] & is_stray[:, :-1]) > 1)


def _tolerance(variation: Variation) -> Ints | None:
    """How far neighbours in a zone may differ in each channel; None if the sample is not flat."""
    values = variation.pixels().astype(np.int16)
    if len(values) < 2:
        return None
    steps = abs(np.diff(values, axis=0))
    ordered = np.sort(steps.T, kind="stable")
    has_noise = ordered[:, len(steps) * 2 // 5].any()
    # The higher quantile sees past clipped noise, and the lower one past crowded edges.
    high, low = (span * ordered[:, int(len(steps) * share)] for share, span in _NOISE_SPANS)
    tolerance = (np.where(high > 2 * low + 4, low, high) * has_noise).astype(int)
    stretch = np.append(0, (steps > 2 * tolerance + 2).any(axis=1).cumsum())
    lengths = np.bincount(stretch)
    for channel, limit in zip(values.T, _FLAT * (tolerance + 1) + 0.5, strict=True):
        means = np.bincount(stretch, channel) / lengths
        if 2 * np.count_nonzero(abs(channel - means[stretch]) > limit) > channel.size:
            return None
    return np.asarray(tolerance + 1)


def _linked(one: Bytes, other: Bytes, tolerance: Ints) -> Bools:
    if not one.size:
        return np.zeros(one.shape[:2], bool)
    gaps = load_cv2().absdiff(one, other).reshape(one.shape)
    close = [gaps[..., channel] <= most for channel, most in enumerate(tolerance.tolist())]
    return np.asarray(np.logical_and.reduce(close))


def _patches(colours: Bytes, mask: Bools | None, tolerance: Ints) -> Labels:
    """Number the sets of pixels that are linked through neighbours of nearly the same colour."""
    across = _linked(colours[:, 1:], colours[:, :-1], tolerance)
    down = _linked(colours[1:], colours[:-1], tolerance)
    if mask is not None:
        across &= mask[:, 1:] == mask[:, :-1]
        down &= mask[1:] & mask[:-1]
    begins = np.ones(colours.shape[:2], bool)
    begins[:, 1:] = ~across
    run = begins.cumsum(dtype=np.int32).reshape(begins.shape) - 1
    down[:, 1:] &= ~(down[:, :-1] & across[1:] & across[:-1])  # one link for two runs is enough
    patch = components(int(run[-1, -1]) + 1, run[:-1][down], run[1:][down])[0]
    patches = patch.astype(np.int32).take(run)
    return patches if mask is None else np.where(mask, patches, np.int32(OUTSIDE))

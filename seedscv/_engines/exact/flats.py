"""The zones of an image that is nothing but flat regions and light noise."""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Ints, Labels
from seedscv._core.components import graph_components
from seedscv._core.libraries.cv import load_cv2
from seedscv._engines.exact.zones import zones_of
from seedscv._engines.variation import Variation

_SHARP = 1.67
"""The least `Variation.sharpness` of flat zones: noise has √3, a step 2, a photograph under 1.6."""
_LOUDEST = 120
"""Neighbours that differ by this much on average, in the weights of a scene, are not flat."""
_NOISE_SPANS = (0.8, 1.6), (0.5, 3.0)
"""Neighbours are linked within two deviations of noise: these quantiles, times these factors."""
_NARROW = 16
"""In an image this narrow, a region may be a single line, whose links have no others beside."""
_FLAT = 0.35
"""Half of the pixels must be within this share of that tolerance of their stretch's mean."""
_SMALL_PATCH, _DOUBTFUL = 48, 0.4
"""Zones that are not quite flat may cover this share of the image."""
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
    patches = _patches(colours, mask, tolerance)
    if (zones := zones_of(patches, colours, count)) is None:
        return None
    # Strays in a small patch are a thing that is not flat. In a large one they show a faint edge
    # that was missed, and the other zones are still worth having.
    is_small = np.bincount(patches.ravel() + 1).take(patches + 1) < _SMALL_PATCH
    strays = _thick_strays(
        np.where(is_small | (zones < 0), zones, patches + count), colours, tolerance
    )
    in_small, sizes = is_small[1:, 1:][strays], np.bincount(zones.ravel() + 1)[1:]
    doubtful = sizes[np.bincount(zones[1:, 1:][strays], minlength=sizes.size) > 1].sum()
    return None if in_small.sum() > 1 or doubtful > _DOUBTFUL * sizes.sum() else zones


def _thick_strays(zones: Labels, colours: Bytes, tolerance: Ints) -> Bools:
    """The 2×2 blocks unlike the rest of their label. Noise and softened edges are thinner."""
    zone, is_stray = zones.ravel() + 1, np.zeros(zones.shape, bool)
    sizes = np.bincount(zone).clip(1)
    for channel, most in zip(np.moveaxis(colours, 2, 0), tolerance * _STRAY + 0.5, strict=True):
        means = np.bincount(zone, channel.ravel()) / sizes
        is_stray |= abs(channel - means.astype(np.float32).take(zones + 1)) > most
    is_stray &= zones >= 0
    is_stray = is_stray[1:] & is_stray[:-1]
    return np.asarray(is_stray[:, 1:] & is_stray[:, :-1])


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
    return np.asarray(tolerance + high.any())


def _linked(one: Bytes, other: Bytes, tolerance: Ints) -> Bools:
    if not one.size:
        return np.zeros(one.shape[:2], bool)
    gaps = load_cv2().absdiff(one, other).reshape(one.shape)
    close = [gaps[..., channel] <= most for channel, most in enumerate(tolerance.tolist())]
    return np.asarray(np.logical_and.reduce(close))


def _in_pairs(links: Bools) -> Bools:
    """The links with another above or below. Noise bridges a faint edge only here and there."""
    paired, kept = links[1:] & links[:-1], np.zeros_like(links)
    kept[1:] = paired
    kept[:-1] |= paired
    return kept


def _patches(colours: Bytes, mask: Bools | None, tolerance: Ints) -> Labels:
    """Number the sets of pixels that are linked through neighbours of nearly the same colour."""
    across = _linked(colours[:, 1:], colours[:, :-1], tolerance)
    down = _linked(colours[1:], colours[:-1], tolerance)
    if mask is not None:
        across &= mask[:, 1:] & mask[:, :-1]
        down &= mask[1:] & mask[:-1]
    if tolerance.any() and min(colours.shape[:2]) > _NARROW:
        across, down = _in_pairs(across), _in_pairs(down.T).T
    begins = np.ones(colours.shape[:2], bool)
    begins[:, 1:] = ~across
    run = begins.cumsum(dtype=np.int32).reshape(begins.shape) - 1
    down[:, 1:] &= ~(down[:, :-1] & across[1:] & across[:-1])  # one link for two runs is enough
    patch = graph_components(int(run[-1, -1]) + 1, run[:-1][down], run[1:][down])[0]
    patches = patch.astype(np.int32).take(run)
    return patches if mask is None else np.where(mask, patches, np.int32(OUTSIDE))

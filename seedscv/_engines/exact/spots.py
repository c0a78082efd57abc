"""The zones of small spots on a plain ground, as in fluorescence or the night sky.

A spot is smaller than the least that a superpixel may otherwise shrink to, and its halo is a colour
of its own. So it is outlined where it falls to half its height, as microscopists do.
"""

import math
from typing import Any

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Labels, area_of
from seedscv._core.libraries.cv import load_cv2
from seedscv._engines.exact.zones import SMALLEST_ZONE, zones_of
from seedscv._engines.variation import Variation
from seedscv_reference import Scene

_LEAST_MEAN_SIZE = 100
"""Smaller superpixels follow spots by themselves."""
_WINDOW, _WIDEST = 0.8, 45
"""A spot is narrower than this share of a superpixel's side, and than this many pixels."""
_LEAST_REACH, _PLAIN_SHARE, _PLAIN = 6, 0.85, (44, 20)
"""On a plain ground, this share of pixels a window apart differ by less than so many steps, in grey
and in colour. More makes photographs pay for a closer look."""
_ABOVE_NOISE, _FAINTEST = 6, 12
"""A spot rises by this many deviations of the ground, and by this many steps of a byte."""
_IN_SPOTS = 0.6
"""The share of all that rises from the ground that must be in spots."""


def spot_zones(scene: Scene, mask: Bools | None, count: int, variation: Variation) -> Labels | None:
    """Each spot, and the ground; None for any other kind of image."""
    area = area_of(scene.shape, mask)
    side = int(_WINDOW * math.sqrt(area / count))
    if area < _LEAST_MEAN_SIZE * count or not _is_plain(scene, variation, side):
        return None
    cv2, side = load_cv2(), min(side, _WIDEST) | 1
    heights, window = _distance_from_ground(scene, mask, variation), np.ones((side, side), np.uint8)
    raised = cv2.GaussianBlur(heights, (3, 3), 0)
    heights = cv2.morphologyEx(raised, cv2.MORPH_TOPHAT, window)
    sample = np.sort(heights[::3, ::3] if mask is None else heights[mask][::9], None, "stable")
    ground, above = (int(sample[int(sample.size * share)]) for share in (0.5, 0.84))
    heights = cv2.subtract(heights, np.full_like(heights, ground))
    peaks = cv2.dilate(heights, np.ones((side // 2 | 1,) * 2, np.uint8))
    is_raised = (heights > peaks >> 1) & (peaks > max(_ABOVE_NOISE * (above - ground), _FAINTEST))
    is_raised &= peaks > raised - heights  # or it is the texture of something larger

    _, blobs, stats, _ = cv2.connectedComponentsWithStats(is_raised.view(np.uint8), connectivity=4)
    width, height, size = stats[:, 2:].T
    longer = np.maximum(width, height)
    is_spot = (size >= SMALLEST_ZONE) & (longer <= 2 * side) & (4 * size >= longer * longer)
    is_spot[0] = False
    in_things = size[1:].sum(where=size[1:] >= SMALLEST_ZONE)
    if size[is_spot].sum() <= _IN_SPOTS * in_things:
        return None
    patches = (np.arange(size.size, dtype=np.int32) * is_spot).take(blobs)
    if mask is not None:
        patches[~mask] = OUTSIDE
    return zones_of(patches, scene.colours, count)


def _is_plain(scene: Scene, variation: Variation, reach: int) -> bool:
    """A quick look at the sample, which turns most photographs away."""
    cv2, rows, reach = load_cv2(), variation.rows[:, ::2], max(reach // 2, _LEAST_REACH)
    if rows.shape[1] <= 2 * reach:
        return False
    soft = cv2.blur(np.ascontiguousarray(rows[..., 0]), (3, 1))
    is_plain = cv2.absdiff(soft[:, reach:], soft[:, :-reach]) < _PLAIN[len(scene.weights) > 1]
    return bool(np.count_nonzero(is_plain) >= _PLAIN_SHARE * is_plain.size)


def _distance_from_ground(scene: Scene, mask: Bools | None, variation: Variation) -> Any:
    """How far each pixel is from the median colour, in its most unlike channel."""
    cv2, pixels = load_cv2(), variation.pixels()
    ground = np.sort(pixels, axis=0, kind="stable")[len(pixels) // 2].tolist()
    distance: Bytes = np.zeros(scene.shape, np.uint8)
    for channel, usual, weight in zip(cv2.split(scene.colours), ground, scene.weights, strict=True):
        gaps = cv2.absdiff(channel, np.full_like(channel, usual))
        distance = cv2.max(distance, cv2.add(gaps, gaps) if weight > scene.weights[0] else gaps)
    return distance if mask is None else distance * mask

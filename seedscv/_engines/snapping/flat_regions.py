"""Detecting an image that consists only of flat colours and light noise, and finding its regions.

The regions are quasi-flat zones: connected components of the graph that links neighbouring pixels
whose colours differ by no more than a tolerance. The tolerance is estimated from the noise in a few
sampled rows. Cheap tests on the same rows reject photographs first.

Here each such component is called a *patch*. The tiniest patches are noise, and are merged into
their neighbours. The regions that remain are called *zones*, and the caller cuts the superpixels so
that none crosses the border of a zone. The zones are rejected if too many pixels lie far from the
mean colour of their region.
"""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Ints, Labels
from seedscv._core.components import graph_components
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage
from seedscv._engines.row_statistics import RowStatistics
from seedscv._engines.snapping.zones import zones_from_patches

_MIN_SHARPNESS = 1.67
"""The lowest ratio of second to first differences along the rows of a flat image. Noise has √3 and
a perfect step has 2, while a photograph has under 1.6."""
_MAX_ROUGHNESS_PER_CHANNEL = 120
"""An image whose neighbouring pixels differ by more than this colour distance is not flat."""

_HIGH_QUANTILE = 0.8
"""The quantile of the differences between neighbours that normally measures the noise. It is high
enough to see noise that is clipped at black or white."""
_HIGH_QUANTILE_FACTOR = 1.6
"""The tolerance, in units of the high quantile. This is about two deviations of a difference."""
_LOW_QUANTILE = 0.5
"""The quantile that measures the noise where edges are so dense that they reach the high one."""
_LOW_QUANTILE_FACTOR = 3.0
"""The tolerance, in units of the low quantile. This too is about two deviations of a difference."""
_MAX_MEDIAN_RESIDUAL = 0.35
"""Half of the sampled pixels must lie within this share of the tolerance of their run's mean. More
lets gentle gradients pass as flat."""

_MAX_NARROW_SIDE = 16
"""Isolated links between pixels are normally dropped as noise. They are kept in an image up to this
many pixels wide or high, where a real region may be only one pixel thick."""
_MIN_OUTLIER_DISTANCE = 1.2
"""A pixel this many tolerances from the mean of its zone is too far off to be noise."""
_MAX_SMALL_PATCH_SIZE = 48
"""Outliers in a patch under this many pixels show an object that is not flat. In a larger patch
they show only a faint edge that was missed."""
_MAX_SHARE_WITH_OUTLIERS = 0.4
"""The share of the image that zones with outliers may cover. More accepts more wrong zones."""


def detect_flat_zones(image: PreparedImage, count: int, statistics: RowStatistics) -> Labels | None:
    """Return the zone of each pixel, or None if the image does not consist of flat colours.

    The result is also None if `count` superpixels are too few to give each zone one of its own.
    """
    max_roughness = _MAX_ROUGHNESS_PER_CHANNEL * len(image.weights)
    if statistics.sharpness < _MIN_SHARPNESS or statistics.roughness > max_roughness:
        return None
    tolerance = _estimate_tolerance(statistics.pixels())
    if tolerance is None:
        return None
    patches = _quasi_flat_patches(image, tolerance)
    zones = zones_from_patches(patches, image.colours, count)
    if zones is None or not _are_flat(zones, patches, image.colours, tolerance, count):
        return None
    return zones


def _estimate_tolerance(line: Bytes) -> Ints | None:
    """Estimate how far neighbours in one zone may differ in each channel, from (N, C) pixels.

    Return None if the line is not piecewise constant.
    """
    values = line.astype(np.int16)
    if len(values) < 2:
        return None
    differences = abs(np.diff(values, axis=0))
    ordered = np.sort(differences.T, kind="stable")
    # If two fifths of the differences are 0 in every channel, the image has no noise.
    has_noise = ordered[:, len(differences) * 2 // 5].any()
    high = _HIGH_QUANTILE_FACTOR * ordered[:, int(len(differences) * _HIGH_QUANTILE)]
    low = _LOW_QUANTILE_FACTOR * ordered[:, int(len(differences) * _LOW_QUANTILE)]
    # For noise alone, the two estimates agree. The 4 grey levels allow for their rounding.
    edges_reach_high_quantile = high > 2 * low + 4
    tolerance = (np.where(edges_reach_high_quantile, low, high) * has_noise).astype(int)

    # Cut the line into runs at its clear edges, and check that each run is flat. The small added
    # numbers are grey levels, which allow for rounding when the tolerance is near 0.
    is_edge = (differences > 2 * tolerance + 2).any(axis=1)
    run_of_pixel = np.append(0, is_edge.cumsum())
    run_lengths = np.bincount(run_of_pixel)
    max_residuals = _MAX_MEDIAN_RESIDUAL * (tolerance + 1) + 0.5
    for channel, max_residual in zip(values.T, max_residuals, strict=True):
        run_means = np.bincount(run_of_pixel, channel) / run_lengths
        residuals = abs(channel - run_means[run_of_pixel])
        if 2 * np.count_nonzero(residuals > max_residual) > channel.size:
            return None
    # Unless nearly all the differences are 0, one more grey level is allowed for rounding.
    return np.asarray(tolerance + high.any())


def _quasi_flat_patches(image: PreparedImage, tolerance: Ints) -> Labels:
    """Label the connected components of the pixels that are linked to similar neighbours."""
    colours, mask = image.colours, image.mask
    horizontal = _are_similar(colours[:, 1:], colours[:, :-1], tolerance)
    vertical = _are_similar(colours[1:], colours[:-1], tolerance)
    if mask is not None:
        horizontal &= mask[:, 1:] & mask[:, :-1]
        vertical &= mask[1:] & mask[:-1]
    if tolerance.any() and min(image.shape) > _MAX_NARROW_SIDE:
        horizontal = _without_isolated_links(horizontal)
        vertical = _without_isolated_links(vertical.T).T

    # The horizontal links form runs, and the vertical links join the runs.
    starts_run = np.ones(image.shape, bool)
    starts_run[:, 1:] = ~horizontal
    run_map = starts_run.cumsum(dtype=np.int32).reshape(image.shape) - 1
    run_count = int(run_map[-1, -1]) + 1
    # A vertical link is redundant if the link to its left already joins the same two runs.
    joins_the_same_runs_again = vertical[:, :-1] & horizontal[1:] & horizontal[:-1]
    vertical[:, 1:] &= ~joins_the_same_runs_again
    patch_of_run, _ = graph_components(run_count, run_map[:-1][vertical], run_map[1:][vertical])
    patches = patch_of_run.astype(np.int32).take(run_map)
    return patches if mask is None else np.where(mask, patches, np.int32(OUTSIDE))


def _are_similar(first: Bytes, second: Bytes, tolerance: Ints) -> Bools:
    """Mark where two (H, W, C) arrays are within the tolerance of each other in every channel."""
    if not first.size:
        return np.zeros(first.shape[:2], bool)
    differences = load_cv2().absdiff(first, second).reshape(first.shape)
    within = [
        differences[..., channel] <= limit for channel, limit in enumerate(tolerance.tolist())
    ]
    return np.asarray(np.logical_and.reduce(within))


def _without_isolated_links(links: Bools) -> Bools:
    """Keep only the links that have a parallel link directly above or below them.

    Noise can link two pixels across a faint edge, but it seldom does so in two adjacent rows.
    """
    is_pair = links[1:] & links[:-1]
    kept = np.zeros_like(links)
    kept[1:] = is_pair
    kept[:-1] |= is_pair
    return kept


def _are_flat(zones: Labels, patches: Labels, colours: Bytes, tolerance: Ints, count: int) -> bool:
    """Check that the zones hold few pixels that are too far from their mean to be noise."""
    # Adding 1 to a label lets np.bincount take OUTSIDE, which is -1.
    in_small_patch = np.bincount(patches.ravel() + 1).take(patches + 1) < _MAX_SMALL_PATCH_SIZE
    # A small patch is compared with the zone that absorbed it, and a large one with itself.
    # There are at most `count` zones, so adding `count` keeps the two kinds of number apart.
    regions = np.where(in_small_patch | (zones < 0), zones, patches + count)
    outliers = _outlying_blocks(regions, colours, tolerance)
    # Each outlying block is looked up by its lower right pixel. A single one is tolerated.
    if in_small_patch[1:, 1:][outliers].sum() > 1:
        return False
    zone_sizes = np.bincount(zones.ravel() + 1)[1:]
    has_outliers = np.bincount(zones[1:, 1:][outliers], minlength=zone_sizes.size) > 1
    return bool(zone_sizes[has_outliers].sum() <= _MAX_SHARE_WITH_OUTLIERS * zone_sizes.sum())


def _outlying_blocks(regions: Labels, colours: Bytes, tolerance: Ints) -> Bools:
    """Mark the 2×2 blocks whose pixels are all far from their region's mean, as (H - 1, W - 1).

    Noise and antialiased edges give only thinner outliers.
    """
    region_of_pixel = regions.ravel() + 1
    sizes = np.bincount(region_of_pixel).clip(1)
    is_outlier = np.zeros(regions.shape, bool)
    # The half grey level allows for rounding.
    limits = tolerance * _MIN_OUTLIER_DISTANCE + 0.5
    for channel, limit in zip(np.moveaxis(colours, 2, 0), limits, strict=True):
        means = np.bincount(region_of_pixel, channel.ravel()) / sizes
        is_outlier |= abs(channel - means.astype(np.float32).take(regions + 1)) > limit
    is_outlier &= regions >= 0
    in_both_rows = is_outlier[1:] & is_outlier[:-1]
    return np.asarray(in_both_rows[:, 1:] & in_both_rows[:, :-1])

"""The shape of each region: its axes, eccentricity, orientation and solidity.

The axes are those of the ellipse or ellipsoid with the same second central moments as the region.
Solidity is the region's area divided by the number of pixel centres in its convex hull. All follow
the definitions of scikit-image's ``regionprops``, and use the run-length encoded label map.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.libraries.cv import load_cv2
from seedscv._regions.runs import Float64s, Int64s, RegionRuns, concatenate_ranges

_AXIS_NAMES = {
    2: ("axis_major_length", "axis_minor_length"),
    3: ("axis_major_length", "axis_intermediate_length", "axis_minor_length"),
}


def coordinate_covariances(regions: RegionRuns) -> Float64s:
    """Return the covariance matrix of each region's pixel coordinates, as (regions, axes, axes)."""
    ndim = len(regions.shape)
    lengths = regions.runs.lengths.astype(float)

    def sum_by_region(run_values: Float64s) -> Float64s:
        return np.asarray(np.bincount(regions.region_of_run, run_values)[: regions.count], float)

    # Coordinates are taken from each region's bounding box. The sums then stay small enough to be
    # exact, and a region gives the same result wherever it lies.
    centres = []
    for coordinate in np.unravel_index(regions.runs.starts, regions.shape):
        corner = np.append(regions.reduce_runs(np.minimum, coordinate), 0)
        centres.append((coordinate - corner[regions.region_of_run]).astype(float))
    centres[-1] += (lengths - 1) / 2  # From the first pixel of each run to its centre.
    sums = [sum_by_region(centre * lengths) for centre in centres]

    areas = regions.areas.astype(float)
    covariances = np.empty((regions.count, ndim, ndim))
    for first, second in combinations_with_replacement(range(ndim), 2):
        products = centres[first] * centres[second] * lengths
        if first == second == ndim - 1:  # A run of n pixels has the variance (n² - 1) / 12.
            products += (lengths**2 - 1) * lengths / 12
        # This is E[xy] - E[x] E[y], over a common denominator.
        covariance = (areas * sum_by_region(products) - sums[first] * sums[second]) / areas**2
        covariances[:, first, second] = covariances[:, second, first] = covariance
    return covariances


def axis_lengths(covariances: Float64s, spacing: Sequence[float]) -> dict[str, Float64s]:
    """Return the columns of the axes' full lengths, longest first, in the unit of `spacing`."""
    ndim = len(spacing)
    variances = np.linalg.eigvalsh(covariances * np.outer(spacing, spacing)).clip(0)
    # Along a semi-axis of length a, a solid ellipsoid has the variance a² / (ndim + 2).
    lengths = 2 * np.sqrt((ndim + 2) * variances)
    return dict(zip(_AXIS_NAMES[ndim], np.ascontiguousarray(lengths.T[::-1]), strict=True))


def planar_shape_columns(regions: RegionRuns, covariances: Float64s) -> dict[str, Float64s]:
    """Return the columns that only 2-D regions have: eccentricity, orientation and solidity."""
    minor_variance, major_variance = np.linalg.eigvalsh(covariances).clip(0).T
    ratio = np.divide(
        minor_variance, major_variance, out=np.ones(regions.count), where=major_variance > 0
    )
    covariance = covariances[:, 0, 1]
    variance_difference = covariances[:, 0, 0] - covariances[:, 1, 1]
    # The angle from the row axis to the major axis. For equal variances, scikit-image gives ±45°.
    orientation = np.where(
        variance_difference == 0,
        np.where(covariance > 0, np.pi / 4, -np.pi / 4),
        np.arctan2(2 * covariance, variance_difference) / 2,
    )
    return {
        "eccentricity": np.sqrt(1 - ratio),
        "orientation": orientation,
        "solidity": regions.areas / _convex_areas(regions),
    }


def _convex_areas(regions: RegionRuns) -> Float64s:
    """Count the pixel centres inside or on each region's convex hull, by scan conversion."""
    if not regions.count:
        return np.empty(0)
    hulls = _convex_hulls(regions)
    vertex_counts = np.array([len(hull) for hull in hulls])
    x, y = np.concatenate(hulls).astype(np.int64).T
    hull_stops = vertex_counts.cumsum()
    # The index of each vertex's successor. The last vertex of a hull leads back to its first.
    following = np.arange(1, x.size + 1)
    following[hull_stops - 1] = hull_stops - vertex_counts
    dx = x[following] - x
    dy = y[following] - y

    # The coordinates are in half pixels, so the centres of row r lie at y = 2 r.
    # Each edge crosses the rows of pixel centres in a half-open range, so no row is met twice.
    first_row = (np.minimum(y, y + dy) + 1) // 2
    row_counts = (np.maximum(y, y + dy) + 1) // 2 - first_row
    edge = np.repeat(np.arange(x.size), row_counts)
    rows = concatenate_ranges(first_row, row_counts)
    # The edge crosses the row at the column numerator / denominator.
    numerator = x[edge] * dy[edge] + (2 * rows - y[edge]) * dx[edge]
    denominator = 2 * dy[edge]
    # A row holds floor(right) - ceil(left) + 1 centres. The hull's right side runs downwards.
    # So an edge on the right adds floor(right) + 1, and one on the left adds -ceil(left).
    counts = np.where(denominator > 0, numerator // denominator + 1, -numerator // denominator)
    region_of_edge = np.repeat(np.arange(regions.count), vertex_counts)
    return np.asarray(np.bincount(region_of_edge[edge], counts), float)


def _convex_hulls(regions: RegionRuns) -> list[NDArray[Any]]:
    """Return each region's hull as (vertices, 2) points (x, y), in half pixels.

    As in scikit-image, a pixel counts as the four midpoints of its sides. Only the pixels at the
    ends of a run can lie on the hull.
    """
    order = regions.runs_by_region()
    rows, first_columns = np.divmod(regions.runs.starts[order], regions.shape[1])
    y = 2 * rows
    left = 2 * first_columns
    right = left + 2 * (regions.runs.lengths[order] - 1)
    midpoints = [
        *((left - 1, y), (left, y - 1), (left, y + 1)),
        *((right + 1, y), (right, y - 1), (right, y + 1)),
    ]
    points = np.ascontiguousarray(np.array(midpoints, np.int32).transpose(2, 0, 1))
    run_counts: Int64s = np.bincount(regions.region_of_run)[: regions.count]
    convex_hull = load_cv2().convexHull
    return [
        convex_hull(region_points.reshape(-1, 2)).reshape(-1, 2)
        for region_points in np.split(points, run_counts.cumsum())[: regions.count]
    ]

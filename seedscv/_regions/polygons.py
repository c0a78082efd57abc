"""The public `polygons` function, and the affine transform from pixels to map coordinates.

The outlines themselves are traced along the edges of the pixels, in `outlines`.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from seedscv._regions.outlines import Geometry, trace_outlines
from seedscv._regions.runs import Float64s, Int64s


def polygons(
    labels: ArrayLike, transform: ArrayLike | None = None, start_label: int = 0
) -> dict[int, Geometry]:
    """Outline every superpixel along the edges of its pixels.

    The polygons are valid and keep their holes. Adjacent polygons share their vertices, so there
    are no gaps or overlaps, even after a change of projection.

    Parameters
    ----------
    labels : (H, W) array_like of int
        A label map.
    transform : affine.Affine, six numbers, or a 2×3 or 3×3 matrix, optional
        The coefficients a to f in x = a × column + b × row + c and y = d × column + e × row + f,
        as in rasterio's ``dataset.transform``. By default x is the column and y is the row. Rows
        and columns are counted from the top left corner of the first pixel.
    start_label : int
        The first label, as given to `segment`. Pixels with a lower label are left out.

    Returns
    -------
    dict of int to dict
        A GeoJSON geometry for each label in use, in ascending order. It is a Polygon, or a
        MultiPolygon if the label has several connected components. When y points upwards, exterior
        rings run anticlockwise and holes run clockwise.

    Notes
    -----
    Each polygon has exactly the area of its superpixel. ``shapely.geometry.shape`` and
    ``rasterio.features`` accept the geometries directly, and ``shapely.coverage_simplify`` can
    smooth them without opening gaps. Convert a GDAL geotransform with ``Affine.from_gdal`` first.

    Examples
    --------
    >>> import seedscv
    >>> seedscv.polygons([[0, 0, 1]])[0]
    {'type': 'Polygon', 'coordinates': [[(0, 0), (2, 0), (2, 1), (0, 1), (0, 0)]]}
    """
    matrix = None if transform is None else as_affine(transform)
    outlines = trace_outlines(labels, start_label)
    coordinates = outlines.nodes if matrix is None else apply_affine(matrix, outlines.nodes)
    return dict(outlines.geometries(coordinates))


def apply_affine(matrix: Float64s, nodes: Int64s) -> Float64s:
    """Transform (N, 2) points by a 2×3 affine matrix."""
    return nodes[:, :1] * matrix[:, 0] + nodes[:, 1:] * matrix[:, 1] + matrix[:, 2]


def as_affine(transform: ArrayLike) -> Float64s:
    """Check a user's affine transform, and return it as a 2×3 matrix. It must be invertible."""
    try:
        given = np.asarray(transform, np.float64)
    except (TypeError, ValueError):
        given = np.empty(0)
    is_affine = given.shape in ((6,), (2, 3)) or (
        given.shape in ((9,), (3, 3)) and given.ravel()[6:].tolist() == [0, 0, 1]
    )
    if not is_affine or not np.isfinite(given).all():
        raise ValueError(
            "transform must be an affine transform, such as rasterio's dataset.transform or six "
            f"finite numbers (a, b, c, d, e, f); got {transform!r}"
        )
    a, b, c, d, e, f = given.ravel()[:6].tolist()
    # GDAL's order for a north-up image is (x origin, width, 0, y origin, 0, height).
    if given.shape == (6,) and c == e == 0 and b and f:
        raise ValueError(
            f"transform {transform!r} looks like GDAL's order, which starts with the origin; pass "
            f"{(b, c, a, e, f, d)}, or a 2×3 matrix if this order is intended"
        )
    if a * e == b * d:  # The determinant is 0.
        raise ValueError(f"transform {transform!r} gives the pixels no area; check its scales")
    return given.reshape(-1, 3)[:2]

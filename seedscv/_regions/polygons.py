"""Superpixels as polygons, for GIS and pathology tools."""

import numpy as np
from numpy.typing import ArrayLike

from seedscv._regions.outlines import Geometry, trace
from seedscv._regions.runs import Floats, Ints


def polygons(
    labels: ArrayLike, transform: ArrayLike | None = None, start_label: int = 0
) -> dict[int, Geometry]:
    """Outline every superpixel along the edges of its pixels.

    The polygons are valid and keep their holes. Neighbours share their vertices, so there are no
    gaps or overlaps, even after a change of projection.

    Parameters
    ----------
    labels : (H, W) array_like of int
        A label map.
    transform : affine.Affine, six numbers, or a 2×3 or 3×3 matrix, optional
        The a to f of x = a × column + b × row + c and y = d × column + e × row + f, as in
        rasterio's ``dataset.transform``. By default x is the column and y the row. Both count from
        the top left corner of the first pixel.
    start_label : int
        As given to `segment`. Pixels with a lower label are outside the mask, and are left out.

    Returns
    -------
    dict of int to dict
        A GeoJSON geometry for each label in use, in ascending order: a Polygon, or a MultiPolygon
        for a label in several pieces. Shells run anticlockwise and holes clockwise, with y upwards.

    Notes
    -----
    A polygon's area is its superpixel's. ``shapely.geometry.shape`` and ``rasterio.features`` take
    the geometries as they are, and ``shapely.coverage_simplify`` can smooth them together. Convert
    a transform of GDAL's with ``Affine.from_gdal``.

    Examples
    --------
    >>> import seedscv
    >>> seedscv.polygons([[0, 0, 1]])[0]
    {'type': 'Polygon', 'coordinates': [[(0, 0), (2, 0), (2, 1), (0, 1), (0, 0)]]}
    """
    matrix = None if transform is None else as_affine(transform)
    outlines = trace(labels, start_label)
    places = outlines.nodes if matrix is None else apply_affine(matrix, outlines.nodes)
    return dict(outlines.geometries(places))


def apply_affine(matrix: Floats, nodes: Ints) -> Floats:
    """Where a 2×3 matrix puts (N, 2) points."""
    return nodes[:, :1] * matrix[:, 0] + nodes[:, 1:] * matrix[:, 1] + matrix[:, 2]


def as_affine(transform: ArrayLike) -> Floats:
    """`transform` as a 2×3 matrix that has an inverse."""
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
    if given.shape == (6,) and c == e == 0 and b and f:
        raise ValueError(
            f"transform {transform!r} looks like GDAL's order, which starts with the origin; pass "
            f"{(b, c, a, e, f, d)}, or a 2×3 matrix if it is meant as it stands"
        )
    if a * e == b * d:
        raise ValueError(f"transform {transform!r} gives the pixels no area; check its scales")
    return given.reshape(-1, 3)[:2]

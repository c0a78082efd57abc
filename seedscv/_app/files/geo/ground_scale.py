"""The size on the ground of a georeferenced image's pixels.

A map projection stretches the ground: a metre of Web Mercator is half a real metre at 60° north.
This module measures the stretch as Tissot's indicatrix does. At sample points over the image, it
takes short steps on the map, and finds their true lengths on the ellipsoid with pyproj. These give
the metric tensor G, for which a step v on the map has the length sqrt(vᵀ G v) on the ground.
"""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLES_PER_SIDE = 9
"""Sample points along each side of the image. The scale varies smoothly, so a few are enough."""
_STEP_METRES = 100.0
"""The step on the map. A shorter one magnifies rounding, and a longer one feels the curvature."""


def metric_tensors(crs: Any, transform: Any, size: tuple[int, ...]) -> NDArray[np.float64]:
    """Return the (N, 2, 2) metric tensors of a projected pyproj CRS over an image.

    `transform` is the 3×3 matrix from (column, row, 1) to the map, and `size` is (height, width).
    Sample points that are not on the globe are left out, so N may be 0.
    """
    fractions = (np.arange(_SAMPLES_PER_SIDE) + 0.5) / _SAMPLES_PER_SIDE
    columns, rows = np.meshgrid(fractions * size[1], fractions * size[0])
    x, y, _ = transform @ [columns.ravel(), rows.ravel(), np.ones(rows.size)]

    geographic = crs.geodetic_crs
    unproject = import_module("pyproj").Transformer.from_crs(crs, geographic, always_xy=True)
    # A few geographic systems count in grads.
    degrees_per_unit = np.degrees(geographic.axis_info[0].unit_conversion_factor)
    step = _STEP_METRES / crs.axis_info[0].unit_conversion_factor
    start, along_x, along_y = (
        degrees_per_unit * np.array(unproject.transform(x + dx, y + dy))
        for dx, dy in ((0, 0), (step, 0), (0, step))
    )

    def squared_distance(first: Any, second: Any) -> Any:
        _, _, metres = crs.get_geod().inv(*first, *second)
        return (metres / _STEP_METRES) ** 2

    xx = squared_distance(start, along_x)
    yy = squared_distance(start, along_y)
    xy = (xx + yy - squared_distance(along_x, along_y)) / 2  # by the law of cosines
    tensors = np.stack([xx, xy, xy, yy], axis=-1).reshape(-1, 2, 2)
    is_on_globe = xx * yy > xy**2  # This is false for NaN.
    return np.asarray(tensors[is_on_globe])

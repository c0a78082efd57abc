"""Interpret an array's named dimensions by the Climate and Forecast (CF) metadata conventions.

netCDF files and xarray's Zarr stores name each dimension, and may give it a coordinate variable
with attributes. Both readers use this module to decide which axis is which, how large the pixels
are, and which affine transform fits the coordinates. See https://cfconventions.org, chapter 4.
"""

import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from seedscv._app.files.interface.grid import PixelGrid, grid_from_sizes
from seedscv._app.files.interface.units import MICROMETRES, length_unit
from seedscv._core.axes import axis_letters
from seedscv._core.warning import warn

Transform = list[float]
"""Six numbers in rasterio's order: x = a·column + b·row + c, and y = d·column + e·row + f."""

_MAX_IRREGULARITY = 0.01
"""How far coordinates may be from an even grid, in pixels, beyond their own rounding. A larger
value accepts more files, and positions their labels less exactly."""
_PLAIN_INDICES = [1, 0, -0.5, 0, 1, -0.5]
"""The transform of coordinates that only count the pixels: 0, 1, 2 and so on."""

# For each attribute, patterns that reveal the axis. The first attribute that matches decides.
_AXIS_PATTERNS = {
    "axis": {"X": "x", "Y": "y", "Z": "z", "T": "t"},
    "standard_name": {
        "X": "(grid_)?longitude|projection_x_coordinate",
        "Y": "(grid_)?latitude|projection_y_coordinate",
        "Z": "depth|height|altitude|air_pressure|model_level_number",
        "T": "time",
    },
    "units": {
        "X": "degrees?_?e(ast)?",
        "Y": "degrees?_?n(orth)?",
        "Z": "h?pa|[md]?bar|millibars?",
        "T": r"\w+ since .*",
    },
    "positive": {"Z": "up|down"},
}


class Dimension(NamedTuple):
    """One axis of an array. Without a coordinate variable, it has no values and no attributes."""

    name: str
    length: int
    values: Any = None
    """The numeric coordinates of the pixels' centres, as a 1-D array."""
    attributes: Mapping[str, Any] = {}

    @property
    def letter(self) -> str:
        """One of T, Z, Y, X and C, going by the attributes and then by the name; otherwise "?"."""
        for attribute, patterns in _AXIS_PATTERNS.items():
            text = str(self.attributes.get(attribute, "")).strip().lower()
            for letter, pattern in patterns.items():
                if re.fullmatch(pattern, text):
                    return letter
        name = self.name.lower()
        if "time" in name and "lifetime" not in name:
            return "T"
        return "Z" if name.startswith("depth") else axis_letters([name])

    @property
    def is_in_degrees(self) -> bool:
        """Whether the coordinates are longitudes or latitudes."""
        units = str(self.attributes.get("units", "")).lower()
        if units:
            return units.startswith("degree")
        return self.name.lower() in ("lon", "long", "longitude", "lat", "latitude")


def name_axes(dimensions: Sequence[Dimension]) -> str:
    """Return a letter for each dimension: X, Y, Z, T for time, C for channels, or ? if unknown."""
    letters = [dimension.letter for dimension in dimensions]
    # "height" names the rows of a picture, but if a second Y axis exists, it is the altitude.
    if letters.count("Y") > 1:
        for axis, dimension in enumerate(dimensions):
            if dimension.name.lower() in ("height", "h"):
                letters[axis] = "Z"
    # If one unknown axis is all that an image has besides its rows and columns, it holds the bands.
    long_letters = [
        letter
        for letter, dimension in zip(letters, dimensions, strict=True)
        if dimension.length > 1 and letter != "T"
    ]
    if sorted(letters) == ["?", "X", "Y"]:
        letters[letters.index("?")] = "C"
    elif sorted(long_letters) == ["?", "X", "Y"] and "C" not in letters:
        unknown = [axis for axis, letter in enumerate(letters) if letter == "?"]
        letters[max(unknown, key=lambda axis: dimensions[axis].length)] = "C"
    return "".join(letters)


def grid_from_coordinates(dimensions: Sequence[Dimension], axes: str) -> PixelGrid:
    """Return the spacing of an array that has no coordinate reference system.

    Only evenly spaced coordinates with a unit of length count.
    """
    sizes = {}
    for letter, dimension in zip(axes, dimensions, strict=True):
        if letter not in "ZYX" or dimension.values is None:
            continue
        if letter != "Z" and dimension.is_in_degrees:
            return PixelGrid(not_physical="its coordinates are in degrees")
        unit = length_unit(dimension.attributes.get("units"))
        if unit and dimension.length > 1:
            values = dimension.values
            step = (float(values[-1]) - float(values[0])) / (dimension.length - 1)
            even_values = float(values[0]) + step * np.arange(dimension.length)
            if _are_close(values, even_values, abs(step)):
                sizes[letter] = abs(step), unit
    return grid_from_sizes(sizes) if {"Y", "X"} <= sizes.keys() else PixelGrid()


def in_map_units(dimension: Dimension, crs: Any) -> Any:
    """Return a dimension's coordinates in the unit of a CRS. CF allows km on a map in metres."""
    unit = length_unit(dimension.attributes.get("units"))
    if not crs or unit is None:
        return dimension.values
    crs = import_module("rasterio").CRS.from_user_input(crs)
    if not crs.is_projected:
        return dimension.values
    factor = MICROMETRES[unit] / MICROMETRES["meter"] / crs.linear_units_factor[1]
    # Files write "ft" for the US survey foot too, which is longer by two parts in a million.
    return dimension.values if np.isclose(factor, 1) else dimension.values * factor


def parse_geotransform(value: Any) -> Transform | None:
    """Convert the GeoTransform attribute that GDAL and rioxarray write, if there is one."""
    if not value:
        return None
    c, a, b, f, d, e = map(float, value.split() if isinstance(value, str) else value)
    return [a, b, c, d, e, f]


def is_rotated(transform: Transform | None) -> bool:
    """Return whether a transform's rows and columns do not follow the map's axes."""
    return transform is not None and bool(transform[1] or transform[3])


def transform_from_centres(
    x: Any, y: Any, stated: Transform | None, *, has_crs: bool
) -> Transform | None:
    """Return the transform that gives these pixel centres, or None if there is none worth keeping.

    `x` and `y` are 2-D, and broadcast to the image's (H, W). The `stated` transform is preferred
    if it agrees with them, because it is not rounded. It comes from the file's attributes, and is
    often stale: cropping and subsampling in xarray update only the coordinates. Otherwise the
    transform is fitted to the corner pixels, and is kept only if it predicts all the other centres.
    """
    height, width = np.broadcast_shapes(x.shape, y.shape)
    # rioxarray gives even a rotated grid a 1-D x and y, which leave out the rotation.
    if is_rotated(stated) and x.size < height * width:
        return stated
    if stated is not None and _gives_centres(stated, x, y):
        return stated
    # An image one pixel wide or high has no step of its own along that side.
    fallback = stated or [1, 0, 0, 0, -1, 0]
    fitted = []
    for values, (column_step, row_step) in (x, fallback[0:2]), (y, fallback[3:5]):
        first = float(values[0, 0])
        if width > 1:
            column_step = (float(values[0, -1]) - first) / (width - 1)
        if height > 1:
            row_step = (float(values[-1, 0]) - first) / (height - 1)
        fitted += [column_step, row_step, first - (column_step + row_step) / 2]
    is_on_map = has_crs or stated is not None
    if not _gives_centres(fitted, x, y):
        if is_on_map:
            warn("its coordinates are not evenly spaced, so the labels are not georeferenced")
        return None
    return fitted if is_on_map or fitted != _PLAIN_INDICES else None


def _gives_centres(transform: Transform, x: Any, y: Any) -> bool:
    """Return whether a transform puts the centre of every pixel at these coordinates."""
    height, width = np.broadcast_shapes(x.shape, y.shape)
    rows, columns = np.ogrid[:height, :width]
    for values, (column_step, row_step, offset) in (x, transform[:3]), (y, transform[3:]):
        # Skipping a step of 0 keeps the arrays 1-D, which matters for a huge image.
        expected: Any = offset
        if column_step:
            expected = expected + column_step * (columns + 0.5)
        if row_step:
            expected = expected + row_step * (rows + 0.5)
        if not _are_close(values, expected, np.hypot(column_step, row_step)):
            return False
    return True


def _are_close(values: Any, expected: Any, pixel_size: float) -> bool:
    rounding = 2 * np.spacing(abs(values).max()) if values.dtype.kind == "f" else 0
    return bool((abs(values - expected) < _MAX_IRREGULARITY * pixel_size + rounding).all())

"""Recover the dimensions and the georeferencing of a netCDF variable from what GDAL reports.

GDAL takes the last two dimensions for rows and columns whatever they are, and makes bands of the
others. From version 3.12, it also prefers a stated GeoTransform to the coordinates, although
cropping leaves that attribute stale. This module reads the coordinate variables itself, so that a
variable has the same axes in netCDF as in Zarr.

Axes are written as letters: X, Y, Z, T for time, C for channels, and ? for an unknown axis.
The "stated" transform is the affine transform in the file's GeoTransform attribute. The module `cf`
interprets dimensions by netCDF's Climate and Forecast (CF) metadata conventions.
"""

import math
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.geo import cf, gdal
from seedscv._app.files.geo.array_layout import ArrayLayout
from seedscv._app.files.geo.georeferencing import Georeferencing, encode_with_gdal, from_dataset
from seedscv._app.files.interface.grid import PixelGrid
from seedscv._app.files.interface.packing import Packing

NETCDF_STARTS = (b"CDF\1", b"CDF\2", b"CDF\5")
"""The first bytes of the classic formats. A netCDF-4 file is an HDF5 file."""

_USUAL_COORDINATES = ("y", "x", "lat", "lon", "latitude", "longitude")
Attributes = dict[str, dict[str, str]]
"""The attributes of each variable, by its name. Those of the file are under "NC_GLOBAL"."""


def read_layout(path: Path, dataset: Any) -> ArrayLayout:
    """Return the shape, axes and georeferencing of the variable that is open in rasterio.

    The affine transform is chosen by the first of these cases that applies:

    1. The stated transform is rotated. It is checked against the 2-D coordinates "xc" and "yc" and
       refitted if it is stale. Without those coordinates, GDAL's transform is used.
    2. X or Y has no coordinate variable. GDAL's transform is used, if there is a usable one.
    3. The variable is a map with Y and X last, and either states no transform or is in radians.
       GDAL's transform is used.
    4. Otherwise the transform is fitted to the 1-D coordinates, and a map is flipped to north up.
    """
    variables = _Variables(path, dataset)
    leading = _leading_dimensions(dataset, variables)
    dimensions = [*leading, *_last_two_dimensions(dataset, variables, leading)]
    shape = tuple(dimension.length for dimension in dimensions)
    axes = cf.name_axes(dimensions)
    if axes.count("Y") != 1 or axes.count("X") != 1:
        if {"Y", "X"} & set(axes[:-2]):  # The rows or columns come first, and the rest is unknown.
            return ArrayLayout(shape, "?" * len(shape), stored_row_order=True)
        unnamed_plane = [cf.Dimension("y", shape[-2]), cf.Dimension("x", shape[-1])]
        axes = cf.name_axes([*leading, *unnamed_plane])
    grid = PixelGrid() if dataset.crs else cf.grid_from_coordinates(dimensions, axes)
    y, x = dimensions[axes.index("Y")], dimensions[axes.index("X")]
    stated = variables.stated_transform()

    if cf.is_rotated(stated) and axes.endswith("YX"):
        # rioxarray gives a rotated grid 2-D coordinates with these names.
        xc, yc = variables.read("xc"), variables.read("yc")
        if xc is None or yc is None or xc.shape != dataset.shape:
            return ArrayLayout(shape, axes, grid, from_dataset(dataset))
        georeferencing = _fit_georeferencing(xc, yc, stated, dataset.crs)
        return ArrayLayout(shape, axes, grid, georeferencing, stored_row_order=True)

    is_written_by_gdal = "GDAL" in variables.attributes["NC_GLOBAL"]
    if x.values is None or y.values is None:
        if axes.endswith("YX") and (is_written_by_gdal or not dataset.transform.is_identity):
            return ArrayLayout(shape, axes, grid, from_dataset(dataset))
        return ArrayLayout(shape, axes, grid, stored_row_order=True)

    is_map = bool(dataset.crs) or y.is_in_degrees or is_written_by_gdal
    # GDAL knows more conventions, such as a geostationary satellite's angles, so it is trusted
    # unless it has a stated transform to prefer, or has taken other axes for Y and X.
    is_in_radians = str(x.attributes.get("units")).startswith(("rad", "microrad"))
    if is_map and axes.endswith("YX") and (stated is None or is_in_radians):
        return ArrayLayout(shape, axes, grid, from_dataset(dataset))
    x_centres, y_centres = cf.in_map_units(x, dataset.crs), cf.in_map_units(y, dataset.crs)
    is_south_up = is_map and bool(y_centres[0] < y_centres[-1])
    if is_south_up:
        y_centres = y_centres[::-1]
    return ArrayLayout(
        shape,
        axes,
        grid,
        _fit_georeferencing(x_centres[None, :], y_centres[:, None], stated, dataset.crs),
        stored_row_order=True,
        reversed_axis=axes.index("Y") if is_south_up else None,
    )


def missing_values(dataset: Any) -> tuple[float, ...]:
    """Return a variable's missing_value attribute, which GDAL ignores if _FillValue is set."""
    try:
        return tuple(map(float, dataset.tags(1)["missing_value"].strip("{}").split(",")))
    except (KeyError, ValueError):
        return ()


def _fit_georeferencing(x: Any, y: Any, stated: cf.Transform | None, crs: Any) -> Georeferencing:
    transform = cf.transform_from_centres(x, y, stated, has_crs=bool(crs))
    return Georeferencing() if transform is None else encode_with_gdal(crs, transform=transform)


class _Variables:
    """The variables that describe an open variable: its coordinates and its grid mapping."""

    def __init__(self, path: Path, dataset: Any) -> None:
        self._path = os.path.abspath(path)
        self.attributes: Attributes = defaultdict(dict)
        for key, value in dataset.tags().items():  # GDAL's keys are like "lat#units".
            variable, separator, attribute = key.partition("#")
            if separator:
                self.attributes[variable][attribute] = value

    def stated_transform(self) -> cf.Transform | None:
        """Return the GeoTransform attribute of the grid mapping, if it has one."""
        texts = (attributes.get("GeoTransform") for attributes in self.attributes.values())
        return cf.parse_geotransform(next(filter(None, texts), "").strip("{}").replace(",", " "))

    def read(self, name: str) -> Any:
        """Read a small variable as a 2-D array. Return None if it is missing or not numeric."""
        try:
            with gdal.opened(f'NETCDF:"{self._path}":{name}', as_stored=True) as dataset:
                if dataset.count != 1:
                    return None
                packing = Packing(scale=dataset.scales, offset=dataset.offsets)
                return packing.unpack(dataset.read(1), None)
        except OSError:
            return None

    def dimension(self, name: str) -> cf.Dimension | None:
        """Read a 1-D variable as the coordinates of a dimension."""
        values = self.read(name)
        if values is None or len(values) != 1:
            return None
        return cf.Dimension(name.rpartition("/")[2], values.size, values[0], self.attributes[name])


def _leading_dimensions(dataset: Any, variables: _Variables) -> list[cf.Dimension]:
    """Return the dimensions that GDAL has flattened into bands, slowest first."""
    tags = dataset.tags()
    names = [name for name in tags.get("NETCDF_DIM_EXTRA", "").strip("{}").split(",") if name]
    dimensions = []
    for name in names:
        if len(names) == 1:
            length = dataset.count
        elif definition := tags.get(f"NETCDF_DIM_{name}_DEF"):  # It reads "{length,type}".
            length = int(definition.strip("{}").split(",")[0])
        else:  # Without a coordinate variable, each band has its index, counted from 1.
            last_index = dataset.tags(dataset.count).get(f"NETCDF_DIM_{name}", "")
            length = int(last_index) if last_index.isdecimal() else 1
        dimension = variables.dimension(name)
        if dimension is None or dimension.length != length:
            dimension = cf.Dimension(name, length, attributes=variables.attributes[name])
        dimensions.append(dimension)
    if math.prod(dimension.length for dimension in dimensions) != dataset.count:
        return [cf.Dimension("band", dataset.count)]
    return dimensions


def _last_two_dimensions(
    dataset: Any, variables: _Variables, leading: list[cf.Dimension]
) -> list[cf.Dimension]:
    """Find the dimensions of GDAL's rows and columns, which it does not name.

    It does list the attributes of their coordinate variables, so those are matched by length.
    """
    own_name = dataset.tags(1).get("NETCDF_VARNAME")
    taken = {"NC_GLOBAL", own_name, *(dimension.name for dimension in leading)}
    listed = [name for name in variables.attributes if name.rpartition("/")[2] not in taken]
    # A coordinate variable without any attribute is not listed, so the usual names are tried too.
    unlisted = [name for name in _USUAL_COORDINATES if name not in {*listed, *taken}]
    found: list[cf.Dimension] = []
    for name in *listed, *unlisted:
        dimension = variables.dimension(name) if len(found) < 2 else None
        if dimension is not None and dimension.length in dataset.shape:
            found.append(dimension)

    # If the image is square, the lengths do not tell rows from columns. So sort the dimensions into
    # their likely order, in which Y and X are adjacent and Y comes first.
    # If a leading dimension is already Y or X, the other of the two is GDAL's rows, and goes first.
    has_leading_side = any(dimension.letter in "YX" for dimension in leading)
    ranks = {"Y": 0, "X": 0} if has_leading_side else {"Y": 0, "X": 2}
    found.sort(key=lambda dimension: ranks.get(dimension.letter, 1))
    height, width = dataset.shape
    if height == width and len(found) == 2:
        is_swapped = _spans_columns(found[0], dataset) and not _spans_columns(found[1], dataset)
        return found[::-1] if is_swapped else found
    if height == width and found and ranks.get(found[0].letter) == 2:
        return [cf.Dimension("", height), found[0]]
    rows = next((one for one in found if one.length == height), cf.Dimension("", height))
    others = (one for one in found if one.length == width and one is not rows)
    return [rows, next(others, cf.Dimension("", width))]


def _spans_columns(dimension: cf.Dimension, dataset: Any) -> bool:
    """Return whether GDAL made the x of its transform from these coordinates."""
    step, _, left = dataset.transform[:3]
    centres = left + step * (np.arange(dimension.length) + 0.5)
    return bool((abs(centres - dimension.values) < abs(step) / 2).all())

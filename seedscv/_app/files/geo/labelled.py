"""Zarr arrays as xarray, rioxarray and GDAL label them: packed values, coordinates and a CRS."""

import base64
from dataclasses import replace
from typing import Any

import numpy as np

from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import Georeferencing, from_attributes, through_gdal
from seedscv._app.files.interface.packing import Packing
from seedscv._core.libraries.extras import require
from seedscv._core.warning import warn

_PLACING = ("proj:", "spatial:", "tiff_tags", "_CRS")
_TRANSFORMS = ("spatial:transform", "proj:transform")
_EVEN = 0.01
"""The share of a pixel by which coordinates may stray from a grid, beyond their own rounding."""


def number_type(array: Any) -> np.dtype[Any]:
    """The type of the numbers. netCDF had only signed integers, and marks those that are not."""
    kind = {"true": "u", "false": "i"}.get(str(array.attrs.get("_Unsigned")).lower())
    dtype: np.dtype[Any] = array.dtype
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def packing_of(array: Any, *, is_variable: bool) -> Packing:
    """The CF conventions' attributes. In Zarr 2, a variable's fill value is its _FillValue."""
    fill = array.attrs.get("_FillValue")
    if fill is None and is_variable and array.metadata.zarr_format == 2:
        fill = array.metadata.fill_value
    given = [] if fill is None or array.dtype.kind == "b" else [fill]
    nodata = np.array([*map(_number, [*given, *np.ravel(array.attrs.get("missing_value", []))])])
    if number_type(array) != array.dtype:
        nodata = nodata.astype(np.int64).astype(number_type(array))
    scale, offset = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
    return Packing((tuple(nodata.tolist()),), (_number(scale),), (_number(offset),))


def _number(value: Any) -> Any:
    value = np.ravel(value)[0].item()
    if isinstance(value, str) and value.endswith("="):  # JSON has no NaN, so xarray writes bytes.
        return np.frombuffer(base64.b64decode(value), "<f8")[0]
    return float(value) if isinstance(value, str) else value


def auxiliaries(arrays: list[Any], group: Any) -> set[str]:
    """The names of the arrays that only say where the others lie."""
    listed = (one.attrs.get(key) for one in [*arrays, group] for key in ("coordinates", "bounds"))
    return {name for text in listed if isinstance(text, str) for name in text.split()}


def place_of(array: Any, group: Any, plane: dict[str, tuple[str, int]]) -> Georeferencing:
    """Where an array lies. `plane` has the name and length of its axes Y and X, as stored."""
    attributes = {key: value for key, value in array.attrs.items() if key.startswith(_PLACING)}
    if "tiff_tags" in attributes and group is None:
        return from_attributes(attributes)
    crs, stated = _stated(array, group)
    transform = stated
    if (centres := _coordinates(group, plane)) is not None:
        transform = _fitted(centres, stated)
        if transform is None and (crs or stated):
            warn("its coordinates are not evenly spaced, so the labels get no place on the map")
        elif not (crs or stated) and transform == [1, 0, -0.5, 0, 1, -0.5]:  # mere indices
            transform = None
    if transform != stated:  # Cropping and thinning update the coordinates alone.
        attributes = {k: v for k, v in attributes.items() if k not in (*_TRANSFORMS, "tiff_tags")}
    if "tiff_tags" in attributes:
        return from_attributes(attributes)
    if transform is None:
        return Georeferencing(attributes=attributes)
    if not gdal.has_gdal():
        return Georeferencing(attributes=attributes, unread="its attributes")
    if isinstance(crs, dict):
        crs = require("pyproj", "geo", "A grid mapping without WKT").CRS.from_cf(crs).to_wkt()
    return replace(through_gdal(crs, transform=transform), attributes=attributes)


def _stated(array: Any, group: Any) -> tuple[Any, list[float] | None]:
    """The coordinate system, as text or as CF's parameters, and the transform in attributes."""
    notes, mapping = dict(array.attrs), {}
    if group is not None:
        notes = dict(group.attrs) | notes
        names = str(notes.get("grid_mapping", "spatial_ref")).split(":")[0], "crs"
        mapping = next((dict(group[name].attrs) for name in names if name in group), {})
    systems = [mapping.get("crs_wkt"), mapping.get("spatial_ref")]
    systems += [*map(notes.get("_CRS", {}).get, ("wkt", "url"))]  # GDAL's
    systems += [notes.get("proj:code"), notes.get("proj:wkt2")]
    crs = next(filter(None, systems), mapping if "grid_mapping_name" in mapping else None)
    if text := mapping.get("GeoTransform"):
        numbers = text.split() if isinstance(text, str) else text
        return crs, [float(numbers[place]) for place in (1, 2, 0, 4, 5, 3)]
    return crs, next((list(notes[key][:6]) for key in _TRANSFORMS if notes.get(key)), None)


def _coordinates(group: Any, plane: dict[str, tuple[str, int]]) -> list[Any] | None:
    """The x and the y of the pixels' centres, each in a shape that broadcasts to the image's."""
    if group is None or len(plane) != 2:
        return None
    shape = tuple(length for _, length in plane.values())
    if "xc" in group and "yc" in group and group["xc"].shape == shape:  # rioxarray's, if rotated
        return [_values(group["xc"]), _values(group["yc"])]
    if not all(name in group and group[name].shape == (size,) for name, size in plane.values()):
        return None
    found = {letter: _values(group[name]) for letter, (name, _) in plane.items()}
    if any(values.dtype.kind not in "iuf" for values in found.values()):
        return None
    return [np.expand_dims(found[letter], 1 - list(plane).index(letter)) for letter in "XY"]


def _values(array: Any) -> Any:
    values = array[...]
    is_numeric = values.dtype.kind in "iuf"
    return packing_of(array, is_variable=False).unpack(values, None) if is_numeric else values


def _fitted(centres: list[Any], stated: list[float] | None) -> list[float] | None:
    """The transform that gives these centres, if one does: `stated`, unless that is stale."""
    height, width = np.broadcast_shapes(*(values.shape for values in centres))
    fitted = []
    for n, values in enumerate(centres):
        first, right, below = (float(values[at]) for at in ((0, 0), (0, -1), (-1, 0)))
        old = (stated or [1, 0, 0, 0, -1, 0])[3 * n : 3 * n + 2]
        across = (right - first) / (width - 1) if width > 1 else old[0]
        down = (below - first) / (height - 1) if height > 1 else old[1]
        fitted += [across, down, first - (across + down) / 2]

    def gives_the_centres(transform: list[float]) -> bool:
        rows, columns = np.ogrid[:height, :width]
        for values, (a, b, c) in zip(centres, (transform[:3], transform[3:]), strict=True):
            at = sum(step * (n + 0.5) for step, n in ((a, columns), (b, rows)) if step) + c
            rounding = 2 * np.spacing(abs(values).max()) if values.dtype.kind == "f" else 0
            if not (abs(values - at) < _EVEN * np.hypot(a, b) + rounding).all():
                return False
        return True

    # rioxarray gives a rotated grid an x and a y all the same, which leave out the rotation.
    is_rotated = (
        stated is not None and (stated[1] or stated[3]) and centres[0].size < height * width
    )
    if stated is not None and (is_rotated or gives_the_centres(stated)):
        return stated
    return fitted if gives_the_centres(fitted) else None

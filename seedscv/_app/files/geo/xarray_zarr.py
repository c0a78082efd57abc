"""Read the scaling, dimensions and georeferencing that xarray, rioxarray or GDAL gave a Zarr array.

These libraries follow the Climate and Forecast (CF) metadata conventions. Attributes describe the
"packing": the no-data values, and the scale and offset in `value = stored * scale + offset`. Other
arrays in the same Zarr group hold the coordinates and the coordinate reference system (CRS).

`array` and `group` are zarr objects, and `axes` has a letter, such as Y or X, for each axis. The
"stated" transform is the affine transform in the attributes, which the coordinates may contradict.
"""

import base64
from dataclasses import replace
from typing import Any

import numpy as np

from seedscv._app.files.geo import cf, gdal
from seedscv._app.files.geo.georeferencing import (
    Georeferencing,
    encode_with_gdal,
    from_zarr_attributes,
)
from seedscv._app.files.interface.packing import Packing
from seedscv._core.libraries.extras import require

_GEOREFERENCING_PREFIXES = ("proj:", "spatial:", "tiff_tags", "_CRS")
_TRANSFORM_KEYS = ("spatial:transform", "proj:transform")


def stored_dtype(array: Any) -> np.dtype[Any]:
    """Return the type of the stored numbers. netCDF-3 marks unsigned ones with an attribute."""
    kind = {"true": "u", "false": "i"}.get(str(array.attrs.get("_Unsigned")).lower())
    dtype: np.dtype[Any] = array.dtype
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def read_packing(array: Any, *, is_variable: bool) -> Packing:
    """Read an array's no-data values, scale and offset.

    `is_variable` tells that xarray wrote the array. In Zarr 2, it stores _FillValue as the array's
    fill value.
    """
    fill_value = array.attrs.get("_FillValue")
    if fill_value is None and is_variable and array.metadata.zarr_format == 2:
        fill_value = array.metadata.fill_value
    declared = [] if fill_value is None or array.dtype.kind == "b" else [fill_value]
    declared.extend(np.ravel(array.attrs.get("missing_value", [])))
    nodata = np.array([_parse_number(value) for value in declared])
    if stored_dtype(array) != array.dtype:
        nodata = nodata.astype(np.int64).astype(stored_dtype(array))
    return Packing(
        nodata=(tuple(nodata.tolist()),),
        scale=(_parse_number(array.attrs.get("scale_factor", 1)),),
        offset=(_parse_number(array.attrs.get("add_offset", 0)),),
    )


def _parse_number(attribute: Any) -> Any:
    value = np.ravel(attribute)[0].item()
    if isinstance(value, str) and value.endswith("="):  # JSON has no NaN, so xarray uses base64.
        return np.frombuffer(base64.b64decode(value), "<f8")[0]
    return float(value) if isinstance(value, str) else value


def auxiliary_names(arrays: list[Any], group: Any) -> set[str]:
    """Return the names of the arrays that are listed as CF "coordinates" or "bounds"."""
    lists = (node.attrs.get(key) for node in [*arrays, group] for key in ("coordinates", "bounds"))
    return {name for text in lists if isinstance(text, str) for name in text.split()}


def read_dimensions(names: Any, shape: tuple[int, ...], group: Any) -> list[cf.Dimension]:
    """Describe each axis of an array, with its coordinates if `group` is given and has them.

    If the number of names differs from the number of axes, the last ones are matched up.
    """
    padded_names = [""] * len(shape) + [name or "" for name in names]
    dimensions = []
    for name, length in zip(padded_names[len(names) :], shape, strict=True):
        dimension = cf.Dimension(name, length)
        coordinate = group.get(name) if group is not None and name else None
        if getattr(coordinate, "shape", None) == (length,):
            dimension = cf.Dimension(name, length, _read_numbers(coordinate), _attrs(coordinate))
        dimensions.append(dimension)
    return dimensions


def _attrs(node: Any) -> dict[str, Any]:
    return dict(node.attrs)


def _read_numbers(array: Any) -> Any:
    """Read and unpack a coordinate array. Return None if it holds text or dates."""
    if array.dtype.kind not in "iuf":
        return None
    return read_packing(array, is_variable=False).unpack(array[...], None)


def read_georeferencing(
    array: Any, group: Any, dimensions: list[cf.Dimension], axes: str
) -> Georeferencing:
    """Return an array's CRS and affine transform. Its rows are whichever of Y and X comes first.

    There are three sources, and each overrides those after it if they disagree:

    1. The coordinate arrays in the same group, which give the centres of its pixels.
    2. The attribute "tiff_tags", in which seedscv stores the GeoTIFF tags of a label file's input.
    3. The transform in the attributes of CF, GDAL or rioxarray.
    """
    attributes = {
        key: value for key, value in array.attrs.items() if key.startswith(_GEOREFERENCING_PREFIXES)
    }
    if "tiff_tags" in attributes and group is None:
        return from_zarr_attributes(attributes)
    crs, stated = _stated_crs_and_transform(array, group)
    if isinstance(crs, dict) and gdal.has_gdal() and (stated or _plane(dimensions, axes)):
        crs = require("pyproj", "geo", "A grid mapping without WKT").CRS.from_cf(crs).to_wkt()
    transform = stated
    if centres := _pixel_centres(group, dimensions, axes, crs):
        transform = cf.transform_from_centres(*centres, stated, has_crs=bool(crs))
    if transform != stated:  # The attributes are stale, and must not be copied to the labels.
        for key in *_TRANSFORM_KEYS, "tiff_tags":
            attributes.pop(key, None)
    if "tiff_tags" in attributes:
        return from_zarr_attributes(attributes)
    if transform is None:
        return Georeferencing(attributes=attributes)
    if not gdal.has_gdal():  # Record where the georeferencing is, so that a warning can name it.
        return Georeferencing(attributes=attributes, unread_source="its attributes")
    return replace(encode_with_gdal(crs, transform=transform), attributes=attributes)


def _stated_crs_and_transform(array: Any, group: Any) -> tuple[Any, cf.Transform | None]:
    """Read both from the attributes. The CRS is text, a dict of CF's parameters, or None."""
    attributes = _attrs(array)
    grid_mapping = {}
    if group is not None:
        attributes = _attrs(group) | attributes
        names = str(attributes.get("grid_mapping", "spatial_ref")).split(":")[0], "crs"
        grid_mapping = next((_attrs(group[name]) for name in names if name in group), {})
    written_by_gdal = attributes.get("_CRS", {})
    candidates = [
        grid_mapping.get("crs_wkt"),
        grid_mapping.get("spatial_ref"),
        written_by_gdal.get("wkt"),
        written_by_gdal.get("url"),
        attributes.get("proj:code"),
        attributes.get("proj:wkt2"),
        grid_mapping if "grid_mapping_name" in grid_mapping else None,
    ]
    transforms = [
        cf.parse_geotransform(grid_mapping.get("GeoTransform")),
        *(list(attributes[key][:6]) for key in _TRANSFORM_KEYS if attributes.get(key)),
    ]
    return next(filter(None, candidates), None), next(filter(None, transforms), None)


def _plane(dimensions: list[cf.Dimension], axes: str) -> dict[str, cf.Dimension]:
    """Return the dimensions Y and X in their stored order, or nothing unless both are there."""
    plane = {letter: dimensions[axis] for axis, letter in enumerate(axes) if letter in "YX"}
    return plane if len(plane) == 2 else {}


def _pixel_centres(
    group: Any, dimensions: list[cf.Dimension], axes: str, crs: Any
) -> tuple[Any, Any] | None:
    """Return the x and the y of the pixels' centres, as arrays that broadcast to the image."""
    plane = _plane(dimensions, axes)
    if group is None or not plane:
        return None
    shape = tuple(dimension.length for dimension in plane.values())
    # rioxarray gives a rotated grid 2-D coordinates with these names.
    if "xc" in group and "yc" in group and group["xc"].shape == shape:
        return _read_numbers(group["xc"]), _read_numbers(group["yc"])
    if any(dimension.values is None for dimension in plane.values()):
        return None
    x, y = (cf.in_map_units(plane[letter], crs if gdal.has_gdal() else None) for letter in "XY")
    return (x[None, :], y[:, None]) if list(plane) == ["Y", "X"] else (x[:, None], y[None, :])

"""Write the outlines of regions as polygons, with their statistics as attributes.

GeoJSON has longitudes and latitudes, as RFC 7946 demands. A GeoPackage keeps the image's own
coordinate system. Without georeferencing, both are in pixels.

A `placement` is a dict of an image's georeferencing in rasterio's terms: a coordinate system `crs`,
with either an affine `transform` or ground control points `gcps`. It is empty if there is none.
"""

import json
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.writing import geopackage
from seedscv._core.atomic_files import atomic_stream
from seedscv._core.libraries.extras import require
from seedscv._core.warning import warn
from seedscv._regions.globe import outlines_on_globe
from seedscv._regions.outlines import trace_outlines
from seedscv._regions.polygons import apply_affine, as_affine
from seedscv._regions.runs import Float64s, Int64s

POLYGON_SUFFIXES = (".geojson", ".json", ".gpkg")
SUPERPIXEL_LAYER = "superpixels"
CLASS_LAYER = "classes"
"""The names of the layers that ``segment`` and ``label`` write into a GeoPackage."""
_LONGITUDE_LATITUDE = "EPSG:4326"
_POINTS_PER_BATCH = 1 << 18
"""Larger batches save calls, but rasterio's lists take four times the memory of an array."""


def _is_geopackage(path: Path) -> bool:
    return path.suffix.lower() == ".gpkg"


def has_polygons(path: Path) -> bool:
    """Whether our polygons are already there. A GeoPackage may exist and hold only other layers."""
    return SUPERPIXEL_LAYER in geopackage.layers_in(path) if _is_geopackage(path) else path.exists()


def check_polygons(path: Path, placement: dict[str, Any], layer: str) -> None:
    """Raise, before any work is done, the errors that `write_polygons` would raise later."""
    if not _is_geopackage(path):
        check_placement(**placement)
        return
    for module in "shapely", "pyogrio":
        require(module, "geo", "A GeoPackage")
    if "transform" in placement:
        as_affine(placement["transform"])
    geopackage.check_updatable(path, layer)


def write_polygons(
    path: Path,
    labels: NDArray[Any],
    stats: Mapping[str, NDArray[Any]],
    start_label: int,
    placement: dict[str, Any],
    layer: str = SUPERPIXEL_LAYER,
) -> None:
    """Write a feature for each label atomically, in the format that the extension names."""
    if _is_geopackage(path):
        _write_geopackage(path, layer, labels, stats, start_label, **placement)
        return
    if placement and not placement["crs"]:
        warn("has no coordinate system, so its GeoJSON is in pixels; a .gpkg keeps its place")
    write_geojson(path, labels, stats, start_label=start_label, **placement)


def _write_geopackage(
    path: Path,
    layer: str,
    labels: NDArray[Any],
    stats: Mapping[str, NDArray[Any]],
    start_label: int,
    transform: Any = None,
    crs: Any = None,
    gcps: Any = None,
) -> None:
    import rasterio
    import shapely.geometry

    outlines = trace_outlines(labels, start_label)
    vertices: Any = outlines.nodes
    if transform is not None or gcps:
        vertices = _to_map_coordinates(vertices, transform, gcps)
    shapes = [shapely.geometry.shape(geometry) for _, geometry in outlines.geometries(vertices)]
    crs_wkt = rasterio.CRS.from_user_input(crs).to_wkt(version="WKT2_2019") if crs else None
    geopackage.write_layer(path, layer, shapes, stats, crs_wkt)


def check_placement(transform: Any = None, crs: Any = None, gcps: Any = None) -> None:
    """Refuse georeferencing that `write_geojson` could not convert to longitude and latitude."""
    if not _is_georeferenced(transform, crs, gcps):
        return
    feature = "GeoJSON of a georeferenced image"
    require("shapely", "geo", feature)
    if not gcps:
        as_affine(transform)
    rasterio = require("rasterio", "geo", feature)
    with rasterio.Env():
        system = rasterio.crs.CRS.from_user_input(crs)
    if not (system.is_projected or system.is_geographic):
        raise ValueError(
            "the image's coordinate system is a local one, so it has no longitude and latitude for "
            "GeoJSON; write a .gpkg, or use seedscv.polygons() with its transform"
        )


def write_geojson(
    path: str | os.PathLike[str],
    labels: NDArray[Any],
    stats: Mapping[str, NDArray[Any]],
    *,
    start_label: int = 0,
    transform: Any = None,
    crs: Any = None,
    gcps: Any = None,
) -> None:
    """Write a feature for each label atomically, with its row of `stats` as its properties."""
    check_placement(transform, crs, gcps)
    if _is_georeferenced(transform, crs, gcps):
        to_degrees = partial(_to_degrees, transform=transform, crs=crs, gcps=gcps)
        geometries = outlines_on_globe(labels, start_label, to_degrees)
    else:
        outlines = trace_outlines(labels, start_label)
        geometries = outlines.geometries(outlines.nodes)
    encoder = json.JSONEncoder(check_circular=False, allow_nan=False, separators=(",", ":"))
    with atomic_stream(path) as stream:
        stream.write(b'{"type":"FeatureCollection","features":[')
        separator = b"\n"
        for (_, geometry), row in zip(geometries, _json_rows(stats), strict=True):
            feature = {"type": "Feature", "geometry": geometry, "properties": row}
            stream.write(separator + encoder.encode(feature).encode())
            separator = b",\n"
        stream.write(b"\n]}\n")


def _is_georeferenced(transform: Any, crs: Any, gcps: Any) -> bool:
    return bool(crs) and (transform is not None or bool(gcps))


def _json_rows(stats: Mapping[str, NDArray[Any]]) -> Iterator[dict[str, Any]]:
    """Yield a table's rows as dicts, with None for NaN and infinity, which JSON lacks."""
    columns = [
        (np.ma.masked_invalid(column) if column.dtype.kind == "f" else column).tolist()
        for column in stats.values()
    ]
    return (dict(zip(stats, row, strict=True)) for row in zip(*columns, strict=True))


def _to_map_coordinates(vertices: Int64s, transform: Any, gcps: Any) -> Float64s:
    """Convert (N, 2) pixel corners, as (x, y), to the image's own coordinate system."""
    import rasterio.transform

    if gcps:
        columns, rows = vertices.T
        return np.column_stack(rasterio.transform.xy(gcps, rows, columns, offset="ul"))
    return apply_affine(as_affine(transform), vertices)


def _to_degrees(vertices: Int64s, transform: Any, crs: Any, gcps: Any) -> Float64s:
    """Convert (N, 2) pixel corners, as (x, y), to (longitude, latitude)."""
    import rasterio.warp

    degrees = np.empty(vertices.shape)
    try:
        with rasterio.Env():
            for start in range(0, len(vertices), _POINTS_PER_BATCH):
                batch = slice(start, start + _POINTS_PER_BATCH)
                xs, ys = _to_map_coordinates(vertices[batch], transform, gcps).T
                degrees[batch].T[:] = rasterio.warp.transform(crs, _LONGITUDE_LATITUDE, xs, ys)
        if not np.isfinite(degrees).all():
            raise ValueError("some lie off the Earth")
    except MemoryError:
        raise
    except Exception as error:  # GDAL's errors have no public base class.
        raise ValueError(
            f"the pixels could not be given a longitude and latitude for GeoJSON ({error}); mask "
            "any that lie off the Earth, or use seedscv.polygons() with the image's transform"
        ) from error
    return degrees

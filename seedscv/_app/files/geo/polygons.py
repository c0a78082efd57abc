"""Superpixels as GeoJSON in longitude and latitude, or as a GeoPackage in their own system."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.atomic_files import atomic_write
from seedscv._core.libraries.extras import require
from seedscv._core.warning import warn
from seedscv._regions.globe import outlines_on_globe
from seedscv._regions.outlines import trace
from seedscv._regions.polygons import apply_affine, as_affine
from seedscv._regions.runs import Floats, Ints

POLYGON_SUFFIXES = (".geojson", ".json", ".gpkg")
_LONGITUDE_LATITUDE = "EPSG:4326"
_FEATURE = "GeoJSON of a georeferenced image"
_POINTS_AT_ONCE = 1 << 18
"""rasterio returns Python lists, which take four times the memory of an array."""


def check_polygons(path: Path, placement: dict[str, Any]) -> None:
    """Raise what `write_polygons` would about extras or the place, before any work is done."""
    if path.suffix.lower() != ".gpkg":
        check_placement(**placement)
        return
    for module in "shapely", "pyogrio":
        require(module, "geo", "A GeoPackage")
    if "transform" in placement:
        as_affine(placement["transform"])


def write_polygons(
    path: Path,
    labels: NDArray[Any],
    stats: Mapping[str, NDArray[Any]],
    start_label: int,
    placement: dict[str, Any],
) -> None:
    """Write a feature for each label, in the format that the name's ending stands for."""
    if path.suffix.lower() == ".gpkg":
        _write_geopackage(path, labels, stats, start_label, **placement)
        return
    if placement and not placement["crs"]:
        warn("has no coordinate system, so its GeoJSON is in pixels; a .gpkg keeps its place")
    write_geojson(path, labels, stats, start_label=start_label, **placement)


def _write_geopackage(
    path: Path,
    labels: NDArray[Any],
    stats: Mapping[str, NDArray[Any]],
    start_label: int,
    transform: Any = None,
    crs: Any = None,
    gcps: Any = None,
) -> None:
    import pyogrio.raw
    import rasterio
    import shapely.geometry

    outlines = trace(labels, start_label)
    is_placed = transform is not None or gcps
    places = _on_the_map(outlines.nodes, transform, gcps) if is_placed else outlines.nodes
    shapes = [shapely.geometry.shape(geometry) for _, geometry in outlines.geometries(places)]
    has_pieces = any(shape.geom_type != "Polygon" for shape in shapes)
    warnings.filterwarnings("ignore", "'crs' was not provided")
    with atomic_write(path) as draft:
        try:
            pyogrio.raw.write(
                str(draft),
                shapely.to_wkb(shapes),
                list(stats.values()),
                list(stats),
                layer="superpixels",
                driver="GPKG",
                geometry_type="MultiPolygon" if has_pieces else "Polygon",
                promote_to_multi=has_pieces,
                crs=rasterio.CRS.from_user_input(crs).to_wkt(version="WKT2_2019") if crs else None,
            )
        except RuntimeError as error:
            raise OSError(str(error)) from error
    for journal in "-wal", "-shm":  # SQLite would replay the earlier file's changes into this one.
        Path(f"{path}{journal}").unlink(missing_ok=True)


def check_placement(transform: Any = None, crs: Any = None, gcps: Any = None) -> None:
    """Raise what `write_geojson` would about the georeferencing, before any work is done."""
    if not _is_placed(transform, crs, gcps):
        return
    require("shapely", "geo", _FEATURE)
    if not gcps:
        as_affine(transform)
    rasterio = require("rasterio", "geo", _FEATURE)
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
    """Write a feature for each label atomically, with its row of `stats` as its properties.

    The labels are placed by `crs` with either `transform` or rasterio's control points `gcps`.
    """
    check_placement(transform, crs, gcps)
    if _is_placed(transform, crs, gcps):
        locate = partial(_to_degrees, transform=transform, crs=crs, gcps=gcps)
        geometries = outlines_on_globe(labels, start_label, locate)
    else:
        outlines = trace(labels, start_label)
        geometries = outlines.geometries(outlines.nodes)
    encode = json.JSONEncoder(check_circular=False, allow_nan=False, separators=(",", ":")).encode
    with atomic_write(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.write('{"type":"FeatureCollection","features":[')
        separator = "\n"
        for (_, geometry), row in zip(geometries, _rows(stats), strict=True):
            feature = {"type": "Feature", "geometry": geometry, "properties": row}
            file.write(separator + encode(feature))
            separator = ",\n"
        file.write("\n]}\n")


def _is_placed(transform: Any, crs: Any, gcps: Any) -> bool:
    return bool(crs) and (transform is not None or bool(gcps))


def _rows(stats: Mapping[str, NDArray[Any]]) -> Iterator[dict[str, Any]]:
    # JSON has no NaN or infinity.
    columns = [
        (np.ma.masked_invalid(c) if c.dtype.kind == "f" else c).tolist() for c in stats.values()
    ]
    return (dict(zip(stats, row, strict=True)) for row in zip(*columns, strict=True))


def _on_the_map(nodes: Ints, transform: Any, gcps: Any) -> Floats:
    import rasterio.transform

    if gcps:
        return np.column_stack(rasterio.transform.xy(gcps, *nodes.T[::-1], offset="ul"))
    return apply_affine(as_affine(transform), nodes)


def _to_degrees(nodes: Ints, transform: Any, crs: Any, gcps: Any) -> Floats:
    import rasterio.warp

    degrees = np.empty(nodes.shape)
    try:
        with rasterio.Env():
            for start in range(0, len(nodes), _POINTS_AT_ONCE):
                some = slice(start, start + _POINTS_AT_ONCE)
                xs, ys = _on_the_map(nodes[some], transform, gcps).T
                degrees[some].T[:] = rasterio.warp.transform(crs, _LONGITUDE_LATITUDE, xs, ys)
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

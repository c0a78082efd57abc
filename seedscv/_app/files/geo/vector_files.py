"""Read points, lines and polygons, with their fields, from a GeoJSON file or a GeoPackage.

GeoJSON is parsed as plain JSON, which also accepts the bare list of features that QuPath can write.
A GeoPackage is read by GDAL, through pyogrio. Both need the `geo` extra.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError, naming_file_in_errors
from seedscv._app.files.writing.geopackage import SQLITE_SIGNATURE
from seedscv._core.libraries.extras import require

_READABLE_SUFFIXES = (".geojson", ".json", ".gpkg")
_CONVERTIBLE_SUFFIXES = (".shp", ".kml", ".kmz", ".gml", ".fgb")
"""The vector formats that are recognised only to advise a converter."""


@dataclass(frozen=True, eq=False)
class Features:
    """The features of one layer."""

    path: Path
    geometries: NDArray[Any]
    """A shapely geometry, or None, for each feature."""
    fields: dict[str, list[Any]]
    """Each field's value for each feature."""
    crs: str | None
    """The coordinate system, if the file states one."""
    is_geojson: bool


def is_vector_file(path: Path) -> bool:
    """Whether a file is named as vector data."""
    return path.suffix.lower() in _READABLE_SUFFIXES + _CONVERTIBLE_SUFFIXES and not path.is_dir()


def read_features(path: Path, layer: str | None = None, fields: Sequence[str] = ()) -> Features:
    """Read a file's only layer, the one named `layer`, or the only one with any of `fields`."""
    with naming_file_in_errors(path):
        if path.suffix.lower() in _CONVERTIBLE_SUFFIXES:
            raise UnreadableError(
                "only GeoPackage and GeoJSON are read as vector data; convert it with "
                f"ogr2ogr {path.stem}.gpkg {path.name}"
            )
        for module in "shapely", "rasterio", "pyproj":
            require(module, "geo", f"Reading {path.name}")
        if kinds.read_head(path).startswith(SQLITE_SIGNATURE):
            return _read_geopackage(path, layer, fields)
        return _read_geojson(path)


def _read_geopackage(path: Path, layer: str | None, fields: Sequence[str]) -> Features:
    import shapely

    pyogrio = require("pyogrio", "geo", f"Reading {path.name}")
    name = str(path.absolute())
    layers = [each for each, geometry_type in pyogrio.list_layers(name) if geometry_type]
    if not layers:
        raise UnreadableError("has no layer of points, lines or polygons")
    candidates = [each for each in layers if layer in (None, each)]
    if len(candidates) > 1:
        wanted = {field.casefold() for field in fields}
        candidates = [
            each
            for each in layers
            if wanted.intersection(map(str.casefold, pyogrio.read_info(name, each)["fields"]))
        ]
    if len(candidates) != 1:
        remedy = "choose one with --layer" if fields else "save one of them as a file of its own"
        raise UnreadableError(f"has the layers {', '.join(layers)}; {remedy}")
    meta, _, geometries, columns = pyogrio.raw.read(name, layer=candidates[0], force_2d=True)
    values = {field: each.tolist() for field, each in zip(meta["fields"], columns, strict=True)}
    # GDAL describes a layer without a coordinate system by a placeholder.
    crs = None if "Undefined" in (meta["crs"] or "") else meta["crs"]
    shapes = shapely.from_wkb(geometries, on_invalid="fix")
    return Features(path, shapes, values, crs, is_geojson=False)


def _read_geojson(path: Path) -> Features:
    import shapely.errors
    import shapely.geometry

    try:
        document = json.loads(path.read_bytes())
        if isinstance(document, list):
            document = {"features": document}
        features = [
            each if "geometry" in each else {"geometry": each}
            for each in document.get("features", [document])
        ]
        geometries = np.full(len(features), None)
        for index, feature in enumerate(features):
            if feature["geometry"]:
                geometries[index] = shapely.force_2d(shapely.geometry.shape(feature["geometry"]))
        rows = [feature.get("properties") or {} for feature in features]
        names = dict.fromkeys(name for row in rows for name in row)
        fields = {name: [row.get(name) for row in rows] for name in names}
        crs = (document.get("crs") or {}).get("properties", {}).get("name")
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise UnreadableError(f"is neither valid GeoJSON nor a GeoPackage ({error})") from error
    return Features(path, geometries, fields, crs, is_geojson=True)

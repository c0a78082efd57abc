"""Where an image lies on the map, carried from its file to its labels.

It travels as GeoTIFF's tags, which need no extra to be copied. GDAL turns the other ways of saying
it into these tags, and the tags into a coordinate system.
"""

import io
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from seedscv._app.files.errors import UnreadableError, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.interface.picture import ORIENTATION_TAG, orientation_steps
from seedscv._core.warning import warn

Tags = dict[int, Any]
"""The values of TIFF tags, by their codes."""

_SCALE, _TIE_POINTS, _MATRIX, _KEYS, _RPC = 33550, 33922, 34264, 34735, 50844
_NAMES_AND_TYPES = {
    ORIENTATION_TAG: ("Orientation", "H"),
    _SCALE: ("ModelPixelScale", "d"),
    _TIE_POINTS: ("ModelTiepoint", "d"),
    _MATRIX: ("ModelTransformation", "d"),
    _KEYS: ("GeoKeyDirectory", "H"),
    34736: ("GeoDoubleParams", "d"),
    34737: ("GeoAsciiParams", "s"),
    _RPC: ("RPCCoefficient", "d"),
}
_RASTER_TYPE_KEY, _GEOGRAPHIC_KEY, _PROJECTED_KEY, _MODEL_TYPE_KEY = 1025, 2048, 3072, 1024
_PIXEL_IS_POINT, _PROJECTED_MODEL, _USER_DEFINED = 2, 1, 32767
_GEOGRAPHIC_MODEL, _LINEAR_UNITS_KEY = 2, 3076
_UNITS = {9001: "meter", 9002: "foot", 9003: "US survey foot"}


@dataclass(frozen=True)
class Georeferencing:
    """The place of an image. The default is none."""

    tags: Tags = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    """Those of a Zarr array, which a Zarr array of labels gets as they are."""
    unusual_crs: str | None = None
    """The WKT of a coordinate system that GeoTIFF's keys cannot express."""
    unread: str | None = None
    """What holds georeferencing that it would take GDAL to read."""

    @property
    def is_placed(self) -> bool:
        """Whether the file says where its pixels lie, in whatever way."""
        return bool(self.unread or self.tags.keys() & {_MATRIX, _TIE_POINTS, _RPC})

    @property
    def transform(self) -> Any:
        """From (column, row, 1), counted from the first pixel's corner, to (x, y, 1); or None."""
        return None if (matrix := self._matrix()) is None else matrix @ self._from_corners()

    @property
    def epsg(self) -> int | None:
        """The code of the coordinate system, if it has one."""
        keys = self._keys()
        is_projected = _PROJECTED_KEY in keys or keys.get(_MODEL_TYPE_KEY) == _PROJECTED_MODEL
        code = keys.get(_PROJECTED_KEY if is_projected else _GEOGRAPHIC_KEY, 0)
        return code if 0 < code < _USER_DEFINED else None

    @property
    def has_crs(self) -> bool:
        """Whether the tags name a coordinate reference system."""
        return bool(self.unusual_crs or self._keys().keys() - {_RASTER_TYPE_KEY})

    @property
    def is_geographic(self) -> bool:
        """Whether the tags declare the coordinates to be longitude and latitude."""
        return self._keys().get(_MODEL_TYPE_KEY) == _GEOGRAPHIC_MODEL

    @property
    def linear_unit(self) -> str:
        """The name of the map's unit of length, or "" if the tags name no common one."""
        return _UNITS.get(self._keys().get(_LINEAR_UNITS_KEY, 0), "")

    def pixel_sides(self) -> tuple[tuple[float, float], str] | None:
        """The height and the width of a pixel on a projected map, and their unit."""
        keys, transform = self._keys(), self.transform
        if transform is None or keys.get(_MODEL_TYPE_KEY) == _GEOGRAPHIC_MODEL:
            return None
        unit = _UNITS.get(keys.get(_LINEAR_UNITS_KEY, 0), "")
        if gdal.has_gdal() and (crs := self.on_the_map().get("crs")):
            system = import_module("rasterio").CRS.from_user_input(crs)
            if system.is_geographic:
                return None
            unit = system.units_factor[0].replace("metre", "meter")
        across, down = np.linalg.norm(transform[:2, :2], axis=0).tolist()
        return (down, across), unit

    def as_tiff_tags(self) -> list[tuple[int, str, int, Any, bool]]:
        """The tags as tifffile's `extratags`."""
        tags = self.tags.items()
        return [(code, _NAMES_AND_TYPES[code][1], len(value), value, True) for code, value in tags]

    def as_zarr_attributes(self) -> dict[str, Any]:
        """All the tags by name, and the EPSG code and the affine transform if they give those."""
        if not self.tags:
            return self.attributes
        named = {
            _NAMES_AND_TYPES[code][0]: (
                value.rstrip(b"\0").decode("latin-1") if isinstance(value, bytes) else value
            )
            for code, value in self.tags.items()
        }
        attributes: dict[str, Any] = {"tiff_tags": named}
        if self.unusual_crs:
            attributes["proj:wkt2"] = self.unusual_crs
        elif self.epsg:
            attributes["proj:code"] = f"EPSG:{self.epsg}"
        if self.transform is not None:
            attributes["spatial:transform"] = self.transform[:2].ravel().tolist()
        return attributes | self.attributes

    def on_the_map(self) -> dict[str, Any]:
        """The `transform`, `crs` and `gcps` as rasterio has them; nothing if it is on no map."""
        if not self.is_placed:
            return {}
        if not gdal.has_gdal():
            raise needs_gdal("its outlines need its coordinate system")
        if self.unread:
            raise UnreadableError(f"GDAL does not read the georeferencing in {self.unread}")
        with _as_dataset(self) as file, file.open() as dataset:
            points, points_crs = dataset.gcps
            if points:
                return {"gcps": points, "crs": self.unusual_crs or points_crs}
            if self._matrix() is None:
                raise UnreadableError(
                    "is placed by a sensor model alone; project it first, with gdalwarp"
                )
            return {"transform": dataset.transform[:6], "crs": self.unusual_crs or dataset.crs}

    def turned(self, orientation: int, size: tuple[int, ...]) -> "Georeferencing":
        """That of the image after it was turned upright, to this height and width."""
        if orientation == 1 or not self.tags:
            return self
        transposes, flips_rows, flips_columns = orientation_steps(orientation)
        to_stored = np.eye(3)
        for axis, flips in enumerate((flips_columns, flips_rows)):
            if flips:
                to_stored[axis, [axis, 2]] = -1, size[1 - axis]
        to_stored = to_stored[[1, 0, 2]] if transposes else to_stored
        return self._resampled(to_stored)

    def downsampled(self, down: float, across: float) -> "Georeferencing":
        """That of a pyramid's level, whose pixels are so many times as high and as wide."""
        if (down, across) == (1, 1) or not self.tags:
            return self
        return self._resampled(np.diag([across, down, 1]))

    def _resampled(self, to_stored: Any) -> "Georeferencing":
        if _RPC in self.tags:
            warn("its sensor model is for its pixels as they are stored, so the labels lack it")
        to_stored = self._from_corners() @ to_stored @ np.linalg.inv(self._from_corners())
        tags = {k: v for k, v in self.tags.items() if k not in (_SCALE, _TIE_POINTS, _RPC)}
        if (matrix := self._matrix()) is not None:
            (a, b, c), (d, e, f), _ = (matrix @ to_stored).tolist()
            tags[_MATRIX] = [a, b, 0, c, d, e, 0, f, 0, 0, 0, 0, 0, 0, 0, 1]
        elif _TIE_POINTS in self.tags:
            points = np.reshape(self.tags[_TIE_POINTS], (-1, 6))
            back = np.linalg.inv(to_stored)
            points[:, :2] = points[:, :2] @ back[:2, :2].T + back[:2, 2]
            tags[_TIE_POINTS] = points.ravel().tolist()
        return replace(self, tags=tags)

    def _keys(self) -> dict[int, int]:
        entries = self.tags.get(_KEYS, [])[4:]
        return dict(zip(entries[::4], entries[3::4], strict=False))

    def _from_corners(self) -> Any:
        """From positions counted from the corner of the first pixel to those that the tags use."""
        shift = -0.5 if self._keys().get(_RASTER_TYPE_KEY) == _PIXEL_IS_POINT else 0
        return np.array([[1, 0, shift], [0, 1, shift], [0, 0, 1]])

    def _matrix(self) -> Any:
        """From (column, row, 1) to (x, y, 1), if the tags give an affine transform."""
        if len(self.tags.get(_MATRIX, ())) == 16:
            return np.reshape(self.tags[_MATRIX], (4, 4))[np.ix_([0, 1, 3], [0, 1, 3])]
        if len(self.tags.get(_TIE_POINTS, ())) < 6 or len(self.tags.get(_SCALE, ())) < 2:
            return None
        (column, row, _, x, y), (across, down) = self.tags[_TIE_POINTS][:5], self.tags[_SCALE][:2]
        return np.array([[across, 0, x - column * across], [0, -down, y + row * down], [0, 0, 1]])


def from_tiff(page: Any) -> Georeferencing:
    """The tags of a tifffile page that say where its pixels lie."""
    tags: Tags = {}
    for code, (_, kind) in _NAMES_AND_TYPES.items():
        if code == ORIENTATION_TAG or (tag := page.tags.get(code)) is None:
            continue
        if kind == "s":  # As stored: keys point into this text, and tifffile would strip it.
            page.parent.filehandle.seek(tag.valueoffset)
            tags[code] = page.parent.filehandle.read(tag.count)
        else:
            values = tag.value if hasattr(tag.value, "__len__") else [tag.value]
            tags[code] = [(int if kind == "H" else float)(value) for value in values]
    return Georeferencing(tags)


def from_attributes(attributes: dict[str, Any]) -> Georeferencing:
    """The place that `as_zarr_attributes` wrote."""
    named = attributes["tiff_tags"]
    tags = {
        code: named[name].encode("latin-1") + b"\0" if kind == "s" else named[name]
        for code, (name, kind) in _NAMES_AND_TYPES.items()
        if name in named
    }
    return Georeferencing(tags, attributes, attributes.get("proj:wkt2"))


def from_dataset(dataset: Any) -> Georeferencing:
    """The place of a rasterio data set."""
    points, crs = dataset.gcps
    place = {} if dataset.transform.is_identity else {"transform": dataset.transform}
    place = {"gcps": points} if points and not place else place
    if not (place or dataset.crs or dataset.rpcs):
        return Georeferencing()
    return through_gdal(crs if "gcps" in place else dataset.crs, rpcs=dataset.rpcs, **place)


def read_by_gdal(path: Path, holder: str, otherwise: Georeferencing) -> Georeferencing:
    """The place that GDAL finds for a file, given that `holder` has something to say on it."""
    if gdal.has_gdal():
        with suppress(OSError), gdal.opened(path) as dataset:  # GDAL may not open the pixels.
            return from_dataset(dataset)
    return replace(otherwise, unread=holder)


def through_gdal(crs: Any, **place: Any) -> Georeferencing:
    """Have GDAL write a GeoTIFF of one pixel, and take its tags."""
    rasterio = import_module("rasterio")
    if "transform" in place:
        place["transform"] = rasterio.Affine(*place["transform"][:6])
    with gdal.environment(), rasterio.MemoryFile() as file:
        crs = rasterio.CRS.from_user_input(crs) if crs else rasterio.CRS()
        file.open("GTiff", 1, 1, 1, crs=crs, dtype="uint8", **place).close()
        with tifffile.TiffFile(io.BytesIO(file.read())) as tiff:
            found = from_tiff(tiff.pages[0])
    with _as_dataset(found) as file, file.open() as dataset:
        is_kept = not crs or crs == (dataset.crs or dataset.gcps[1])
    return found if is_kept else replace(found, unusual_crs=crs.to_wkt(version="WKT2_2019"))


def _as_dataset(place: Georeferencing) -> Any:
    """A GeoTIFF of one pixel in memory, for GDAL to interpret the tags."""
    gdal.without_remarks()
    file = io.BytesIO()
    tifffile.imwrite(file, np.zeros((1, 1), np.uint8), extratags=place.as_tiff_tags())
    return import_module("rasterio").MemoryFile(file.getvalue())

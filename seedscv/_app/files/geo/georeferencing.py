"""Read an image's georeferencing, and convert it so that the output label map can be given it too.

Georeferencing is a coordinate reference system (CRS) with an affine transform or ground control
points, or a sensor model of rational polynomial coefficients (RPC). It is held as GeoTIFF tags (OGC
GeoTIFF 1.1), so that copying it from one TIFF to another does not need GDAL, which is optional.
GDAL converts in both directions by way of a one-pixel GeoTIFF in memory: from other formats to
these tags, and from the tags to a CRS.
"""

import io
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from seedscv._app.files.errors import UnreadableError, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.interface.picture import ORIENTATION_TAG, orientation_steps
from seedscv._core.warning import warn

Tags = dict[int, Any]
"""The values of TIFF tags, by their codes."""


class _TagFormat(NamedTuple):
    name: str
    type_code: str
    """As in the `struct` module: H for 16-bit integers, d for doubles and s for text."""


_PIXEL_SCALE_TAG = 33550
_TIE_POINTS_TAG = 33922
_MATRIX_TAG = 34264
_GEO_KEYS_TAG = 34735
_RPC_TAG = 50844
_TAG_FORMATS = {
    ORIENTATION_TAG: _TagFormat("Orientation", "H"),
    _PIXEL_SCALE_TAG: _TagFormat("ModelPixelScale", "d"),
    _TIE_POINTS_TAG: _TagFormat("ModelTiepoint", "d"),
    _MATRIX_TAG: _TagFormat("ModelTransformation", "d"),
    _GEO_KEYS_TAG: _TagFormat("GeoKeyDirectory", "H"),
    34736: _TagFormat("GeoDoubleParams", "d"),
    34737: _TagFormat("GeoAsciiParams", "s"),
    _RPC_TAG: _TagFormat("RPCCoefficient", "d"),
}

# The keys in the GeoKeyDirectory, each followed by those of its values that matter here.
_MODEL_TYPE_KEY = 1024
_PROJECTED_MODEL = 1
_GEOGRAPHIC_MODEL = 2
_RASTER_TYPE_KEY = 1025
_PIXEL_IS_POINT = 2
_GEOGRAPHIC_CRS_KEY = 2048
_PROJECTED_CRS_KEY = 3072
_USER_DEFINED_CRS = 32767
_LINEAR_UNITS_KEY = 3076
_LINEAR_UNITS = {9001: "meter", 9002: "foot", 9003: "US survey foot"}


@dataclass(frozen=True)
class Georeferencing:
    """Where an image lies on the map. By default, it is not georeferenced."""

    tags: Tags = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    """The georeferencing attributes of a Zarr array. Labels in Zarr get them unchanged."""
    unusual_crs: str | None = None
    """The WKT of a CRS that GeoTIFF's keys cannot express."""
    unread_source: str | None = None
    """Names a source of georeferencing, such as a world file, that only GDAL could have read."""

    @property
    def is_georeferenced(self) -> bool:
        """Whether the file has a transform, control points or a sensor model, read or not."""
        has_tags = self.tags.keys() & {_MATRIX_TAG, _TIE_POINTS_TAG, _RPC_TAG}
        return bool(self.unread_source or has_tags)

    @property
    def transform(self) -> Any:
        """The 3×3 matrix from (column, row, 1) to (x, y, 1), or None if there is none.

        Columns and rows are counted from the outer corner of the first pixel.
        """
        matrix = self._tag_matrix()
        return None if matrix is None else matrix @ self._corner_to_tag_origin()

    @property
    def epsg(self) -> int | None:
        """The EPSG code of the CRS, if it has one."""
        keys = self._geo_keys()
        is_projected = _PROJECTED_CRS_KEY in keys or keys.get(_MODEL_TYPE_KEY) == _PROJECTED_MODEL
        code = keys.get(_PROJECTED_CRS_KEY if is_projected else _GEOGRAPHIC_CRS_KEY, 0)
        return code if 0 < code < _USER_DEFINED_CRS else None

    @property
    def has_crs(self) -> bool:
        """Whether the tags name a CRS."""
        return bool(self.unusual_crs or self._geo_keys().keys() - {_RASTER_TYPE_KEY})

    @property
    def is_geographic(self) -> bool:
        """Whether the tags declare the coordinates to be longitude and latitude."""
        return self._geo_keys().get(_MODEL_TYPE_KEY) == _GEOGRAPHIC_MODEL

    @property
    def linear_unit(self) -> str:
        """The name of the map's unit of length, or "" if the tags name no common one."""
        return _LINEAR_UNITS.get(self._geo_keys().get(_LINEAR_UNITS_KEY, 0), "")

    def as_tiff_tags(self) -> list[tuple[int, str, int, Any, bool]]:
        """Return the tags in the form of tifffile's `extratags`."""
        return [
            (code, _TAG_FORMATS[code].type_code, len(value), value, True)
            for code, value in self.tags.items()
        ]

    def as_zarr_attributes(self) -> dict[str, Any]:
        """Return attributes with all the tags by name, and with the CRS and the transform."""
        if not self.tags:
            return self.attributes
        named_tags = {}
        for code, value in self.tags.items():
            is_text = isinstance(value, bytes)
            name = _TAG_FORMATS[code].name
            named_tags[name] = value.rstrip(b"\0").decode("latin-1") if is_text else value
        attributes: dict[str, Any] = {"tiff_tags": named_tags}
        if self.unusual_crs:
            attributes["proj:wkt2"] = self.unusual_crs
        elif self.epsg:
            attributes["proj:code"] = f"EPSG:{self.epsg}"
        if self.transform is not None:
            attributes["spatial:transform"] = self.transform[:2].ravel().tolist()
        return attributes | self.attributes

    def as_rasterio_arguments(self) -> dict[str, Any]:
        """Return the `crs` with the `transform` or the `gcps`, or {} if it is not georeferenced."""
        if not self.is_georeferenced:
            return {}
        if not gdal.has_gdal():
            raise needs_gdal("its polygons need its coordinate system")
        if self.unread_source:
            raise UnreadableError(f"GDAL does not read the georeferencing in {self.unread_source}")
        with _one_pixel_geotiff(self) as file, file.open() as dataset:
            points, points_crs = dataset.gcps
            if points:
                return {"gcps": points, "crs": self.unusual_crs or points_crs}
            if self._tag_matrix() is None:
                raise UnreadableError(
                    "is georeferenced by a sensor model alone; project it first, with gdalwarp"
                )
            return {"transform": dataset.transform[:6], "crs": self.unusual_crs or dataset.crs}

    def upright(self, orientation: int, size: tuple[int, ...]) -> "Georeferencing":
        """Return the georeferencing of the image once its EXIF orientation has been applied.

        `size` is the (height, width) after that rotation or flip.
        """
        if orientation == 1 or not self.tags:
            return self
        steps = orientation_steps(orientation)
        height, width = size[:2]
        to_stored = np.eye(3)
        if steps.flips_columns:
            to_stored[0] = -1, 0, width
        if steps.flips_rows:
            to_stored[1] = 0, -1, height
        return self._resampled(to_stored[[1, 0, 2]] if steps.transposes else to_stored)

    def downsampled(self, row_factor: float, column_factor: float) -> "Georeferencing":
        """Return the georeferencing of a pyramid level whose pixels are larger by these factors."""
        if (row_factor, column_factor) == (1, 1) or not self.tags:
            return self
        return self._resampled(np.diag([column_factor, row_factor, 1]))

    def _resampled(self, to_stored: Any) -> "Georeferencing":
        """Adapt the tags to new pixels. `to_stored` maps their (column, row, 1) to the old ones."""
        if _RPC_TAG in self.tags:
            warn("its sensor model is for its pixels as they are stored, so the labels lack it")
        shift = self._corner_to_tag_origin()
        to_stored = shift @ to_stored @ np.linalg.inv(shift)
        outdated = _PIXEL_SCALE_TAG, _TIE_POINTS_TAG, _RPC_TAG
        tags = {code: value for code, value in self.tags.items() if code not in outdated}
        if (matrix := self._tag_matrix()) is not None:
            (a, b, c), (d, e, f), _ = (matrix @ to_stored).tolist()
            tags[_MATRIX_TAG] = [a, b, 0, c, d, e, 0, f, 0, 0, 0, 0, 0, 0, 0, 1]
        elif _TIE_POINTS_TAG in self.tags:
            points = np.reshape(self.tags[_TIE_POINTS_TAG], (-1, 6))  # column, row, 0, x, y, z
            from_stored = np.linalg.inv(to_stored)
            points[:, :2] = points[:, :2] @ from_stored[:2, :2].T + from_stored[:2, 2]
            tags[_TIE_POINTS_TAG] = points.ravel().tolist()
        return replace(self, tags=tags)

    def _geo_keys(self) -> dict[int, int]:
        """Parse the directory: a header of four numbers, then (key, location, count, value)s."""
        entries = self.tags.get(_GEO_KEYS_TAG, [])[4:]
        return dict(zip(entries[::4], entries[3::4], strict=False))

    def _corner_to_tag_origin(self) -> Any:
        """Return the shift to the tags' positions, which may count from the first pixel centre."""
        shift = -0.5 if self._geo_keys().get(_RASTER_TYPE_KEY) == _PIXEL_IS_POINT else 0
        return np.array([[1, 0, shift], [0, 1, shift], [0, 0, 1]])

    def _tag_matrix(self) -> Any:
        """Return the 3×3 affine transform as the tags state it, or None."""
        matrix = self.tags.get(_MATRIX_TAG, ())
        if len(matrix) == 16:
            return np.reshape(matrix, (4, 4))[np.ix_([0, 1, 3], [0, 1, 3])]
        tie_points = self.tags.get(_TIE_POINTS_TAG, ())
        scale = self.tags.get(_PIXEL_SCALE_TAG, ())
        if len(tie_points) < 6 or len(scale) < 2:
            return None
        column, row, _, x, y = tie_points[:5]
        width, height = scale[:2]
        return np.array([[width, 0, x - column * width], [0, -height, y + row * height], [0, 0, 1]])


def from_tiff(page: Any) -> Georeferencing:
    """Read the GeoTIFF tags of a tifffile page."""
    tags: Tags = {}
    for code, (_, type_code) in _TAG_FORMATS.items():
        tag = page.tags.get(code)
        if tag is None or code == ORIENTATION_TAG:
            continue
        if type_code == "s":  # Keys point into this text by offset, and tifffile would strip it.
            page.parent.filehandle.seek(tag.valueoffset)
            tags[code] = page.parent.filehandle.read(tag.count)
        else:
            values = tag.value if hasattr(tag.value, "__len__") else [tag.value]
            number_type = int if type_code == "H" else float
            tags[code] = [number_type(value) for value in values]
    return Georeferencing(tags)


def from_zarr_attributes(attributes: dict[str, Any]) -> Georeferencing:
    """Read back what `Georeferencing.as_zarr_attributes` wrote."""
    named_tags = attributes["tiff_tags"]
    tags = {
        code: named_tags[name].encode("latin-1") + b"\0" if type_code == "s" else named_tags[name]
        for code, (name, type_code) in _TAG_FORMATS.items()
        if name in named_tags
    }
    return Georeferencing(tags, attributes, attributes.get("proj:wkt2"))


def from_dataset(dataset: Any) -> Georeferencing:
    """Read the georeferencing of a rasterio data set. A transform wins over control points."""
    points, points_crs = dataset.gcps
    if not dataset.transform.is_identity:
        return encode_with_gdal(dataset.crs, rpcs=dataset.rpcs, transform=dataset.transform)
    if points:
        return encode_with_gdal(points_crs, rpcs=dataset.rpcs, gcps=points)
    if dataset.crs or dataset.rpcs:
        return encode_with_gdal(dataset.crs, rpcs=dataset.rpcs)
    return Georeferencing()


def read_with_gdal(path: Path, source: str, fallback: Georeferencing) -> Georeferencing:
    """Have GDAL find an image's georeferencing, which is known to be in `source`.

    If GDAL is missing or cannot open the image, return `fallback` with `source` marked as unread.
    """
    if gdal.has_gdal():
        with suppress(OSError), gdal.opened(path) as dataset:
            return from_dataset(dataset)
    return replace(fallback, unread_source=source)


def encode_with_gdal(crs: Any, **arguments: Any) -> Georeferencing:
    """Convert a CRS, and rasterio's `transform`, `gcps` or `rpcs`, to GeoTIFF tags."""
    rasterio = import_module("rasterio")
    if "transform" in arguments:
        arguments["transform"] = rasterio.Affine(*arguments["transform"][:6])
    with gdal.environment(), rasterio.MemoryFile() as file:
        crs = rasterio.CRS.from_user_input(crs) if crs else rasterio.CRS()
        file.open("GTiff", 1, 1, 1, crs=crs, dtype="uint8", **arguments).close()
        with tifffile.TiffFile(io.BytesIO(file.read())) as tiff:
            encoded = from_tiff(tiff.pages[0])
    with _one_pixel_geotiff(encoded) as file, file.open() as dataset:
        keeps_crs = not crs or crs == (dataset.crs or dataset.gcps[1])
    return encoded if keeps_crs else replace(encoded, unusual_crs=crs.to_wkt(version="WKT2_2019"))


def _one_pixel_geotiff(georeferencing: Georeferencing) -> Any:
    """Write the tags to a `rasterio.MemoryFile`, so that GDAL can interpret them."""
    gdal.silence_georeferencing_warning()
    file = io.BytesIO()
    tifffile.imwrite(file, np.zeros((1, 1), np.uint8), extratags=georeferencing.as_tiff_tags())
    return import_module("rasterio").MemoryFile(file.getvalue())

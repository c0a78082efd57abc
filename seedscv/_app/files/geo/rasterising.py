"""Rasterise points, lines and polygons on the pixel grid of an image, one window at a time.

The vertices are converted to the image's coordinate system with pyproj, and then to pixels. GDAL
draws them: a polygon covers the pixels whose centres it contains, a point covers its pixel, and a
line is one pixel wide. Smaller shapes are drawn over larger ones.

For an image without a coordinate system, GeoJSON is in pixels, as QuPath and `--polygons` write it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.errors import UnreadableError, naming_file_in_errors
from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.vector_files import Features
from seedscv._app.files.interface.picture import ORIENTATION_TAG
from seedscv._app.files.raster import Raster, WindowedArray
from seedscv._core.warning import warn

_GEOJSON_CRS = "OGC:CRS84"
_MAX_DEGREES = (360, 90)
"""The largest longitude and latitude. GeoJSON with larger coordinates is not in degrees."""
_MIN_POLYGON_AREA = 2
"""A polygon with an area of fewer pixels than this is drawn as a point, because it may contain no
pixel's centre."""


@dataclass(frozen=True, eq=False)
class PixelShapes:
    """The shapes that lie on an image of this `size`, in pixels and in the order of drawing."""

    size: tuple[int, ...]
    geometries: NDArray[Any]
    values: NDArray[Any]
    bounds: NDArray[Any]
    """The lowest x and y and the highest x and y of each shape, (N, 4)."""

    @property
    def is_empty(self) -> bool:
        """Whether no shape lies on the image."""
        return not self.values.size

    def as_array(self) -> WindowedArray:
        """Return a lazy array that has each shape's value in its pixels, and 0 elsewhere."""
        return WindowedArray(self.size, self.values.dtype, self._draw)

    def _draw(self, rows: slice, columns: slice) -> NDArray[Any]:
        import rasterio.features

        pixels = np.zeros((rows.stop - rows.start, columns.stop - columns.start), self.values.dtype)
        is_near = _overlaps(self.bounds, rows, columns)
        if is_near.any():
            shapes = zip(self.geometries[is_near], self.values[is_near].tolist(), strict=True)
            shift = rasterio.Affine.translation(columns.start, rows.start)
            with gdal.environment():
                rasterio.features.rasterize(shapes, out=pixels, transform=shift)
        return pixels


def rasterise(features: Features, values: Sequence[int], image: Raster) -> PixelShapes:
    """Convert the features to an image's pixel coordinates, and sort them for drawing.

    `values` has the pixel value of each feature. Features with the value 0 are left out.
    """
    import shapely

    if image.dimensions != 2:
        raise ValueError(
            f"{features.path}: points and polygons have no depth, so they cannot be laid over a "
            "volume; give a volume of the same shape"
        )
    georeferencing = image.georeferencing
    if ORIENTATION_TAG in georeferencing.tags and not georeferencing.is_georeferenced:
        raise ValueError(
            f"{features.path}: shapes in pixels cannot be laid over a rotated TIFF in tiles; save "
            "the image upright, or give the mask as an image"
        )
    with naming_file_in_errors(image.stored.path):
        placement = georeferencing.as_rasterio_arguments()
    with naming_file_in_errors(features.path):
        in_pixels = _to_pixels(features, placement)
    geometries, owners = shapely.get_parts(in_pixels, return_index=True)
    part_values = np.array(values, np.min_scalar_type(max(values, default=0)))[owners]
    bounds = shapely.bounds(geometries).reshape(-1, 4)
    height, width = image.size
    is_kept = np.isfinite(bounds).all(axis=1) & (part_values != 0)
    is_kept &= _overlaps(bounds, slice(0, height), slice(0, width))
    geometries, part_values, bounds = geometries[is_kept], part_values[is_kept], bounds[is_kept]

    areas = shapely.area(geometries)
    is_tiny = (areas > 0) & (areas < _MIN_POLYGON_AREA)
    geometries[is_tiny] = shapely.centroid(geometries[is_tiny])
    order = np.argsort(-areas, kind="stable")
    return PixelShapes(image.size, geometries[order], part_values[order], bounds[order])


def _overlaps(bounds: NDArray[Any], rows: slice, columns: slice) -> Any:
    left, top, right, bottom = bounds.T
    overlaps_columns = (right >= columns.start) & (left < columns.stop)
    return overlaps_columns & (bottom >= rows.start) & (top < rows.stop)


def _to_pixels(features: Features, placement: dict[str, Any]) -> Any:
    """Convert the geometries to (column, row), counted from the outer corner of the first pixel.

    `placement` is the image's georeferencing as rasterio's `crs` with `transform` or `gcps`. It is
    empty if the image has none.
    """
    import pyproj
    import shapely

    if "gcps" in placement:
        raise UnreadableError(
            "cannot be laid over an image that is georeferenced by control points; project the "
            "image first, with gdalwarp"
        )
    image_crs = placement.get("crs")
    if features.crs and not placement:
        raise UnreadableError(
            "is in map coordinates, but its image is not georeferenced; give shapes in pixels, "
            "without a coordinate system"
        )
    if not placement or (features.is_geojson and not features.crs and not image_crs):
        return features.geometries

    geometries = features.geometries
    source_crs = features.crs or _assumed_crs(features)
    if source_crs and image_crs:
        try:
            transformer = pyproj.Transformer.from_crs(source_crs, image_crs, always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise UnreadableError(
                f"its coordinates cannot be converted to those of its image ({error})"
            ) from error
        geometries = shapely.transform(geometries, transformer.transform, interleaved=False)
    to_pixels = np.linalg.inv(np.reshape([*placement["transform"], 0, 0, 1], (3, 3)))
    with np.errstate(invalid="ignore"):  # A point that the projection cannot reach is infinite.
        return shapely.transform(geometries, lambda xy: xy @ to_pixels[:2, :2].T + to_pixels[:2, 2])


def _assumed_crs(features: Features) -> str | None:
    """Return the coordinate system of a file that states none. None stands for the image's own."""
    import shapely

    coordinates = shapely.get_coordinates(features.geometries)
    if features.is_geojson and (abs(coordinates) <= _MAX_DEGREES).all():
        return _GEOJSON_CRS
    warn(f"{features.path} states no coordinate system, and is taken to be in that of its image")
    return None

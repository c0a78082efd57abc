"""The true size of a pixel or voxel, for the physical columns of a region table.

A region table lists measurements of each superpixel, such as its area, and `--physical` adds them
in real units. The size comes from the file's stated spacing, or from its georeferencing transform.
A table has one size for each axis, so the sizes are chosen to make their product the true area or
volume. If no single size is right for the whole image, or the file does not state one, the file is
refused.

On a map, the sizes are corrected for the scale of the projection. That scale is given by *metric
tensors* at sample points: 2×2 matrices G for which a step v has the length sqrt(vᵀ G v) on the
ground.
"""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.geo.ground_scale import metric_tensors
from seedscv._app.files.raster import Raster
from seedscv._core.libraries.installation import extra_command
from seedscv._core.warning import warn

_MAX_SHEAR = 0.001
"""The relative error of area below which axes count as perpendicular, as headers are rounded."""
_MAX_MAP_SCALE_ERROR = 0.005
"""The relative error of length up to which the map's own sizes are kept, so that they agree with
a GIS. UTM and national grids stay within it."""
_MAX_SILENT_ERROR = 0.01
"""The relative error of an area or a length above which there is a warning."""
_MAX_AREA_ERROR = 0.05
"""The relative error of an area above which the image is refused."""

_MERCATOR_CODES = (3395, 3785, 3857)
_UTM_CODES = (
    *range(32601, 32661),
    *range(32701, 32761),
    *range(25828, 25839),
    *range(26901, 26924),
)
"""The EPSG codes of the UTM zones on WGS 84, ETRS89 and NAD83."""
_IN_DEGREES = "its coordinates are in degrees (reproject it, for example with gdalwarp)"


class PixelSize(NamedTuple):
    """The (Y, X) or (Z, Y, X) sides of a pixel, and the name of their unit, which may be empty."""

    sides: tuple[float, ...]
    unit: str


class _NoTrueSizeError(Exception):
    """Its message is the reason, as a clause that can follow "because"."""


def physical_pixel_size(image: Raster) -> PixelSize:
    """Return the true size of a pixel, or raise a ValueError that names the file and the cause."""
    axes = "ZYX"[-image.dimensions :]
    try:
        size = _true_size(image, axes)
    except _NoTrueSizeError as reason:
        raise ValueError(
            f"{image.stored.path}: --physical needs the size of a pixel as a length along each "
            f"axis. It is unknown because {reason}; give it as --spacing {','.join(axes)}"
        ) from None
    if not size.unit:
        warn("it states the size of a pixel without a unit")
    if image.grid.caveat:
        warn(image.grid.caveat)
    return size


def _true_size(image: Raster, axes: str) -> PixelSize:
    grid, georeferencing = image.grid, image.georeferencing
    if grid.not_physical:
        raise _NoTrueSizeError(grid.not_physical)
    if axes == "ZYX" and image.stored.axes[image.order[0]] == "T":
        raise _NoTrueSizeError("its slices are time points")
    size = None
    if axes == "YX" and georeferencing.transform is not None:
        size = _size_on_map(georeferencing, image.size)
    # A transform without a coordinate system has no unit, but the file may state one elsewhere.
    if (size is None or not size.unit) and (stated := grid.pixel_sides(axes)):
        sides, unit = stated
        if grid.affine is not None:
            sides = _without_shear(sides, grid.affine[:3, : len(axes)])
        size = PixelSize(sides, unit)
    if size is None and georeferencing.unread_source and not gdal.has_gdal():
        raise _NoTrueSizeError(
            f"reading {georeferencing.unread_source} needs GDAL ({extra_command('geo')})"
        )
    if size is None or size == PixelSize((1,) * len(axes), ""):
        raise _NoTrueSizeError("the file does not state it")
    return size


def _without_shear(sides: tuple[float, ...], steps: Any) -> tuple[float, ...]:
    """Shorten the sides of a sheared pixel or voxel, so that their product is its area or volume.

    X keeps its length, Y keeps only its component perpendicular to X, and Z only its component
    perpendicular to both. This is Gram-Schmidt orthogonalisation, done by a QR decomposition.
    The columns of `steps` are the directions of X, Y and any Z. `sides` is in the opposite order.
    """
    directions = steps / np.linalg.norm(steps, axis=0)
    heights = abs(np.linalg.qr(directions).R.diagonal())[::-1]
    if heights.prod() > 1 - _MAX_SHEAR:
        return sides
    if heights.prod() < _MAX_SHEAR:
        raise _NoTrueSizeError("two of its axes point the same way")
    warn(
        "its axes are not at right angles. Physical areas and volumes allow for this, but "
        "perimeters, surfaces and centroids are approximate"
    )
    return tuple((heights * sides).tolist())


def _size_on_map(georeferencing: Georeferencing, size: tuple[int, ...]) -> PixelSize:
    steps = georeferencing.transform[:2, :2]
    if not abs(np.linalg.det(steps)) > 0:
        raise _NoTrueSizeError("its transform gives the pixels no area")
    if georeferencing.is_geographic:
        raise _NoTrueSizeError(_IN_DEGREES)
    pyproj = _import_pyproj()
    if pyproj is None:
        unit = _unit_without_pyproj(georeferencing)
    elif stated_crs := georeferencing.as_rasterio_arguments()["crs"]:
        crs = pyproj.CRS.from_user_input(stated_crs)
        if crs.is_geographic:
            raise _NoTrueSizeError(_IN_DEGREES)
        unit = crs.axis_info[0].unit_name.replace("metre", "meter").replace("unknown", "")
        if crs.is_projected:
            try:
                tensors = metric_tensors(crs, georeferencing.transform, size)
            except pyproj.exceptions.ProjError:
                raise _NoTrueSizeError("its projection cannot be inverted") from None
            if not _is_true_to_scale(tensors):
                return PixelSize(_sides_on_ground(steps.T @ tensors @ steps), unit)
    else:
        unit = ""
    width, height = np.linalg.norm(steps, axis=0).tolist()
    return PixelSize(_without_shear((height, width), steps), unit)


def _import_pyproj() -> Any:
    """Return pyproj, or None unless both it and GDAL are installed."""
    try:
        return import_module("pyproj") if gdal.has_gdal() else None
    except ImportError:
        return None


def _unit_without_pyproj(georeferencing: Georeferencing) -> str:
    """Return the map's unit. The scale cannot be measured, so go by well-known EPSG codes."""
    if georeferencing.epsg in _UTM_CODES:
        return "meter"
    remedy = f"needs the 'geo' extra: {extra_command('geo')}"
    if georeferencing.epsg in _MERCATOR_CODES:
        raise _NoTrueSizeError(f"Mercator stretches the ground, and correcting for that {remedy}")
    if georeferencing.has_crs:
        warn(f"its sizes are those on the map. Checking them against the ground {remedy}")
    return georeferencing.linear_unit


def _is_true_to_scale(tensors: Any) -> bool:
    if len(tensors) == 0:
        raise _NoTrueSizeError("it lies outside the part of the map that shows the globe")
    scales = np.sqrt(np.linalg.eigvalsh(tensors))
    return bool(abs(scales - 1).max() <= _MAX_MAP_SCALE_ERROR)


def _sides_on_ground(tensors: Any) -> tuple[float, float]:
    """Return a pixel's mean height and width on the ground, from (N, 2, 2) metric tensors.

    The tensors measure steps in pixels, as (column, row). The height is chosen so that height times
    width is the mean area.
    """
    areas = np.sqrt(np.linalg.det(tensors))
    width = np.sqrt(tensors[:, 0, 0]).mean()
    height = areas.mean() / width
    area_error = abs(areas.mean() / areas - 1).max()
    if area_error > _MAX_AREA_ERROR:
        raise _NoTrueSizeError(
            f"the projection makes its pixels differ in area by {area_error:.0%} from their mean "
            "(reproject it to an equal-area system, for example with gdalwarp)"
        )
    # These are the true lengths of a step that the table would count as 1, in the worst directions.
    lengths = np.sqrt(np.linalg.eigvalsh(tensors / np.outer([width, height], [width, height])))
    length_error = abs(1 / lengths - 1).max()
    message = "its projection is not true to scale here, so physical sizes are those on the ground"
    if area_error > _MAX_SILENT_ERROR:
        message += f". Areas may be off by {area_error:.0%}"
    if length_error > _MAX_SILENT_ERROR:
        message += f". Lengths may be off by {length_error:.0%}"
    warn(message)
    return float(height), float(width)

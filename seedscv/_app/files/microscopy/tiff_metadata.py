"""Read and build the metadata that OME-TIFF and ImageJ keep in a TIFF's ImageDescription tag.

It gives the size of a pixel, which is returned as a `PixelGrid`. For an OME-TIFF, it also names the
*companion* files, which hold other planes of the image. A *series* is one of several images in a
file.
"""

import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from seedscv._app.files.interface.grid import PixelGrid, grid_from_sizes
from seedscv._app.files.interface.units import MICROMETRES, NO_UNIT

_OME_DEFAULT_UNIT = "µm"
# The range of pixels per centimetre that TIFF's fractions of 32-bit integers hold accurately.
_MIN_RESOLUTION = 1e-3
_MAX_RESOLUTION = 2**32


def read_grid(tiff: Any, page: Any, series_number: int) -> PixelGrid:
    """Read the spacing of one series of a `tifffile.TiffFile`. `page` is its first page."""
    if tiff.is_ome:
        return _read_ome_grid(_ome_pixels_attributes(tiff, series_number))
    if tiff.is_imagej:
        return _read_imagej_grid(tiff.imagej_metadata or {}, page)
    return PixelGrid()


def _read_ome_grid(attributes: dict[str, str]) -> PixelGrid:
    sizes = {}
    for axis in "ZYX":
        key = f"PhysicalSize{axis}"
        sizes[axis] = attributes.get(key), attributes.get(f"{key}Unit", _OME_DEFAULT_UNIT)
    return grid_from_sizes(sizes)


def _read_imagej_grid(metadata: dict[str, Any], page: Any) -> PixelGrid:
    unit = metadata.get("unit")
    # In a calibrated image, ImageJ leaves out a slice spacing of exactly one unit.
    slice_spacing = metadata.get("spacing", 1 if unit else None)
    sizes = {"Z": (slice_spacing, metadata.get("zunit", unit))}
    for axis in "YX":
        pixels, length = page.tags.valueof(f"{axis}Resolution", (1, 1))
        size = length / pixels if pixels else None
        sizes[axis] = size, metadata.get(f"{axis.lower()}unit", unit)
    return grid_from_sizes(sizes)


def ome_metadata(grid: PixelGrid, axes: str) -> dict[str, Any]:
    """Build the `metadata` from which tifffile writes OME-XML, with the spacing in micrometres."""
    metadata: dict[str, Any] = {"axes": axes}
    for axis in axes:
        if axis in grid.spacing:
            metadata[f"PhysicalSize{axis}"] = grid.spacing[axis]
            if grid.units.get(axis) == NO_UNIT:
                metadata[f"PhysicalSize{axis}Unit"] = NO_UNIT
    return metadata


def resolution_arguments(grid: PixelGrid) -> dict[str, Any]:
    """Build tifffile's arguments for TIFF's own resolution tags, for programs that ignore OME."""
    resolution = [MICROMETRES["centimeter"] / grid.spacing.get(axis, math.inf) for axis in "XY"]
    if grid.has_unit and all(_MIN_RESOLUTION < value < _MAX_RESOLUTION for value in resolution):
        return {"resolution": resolution, "resolutionunit": "centimeter"}
    return {}


def companion_files(tiff: Any) -> list[Path]:
    """Return the files in which an OME-TIFF's planes are stored."""
    names = {element.get("FileName") for element in _find_in_ome(tiff, ".//{*}TiffData/{*}UUID")}
    return [Path(tiff.filehandle.dirname, name) for name in names if name]


def _find_in_ome(tiff: Any, pattern: str) -> list[ElementTree.Element]:
    try:
        return ElementTree.fromstring(tiff.ome_metadata).findall(pattern) if tiff.is_ome else []
    except ElementTree.ParseError:
        return []


def _ome_pixels_attributes(tiff: Any, series_number: int) -> dict[str, str]:
    """Return the attributes of the OME Pixels element that describes one of tifffile's series.

    tifffile keeps the order of the Image elements, but skips those without planes. So the series
    are matched to the elements one after another, by name and size.
    """
    remaining_images = iter(_find_in_ome(tiff, "{*}Image"))
    attributes: dict[str, str] = {}
    for series in tiff.series[: series_number + 1]:
        size = str(series.keyframe.imagelength), str(series.keyframe.imagewidth)
        matches = (
            pixels.attrib
            for image in remaining_images
            if series.kind != "ome" or image.get("Name", "") == series.name
            for pixels in image.findall("{*}Pixels")
            if (pixels.get("SizeY"), pixels.get("SizeX")) == size
        )
        attributes = next(matches, {})
    return attributes

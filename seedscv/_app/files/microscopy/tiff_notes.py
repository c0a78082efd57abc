"""What OME and ImageJ note in a TIFF's description: the spacing, and further files."""

import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from seedscv._app.files.interface.grid import PixelGrid, grid_from_sizes
from seedscv._app.files.interface.units import MICROMETRES, NO_UNIT


def grid_of(tiff: Any, page: Any, series: int) -> PixelGrid:
    """The spacing of the series with this number, which starts at `page`."""
    if tiff.is_ome:
        given = _pixels_of(tiff, series)
        keys = {axis: f"PhysicalSize{axis}" for axis in "ZYX"}
        return grid_from_sizes(
            {a: (given.get(k), given.get(f"{k}Unit", "µm")) for a, k in keys.items()}
        )
    if not tiff.is_imagej:
        return PixelGrid()
    notes = tiff.imagej_metadata or {}
    unit = notes.get("unit")
    # ImageJ leaves out a depth of one unit.
    sizes = {"Z": (notes.get("spacing", unit and 1), notes.get("zunit", unit))}
    for axis, tag in ("Y", "YResolution"), ("X", "XResolution"):
        count, length = page.tags.valueof(tag, (1, 1))
        sizes[axis] = count and length / count, notes.get(f"{axis.lower()}unit", unit)
    return grid_from_sizes(sizes)


def ome_notes(grid: PixelGrid, axes: str) -> dict[str, Any]:
    """The metadata from which tifffile writes OME's description. Its default unit is the µm."""
    notes: dict[str, Any] = {"axes": axes}
    for axis in filter(grid.spacing.__contains__, axes):
        notes[f"PhysicalSize{axis}"] = grid.spacing[axis]
        if grid.units.get(axis) == NO_UNIT:
            notes[f"PhysicalSize{axis}Unit"] = NO_UNIT
    return notes


def resolution_of(grid: PixelGrid) -> dict[str, Any]:
    """The spacing as TIFF's own tags, for programs that do not read OME's description."""
    counts = [MICROMETRES["centimeter"] / grid.spacing.get(axis, math.inf) for axis in "XY"]
    if grid.has_unit and all(1e-3 < count < 2**32 for count in counts):
        return {"resolution": counts, "resolutionunit": "centimeter"}
    return {}


def other_files(tiff: Any) -> list[Path]:
    """The files in which an OME-TIFF says that it has planes."""
    names = {element.get("FileName") for element in _found(tiff, ".//{*}TiffData/{*}UUID")}
    return [Path(tiff.filehandle.dirname, name) for name in names if name]


def _found(tiff: Any, pattern: str) -> list[ElementTree.Element]:
    try:
        return ElementTree.fromstring(tiff.ome_metadata).findall(pattern) if tiff.is_ome else []
    except ElementTree.ParseError:
        return []


def _pixels_of(tiff: Any, number: int) -> dict[str, str]:
    """The attributes of a series. tifffile keeps their order, but skips those without planes."""
    images = iter(_found(tiff, "{*}Image"))
    found: dict[str, str] = {}
    for series in tiff.series[: number + 1]:
        size = [str(series.keyframe.imagelength), str(series.keyframe.imagewidth)]
        described = (
            pixels.attrib
            for image in images
            for pixels in image.findall("{*}Pixels")
            if series.kind != "ome" or image.get("Name", "") == series.name
        )
        found = next((one for one in described if [one.get("SizeY"), one.get("SizeX")] == size), {})
    return found

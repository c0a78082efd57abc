"""Parse the text header of a NRRD or MetaImage file, for the facts that SimpleITK does not report.

These are the names of the files that hold the voxels, the units of length, and whether a voxel size
is stated at all. Where it is not, ITK reports a size of 1.

A *grid* (`PixelGrid`) is the size of the voxels and their position. Its *affine* is a 4×4 matrix
from voxel indices to the patient's RAS coordinates (right, anterior, superior).
"""

import glob
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.interface.grid import PixelGrid, grid_from_sizes
from seedscv._app.files.interface.units import NO_UNIT, length_unit, millimetres_in

_MAX_HEADER_BYTES = 2**20
_DATA_FILE_FIELD = re.compile(rb"(?im)^(?:data ?file:|ElementDataFile *[=:])[ \t]*")
_NUMBERED_FILES = re.compile(r"(.*?)%\d*d(\S*)\s+-?\d")
"""A pattern such as "slice%03d.raw 1 40 1", with the text before and after the number."""
_SPATIAL_KINDS = ("domain", "space", "time", "???", "none")
"""The NRRD axes that ITK makes axes of the image. An axis of any other kind holds the channels."""
_SAME_NUMBER_TOLERANCE = 1e-3
"""The relative difference up to which two headers state the same voxel size."""


@dataclass(frozen=True)
class HeaderUnits:
    """The units of a header's x, y and z coordinates, as it spells them. It may state none."""

    names: tuple[str, ...] = ()

    def to_millimetres(self) -> Any:
        """Return the 4×4 matrix that scales the header's coordinates to millimetres."""
        factors = np.ones(4)
        for axis, name in enumerate(self.names[:3]):
            factors[axis] = millimetres_in(length_unit(name) or NO_UNIT)
        return np.diag(factors)


def read_grid(path: Path, affine: Any, axes: str) -> PixelGrid:
    """Return a file's grid, given its named `axes` and the RAS `affine` that ITK read from it.

    Without a unit, lengths are in millimetres, as ITK and 3D Slicer assume.
    """
    header = _read_header(path)
    if header.startswith(b"NRRD"):
        fields = _parse_fields(header, ":")
        sized_axes, units = _nrrd_sized_axes_and_units(fields)
    else:
        fields = _parse_fields(header, "=")
        sized_axes = "XYZ" if fields.keys() & {"elementspacing", "elementsize"} else ""
        units = HeaderUnits()
    in_millimetres = units.to_millimetres() @ affine
    steps = np.linalg.norm(in_millimetres[:3, :3], axis=0)
    sizes = {}
    for number, axis in enumerate("XYZ"):
        if axis in axes and axis in sized_axes:
            name = units.names[number] if number < len(units.names) else "mm"
            sizes[axis] = steps[number] / millimetres_in(length_unit(name) or NO_UNIT), name
    return replace(grid_from_sizes(sizes), affine=in_millimetres, header=units)


def _nrrd_sized_axes_and_units(fields: dict[str, str]) -> tuple[str, HeaderUnits]:
    """Return the letters of the axes that have a size, and the units.

    A NRRD has either "space directions" with "space units", which describe the coordinate system,
    or "spacings" with "units", which have an entry for each axis of the array, channels included.
    """
    kinds = fields.get("kinds", "").lower().split()

    def for_spatial_axes(entries: list[str]) -> list[str]:
        if len(kinds) != len(entries):
            return entries
        return [entry for entry, kind in zip(entries, kinds, strict=True) if kind in _SPATIAL_KINDS]

    if "spacedirections" in fields:
        sized_axes = "XYZ"
    else:
        spacings = for_spatial_axes(fields.get("spacings", "").split())
        pairs = zip("XYZ", spacings, strict=False)
        sized_axes = "".join(axis for axis, spacing in pairs if math.isfinite(float(spacing)))
    names = _quoted_words(fields.get("spaceunits", ""))
    if not any(names):
        names = for_spatial_axes(_quoted_words(fields.get("units", "")))[:3]
    # An axis with an empty unit takes that of the others.
    common_name = next(filter(None, names), None)
    filled = tuple(name or common_name for name in names) if common_name else ()
    return sized_axes, HeaderUnits(filled)


def inherit_units(mask: PixelGrid, image: PixelGrid) -> PixelGrid:
    """Return a mask's grid, converted with its image's units if it has lost its own.

    That is assumed if the mask states no unit, and its voxel sizes are the same numbers as in the
    image's header. Programs that are built on ITK drop a NRRD's units when they save a mask.
    """
    if not isinstance(image.header, HeaderUnits) or mask.header != HeaderUnits():
        return mask
    rescaled = image.header.to_millimetres() @ mask.affine
    mask_steps, image_steps = (
        np.sort(np.linalg.norm(affine[:3, :3], axis=0)) for affine in (rescaled, image.affine)
    )
    if np.allclose(mask_steps, image_steps, rtol=_SAME_NUMBER_TOLERANCE, atol=0):
        return replace(mask, affine=rescaled)
    return mask


def nrrd_key_values(path: Path) -> dict[str, str]:
    """Return the "key:=value" lines of a NRRD, in which programs keep their own metadata."""
    pairs = (line.partition(":=") for line in _decode_lines(_read_header(path)))
    return {key: value for key, separator, value in pairs if separator}


def data_file_names(path: Path) -> list[str]:
    """List the files that hold a header's voxels, relative to its folder and as it spells them."""
    header = _read_header(path)
    field = _DATA_FILE_FIELD.search(header)
    lines = _decode_lines(header[field.end() :]) if field else []
    if not lines or lines[0].upper() in ("", "LOCAL"):
        return []
    if lines[0].startswith("LIST"):
        return [name for name in lines[1:] if name]
    if numbered := _NUMBERED_FILES.match(lines[0]):
        pattern = f"{glob.escape(numbered[1])}*{glob.escape(numbered[2])}"
        return sorted(glob.glob(pattern, root_dir=path.parent))
    return [lines[0]]


def with_renamed_data_files(path: Path, rename: Callable[[str], str]) -> bytes:
    """Return a detached header in which `rename` was applied to every line that names data files.

    Those lines may also hold a keyword or numbers, which `rename` must leave as they are.
    """
    header = _read_header(path)
    field = _DATA_FILE_FIELD.search(header)
    if field is None:
        return header
    lines = _decode_lines(header[field.end() :])
    n_renamed = len(lines) if lines[0].startswith("LIST") else 1
    lines[:n_renamed] = map(rename, lines[:n_renamed])
    text = "".join(f"{line}\n" for line in lines)
    return header[: field.end()] + text.encode(errors="surrogateescape")


def _read_header(path: Path) -> bytes:
    """Return the text at the start of a file. An empty line ends it in a NRRD."""
    with path.open("rb") as file:
        start = file.read(_MAX_HEADER_BYTES)
    end_marker = rb"\r?\n\r?\n" if start.startswith(b"NRRD") else rb"\0"
    return re.split(end_marker, start, maxsplit=1)[0]


def _decode_lines(text: bytes) -> list[str]:
    return [line.strip().decode(errors="surrogateescape") for line in text.splitlines()]


def _parse_fields(header: bytes, separator: str) -> dict[str, str]:
    """Return a header's fields by their names, in lower case and without spaces."""
    fields: dict[str, str] = {}
    for line in _decode_lines(header):
        name, _, value = line.partition(separator)
        if not value.startswith("="):  # "name:=value" is a user's own note in a NRRD.
            fields.setdefault(name.replace(" ", "").lower(), value.strip())
    return fields


def _quoted_words(text: str) -> list[str]:
    return re.findall(r'"([^"]*)"', text)

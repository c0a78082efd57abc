"""Write labels as NRRD or MetaImage: a short text header, followed by compressed voxels.

With a detached header (.nhdr or .mhd), the voxels go into a second file that the header names.

The headers have the fields that ITK writes. We do not let ITK write them, because it ignores a
failed write, knows no unit of length, and cannot open every path on Windows.

A *grid* (`PixelGrid`) is the size of the voxels and their position. Its affine matrix gives RAS
patient coordinates (right, anterior, superior), and both formats need LPS (left, posterior,
superior).
"""

import gzip
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.interface.grid import PixelGrid
from seedscv._app.files.medical.coordinates import RAS_TO_LPS
from seedscv._app.files.medical.text_headers import HeaderUnits
from seedscv._core.atomic_files import atomic_stream, atomic_write, checked_stream

SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")
_NRRD_SUFFIXES = (".nrrd", ".nhdr")
_DATA_FILE_SUFFIXES = {".nhdr": ".raw.gz", ".mhd": ".zraw"}
_IMPOSSIBLE_IN_DATA_FILE_NAME = {
    ".nhdr": re.compile(r"%\d*d|[\x00-\x1f]"),
    ".mhd": re.compile(r"[%\\\x00-\x1f]"),
}
"""Readers take "%" for a pattern of numbered files and "\\" for a folder. Neither can be
escaped."""
_AMBIGUOUS_NAME_START = re.compile(r"LIST|[\s=:]|.:")
"""Readers take these for a keyword, a separator or a drive, unless "./" comes first."""
_METAIMAGE_INTEGER_TYPES = {1: "CHAR", 2: "SHORT", 4: "INT", 8: "LONG_LONG"}
"""The names of the integer types, by their size in bytes."""
_DEFLATE_LEVEL = 3
"""Higher levels of zlib are slower, and make label files only slightly smaller."""
_MILLIMETRES_PER_MICROMETRE = 1e-3


def data_file_of(path: Path) -> Path | None:
    """Return the file for the voxels, if `path` is the name of a detached header."""
    suffix = _DATA_FILE_SUFFIXES.get(path.suffix.lower())
    return path.with_suffix(suffix) if suffix else None


def check_name(path: Path) -> None:
    """Refuse the name of a detached header that could not refer to its data file."""
    suffix = path.suffix.lower()
    pattern = _IMPOSSIBLE_IN_DATA_FILE_NAME.get(suffix)
    if pattern and (found := pattern.search(path.stem)):
        single_file = ".nrrd" if suffix in _NRRD_SUFFIXES else ".mha"
        raise ValueError(
            f"{path}: a {suffix} header cannot refer to a data file with {found[0]!r} in its name; "
            f"choose another name, or write {single_file}"
        )


def write(path: Path, labels: NDArray[Any], grid: PixelGrid) -> None:
    """Write (Y, X) or (Z, Y, X) integer labels atomically, with their grid and nothing else."""
    check_name(path)
    labels = np.ascontiguousarray(labels, labels.dtype.newbyteorder("<"))
    data_file = data_file_of(path)
    data_name = None
    if data_file is not None:
        prefix = "./" if _AMBIGUOUS_NAME_START.match(data_file.name) else ""
        data_name = prefix + data_file.name
    if path.suffix.lower() in _NRRD_SUFFIXES:
        data = gzip.compress(labels.data, _DEFLATE_LEVEL, mtime=0)
        lines = _nrrd_header(labels, grid, data_name)
    else:
        data = zlib.compress(labels.data, _DEFLATE_LEVEL)
        lines = _metaimage_header(labels, grid, data_name, len(data))
    header = os.fsencode("".join(f"{line}\n" for line in lines))
    if data_file is None:
        with atomic_stream(path) as stream:
            stream.write(header)
            stream.write(data)
        return
    # Complete both temporary files before either replaces its target.
    with atomic_write(path) as header_draft:
        with checked_stream(header_draft) as stream:
            stream.write(header)
        with atomic_stream(data_file) as stream:
            stream.write(data)


def _nrrd_header(labels: NDArray[Any], grid: PixelGrid, data_name: str | None) -> list[str]:
    ndim = labels.ndim
    affine = _lps_affine(grid)
    # ITK ignores a NRRD's units. So write the coordinates in the input image's own units, or the
    # labels would not line up with that image in programs that are built on ITK.
    units = grid.header if isinstance(grid.header, HeaderUnits) else HeaderUnits()
    affine = np.linalg.solve(units.to_millimetres(), affine)
    directions = " ".join(f"({_join(step, ',')})" for step in affine[:ndim, :ndim].T)
    lines = [
        "NRRD0004",
        f"type: {labels.dtype.name}",
        f"dimension: {ndim}",
        "space: left-posterior-superior" if ndim == 3 else f"space dimension: {ndim}",
        f"sizes: {' '.join(map(str, labels.shape[::-1]))}",
        f"space directions: {directions}",
        f"space origin: ({_join(affine[:ndim, 3], ',')})",
        f"kinds: {' '.join(['domain'] * ndim)}",
        "endian: little",
        "encoding: gzip",
    ]
    if units.names:
        lines.append("space units: " + " ".join(f'"{name}"' for name in units.names[:ndim]))
    # An empty line separates the header from voxels in the same file.
    return [*lines, f"data file: {data_name}" if data_name else ""]


def _metaimage_header(
    labels: NDArray[Any], grid: PixelGrid, data_name: str | None, data_bytes: int
) -> list[str]:
    ndim = labels.ndim
    affine = _lps_affine(grid)
    spacing = np.linalg.norm(affine[:ndim, :ndim], axis=0)
    directions = affine[:ndim, :ndim] / spacing
    unsigned = "U" if labels.dtype.kind == "u" else ""
    return [
        "ObjectType = Image",
        f"NDims = {ndim}",
        "BinaryData = True",
        "BinaryDataByteOrderMSB = False",
        "CompressedData = True",
        f"CompressedDataSize = {data_bytes}",
        f"TransformMatrix = {_join(directions.T.ravel())}",
        f"Offset = {_join(affine[:ndim, 3])}",
        f"ElementSpacing = {_join(spacing)}",
        f"DimSize = {' '.join(map(str, labels.shape[::-1]))}",
        f"ElementType = MET_{unsigned}{_METAIMAGE_INTEGER_TYPES[labels.dtype.itemsize]}",
        f"ElementDataFile = {data_name or 'LOCAL'}",
    ]


def _lps_affine(grid: PixelGrid) -> Any:
    """Return the 4×4 matrix from voxel indices to LPS millimetres, which both formats use."""
    if grid.affine is None:
        return grid.upright_affine(_MILLIMETRES_PER_MICROMETRE if grid.has_unit else 1)
    return RAS_TO_LPS @ grid.affine


def _join(numbers: Iterable[float], separator: str = " ") -> str:
    return separator.join(f"{number + 0.0:.15g}" for number in numbers)  # Adding 0 turns -0 into 0.

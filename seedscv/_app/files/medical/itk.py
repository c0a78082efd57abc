"""Read NRRD and MetaImage files with SimpleITK, from the `medical` extra.

This module also opens the .hdr and .img pairs of Analyze and NIfTI. Their voxels come from nibabel,
because ITK replaces NaN, and the missing end of a truncated file, with zeros.

SimpleITK runs in a worker process (`itk_process`). It reports positions in LPS patient coordinates
(left, posterior, superior), which are converted here to RAS (right, anterior, superior). A
*detached* header is one whose voxels are in other files.
"""

import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.grid import grid_from_affine
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.medical import itk_process, nifti, text_headers
from seedscv._app.files.medical.coordinates import LPS_TO_RAS
from seedscv._core.libraries.extras import require

# ITK's names for its readers, which it calls ImageIO classes.
_NRRD = "NrrdImageIO"
_METAIMAGE = "MetaImageIO"
_ANALYZE = "NiftiImageIO"


@dataclass(frozen=True, eq=False)
class ItkHeader:
    """What SimpleITK reports about a file before it reads the voxels."""

    path: Path
    image_io: str
    size: tuple[int, ...]
    """The lengths of the axes X and Y, and of any Z and T."""
    channels: int
    dtype: np.dtype[Any]
    affine: Any
    """The 4×4 matrix from voxel indices (x, y, z, 1) to RAS coordinates in the file's own unit."""

    def read(self) -> NDArray[Any]:
        """Read the voxels. Their axes are those of `size` in reverse, and then any channels."""
        n_bytes = math.prod(self.size) * self.channels * self.dtype.itemsize
        with _under_ascii_names(self.path, self.image_io) as path:
            voxels: NDArray[Any] = itk_process.read_voxels(path, self.image_io, n_bytes)
        return voxels


def image_io_for(path: Path, head: bytes) -> str | None:
    """Return the name of ITK's reader for NRRD, MetaImage or a .hdr and .img pair, or None."""
    if head.startswith(b"NRRD000") or kinds.suffix_of(path) in (".nrrd", ".nhdr"):
        return _NRRD
    if kinds.suffix_of(path) in (".mha", ".mhd"):
        return _METAIMAGE
    return _ANALYZE if nifti.find_pair(path) else None


def files_of(path: Path, image_io: str) -> list[Path]:
    """List the files that a detached header refers to, or both files of a pair."""
    if image_io in (_NRRD, _METAIMAGE):
        return [path.parent / name for name in text_headers.data_file_names(path)]
    return list(nifti.find_pair(path) or ())


def open_with_itk(path: Path, image_io: str) -> StoredArray:
    """Read a file's header. The result has the axes (T, Z, Y, X, C), without those it lacks."""
    for part in files_of(path, image_io):
        if not part.exists():
            raise UnreadableError(f"has its voxels in {part.name}, which is missing")
        kinds.check_ordinary_file(part)  # ITK would stall on a pipe.
    if image_io == _ANALYZE and (pair := nifti.find_pair(path)):
        stored = nifti.open_pair(path, pair)
        if nifti.is_nifti_pair(pair):
            return stored
        # Programs disagree on the orientation of an Analyze volume. Follow ITK, as most do.
        affine = _read_header_or_refuse(pair.header, image_io).affine
        return replace(stored, grid=grid_from_affine(affine, stored.axes))
    header = _read_header_or_refuse(path, image_io)
    if len(header.size) > 4:
        raise UnreadableError(f"holds an array of shape {header.size}, which is no volume")
    shape = header.size[::-1]
    axes = "TZYX"[-len(shape) :]
    if header.channels > 1:
        shape += (header.channels,)
        axes += "C"
    if image_io in (_NRRD, _METAIMAGE):
        grid = text_headers.read_grid(path, header.affine, axes)
    else:
        grid = grid_from_affine(header.affine, axes)
    decode = partial(_read_window, header, shape)
    return StoredArray(path, shape, header.dtype, axes, decode, in_windows=False, grid=grid)


def _read_header_or_refuse(path: Path, image_io: str) -> ItkHeader:
    try:
        return read_header(path, image_io)
    except RuntimeError as error:
        raise UnreadableError(
            f"cannot be read by SimpleITK ({error}); copy it again if it is truncated, or convert "
            "it to NIfTI"
        ) from error


def read_header(path: Path, image_io: str) -> ItkHeader:
    """Read a header with the ITK reader of this name. A failure is a RuntimeError."""
    if not itk_process.is_installed():
        require("SimpleITK", "medical", f"Reading {path.name}")
    path = Path(os.path.abspath(path))
    with _under_ascii_names(path, image_io) as ascii_path:
        information = itk_process.read_information(ascii_path, image_io)
    ndim = len(information["size"])
    steps = np.reshape(information["direction"], (ndim, ndim)) * information["spacing"]
    spatial = slice(min(ndim, 3))
    affine = np.eye(4)
    affine[spatial, spatial] = steps[spatial, spatial]
    affine[spatial, 3] = information["origin"][spatial]
    return ItkHeader(
        path,
        image_io,
        size=information["size"],
        channels=information["channels"],
        dtype=information["dtype"],
        affine=LPS_TO_RAS @ affine,
    )


def _read_window(header: ItkHeader, shape: tuple[int, ...], index: Index) -> MaskedPixels:
    return MaskedPixels(header.read().reshape(shape)[index])


@contextmanager
def _under_ascii_names(path: Path, image_io: str) -> Iterator[Path]:
    """Yield a path to the same image, such that its name and those of its data files are ASCII.

    ITK cannot open other names on Windows, nor anywhere if they are not valid UTF-8. Such files
    are linked into a temporary folder, and a detached header is rewritten to match. The name of
    the folder does not matter, because the worker process enters it.
    """
    has_text_header = image_io in (_NRRD, _METAIMAGE)
    data_names = text_headers.data_file_names(path) if has_text_header else []
    if all(name.isascii() for name in (path.name, *data_names)):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="seedscv-") as folder:
        ascii_path = Path(folder, _to_ascii_name(path.name))
        if data_names:
            ascii_path.write_bytes(text_headers.with_renamed_data_files(path, _to_ascii_name))
        else:
            _link_or_copy(path, ascii_path)
        for name in data_names:
            link = Path(folder, _to_ascii_name(name))
            if not link.exists():
                _link_or_copy(path.parent / name, link)
        yield ascii_path


def _to_ascii_name(name: str) -> str:
    """Replace non-ASCII characters, path separators and "~" by "~" and their hexadecimal code."""
    return re.sub(r"[^ -}]|[/\\:]", lambda match: f"~{ord(match[0]):x}", name)


def _link_or_copy(source: Path, link: Path) -> None:
    try:
        link.symlink_to(source)
    except OSError:  # On Windows, symbolic links need a privilege that most users lack.
        shutil.copyfile(source, link)

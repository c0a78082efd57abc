"""NIfTI-1 and NIfTI-2 files, through nibabel. Their axes i, j and k are X, Y and Z."""

import gzip
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.grid import Grid, placed
from seedscv._app.files.interface.picture import Picture
from seedscv._app.files.interface.stored import Index, Stored
from seedscv._app.files.kinds import head_of
from seedscv._core.atomic_files import atomic_write
from seedscv._core.libraries.extras import require

NIFTI_SUFFIXES = (".nii", ".nii.gz")
_GZIP_START = b"\x1f\x8b"
_BEST_GZIP_RATIO = 1032
_LONGEST_SIDE_IN_NIFTI_1 = 32767
_LENGTH_BITS, _UNITS = 0b111, {1: "meter", 2: "millimeter", 3: "micrometer"}
_PLACING_FIELDS = (
    *("pixdim", "xyzt_units", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)
# As (axis, direction) in nibabel's world: down from the head, back from the face, to the right.
_AS_VIEWED = np.array([[2, -1], [1, -1], [0, 1]])


def is_nifti(path: Path) -> bool:
    """Whether a file is named as NIfTI."""
    return path.name.lower().endswith(NIFTI_SUFFIXES)


def load_nibabel() -> Any:
    """The nibabel module, or an ImportError that names the extra."""
    return require("nibabel", "nifti", "NIfTI")


def open_nifti(path: Path) -> Stored:
    """Read a file's header."""
    with _opened(path) as (image, _):
        header, shape, dtype = image.header, image.shape, image.get_data_dtype()
        if len(shape) > 5 or min(shape, default=-1) < 0:
            raise UnreadableError(f"holds an array of shape {shape}, which is no volume")
        room = path.stat().st_size * (_BEST_GZIP_RATIO if _is_compressed(path) else 1)
        axes = "XYZTC"[: len(shape)]
        is_cut_short = math.prod(shape) * dtype.itemsize > room
        if dtype.names:  # RGB or RGBA
            shape, axes, dtype = (*shape, len(dtype.names)), axes + "C", np.dtype(np.uint8)
        if dtype.kind not in "uif":
            raise UnreadableError(f"holds {dtype} values; a volume needs real numbers")
        unit = _UNITS.get(int(header["xyzt_units"]) & _LENGTH_BITS, "millimeter")
        grid = replace(placed(image.affine, axes, unit), header=header)
        if not (header["qform_code"] or header["sform_code"]) or _orientation(image.affine) is None:
            grid = replace(grid, affine=None)
    decode = partial(_decode, path, is_cut_short)
    return Stored(path, shape, dtype, axes, decode, in_windows=False, grid=grid)


def _is_compressed(path: Path) -> bool:
    return head_of(path).startswith(_GZIP_START)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    nibabel = load_nibabel()
    with gzip.open(path) if _is_compressed(path) else path.open("rb") as stream:
        start = stream.read(nibabel.Nifti2Header.sizeof_hdr)
        kinds = nibabel.Nifti1Image, nibabel.Nifti2Image
        kind = next((one for one in kinds if one.header_class.may_contain_header(start)), None)
        if kind is None:
            raise UnreadableError("has no whole NIfTI header; check its format, or copy it again")
        stream.seek(0)
        yield kind.from_stream(stream), stream


def _decode(path: Path, is_cut_short: bool, index: Index) -> Picture:
    if is_cut_short:  # nibabel would first take all the memory that the header asks for.
        raise UnreadableError("truncated: its voxels run past the end of the file; copy it again")
    with _opened(path) as (image, stream):
        voxels = image.dataobj
        is_scaled = (voxels.slope, voxels.inter) != (1, 0) and not voxels.dtype.names
        # Half the memory of nibabel's float64, where that holds every value.
        dtype = np.promote_types(voxels.dtype, np.float32) if is_scaled else None
        index = index[: voxels.ndim]
        if index != tuple(slice(0, side) for side in voxels.shape):
            values = np.asarray(voxels[index], dtype)
        elif is_scaled:
            values = np.asarray(voxels, dtype)
        else:
            values = np.asarray(voxels.get_unscaled())
        stream.read(1)  # gzip compares its checksum only at the end.
    return Picture(structured_to_unstructured(values) if values.dtype.names else values)


def viewing_order(affine: Any) -> list[tuple[int, int]] | None:
    """Which of the axes Z, Y and X, in which direction, run down, back and right in the body."""
    if affine is None or (stored := _orientation(affine)) is None:
        return None
    turn = load_nibabel().orientations.ornt_transform(_AS_VIEWED, stored[::-1])
    return [(int(axis), int(direction)) for axis, direction in turn]


def _orientation(affine: NDArray[Any]) -> Any:
    if not np.isfinite(affine).all():
        return None
    found = load_nibabel().io_orientation(affine)
    return found if np.isfinite(found).all() else None


def write_nifti(path: Path, labels: NDArray[Any], grid: Grid) -> None:
    """Write (Y, X) or (Z, Y, X) labels atomically, with the place of their image and no more."""
    nibabel, like = load_nibabel(), grid.header
    is_wide = isinstance(like, nibabel.Nifti2Header) or max(labels.shape) > _LONGEST_SIDE_IN_NIFTI_1
    kind = nibabel.Nifti2Image if is_wide else nibabel.Nifti1Image
    image = kind(labels.T, None)
    if isinstance(like, nibabel.Nifti1Header):
        for name in _PLACING_FIELDS:  # The scaling, the display range and any notes are the scan's.
            image.header[name] = like[name]
    elif grid.affine is not None:
        image.set_qform(grid.affine, "scanner")
        image.set_sform(grid.affine, "scanner")
        image.header.set_xyzt_units("mm")
    else:
        image = kind(labels.T, grid.upright_affine())
        image.header.set_xyzt_units("micron" if grid.has_unit else "unknown")
    image.header.set_intent("label")
    with atomic_write(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as stream:
                image.to_stream(stream)
        else:
            image.to_stream(file)

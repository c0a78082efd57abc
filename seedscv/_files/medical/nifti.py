"""NIfTI-1 and NIfTI-2 files, through nibabel. Their axes i, j and k are X, Y and Z."""

import gzip
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from seedscv._core.extras import require
from seedscv._files.errors import UnreadableError, blaming
from seedscv._files.kinds import head_of
from seedscv._files.picture import Picture
from seedscv._files.stored import Index, Stored, spacing_from
from seedscv._files.writing.atomic import atomic_write

NIFTI_SUFFIXES = (".nii", ".nii.gz")
_GZIP_START = b"\x1f\x8b"
_BEST_GZIP_RATIO = 1032
_LONGEST_SIDE_IN_NIFTI_1 = 32767
_LENGTH_BITS, _UNITS = 0b111, {1: "m", 2: "mm", 3: "micron"}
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


def open_nifti(path: Path) -> tuple[Stored, Any]:
    """The array in a file, unread, and its header."""
    with blaming(path), _opened(path) as (image, _):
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
        unit = _UNITS.get(int(header["xyzt_units"]) & _LENGTH_BITS, "mm")
        sizes = np.linalg.norm(image.affine[:3, :3], axis=0)
        spacing = spacing_from({a: (size, unit) for a, size in zip("XYZ", sizes, strict=True)})
    decode = partial(_decode, path, is_cut_short)
    return Stored(path, shape, dtype, axes, decode, in_windows=False, spacing=spacing), header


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


def _decode(path: Path, is_cut_short: bool, _: Index) -> Picture:
    if is_cut_short:  # nibabel would first take all the memory that the header asks for.
        raise UnreadableError("truncated: its voxels run past the end of the file; copy it again")
    with _opened(path) as (image, stream):
        voxels = image.dataobj
        is_scaled = (voxels.slope, voxels.inter) != (1, 0) and not voxels.dtype.names
        if is_scaled:  # in half the memory of nibabel's float64, where that holds every value
            values = np.asarray(voxels, np.promote_types(voxels.dtype, np.float32))
        else:
            values = np.asarray(voxels.get_unscaled())
        stream.read(1)  # gzip compares its checksum only at the end.
    return Picture(structured_to_unstructured(values) if values.dtype.names else values)


def turned_like(voxels: NDArray[Any], header: Any, other: Any) -> NDArray[Any] | None:
    """(Z, Y, X, ...) voxels flipped onto the grid of another header; None if no flips do that."""
    orientations = load_nibabel().orientations
    affine, wanted = header.get_best_affine(), other.get_best_affine()
    if np.array_equal(affine, wanted, equal_nan=True):
        return voxels
    if (start := _orientation(affine)) is None or (end := _orientation(wanted)) is None:
        return None
    turn = orientations.ornt_transform(start, end)
    turned = affine @ orientations.inv_ornt_aff(turn, voxels.shape[2::-1])
    if not np.allclose(turned, wanted, atol=0.01 * abs(wanted[:3, :3]).max()):
        return None
    return np.asarray(orientations.apply_orientation(voxels.swapaxes(0, 2), turn)).swapaxes(0, 2)


def viewing_order(header: Any) -> list[tuple[int, int]] | None:
    """Which of the axes Z, Y and X, in which direction, run down, back and right in the body."""
    if not (header["qform_code"] or header["sform_code"]):
        return None
    if (stored := _orientation(header.get_best_affine())) is None:
        return None
    turn = load_nibabel().orientations.ornt_transform(_AS_VIEWED, stored[::-1])
    return [(int(axis), int(direction)) for axis, direction in turn]


def _orientation(affine: NDArray[Any]) -> Any:
    if not np.isfinite(affine).all():
        return None
    found = load_nibabel().io_orientation(affine)
    return found if np.isfinite(found).all() else None


def write_nifti(
    path: Path, labels: NDArray[Any], like: Any, spacing: tuple[float, ...], unit: str
) -> None:
    """Write (Z, Y, X) labels in the place of the header `like`, or else with this spacing."""
    nibabel = load_nibabel()
    is_wide = isinstance(like, nibabel.Nifti2Header) or max(labels.shape) > _LONGEST_SIDE_IN_NIFTI_1
    kind = nibabel.Nifti2Image if is_wide else nibabel.Nifti1Image
    if like is None:
        image = kind(labels.T, np.diag([*spacing[::-1], 1]))
        image.header.set_xyzt_units(unit)
    else:
        # Only the place is copied: the scaling, the display range and any notes are the scan's.
        image = kind(labels.T, None)
        for name in _PLACING_FIELDS:
            image.header[name] = like[name]
    image.header.set_intent("label")
    with atomic_write(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as stream:
                image.to_stream(stream)
        else:
            image.to_stream(file)

"""Read and write NIfTI-1 and NIfTI-2 files with nibabel, and read .hdr and .img pairs.

A pair is either NIfTI or its predecessor, Analyze. NIfTI's axes i, j and k are our X, Y and Z.
"""

import gzip
import io
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.grid import PixelGrid, grid_from_affine
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._core.atomic_files import atomic_stream
from seedscv._core.libraries.extras import require

NIFTI_SUFFIXES = (".nii", ".nii.gz")
_GZIP_SIGNATURE = b"\x1f\x8b"
_MAX_GZIP_RATIO = 1032
"""Deflate cannot compress by more than this factor."""
_GZIP_LEVEL = 3
"""Higher levels are slower, and make label files only slightly smaller."""
_MAX_NIFTI_1_SIDE = 32767
_HEADER_SIZE_FIELDS = tuple(
    size.to_bytes(4, order) for size in (348, 540) for order in ("little", "big")
)
"""A header starts with its own size in either byte order: 540 for NIfTI-2, and otherwise 348."""
_LENGTH_UNIT_BITS = 0b111
_LENGTH_UNITS = {1: "meter", 2: "millimeter", 3: "micrometer"}
_GEOMETRY_FIELDS = (
    *("pixdim", "xyzt_units", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)
"""The fields that labels copy from their scan. The others describe its values or its patient."""
_DISPLAY_ORIENTATION = np.array([[2, -1], [1, -1], [0, 1]])
"""Slices run from head to feet, rows from front to back, and columns to the patient's right.

Each row is an (axis, direction) in RAS coordinates, as nibabel writes orientations.
"""


class ImageFiles(NamedTuple):
    """The files that hold an image's header and its voxels. For a .nii, they are the same."""

    header: Path
    voxels: Path


def is_nifti(path: Path) -> bool:
    """Whether a file is named as a single-file NIfTI."""
    return path.name.lower().endswith(NIFTI_SUFFIXES)


def load_nibabel() -> Any:
    """Import nibabel, or raise an ImportError that names the extra."""
    return require("nibabel", "nifti", "NIfTI")


def find_pair(path: Path) -> ImageFiles | None:
    """Return the .hdr and the .img file, if `path` is one of them. The .img may be missing.

    ENVI and ERDAS use these extensions too, so the header's first bytes are checked.
    """
    if kinds.suffix_of(path) not in (".hdr", ".img"):
        return None

    def sibling(suffix: str) -> Path:
        spellings = suffix, f"{suffix}.gz", suffix.upper()
        candidates = [path.with_name(kinds.stem_of(path) + spelling) for spelling in spellings]
        return next(filter(Path.is_file, candidates), candidates[0])

    pair = ImageFiles(sibling(".hdr"), sibling(".img"))
    if not pair.header.is_file():
        return None
    is_header = kinds.read_head(pair.header).startswith((_GZIP_SIGNATURE, *_HEADER_SIZE_FIELDS))
    return pair if is_header else None


def is_nifti_pair(pair: ImageFiles) -> bool:
    """Whether a pair is NIfTI, and not Analyze."""
    with _load_image(pair) as (image, _):
        return isinstance(image.header, load_nibabel().Nifti1Header)


def open_nifti(path: Path) -> StoredArray:
    """Read the header of a .nii or .nii.gz file. The axes are in nibabel's order, with X first."""
    return _open_image(ImageFiles(path, path))


def open_pair(path: Path, pair: ImageFiles) -> StoredArray:
    """Read the header of the pair that `path` belongs to.

    The axes are in ITK's order, with X last before any channels. That makes a .npy of its labels
    (Z, Y, X), as for the other formats that ITK reads.
    """
    stored = _open_image(pair)
    order = sorted(range(len(stored.axes)), key=lambda axis: "TZYXC".index(stored.axes[axis]))
    return replace(
        stored,
        path=path,
        shape=tuple(stored.shape[axis] for axis in order),
        axes="".join(stored.axes[axis] for axis in order),
        decode=partial(_read_transposed, stored, order),
    )


def _read_transposed(stored: StoredArray, order: list[int], index: Index) -> MaskedPixels:
    stored_index = tuple(index[position] for position in np.argsort(order))
    return MaskedPixels(stored.decode(stored_index).pixels.transpose(order))


def _open_image(files: ImageFiles) -> StoredArray:
    with _load_image(files) as (image, _):
        shape = image.shape
        dtype = image.get_data_dtype()
        if len(shape) > 5 or min(shape, default=-1) < 0:
            raise UnreadableError(f"holds an array of shape {shape}, which is no volume")
        axes = "XYZTC"[: len(shape)]
        if dtype.names:  # RGB or RGBA
            shape = (*shape, len(dtype.names))
            axes += "C"
            dtype = np.dtype(np.uint8)
        if dtype.kind not in "uif":
            raise UnreadableError(f"holds {dtype} values; a volume needs real numbers")
        grid = _read_grid(image, axes)
    decode = partial(_read_window, files)
    return StoredArray(files.header, shape, dtype, axes, decode, in_windows=False, grid=grid)


def _read_grid(image: Any, axes: str) -> PixelGrid:
    """Return the grid of a NIfTI image: from its sform if it has one, and else from its qform."""
    header = image.header
    if not isinstance(header, load_nibabel().Nifti1Header):
        return PixelGrid()
    unit = _LENGTH_UNITS.get(int(header["xyzt_units"]) & _LENGTH_UNIT_BITS, "millimeter")
    grid = replace(grid_from_affine(image.affine, axes, unit), header=header)
    states_position = header["qform_code"] or header["sform_code"]
    if states_position and _closest_orientation(image.affine) is not None:
        return grid
    return replace(grid, affine=None)


def _is_compressed(path: Path) -> bool:
    """Whether a file is gzipped. The raw voxels in an .img may look so by chance."""
    return path.suffix.lower() != ".img" and kinds.read_head(path).startswith(_GZIP_SIGNATURE)


def _open_stream(path: Path) -> Any:
    return gzip.open(path) if _is_compressed(path) else path.open("rb")


@contextmanager
def _load_image(files: ImageFiles) -> Iterator[tuple[Any, Any]]:
    """Yield a nibabel image whose voxels are not read yet, and the stream that holds them."""
    nibabel = load_nibabel()
    image_classes = [nibabel.Nifti1Image, nibabel.Nifti2Image]
    if files.header != files.voxels:
        image_classes = [nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage]
    with ExitStack() as stack:
        streams = {path: stack.enter_context(_open_stream(path)) for path in set(files)}
        start = streams[files.header].read(nibabel.Nifti2Header.sizeof_hdr)
        streams[files.header].seek(0)
        matching = [cls for cls in image_classes if cls.header_class.may_contain_header(start)]
        if not matching:
            raise UnreadableError("has no whole NIfTI header; check its format, or copy it again")
        file_map = {
            "header": nibabel.FileHolder(fileobj=streams[files.header]),
            "image": nibabel.FileHolder(fileobj=streams[files.voxels]),
            "mat": nibabel.FileHolder(fileobj=io.BytesIO()),  # SPM's optional file is not used.
        }
        yield matching[0].from_file_map(file_map), streams[files.voxels]


def _read_window(files: ImageFiles, index: Index) -> MaskedPixels:
    """Read voxels, and apply the header's slope and intercept."""
    with _load_image(files) as (image, stream):
        voxels = image.dataobj
        _check_file_can_hold(files.voxels, math.prod(voxels.shape) * voxels.dtype.itemsize)
        is_scaled = (voxels.slope, voxels.inter) != (1, 0) and not voxels.dtype.names
        # nibabel would scale into float64. Where float32 holds every value, it halves the memory.
        dtype = np.promote_types(voxels.dtype, np.float32) if is_scaled else None
        index = index[: voxels.ndim]
        if index != tuple(slice(0, side) for side in voxels.shape):
            values = np.asarray(voxels[index], dtype)
        elif is_scaled:
            values = np.asarray(voxels, dtype)
        else:
            values = np.asarray(voxels.get_unscaled())
        stream.read(1)  # gzip compares its checksum only when it reaches the end.
    return MaskedPixels(structured_to_unstructured(values) if values.dtype.names else values)


def _check_file_can_hold(path: Path, n_bytes: int) -> None:
    """Refuse a file that is too short, before nibabel allocates all that its header asks for."""
    if n_bytes > path.stat().st_size * (_MAX_GZIP_RATIO if _is_compressed(path) else 1):
        raise UnreadableError("truncated: its voxels run past the end of the file; copy it again")


def viewing_order(affine: Any) -> list[tuple[int, int]] | None:
    """Return how to turn a (Z, Y, X) volume upright for display, or None if that is unknown.

    The result has an (axis, direction) for the displayed slices, rows and columns in turn.
    """
    orientation = None if affine is None else _closest_orientation(affine)
    if orientation is None:
        return None
    turn = load_nibabel().orientations.ornt_transform(_DISPLAY_ORIENTATION, orientation[::-1])
    return [(int(axis), int(direction)) for axis, direction in turn]


def _closest_orientation(affine: NDArray[Any]) -> Any:
    """Return the nearest RAS (axis, direction) for each voxel axis, or None if it is degenerate."""
    if not np.isfinite(affine).all():
        return None
    orientation = load_nibabel().io_orientation(affine)
    return orientation if np.isfinite(orientation).all() else None


def write_nifti(path: Path, labels: NDArray[Any], grid: PixelGrid) -> None:
    """Write (Y, X) or (Z, Y, X) labels atomically, with their grid and nothing else."""
    nibabel = load_nibabel()
    needs_nifti_2 = (
        isinstance(grid.header, nibabel.Nifti2Header) or max(labels.shape) > _MAX_NIFTI_1_SIDE
    )
    image_class = nibabel.Nifti2Image if needs_nifti_2 else nibabel.Nifti1Image
    image = image_class(labels.T, None)
    if isinstance(grid.header, nibabel.Nifti1Header):
        for field in _GEOMETRY_FIELDS:
            image.header[field] = grid.header[field]
    elif grid.affine is not None:
        image.set_qform(grid.affine, "scanner")
        image.set_sform(grid.affine, "scanner")
        image.header.set_xyzt_units("mm")
    else:
        image = image_class(labels.T, grid.upright_affine())
        image.header.set_xyzt_units("micron" if grid.has_unit else "unknown")
    if labels.dtype.kind != "f":  # Probabilities are written in the same way.
        image.header.set_intent("label")
    with atomic_stream(path) as stream:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", _GZIP_LEVEL, stream, mtime=0) as compressed:
                image.to_stream(compressed)
        else:
            image.to_stream(stream)

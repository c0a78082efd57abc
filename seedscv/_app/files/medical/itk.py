"""DICOM, NRRD, MetaImage and Analyze files, through SimpleITK. It is the `medical` extra."""

import glob
import gzip
import math
import mmap
import os
import re
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.grid import Grid, grid_from, millimetres_in, placed
from seedscv._app.files.interface.picture import Picture
from seedscv._app.files.interface.stored import Index, Stored
from seedscv._app.files.medical import itk_process
from seedscv._core.atomic_files import atomic_write, draft_folder
from seedscv._core.libraries.extras import require

ITK_SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")
DICOM = "GDCMImageIO"
_NRRD, _META, _ANALYZE = "NrrdImageIO", "MetaImageIO", "NiftiImageIO"
_DATA_SUFFIXES = {".nhdr": ".raw.gz", ".mhd": ".zraw"}
_TO_RAS = np.diag([-1.0, -1, 1, 1])
"""ITK's world runs leftwards and backwards, and NIfTI's the other way. This is its own inverse."""
_LONGEST_HEADER, START_BYTES = 2**20, 512
_PIXELS = re.compile(rb"\xe0\x7f\x10\0(?:O[BW]\0\0)?(....)", re.DOTALL)
"""The tag of the pixel data, any type, and the length."""
_IN_FRAGMENTS, _FRAGMENT, _END_OF_FRAGMENTS = 2**32 - 1, b"\xfe\xff\0\xe0", b"\xfe\xff\xdd\xe0"
_RLE = b"1.2.840.10008.1.2.5"
TAGS = {
    "class": "0008|0016",
    "instance": "0008|0018",
    "modality": "0008|0060",
    "description": "0008|103e",
    "frame time": "0018|1063",
    "series": "0020|000e",
    "series number": "0020|0011",
    "acquisition": "0020|0012",
    "number": "0020|0013",
    "position": "0020|0032",
    "time point": "0020|0100",
    "model": "0028|0004",
    "pixel spacing": "0028|0030",
    "bits": "0028|0101",
    "signed": "0028|0103",
    "intercept": "0028|1052",
    "slope": "0028|1053",
}
"""All that is taken from a DICOM header. None of it is about the patient."""


@dataclass(frozen=True, eq=False)
class Header:
    """What SimpleITK says of a file."""

    path: Path
    kind: str
    size: tuple[int, ...]
    """Along X, Y, and any Z and T."""
    channels: int
    dtype: np.dtype[Any]
    affine: Any
    """As in `Grid`, if the file's unit is the millimetre."""
    tags: dict[str, str]

    def read(self) -> NDArray[Any]:
        """The voxels, with a DICOM's slope and intercept applied."""
        if self.channels > 1 and self.dtype.itemsize > 1 and _RLE in start_of(self.path):
            raise NotImplementedError("GDCM mixes up the bytes of deep colour in RLE")
        size = math.prod(self.size) * self.channels * self.dtype.itemsize
        values: NDArray[Any] = itk_process.call(size, "voxels", str(self.path), self.kind)
        if self.tags.get("model") != "MONOCHROME1":
            return values
        # ITK inverts these for display. A 0 of the file comes out as all bits set, and rescaled.
        inverse_of_zero = -1 if self.tags["signed"] == "1" else 2 ** int(self.tags["bits"]) - 1
        slope, intercept = (
            float(self.tags.get("slope") or 1),
            float(self.tags.get("intercept") or 0),
        )
        return np.asarray(slope * inverse_of_zero + 2 * intercept - values, values.dtype)


def start_of(path: Path) -> bytes:
    """Enough of a DICOM file for the identifiers of its class and its encoding."""
    with path.open("rb") as file:
        return file.read(START_BYTES)


def is_installed() -> bool:
    """Whether SimpleITK is there. It is loaded in another process."""
    return find_spec("SimpleITK") is not None


def check_installed() -> None:
    """Raise an ImportError that names the extra."""
    if not is_installed():
        require("SimpleITK", "medical", "DICOM, NRRD, MetaImage or Analyze")


def kind_of(path: Path, head: bytes) -> str | None:
    """SimpleITK's name for the format of a file, if it is one of these."""
    if kinds.is_dicom(path, head):
        return DICOM
    if head.startswith(b"NRRD000") or kinds.suffix_of(path) in (".nrrd", ".nhdr"):
        return _NRRD
    if kinds.suffix_of(path) in (".mha", ".mhd"):
        return _META
    return _ANALYZE if _analyze_pair(path) else None


def read_header(path: Path, kind: str) -> Header:
    """Ask SimpleITK."""
    check_installed()
    path = Path(os.path.abspath(path))
    found = itk_process.call(path.stat().st_size, "header", str(path), kind, list(TAGS.values()))
    if kind == DICOM and _ends_in_its_pixels(path, math.prod(found["size"]) * found["channels"]):
        raise RuntimeError("its pixels run past its end")
    count = len(found["size"])
    affine, space = np.eye(4), slice(min(count, 3))
    steps = np.reshape(found["direction"], (count, count)) * found["spacing"]
    affine[space, space], affine[space, 3] = steps[space, space], found["origin"][space]
    tags = {name: found["tags"][tag] for name, tag in TAGS.items() if tag in found["tags"]}
    size, channels, dtype = found["size"], found["channels"], found["dtype"]
    return Header(path, kind, size, channels, dtype, _TO_RAS @ affine, tags)


def _ends_in_its_pixels(path: Path, count: int) -> bool:
    """Whether a DICOM file of so many values is cut short, which some GDCMs fill up in silence."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for start, size in [
            (m.end(), int.from_bytes(m[1], "little")) for m in _PIXELS.finditer(data)
        ]:
            if size == _IN_FRAGMENTS and data[start : start + 4] == _FRAGMENT:
                if data.find(_END_OF_FRAGMENTS, start) < 0:
                    return True
            elif size - count in (0, 1, count, 3 * count):  # Not an icon, nor a chance match.
                return start + size > len(data)
    return False


def open_with_itk(path: Path, kind: str) -> Stored:
    """Read the header of one file."""
    for part in files_of(path, kind):
        if not part.exists():
            raise UnreadableError(f"has its voxels in {part.name}, which is missing")
        kinds.head_of(part)
    try:
        header = read_header(_analyze_pair(path)[0] if kind == _ANALYZE else path, kind)
    except RuntimeError as error:
        raise UnreadableError(f"is truncated, damaged or holds no image ({error})") from error
    if len(header.size) > 4:
        raise UnreadableError(f"holds an array of shape {header.size}, which is no volume")
    bands = (header.channels,) * (header.channels > 1)
    axes = "TZYX"[-len(header.size) :] + "C" * len(bands)
    grid = placed(header.affine, axes)
    if kind == _NRRD and (line := re.search(r"(?m)^space units:.*", _text_of(path))):
        units = line[0].strip()
        grid = replace(placed(header.affine, axes, _unit_in(units)), header=units)
    elif kind == DICOM and np.array_equal(header.affine, _TO_RAS):  # ITK's defaults
        grid = grid if "pixel spacing" in header.tags else Grid()
    if "frame time" in header.tags and header.size[2] > 1:
        axes = axes.replace("Z", "T")
    shape = (*header.size[::-1], *bands)
    decode = partial(_decode, header, shape)
    return Stored(path, shape, header.dtype, axes, decode, in_windows=False, grid=grid)


def _unit_in(line: str) -> str:
    name = re.search(r'"([^"]+)"', line)
    return grid_from({"X": (1, name[1] if name else "mm")}).units["X"]


def _decode(header: Header, shape: tuple[int, ...], index: Index) -> Picture:
    if header.kind == _ANALYZE:  # ITK would take what is cut off for zeros.
        data = _analyze_pair(header.path)[1]
        with gzip.open(header.path) if _is_gzip(header.path) else header.path.open("rb") as file:
            bits = max(file.read(74)[72:])  # bitpix, in either byte order
        with gzip.open(data) if _is_gzip(data) else data.open("rb") as file:
            if file.seek(0, os.SEEK_END) < math.prod(header.size) * bits // 8:
                raise UnreadableError(f"truncated: {data.name} ends early; copy it again")
    return Picture(header.read().reshape(shape)[index])


def _is_gzip(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def _analyze_pair(path: Path) -> list[Path]:
    """The .hdr and the .img, if the file is one of such a pair. ENVI uses these endings too."""
    if kinds.suffix_of(path) not in (".hdr", ".img"):
        return []
    pair = []
    for ending in ".hdr", ".img":
        names = [kinds.stem_of(path) + one for one in (ending, f"{ending}.gz", ending.upper())]
        pair.append(
            next(filter(Path.is_file, map(path.with_name, names)), path.with_name(names[0]))
        )
    if not pair[0].is_file():
        return []
    start = kinds.head_of(pair[0])[:4]
    return pair if _is_gzip(pair[0]) or start in (b"\x5c\1\0\0", b"\0\0\1\x5c") else []  # 348


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER)
    return os.fsdecode(re.split(rb"\r?\n\r?\n" if start[:4] == b"NRRD" else rb"\0", start)[0])


def files_of(path: Path, kind: str) -> list[Path]:
    """The files that a header names for its voxels."""
    if kind not in (_NRRD, _META):
        return _analyze_pair(path)
    named = re.search(r"(?ms)^(?:data ?file:|ElementDataFile *=) *(.*)", _text_of(path))
    name, *others = [line.strip() for line in named[1].splitlines()] or [""] if named else [""]
    if name.upper() in ("", "LOCAL"):
        return []
    if name.startswith("LIST"):
        return [path.parent / other for other in others if other]
    if numbered := re.match(r"(.*?)%\d*d(\S*)\s+-?\d", name):
        pattern = f"{glob.escape(str(path.parent / numbered[1]))}*{glob.escape(numbered[2])}"
        return list(map(Path, glob.glob(pattern)))
    return [path.parent / name]


def written_with(path: Path) -> list[Path]:
    """The file that takes the voxels, if `path` is to be a header alone."""
    suffix = _DATA_SUFFIXES.get(path.suffix.lower())
    return [path.with_suffix(suffix)] if suffix else []


def write_with_itk(path: Path, labels: NDArray[Any], grid: Grid) -> None:
    """Write (Y, X) or (Z, Y, X) labels atomically as NRRD or MetaImage, with their place alone."""
    check_installed()
    suffix = path.suffix.lower()
    # ITK knows no unit but the millimetre, so a NRRD in another keeps its numbers and that line.
    units = grid.header if isinstance(grid.header, str) and suffix in (".nrrd", ".nhdr") else ""
    if grid.affine is None:
        affine = grid.upright_affine(1e-3 if grid.has_unit else 1)
    else:
        affine = _TO_RAS @ grid.affine
        affine[:3] /= millimetres_in(_unit_in(units))
    space = slice(labels.ndim)
    spacing = np.linalg.norm(affine[space, space], axis=0)
    place = affine[space, 3], spacing, (affine[space, space] / spacing).ravel()
    with draft_folder(Path(os.path.realpath(path))) as folder:
        draft = folder / f"{path.stem}{suffix}"
        try:
            itk_process.call(
                labels.nbytes, "write", str(draft), labels, *(p.tolist() for p in place)
            )
        except RuntimeError as error:
            raise OSError(0, f"could not be written ({error})", str(path)) from error
        if units:
            line = b"\n" + os.fsencode(units) + b"\nkinds:"
            draft.write_bytes(draft.read_bytes().replace(b"\nkinds:", line, 1))
        with atomic_write(path) as header:
            for data in written_with(path):
                with atomic_write(data) as voxels:
                    (folder / data.name).replace(voxels)
            draft.replace(header)

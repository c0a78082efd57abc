"""Which kind of file something is: by its content, and in a folder by its name too."""

import os
import re
import stat
from pathlib import Path

from seedscv._app.files.errors import UnreadableError
from seedscv._core.libraries.installation import extra_command

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".bmp", ".gif", ".avif", ".tga", ".npy"}
    | {".pbm", ".pgm", ".ppm", ".pnm", ".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx"}
    | {".tif", ".tiff", ".btf", ".tf8", ".gtiff", ".svs", ".ndpi", ".scn", ".bif", ".qptiff"}
)
SCAN_SUFFIXES = frozenset({".nii", ".nrrd", ".nhdr", ".mha", ".mhd"})
GIS_SUFFIXES = frozenset(
    {".vrt", ".img", ".ntf", ".nitf", ".bil", ".bip", ".bsq", ".nc", ".nc4", ".asc", ".hgt"}
    | {".dt0", ".dt1", ".dt2", ".grib", ".grib2", ".grb", ".grb2", ".sdat", ".ers"}
)
"""Those that a folder is searched for. Any other of GDAL's formats opens when it is named."""
SLIDE_SUFFIXES = frozenset({".mrxs", ".vms", ".vmu", ".svslide"})
DICOM_SUFFIXES = frozenset({".dcm", ".dicom", ".ima"})
READ_SUFFIXES = IMAGE_SUFFIXES | SCAN_SUFFIXES | GIS_SUFFIXES | SLIDE_SUFFIXES | DICOM_SUFFIXES
NPY_START = b"\x93NUMPY"
TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
JPEG_START = b"\xff\xd8\xff"
JPEG2000_STARTS = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")
RAW_FILE = "is a camera's raw file; export it as a TIFF or PNG"

_HEAD_BYTES = 132
_PHOTO_STARTS = (b"\x89PNG", JPEG_START, b"GIF87a", b"GIF89a", *JPEG2000_STARTS)
_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_SIDECAR_SUFFIXES = (".msk", ".ovr")  # GDAL's masks and overviews, which are TIFFs
_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir")
_OTHER_CONTENT = {
    b"%PDF": "a PDF document",
    b"PK\3\4": "a zip or .npz archive",
    b"ftyphei": "a HEIC photograph",
    b"<svg": "an SVG drawing",
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"version https://git-lfs": "a Git LFS pointer",
}
# Images that cannot be read. To pass over them in a folder in silence would be worse than to fail.
OTHER_IMAGES = {
    suffix: kind
    for kind, suffixes in {
        "a HEIC photograph": ".heic .heif .hif",
        "a camera's raw file": ".dng .cr2 .cr3 .crw .nef .nrw .arw .orf .raf .rw2 .pef .srw",
        "a JPEG XL or XR picture": ".jxl .jxr .wdp",
        "a high-dynamic-range picture": ".exr .pfm",
        "an editor's document": ".psd .psb .xcf",
        "a picture in a rare format": ".pcx .sgi .ras .qoi .dds .pam .xbm .xpm",
        "an MRC volume": ".mrc",
        "in a microscope's own format": ".czi .nd2 .lif .oib .oir .vsi .ims .dm3 .dm4",
        "a FITS image": ".fits .fts",
        "a raster in a GIS format": ".ecw .sid",
    }.items()
    for suffix in suffixes.split()
}


def head_of(path: Path) -> bytes:
    """The first bytes of an ordinary file."""
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):  # Opening a pipe would wait for ever.
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or device"
        raise UnreadableError(f"is {kind}; give an ordinary file")
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def is_zarr(path: Path) -> bool:
    """Whether this is the folder of a Zarr array or group."""
    try:
        return any((path / name).is_file() for name in _ZARR_MARKS)
    except OSError:
        return False


def is_plain_folder(path: Path) -> bool:
    """Whether this is a folder, and no Zarr store."""
    return os.path.isdir(path) and not is_zarr(path)


def is_photo(head: bytes) -> bool:
    """Whether a file starts like one of the everyday formats."""
    return head.startswith(_PHOTO_STARTS) or head[8:12] == b"WEBP"


def is_dicom(path: Path, head: bytes) -> bool:
    """Whether a file is DICOM, which often has no ending. Old files start with their first tag."""
    if head[128:132] == b"DICM":
        # The first 128 bytes are free, and some make them a TIFF's.
        return not (head.startswith(TIFF_STARTS) and path.suffix.lower() in IMAGE_SUFFIXES)
    is_bare = head[:4] in (b"\x08\0\0\0", b"\x08\0\x05\0", b"\x08\0\x08\0", b"\x08\0\x16\0")
    is_named = path.suffix.lower() in DICOM_SUFFIXES
    is_other = is_photo(head) or head.startswith((NPY_START, *TIFF_STARTS))
    return (is_named and not is_other) or (is_bare and (b"1.2.840." in head or b"ISO" in head))


def dicom_files(folder: Path) -> list[Path]:
    """The DICOM files in a folder, but for its index."""
    files = (
        path for path in listed(folder) if suffix_of(path) not in READ_SUFFIXES - DICOM_SUFFIXES
    )
    return [p for p in files if p.name.upper() != "DICOMDIR" and is_dicom(p, _head_if_any(p))]


def listed(folder: Path) -> list[Path]:
    """What is in a folder and is not hidden, with 2 before 10."""
    names = sorted(os.listdir(folder), key=in_natural_order)
    return [folder / name for name in names if not is_hidden(name)]


def in_natural_order(name: str) -> list[tuple[int, str]]:
    """A key that sorts the numbers in names by their values."""
    parts = re.split(r"(\d+)", name)
    return [(int(part), part) if n % 2 else (0, part.casefold()) for n, part in enumerate(parts)]


def is_hidden(name: str) -> bool:
    """Whether this is the name of something that a system keeps for itself."""
    return name.startswith(".") or name in _SYSTEM_FOLDERS


def has_header_beside(path: Path) -> bool:
    """Whether this may be the raw values of an ENVI or Esri raster."""
    headers = path.with_suffix(".hdr"), path.with_name(f"{path.name}.hdr")
    is_raw = path.suffix.lower() in ("", ".dat", ".raw", ".bin", ".flt", *GIS_SUFFIXES)
    return is_raw and any(map(os.path.isfile, headers))


def looks_readable(path: Path) -> bool:
    """Whether something found in a folder is meant as an image of a kind that can be read."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return is_zarr(path)
    if suffix in READ_SUFFIXES or suffix_of(path) in (".nii", ".img"):
        return True
    if suffix in OTHER_IMAGES or suffix in _SIDECAR_SUFFIXES or path.name.upper() == "DICOMDIR":
        return False
    head = _head_if_any(path)
    is_known = is_photo(head) or head.startswith(TIFF_STARTS) or is_dicom(path, head)
    return is_known or has_header_beside(path)


def _head_if_any(path: Path) -> bytes:
    try:
        return head_of(path)
    except (OSError, UnreadableError):
        return b""


def is_other_image(path: Path) -> bool:
    """Whether a file is named like an image of a kind that cannot be read."""
    return suffix_of(path) in OTHER_IMAGES and not path.is_dir()


def unknown_format(path: Path, head: bytes) -> UnreadableError:
    """The refusal of a file that no reader knows."""
    if is_photo(head):
        return UnreadableError("truncated or damaged in its header; copy it again")
    kinds = (kind for mark, kind in _OTHER_CONTENT.items() if mark.lower() in head.lower())
    kind = next(kinds, OTHER_IMAGES.get(suffix_of(path), "of an unknown format"))
    if suffix_of(path) in SLIDE_SUFFIXES:
        return UnreadableError(
            "is damaged, or is a slide that takes OpenSlide, which comes with the 'large' extra: "
            f"{extra_command('large')}"
        )
    return UnreadableError(
        f"is {kind}, not an image that can be read; use PNG, JPEG, TIFF, WebP, BMP or .npy. "
        "With the 'geo' extra, GDAL's formats open too"
    )


def suffix_of(path: Path) -> str:
    """The ending in lower case, any .gz aside."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem_of(path: Path) -> str:
    """The name without its ending and any .gz. The dots in a plain folder's name are its own."""
    if is_plain_folder(path):
        return path.name
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem

"""Which kind of file something is: by its content, and in a folder by its name too."""

import stat
from pathlib import Path

from seedscv._files.errors import UnreadableError

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".bmp", ".gif", ".avif", ".tga", ".npy"}
    | {".pbm", ".pgm", ".ppm", ".pnm", ".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx"}
    | {".tif", ".tiff", ".btf", ".tf8", ".gtiff", ".svs", ".ndpi", ".scn", ".bif", ".qptiff"}
)
NPY_START = b"\x93NUMPY"
TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
JPEG_START = b"\xff\xd8\xff"
JPEG2000_STARTS = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")
RAW_FILE = "is a camera's raw file; export it as a TIFF or PNG"

_HEAD_BYTES = 32
_PHOTO_STARTS = (b"\x89PNG", JPEG_START, b"GIF87a", b"GIF89a", *JPEG2000_STARTS)
_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_SIDECAR_SUFFIXES = (".msk", ".ovr")  # GDAL's masks and overviews, which are TIFFs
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
        "a DICOM image": ".dcm .dicom",
        "a volume": ".nii .nrrd .mha .mhd .mrc",
        "in a microscope's own format": ".czi .nd2 .lif .oib .oir .vsi .mrxs .ims .dm3 .dm4",
        "a FITS image": ".fits .fts",
        "a raster in a GIS format": ".img .vrt .ecw .sid .ntf .bil .bip .bsq",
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


def is_photo(head: bytes) -> bool:
    """Whether a file starts like one of the everyday formats."""
    return head.startswith(_PHOTO_STARTS) or head[8:12] == b"WEBP"


def looks_readable(path: Path) -> bool:
    """Whether something found in a folder is meant as an image of a kind that can be read."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return is_zarr(path)
    if suffix in IMAGE_SUFFIXES:
        return True
    if suffix in OTHER_IMAGES or suffix in _SIDECAR_SUFFIXES:
        return False
    try:
        head = head_of(path)
    except (OSError, UnreadableError):
        return False
    return is_photo(head) or head.startswith(TIFF_STARTS)


def is_other_image(path: Path) -> bool:
    """Whether a file is named like an image of a kind that cannot be read."""
    return _suffix(path) in OTHER_IMAGES and not path.is_dir()


def unknown_format(path: Path, head: bytes) -> UnreadableError:
    """The refusal of a file that no reader knows."""
    if is_photo(head):
        return UnreadableError("truncated or damaged in its header; copy it again")
    kinds = (kind for mark, kind in _OTHER_CONTENT.items() if mark.lower() in head.lower())
    kind = next(kinds, OTHER_IMAGES.get(_suffix(path), "of an unknown format"))
    if _suffix(path) == ".nii":
        return UnreadableError("is a NIfTI volume; give it to `seedscv segment` by itself")
    return UnreadableError(
        f"is {kind}, not an image that can be read; use PNG, JPEG, TIFF, WebP, BMP or .npy"
    )


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix

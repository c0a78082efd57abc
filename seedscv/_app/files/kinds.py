"""Tell which kind of file or folder a path is, without decoding it.

A single file is recognised by its signature, which is the magic number in its first bytes. When a
folder is searched, file extensions count too. This module also lists folders in natural order.
"""

import os
import re
import stat
from pathlib import Path

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.geo import gdal
from seedscv._app.files.microscopy import slides
from seedscv._core.libraries.installation import extra_command

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".bmp", ".gif", ".avif", ".tga", ".npy"}
    | {".pbm", ".pgm", ".ppm", ".pnm", ".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx"}
    | {".tif", ".tiff", ".btf", ".tf8", ".gtiff", ".svs", ".ndpi", ".scn", ".bif", ".qptiff"}
)
GIS_SUFFIXES = frozenset(
    {".vrt", ".img", ".ntf", ".nitf", ".bil", ".bip", ".bsq", ".nc", ".nc4", ".asc", ".hgt"}
    | {".dt0", ".dt1", ".dt2", ".grib", ".grib2", ".grb", ".grb2", ".sdat", ".ers"}
)
"""The GIS formats that a folder is searched for. GDAL's others open when they are named."""
SLIDE_SUFFIXES = frozenset({".mrxs", ".vms", ".vmu", ".svslide"})
"""The formats of whole slides that are not TIFF files."""
_VOLUME_SUFFIXES = frozenset(
    {".nii", ".nrrd", ".nhdr", ".mha", ".mhd", ".mrc", ".mrcs", ".rec", ".h5", ".hdf5"}
)
_DICOM_SUFFIXES = frozenset({".dcm", ".dicom", ".ima"})
_NON_DICOM_SUFFIXES = IMAGE_SUFFIXES | GIS_SUFFIXES | SLIDE_SUFFIXES | _VOLUME_SUFFIXES
READABLE_SUFFIXES = _NON_DICOM_SUFFIXES | _DICOM_SUFFIXES
_SIDECAR_SUFFIXES = (".msk", ".ovr")
"""GDAL's masks and overviews. They are TIFF files, but belong to another image."""

NPY_SIGNATURE = b"\x93NUMPY"
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
JPEG_SIGNATURE = b"\xff\xd8\xff"
JPEG2000_SIGNATURES = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")
_PHOTO_SIGNATURES = (b"\x89PNG", JPEG_SIGNATURE, b"GIF87a", b"GIF89a", *JPEG2000_SIGNATURES)
_DICOM_FIRST_TAGS = (b"\x08\0\0\0", b"\x08\0\x05\0", b"\x08\0\x08\0", b"\x08\0\x16\0")
"""An old DICOM file has no signature, and starts with one of these data elements."""
_HEAD_BYTES = 132
"""Enough for every signature. That of DICOM follows a preamble of 128 bytes."""

_ZARR_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir")

CAMERA_RAW_MESSAGE = "is a camera's raw file; export it as a TIFF or PNG"
_UNSUPPORTED_BY_CONTENT = {
    b"%PDF": "a PDF document",
    b"PK\3\4": "a zip or .npz archive",
    b"ftyphei": "a HEIC photograph",
    b"<svg": "an SVG drawing",
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"version https://git-lfs": "a Git LFS pointer",
}
UNSUPPORTED_BY_SUFFIX = {
    suffix: description
    for description, suffixes in {
        "a HEIC photograph": ".heic .heif .hif",
        "a camera's raw file": ".dng .cr2 .cr3 .crw .nef .nrw .arw .orf .raf .rw2 .pef .srw",
        "a JPEG XL or XR picture": ".jxl .jxr .wdp",
        "a high-dynamic-range picture": ".exr .pfm",
        "an editor's document": ".psd .psb .xcf",
        "a picture in a rare format": ".pcx .sgi .ras .qoi .dds .pam .xbm .xpm",
        "in a microscope's own format": ".czi .nd2 .lif .oib .oir .vsi .ims .dm3 .dm4",
        "a FITS image": ".fits .fts",
        "a raster in a GIS format": ".ecw .sid",
    }.items()
    for suffix in suffixes.split()
}
"""Images that cannot be read. In a folder they get an error, so that none is skipped silently."""


def read_head(path: Path) -> bytes:
    """Return the first bytes of a file, which hold its signature. Refuse a folder or a device."""
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):  # Opening a pipe would wait for ever.
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or device"
        raise UnreadableError(f"is {kind}; give an ordinary file")
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def check_ordinary_file(path: Path) -> None:
    """Raise an error unless the path is an ordinary file that can be read."""
    read_head(path)


def _read_head_or_nothing(path: Path) -> bytes:
    try:
        return read_head(path)
    except (OSError, UnreadableError):
        return b""


def is_zarr(path: Path) -> bool:
    """Whether this is the folder of a Zarr array or group."""
    try:
        return any((path / name).is_file() for name in _ZARR_METADATA_FILES)
    except OSError:
        return False


def is_plain_folder(path: Path) -> bool:
    """Whether this is a folder that is not a Zarr store."""
    return os.path.isdir(path) and not is_zarr(path)


def is_photo(head: bytes) -> bool:
    """Whether a file's first bytes are those of a PNG, JPEG, GIF, JPEG 2000 or WebP."""
    return head.startswith(_PHOTO_SIGNATURES) or head[8:12] == b"WEBP"


def is_dicom(path: Path, head: bytes) -> bool:
    """Whether a file with these first bytes is DICOM. Such files often have no extension."""
    suffix = path.suffix.lower()
    if head[128:132] == b"DICM":
        # The preamble may be a TIFF header, which makes the file both. Then its name decides.
        return not (head.startswith(TIFF_SIGNATURES) and suffix in IMAGE_SUFFIXES)
    if head.startswith(_DICOM_FIRST_TAGS) and (b"1.2.840." in head or b"ISO" in head):
        return True  # A DICOM identifier or the name of a character set confirms the first tag.
    is_other_format = is_photo(head) or head.startswith((NPY_SIGNATURE, *TIFF_SIGNATURES))
    return suffix in _DICOM_SUFFIXES and not is_other_format


def dicom_files(folder: Path) -> list[Path]:
    """List the DICOM files in a folder, except its index, DICOMDIR."""
    return [
        path
        for path in visible_entries(folder)
        if suffix_of(path) not in _NON_DICOM_SUFFIXES
        and not _is_dicom_index(path)
        and is_dicom(path, _read_head_or_nothing(path))
    ]


def _is_dicom_index(path: Path) -> bool:
    return path.name.upper() == "DICOMDIR"


def visible_entries(folder: Path) -> list[Path]:
    """List a folder's files and subfolders in natural order, without the hidden ones."""
    names = sorted(os.listdir(folder), key=natural_sort_key)
    return [folder / name for name in names if not is_hidden(name)]


def natural_sort_key(name: str) -> list[tuple[int, str]]:
    """Return a key that ignores case and sorts numbers by value, so that "a2" precedes "a10"."""
    parts = re.split(r"(\d+)", name)  # Every second part is a number.
    return [(int(part), part) if n % 2 else (0, part.casefold()) for n, part in enumerate(parts)]


def is_hidden(name: str) -> bool:
    """Whether this is the name of a hidden file, or of a folder that a system keeps for itself."""
    return name.startswith(".") or name in _SYSTEM_FOLDERS


def has_header_beside(path: Path) -> bool:
    """Whether this may be the data file of an ENVI or Esri raster, with a .hdr file beside it."""
    headers = path.with_suffix(".hdr"), path.with_name(f"{path.name}.hdr")
    is_raw = path.suffix.lower() in ("", ".dat", ".raw", ".bin", ".flt", *GIS_SUFFIXES)
    return is_raw and any(map(os.path.isfile, headers))


def looks_readable(path: Path) -> bool:
    """Whether an entry of a folder appears to be an image in a supported format."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return is_zarr(path)
    if suffix in READABLE_SUFFIXES or suffix_of(path) in (".nii", ".img"):
        return True
    if suffix in UNSUPPORTED_BY_SUFFIX or suffix in _SIDECAR_SUFFIXES or _is_dicom_index(path):
        return False
    head = _read_head_or_nothing(path)
    has_signature = is_photo(head) or head.startswith(TIFF_SIGNATURES) or is_dicom(path, head)
    return has_signature or has_header_beside(path)


def is_unsupported_image(path: Path) -> bool:
    """Whether a file has the extension of an image format that cannot be read."""
    return suffix_of(path) in UNSUPPORTED_BY_SUFFIX and not path.is_dir()


def unknown_format(path: Path, head: bytes) -> UnreadableError:
    """Build the error for a file that no reader accepts. It advises only extras that are absent."""
    if is_photo(head):
        return UnreadableError("truncated or damaged in its header; copy it again")
    if suffix_of(path) in SLIDE_SUFFIXES:
        if slides.has_openslide():
            return UnreadableError(
                "is a slide that OpenSlide cannot open; copy it again with all the files that "
                "belong to it, or convert it with bioformats2raw"
            )
        return UnreadableError(
            "is named as a slide, which only OpenSlide can read. Install seedscv with its 'large' "
            f"extra: {extra_command('large')}"
        )
    description = UNSUPPORTED_BY_SUFFIX.get(suffix_of(path), "of an unknown format")
    for marker, content in _UNSUPPORTED_BY_CONTENT.items():
        if marker.lower() in head.lower():
            description = content
            break
    advice = "" if gdal.has_gdal() else ". With the 'geo' extra, GDAL's formats open too"
    return UnreadableError(
        f"is {description}, not an image that can be read; use PNG, JPEG, TIFF, WebP, BMP or "
        f".npy{advice}"
    )


def suffix_of(path: Path) -> str:
    """Return the extension in lower case, ignoring a final ".gz"."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem_of(path: Path) -> str:
    """Return the name without its extension and any ".gz". A plain folder keeps its whole name."""
    if is_plain_folder(path):
        return path.name
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem

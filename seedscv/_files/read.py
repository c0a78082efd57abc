"""Images, masks and label maps from files, recognised by their content and not their name."""

import os
import stat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import UnidentifiedImageError

from seedscv._files.picture import Picture, UnreadableError, channels_last
from seedscv._files.pillow_reader import read_with_pillow
from seedscv._files.tiff_reader import read_tiff

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".bmp", ".gif", ".tif", ".tiff", ".npy"}
    | {".pbm", ".pgm", ".ppm", ".pnm", ".jp2", ".avif", ".tga"}
)
_HEAD_BYTES = 32
_NPY_START = b"\x93NUMPY"
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PHOTO_STARTS = (b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a")
_MISTAKEN_FOR_IMAGES = {
    b"%PDF": "a PDF document",
    b"PK\3\4": "a zip or .npz archive",
    b"ftyphei": "a HEIC photograph",
    b"<svg": "an SVG drawing",
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"version https://git-lfs": "a Git LFS pointer",
}


def read_image(path: str | os.PathLike[str], channel_axis: int | None = None) -> Picture:
    """Read an image as a viewer shows it, or raise a ValueError or OSError that names the file.

    `channel_axis` applies to files that do not say where their channels are: .npy, where the
    default is last, and TIFF stacks, which are otherwise refused.
    """
    pixels, mask = _read(Path(path), channel_axis, indices=False)
    if pixels.dtype.kind == "f" and not (finite := np.isfinite(pixels)).all():
        finite = finite if finite.ndim == 2 else finite.all(axis=-1)
        mask = finite if mask is None else mask & finite
    return Picture(pixels, None if mask is None or mask.all() else mask)


def read_mask(path: str | os.PathLike[str]) -> NDArray[np.bool_]:
    """Read a mask: True where the picture is neither black nor transparent."""
    pixels, shows = read_image(path)
    if pixels.dtype == np.uint8 and _head(Path(path)).startswith(b"\xff\xd8"):
        pixels = pixels > 127  # JPEG scatters faint values over the black around every edge.
    inside = np.asarray(pixels != 0 if pixels.ndim == 2 else pixels.any(axis=-1))
    if shows is None:
        return inside
    # A shape painted in black on a transparent layer is a mask too.
    return inside & shows if inside[shows].any() else shows


def read_labels(path: str | os.PathLike[str]) -> NDArray[np.int32]:
    """Read an (H, W) label map. A palette gives its indices, and transparent pixels give -1."""
    values, shows = _read(Path(path), None, indices=True)
    if _head(Path(path)).startswith(b"\xff\xd8"):
        raise ValueError(f"{path}: JPEG alters values, so it cannot hold labels; use PNG or TIFF")
    if values.ndim == 3:
        if values.shape[2] != 3 or (values != values[..., :1]).any():
            raise ValueError(
                f"{path}: has {values.shape[2]} channels, but a label map has one number a pixel; "
                "save it as a grey or palette PNG, a TIFF or .npy"
            )
        values = values[..., 0]
    with np.errstate(invalid="ignore"):
        labels = values.astype(np.int32, order="C")
    altered = labels != values
    if shows is not None:
        labels[~shows] = -1
        altered &= shows
    if altered.any():
        raise ValueError(
            f"{path}: labels must be whole numbers that fit in int32, got {values[altered][0]}"
        )
    return labels


def looks_like_image(path: Path) -> bool:
    """Whether a file found in a folder is meant as an image, readable or not."""
    suffix = path.suffix.lower()
    # HEIC cannot be read, but passing over half of a phone's photographs in silence is worse.
    if suffix in IMAGE_SUFFIXES or suffix in (".heic", ".heif"):
        return True
    try:
        head = _head(path)
    except (OSError, UnreadableError):
        return False
    # Cameras' raw files start like a TIFF, but they have an extension.
    return _is_photo(head) or (not suffix and head.startswith(_TIFF_STARTS))


def _read(path: Path, channel_axis: int | None, *, indices: bool) -> Picture:
    try:
        pixels, mask = _decode(path, channel_axis, indices)
    except UnreadableError as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:  # Decoders report a damaged file with every type of exception.
        if isinstance(error, MemoryError) or getattr(error, "filename", None):
            raise
        raise ValueError(
            f"{path}: truncated or damaged ({error}); copy or save it again"
        ) from error
    if pixels.dtype.kind not in "buif":
        raise ValueError(f"{path}: holds {pixels.dtype} values; an image needs real numbers")
    return Picture(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels, mask)


def _decode(path: Path, channel_axis: int | None, indices: bool) -> Picture:
    head = _head(path)
    if not head:
        raise UnreadableError("the file is empty (0 bytes)")
    if head.startswith(_NPY_START):
        return _read_npy(path, channel_axis)
    if head.startswith(_TIFF_STARTS):
        return read_tiff(path, channel_axis, indices=indices)
    try:
        return read_with_pillow(path, head, indices=indices)
    except UnidentifiedImageError:
        if _is_photo(head):
            raise UnreadableError("truncated or damaged in its header; copy it again") from None
        kinds = (
            kind for mark, kind in _MISTAKEN_FOR_IMAGES.items() if mark.lower() in head.lower()
        )
        raise UnreadableError(
            f"is {next(kinds, 'of an unknown format')}, not an image that can be read; "
            "use PNG, JPEG, TIFF, WebP, BMP or .npy"
        ) from None


def _head(path: Path) -> bytes:
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):  # Opening a pipe would wait for ever.
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or device"
        raise UnreadableError(f"is {kind}; give an ordinary file")
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _is_photo(head: bytes) -> bool:
    return head.startswith(_PHOTO_STARTS) or head[8:12] == b"WEBP"


def _read_npy(path: Path, channel_axis: int | None) -> Picture:
    try:
        stored = np.load(path, mmap_mode="r")  # Mapped, so the size is checked before reading.
    except ValueError as error:
        if "Python objects" in str(error):
            raise UnreadableError("holds Python objects; save an array of numbers") from error
        raise
    if stored.ndim == 3 and channel_axis is None and stored.shape[0] <= 4 < min(stored.shape[1:]):
        raise UnreadableError(
            f"its shape {stored.shape} looks channel-first; pass --channel-axis 0, "
            "or --channel-axis -1 if the channels are last"
        )
    return Picture(np.array(channels_last(stored, -1 if channel_axis is None else channel_axis)))

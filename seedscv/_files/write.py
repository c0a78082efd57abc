"""Label maps and pictures to files, in the format that the extension names."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

from seedscv._files.atomic import atomic_write

LABEL_SUFFIXES = (".png", ".tif", ".tiff", ".npy")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff")
_LARGEST_IN_PNG = 65535
_LONGEST_SIDE = {".jpg": 65500, ".jpeg": 65500, ".webp": 16383}
# Full-resolution colour keeps one-pixel lines sharp; PNG's higher levels are slow for little.
_JPEG_OPTIONS: dict[str, Any] = {"quality": 92, "subsampling": 0}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    ".png": {"compress_level": 2},
    ".jpg": _JPEG_OPTIONS,
    ".jpeg": _JPEG_OPTIONS,
    ".webp": {"lossless": True, "method": 1},
}


def check_labels_fit(path: str | os.PathLike[str], lowest: int, highest: int) -> None:
    """Refuse a path whose format cannot hold labels from `lowest` to `highest`.

    PNG has no negative numbers, so it holds -1, the outside of a mask, as a transparent 65535.
    """
    if _suffix(path, LABEL_SUFFIXES, "labels") == ".png":
        limit = _LARGEST_IN_PNG - (lowest < 0)
        if lowest < -1 or highest > limit:
            raise ValueError(
                f"{path}: a 16-bit PNG holds labels from 0 to {limit}, but these run from "
                f"{lowest} to {highest}; write .tif or .npy instead"
            )


def write_labels(path: str | os.PathLike[str], labels: NDArray[np.int32]) -> None:
    """Write a label map atomically, as a 16-bit PNG or an int32 TIFF or .npy."""
    lowest = int(labels.min())
    check_labels_fit(path, lowest, int(labels.max()))
    suffix = Path(path).suffix.lower()
    with atomic_write(path) as draft, draft.open("wb") as file:
        if suffix == ".png":
            outside = {"transparency": _LARGEST_IN_PNG} if lowest < 0 else {}
            image = Image.fromarray(labels.astype(np.uint16))
            image.save(file, "PNG", **outside, **_SAVE_OPTIONS[suffix])
        elif suffix == ".npy":
            np.save(file, labels)
        else:
            tifffile.imwrite(file, labels, photometric="minisblack", compression="zlib")


def write_image(path: str | os.PathLike[str], pixels: NDArray[np.uint8]) -> None:
    """Write a grey or RGB picture atomically."""
    suffix = _suffix(path, PICTURE_SUFFIXES, "a picture")
    if suffix in _LONGEST_SIDE and max(pixels.shape[:2]) > _LONGEST_SIDE[suffix]:
        raise ValueError(
            f"{path}: {suffix} holds at most {_LONGEST_SIDE[suffix]} pixels a side, but the "
            f"picture is {pixels.shape[1]}×{pixels.shape[0]}; write .png instead"
        )
    with atomic_write(path) as draft:
        Image.fromarray(pixels).save(draft, **_SAVE_OPTIONS.get(suffix, {}))


def _suffix(path: str | os.PathLike[str], allowed: tuple[str, ...], content: str) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(f"{path}: the name of a file for {content} ends in {', '.join(allowed)}")
    return suffix

"""Label maps and pictures to files, in the format that the extension names."""

import os
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

from seedscv._core.extras import require
from seedscv._core.installation import extra_command
from seedscv._core.warning import warn
from seedscv._files.geo.georeferencing import Georeferencing
from seedscv._files.tiff.colours import NO_DATA_TAG
from seedscv._files.writing.atomic import atomic_write, draft_folder
from seedscv._files.writing.chunks import TIFF_TILE, Run, compress_tiles, fill_zarr

LABEL_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".zarr")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff")
_TIFF_SUFFIXES = (".tif", ".tiff")
_SIDECAR_START = "<PAMDataset><SRS>"
_NOWHERE = Georeferencing()
_LARGEST_IN_PNG = 65535
_LARGEST_CLASSIC_TIFF = 2**32 - 2**26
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


def check_writable(path: Path) -> None:
    """Refuse a Zarr array that could not be written, or would replace something else."""
    if path.suffix.lower() != ".zarr":
        return
    zarr = require("zarr", "large", f"Writing {path}")
    try:
        if path.exists():
            zarr.open_array(path, mode="r")
    except (ValueError, KeyError, TypeError, OSError) as error:
        raise ValueError(f"{path}: exists and is not a Zarr array; choose another name") from error


def write_labels(
    path: str | os.PathLike[str],
    labels: Any,
    outside: int = -1,
    place: Georeferencing = _NOWHERE,
    run: Run | None = None,
) -> int:
    """Write a label map atomically, and return its highest label.

    TIFF and Zarr declare `outside` to mean no data, and keep the `place`. Only they take a Dask
    array, which `run` computes.
    """
    suffix = _suffix(path, LABEL_SUFFIXES, "labels")
    if suffix == ".zarr":
        return _write_zarr(Path(path), labels, outside, place, run)
    if suffix in _TIFF_SUFFIXES:
        return _write_label_tiff(Path(path), labels, outside, place, run)
    lowest, highest = int(labels.min()), int(labels.max())
    check_labels_fit(path, lowest, highest)
    with atomic_write(path) as draft, draft.open("wb") as file:
        if suffix == ".png":
            clear = {"transparency": _LARGEST_IN_PNG} if lowest < 0 else {}
            image = Image.fromarray(labels.astype(np.uint16))
            image.save(file, "PNG", **clear, **_SAVE_OPTIONS[suffix])
        else:
            np.save(file, labels)
    return highest


def _write_label_tiff(
    path: Path, labels: Any, outside: int, place: Georeferencing, run: Run | None
) -> int:
    tags = [*_tags_of(place, path), (NO_DATA_TAG, "s", 0, str(outside), True)]
    layout = {"photometric": "minisblack", "byteorder": "<", "extratags": tags}
    with atomic_write(path) as file:
        if run is None:  # In strips: ImageJ does not open tiles.
            highest = int(labels.max())
            _write_tiff(file, labels, **layout)
        else:
            with draft_folder(Path(os.path.realpath(path))) as draft:
                tiles, size, highest = compress_tiles(draft, labels, outside, run)
                layout |= {"shape": labels.shape, "dtype": labels.dtype, "tile": (TIFF_TILE,) * 2}
                _write_tiff(file, tiles, bigtiff=size > _LARGEST_CLASSIC_TIFF, **layout)
    _write_unusual_crs(path, place)
    return highest


def _write_tiff(file: Path, data: Any, **layout: Any) -> None:
    tifffile.imwrite(file, data, compression="zlib", metadata=None, **layout)


def _tags_of(place: Georeferencing, path: Path) -> list[Any]:
    _warn_if_unread(place, path)
    return place.as_tiff_tags()


def _warn_if_unread(place: Georeferencing, path: Path) -> None:
    if place.unread:
        warn(
            f"{path} lacks the georeferencing that the image has in {place.unread}, which takes "
            f"GDAL to read: {extra_command('geo')}"
        )


def _write_unusual_crs(path: Path, place: Georeferencing) -> None:
    """Beside the TIFF, which is where GDAL keeps what GeoTIFF cannot express."""
    sidecar = Path(f"{path}.aux.xml")
    if place.unusual_crs:
        with atomic_write(sidecar) as draft:
            text = f"{_SIDECAR_START}{escape(place.unusual_crs)}</SRS></PAMDataset>\n"
            draft.write_text(text, encoding="utf-8")
    elif sidecar.is_file() and sidecar.read_bytes().startswith(_SIDECAR_START.encode()):
        sidecar.unlink()  # An earlier run's, which would misplace this file.


def _write_zarr(
    path: Path, labels: Any, outside: int, place: Georeferencing, run: Run | None
) -> int:
    check_writable(path)
    _warn_if_unread(place, path)
    target = Path(os.path.realpath(path))
    with draft_folder(target) as draft:
        new, old = draft / "new", draft / "old"
        array = require("zarr", "large", "Zarr").create_array(
            new,
            shape=labels.shape,
            chunks=labels.chunksize if run else "auto",
            dtype=labels.dtype,
            fill_value=outside,
            dimension_names=tuple("zyx"[-labels.ndim :]),
            attributes=place.as_zarr_attributes(),
        )
        # Without its metadata, not even the draft of a killed run can be opened.
        metadata = (new / "zarr.json").read_bytes()
        (new / "zarr.json").unlink()
        if run is None:
            array[...], highest = labels, int(labels.max())
        else:
            highest = fill_zarr(draft, array, labels, run)
        (new / "zarr.json").write_bytes(metadata)
        check_writable(path)
        try:
            if target.exists():  # A folder cannot be replaced in one step.
                target.rename(old)
            new.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
    return highest


def write_image(
    path: str | os.PathLike[str], pixels: NDArray[np.uint8], place: Georeferencing = _NOWHERE
) -> None:
    """Write a grey or RGB picture atomically. A TIFF keeps the `place`."""
    suffix = _suffix(path, PICTURE_SUFFIXES, "a picture")
    if suffix in _LONGEST_SIDE and max(pixels.shape[:2]) > _LONGEST_SIDE[suffix]:
        raise ValueError(
            f"{path}: {suffix} holds at most {_LONGEST_SIDE[suffix]} pixels a side, but the "
            f"picture is {pixels.shape[1]}×{pixels.shape[0]}; write .png instead"
        )
    with atomic_write(path) as draft:
        if suffix in _TIFF_SUFFIXES:
            _write_tiff(draft, pixels, extratags=_tags_of(place, Path(path)))
            _write_unusual_crs(Path(path), place)
        else:
            Image.fromarray(pixels).save(draft, **_SAVE_OPTIONS.get(suffix, {}))


def _suffix(path: str | os.PathLike[str], allowed: tuple[str, ...], content: str) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(f"{path}: the name of a file for {content} ends in {', '.join(allowed)}")
    return suffix

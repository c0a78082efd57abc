"""Label maps and pictures to files, in the format that the extension names."""

import os
from itertools import product
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.interface.grid import Grid
from seedscv._app.files.medical import itk, nifti
from seedscv._app.files.microscopy.tiff_notes import ome_notes, resolution_of
from seedscv._app.files.tiff.colours import NO_DATA_TAG
from seedscv._app.files.writing.chunks import TIFF_TILE, Run, compress_tiles
from seedscv._app.files.writing.zarr_labels import check_zarr_writable, write_zarr
from seedscv._core.atomic_files import atomic_write, draft_folder
from seedscv._core.libraries.installation import extra_command
from seedscv._core.warning import warn

LABEL_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".zarr")
SCAN_ENDINGS = (*nifti.NIFTI_SUFFIXES, *itk.ITK_SUFFIXES)
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff")
_TIFF_SUFFIXES = (".tif", ".tiff")
_ALL_SUFFIXES = (*LABEL_SUFFIXES, *SCAN_ENDINGS)
_DERIVED = (".ovr", ".aux.xml", ".aux", ".msk", ".msk.ovr", ".ovr.aux.xml")
_NOWHERE, _NO_GRID = Georeferencing(), Grid()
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
    if Path(path).suffix.lower() == ".png":
        limit = _LARGEST_IN_PNG - (lowest < 0)
        if lowest < -1 or highest > limit:
            raise ValueError(
                f"{path}: a 16-bit PNG holds labels from 0 to {limit}, but these run from "
                f"{lowest} to {highest}; write .tif or .npy instead"
            )


def check_writable(path: Path) -> None:
    """Refuse labels whose format lacks its extra, or a Zarr that would replace something else."""
    if nifti.is_nifti(path):
        nifti.load_nibabel()
    elif path.suffix.lower() in itk.ITK_SUFFIXES:
        itk.check_installed()
    elif path.suffix.lower() == ".zarr":
        check_zarr_writable(path)


def files_touched_by(path: Path) -> list[Path]:
    """The other files that writing `path` would replace or remove."""
    return [*itk.written_with(path), *(Path(f"{path}{ending}") for ending in _DERIVED)]


def write_labels(
    path: str | os.PathLike[str],
    labels: Any,
    outside: int = -1,
    place: Georeferencing = _NOWHERE,
    run: Run | None = None,
    grid: Grid = _NO_GRID,
    palette: NDArray[np.uint8] | None = None,
) -> int:
    """Write a label map or volume atomically, and return its highest label.

    It keeps what its format can of the `place` and the `grid`, and warns of the rest. TIFF and Zarr
    declare `outside` to mean no data. Only they take a Dask array, which `run` computes. With a
    `palette` of up to 256 colours, a PNG holds the labels as its indices.
    """
    path = Path(path)
    suffix = ".nii" if nifti.is_nifti(path) else _suffix(path, _ALL_SUFFIXES, "labels")
    _warn_of_losses(suffix, place, grid, labels.ndim, is_tiled=run is not None)
    if suffix == ".zarr":
        _warn_if_unread(place, path)
        return write_zarr(path, labels, outside, place, grid, run)
    if suffix in _TIFF_SUFFIXES:
        return _write_label_tiff(path, labels, outside, place, grid, run)
    if suffix in SCAN_ENDINGS:
        is_one_slice = labels.ndim == 2 and grid.affine is not None and "Z" in grid.spacing
        write = nifti.write_nifti if suffix == ".nii" else itk.write_with_itk
        write(path, labels[None] if is_one_slice else labels, grid)
        return int(labels.max())
    lowest, highest = int(labels.min()), int(labels.max())
    check_labels_fit(path, lowest, highest)
    with atomic_write(path) as draft, draft.open("wb") as file:
        if suffix == ".png":
            clear = {"transparency": _LARGEST_IN_PNG} if lowest < 0 else {}
            image = Image.fromarray(labels.astype(np.uint16 if palette is None else np.uint8))
            if palette is not None:
                image.putpalette(palette.tobytes())
            image.save(file, "PNG", **clear, **_SAVE_OPTIONS[suffix])
        else:
            np.save(file, labels)
    _renew_sidecars(path, _NOWHERE)
    return highest


def _warn_of_losses(
    suffix: str, place: Georeferencing, grid: Grid, dimensions: int, is_tiled: bool
) -> None:
    """In words that name no file, so that a batch shows each once."""
    is_scan, is_tiff, is_zarr = suffix in SCAN_ENDINGS, suffix in _TIFF_SUFFIXES, suffix == ".zarr"
    if place.is_placed and not (is_tiff or is_zarr):
        lost, remedy = "place on the map", ".tif"
    elif grid.affine is not None and not is_scan:
        lost = "place in the patient" if is_tiff or is_zarr else "spacing or place in the patient"
        remedy = ".nii.gz or .nrrd" + ", with -n in place of --region-size," * is_tiled
    elif _has_spacing(grid, dimensions) and not (is_scan or is_tiff or is_zarr):
        lost, remedy = "spacing", ".tif"
    elif grid.origin and not (is_scan or is_zarr):
        lost, remedy = "place in the specimen", ".ome.zarr"
    else:
        return
    warn(f"labels as {suffix} cannot hold the input's {lost}; write {remedy} to keep it")


def _has_spacing(grid: Grid, dimensions: int) -> bool:
    return (
        grid.has_unit or len({grid.spacing.get(axis) for axis in "ZYX"[-dimensions:]} - {None}) > 1
    )


def _write_label_tiff(
    path: Path, labels: Any, outside: int, place: Georeferencing, grid: Grid, run: Run | None
) -> int:
    tags = [*_tags_of(place, path), (NO_DATA_TAG, "s", 0, str(outside), False)]
    layout: dict[str, Any] = {"photometric": "minisblack", "byteorder": "<", "extratags": tags}
    # OME and not ImageJ's own layout, which has no 32-bit integers. Neither has any of 64 bits.
    if (labels.ndim == 3 or _has_spacing(grid, 2)) and labels.dtype.itemsize <= 4:
        layout |= {"ome": True, "metadata": ome_notes(grid, "ZYX"[-labels.ndim :])}
    layout |= resolution_of(grid)
    with atomic_write(path) as file:
        if run is None:  # In strips: ImageJ does not open tiles.
            highest = int(labels.max())
            _write_tiff(file, labels, **layout)
        else:
            with draft_folder(Path(os.path.realpath(path))) as draft:
                tiles, size, highest = compress_tiles(draft, labels, outside, run)
                layout |= {"shape": labels.shape, "dtype": labels.dtype, "tile": (TIFF_TILE,) * 2}
                _write_tiff(file, tiles, bigtiff=size > _LARGEST_CLASSIC_TIFF, **layout)
    _renew_sidecars(path, place)
    return highest


def _write_tiff(file: Path, data: Any, **layout: Any) -> None:
    tifffile.imwrite(file, data, compression="zlib", **{"metadata": None} | layout)


def _tags_of(place: Georeferencing, path: Path) -> list[Any]:
    _warn_if_unread(place, path)
    return place.as_tiff_tags()


def _warn_if_unread(place: Georeferencing, path: Path) -> None:
    if place.unread:
        warn(
            f"{path} lacks the georeferencing that the image has in {place.unread}, which takes "
            f"GDAL to read: {extra_command('geo')}"
        )


def _renew_sidecars(path: Path, place: Georeferencing) -> None:
    """Remove what GDAL derived from the earlier file, and note a CRS beyond GeoTIFF."""
    for name, ending in product({path, Path(os.path.realpath(path))}, _DERIVED):
        if os.path.isfile(stale := f"{name}{ending}"):
            os.unlink(stale)
    if place.unusual_crs:
        with atomic_write(f"{path}.aux.xml") as draft:
            text = f"<PAMDataset><SRS>{escape(place.unusual_crs)}</SRS></PAMDataset>\n"
            draft.write_text(text, encoding="utf-8")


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
        else:
            Image.fromarray(pixels).save(draft, **_SAVE_OPTIONS.get(suffix, {}))
    _renew_sidecars(Path(path), place if suffix in _TIFF_SUFFIXES else _NOWHERE)


def _suffix(path: str | os.PathLike[str], allowed: tuple[str, ...], content: str) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(f"{path}: the name of a file for {content} ends in {', '.join(allowed)}")
    return suffix

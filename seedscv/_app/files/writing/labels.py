"""Write label maps and pictures, in the format that the file's extension names.

Each file is written atomically: first to a temporary *draft*, which is renamed when it is complete.
The labels keep the input's geometry as far as the format allows. That is its *georeferencing* (its
position on a map) and its *grid* (its pixel size, and its position in a specimen or a patient).
`outside` is the label of the pixels outside the mask. A *scan* format is a medical one: NIfTI, NRRD
or MetaImage.
"""

import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.interface.grid import PixelGrid
from seedscv._app.files.medical import nifti
from seedscv._app.files.microscopy.tiff_metadata import ome_metadata, resolution_arguments
from seedscv._app.files.tiff.colours import NO_DATA_TAG
from seedscv._app.files.writing import nrrd_metaimage
from seedscv._app.files.writing.chunks import TIFF_TILE_SIDE, ChunkRunner, compress_tiles
from seedscv._app.files.writing.sidecars import replacing_image, sidecars_of
from seedscv._app.files.writing.zarr_labels import check_zarr_writable, write_zarr
from seedscv._core.atomic_files import draft_folder
from seedscv._core.libraries.installation import extra_command
from seedscv._core.warning import warn

LABEL_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".zarr")
SCAN_SUFFIXES = (*nifti.NIFTI_SUFFIXES, *nrrd_metaimage.SUFFIXES)
"""The label formats that can hold a position in a patient."""
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff")
_TIFF_SUFFIXES = (".tif", ".tiff")

_NO_GEOREFERENCING = Georeferencing()
_NO_GRID = PixelGrid()
_MAX_PNG_VALUE = 65535
_MAX_CLASSIC_TIFF_BYTES = 2**32 - 2**26
"""More data than this needs a BigTIFF. A classic TIFF ends at 4 GiB, including its tags."""
_MAX_SIDE_PIXELS = {".jpg": 65500, ".jpeg": 65500, ".webp": 16383}
_JPEG_OPTIONS: dict[str, Any] = {"quality": 92, "subsampling": 0}
"""Colour at full resolution keeps lines of one pixel sharp."""
_PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    ".png": {"format": "PNG", "compress_level": 2},  # Higher levels are slow and save little.
    ".jpg": {"format": "JPEG", **_JPEG_OPTIONS},
    ".jpeg": {"format": "JPEG", **_JPEG_OPTIONS},
    ".webp": {"format": "WEBP", "lossless": True, "method": 1},
    ".bmp": {"format": "BMP"},
}


def check_labels_fit(path: str | os.PathLike[str], lowest: int, highest: int) -> None:
    """Refuse a path whose format cannot hold labels from `lowest` to `highest`.

    PNG has no negative numbers, so it holds -1, the outside of a mask, as a transparent 65535.
    """
    if Path(path).suffix.lower() != ".png":
        return
    limit = _MAX_PNG_VALUE - 1 if lowest < 0 else _MAX_PNG_VALUE
    if lowest < -1 or highest > limit:
        raise ValueError(
            f"{path}: a 16-bit PNG holds labels from 0 to {limit}, but these run from "
            f"{lowest} to {highest}; write .tif or .npy instead"
        )


def check_writable(path: Path) -> None:
    """Raise, before any work is done, the errors that a path for labels would cause later."""
    if nifti.is_nifti(path):
        nifti.load_nibabel()
    elif path.suffix.lower() in nrrd_metaimage.SUFFIXES:
        nrrd_metaimage.check_name(path)
    elif path.suffix.lower() == ".zarr":
        check_zarr_writable(path)


def files_touched_by(path: Path) -> list[Path]:
    """List the other files that writing `path` would replace or remove."""
    data_file = nrrd_metaimage.data_file_of(path)
    return ([data_file] if data_file else []) + sidecars_of(path)


def write_labels(
    path: str | os.PathLike[str],
    labels: Any,
    outside: int = -1,
    georeferencing: Georeferencing = _NO_GEOREFERENCING,
    run: ChunkRunner | None = None,
    grid: PixelGrid = _NO_GRID,
    palette: NDArray[np.uint8] | None = None,
) -> int:
    """Write (Y, X) or (Z, Y, X) labels atomically, and return the highest label.

    The file keeps what its format can hold of `georeferencing` and `grid`, and a warning names the
    rest. TIFF and Zarr declare `outside` as their no-data value. Only they accept a Dask array,
    which `run` computes. With a `palette` of up to 256 colours, a PNG is an indexed image.
    """
    path = Path(path)
    if nifti.is_nifti(path):
        suffix = ".nii"
    else:
        suffix = _checked_suffix(path, (*LABEL_SUFFIXES, *SCAN_SUFFIXES), "labels")
    _warn_of_lost_geometry(suffix, georeferencing, grid, labels.ndim, is_tiled=run is not None)
    if suffix == ".zarr":
        _warn_of_unread_georeferencing(path, georeferencing)
        return write_zarr(path, labels, outside, georeferencing, grid, run)
    if suffix in _TIFF_SUFFIXES:
        return _write_label_tiff(path, labels, outside, georeferencing, grid, run)
    if suffix in SCAN_SUFFIXES:
        is_one_slice = labels.ndim == 2 and grid.affine is not None and "Z" in grid.spacing
        write_scan = nifti.write_nifti if suffix == ".nii" else nrrd_metaimage.write
        write_scan(path, labels[None] if is_one_slice else labels, grid)
    elif suffix == ".png":
        _write_label_png(path, labels, palette)
    else:
        with replacing_image(path) as stream:
            np.save(stream, labels)
    return int(labels.max())


def _warn_of_lost_geometry(
    suffix: str, georeferencing: Georeferencing, grid: PixelGrid, ndim: int, is_tiled: bool
) -> None:
    """Warn of what a format cannot hold. The text names no file, so a batch shows it only once."""
    is_scan = suffix in SCAN_SUFFIXES
    is_zarr = suffix == ".zarr"
    is_tiff_or_zarr = is_zarr or suffix in _TIFF_SUFFIXES
    if georeferencing.is_georeferenced and not is_tiff_or_zarr:
        lost = "georeferencing"
        remedy = ".tif"
    elif grid.affine is not None and not is_scan:
        lost = "position and orientation" + ("" if is_tiff_or_zarr else ", or its spacing")
        remedy = ".nii.gz or .nrrd"
        if is_tiled:
            remedy += ", with -n in place of --region-size,"
    elif _has_meaningful_spacing(grid, ndim) and not (is_scan or is_tiff_or_zarr):
        lost = "spacing"
        remedy = ".tif"
    elif grid.origin and not (is_scan or is_zarr):
        lost = "origin"
        remedy = ".ome.zarr"
    else:
        return
    warn(f"labels as {suffix} cannot hold the input's {lost}; write {remedy} to keep it")


def _has_meaningful_spacing(grid: PixelGrid, ndim: int) -> bool:
    """Whether the pixel size has a unit, or differs between the axes."""
    sizes = {grid.spacing[axis] for axis in "ZYX"[-ndim:] if axis in grid.spacing}
    return grid.has_unit or len(sizes) > 1


def _warn_of_unread_georeferencing(path: Path, georeferencing: Georeferencing) -> None:
    if not georeferencing.unread_source:
        return
    reason = f"only GDAL can read: {extra_command('geo')}"
    if gdal.has_gdal():
        reason = "GDAL could not read"
    warn(
        f"{path} lacks the georeferencing that the image has in {georeferencing.unread_source}, "
        f"which {reason}"
    )


def _write_label_png(path: Path, labels: NDArray[Any], palette: NDArray[np.uint8] | None) -> None:
    lowest = int(labels.min())
    check_labels_fit(path, lowest, int(labels.max()))
    image = Image.fromarray(labels.astype(np.uint16 if palette is None else np.uint8))
    if palette is not None:
        image.putpalette(palette.tobytes())
    transparency: dict[str, Any] = {"transparency": _MAX_PNG_VALUE} if lowest < 0 else {}
    with replacing_image(path) as stream:
        image.save(stream, **transparency, **_PILLOW_OPTIONS[".png"])


def _write_label_tiff(
    path: Path,
    labels: Any,
    outside: int,
    georeferencing: Georeferencing,
    grid: PixelGrid,
    run: ChunkRunner | None,
) -> int:
    _warn_of_unread_georeferencing(path, georeferencing)
    no_data_tag = (NO_DATA_TAG, "s", 0, str(outside), False)
    options: dict[str, Any] = {
        "extratags": [*georeferencing.as_tiff_tags(), no_data_tag],
        "metadata": None,
        **resolution_arguments(grid),
    }
    # ImageJ's own metadata allows no 32-bit integers, so we use OME's. Neither allows 64 bits.
    if (labels.ndim == 3 or _has_meaningful_spacing(grid, 2)) and labels.dtype.itemsize <= 4:
        options |= {"ome": True, "metadata": ome_metadata(grid, "ZYX"[-labels.ndim :])}
    with replacing_image(path, georeferencing.unusual_crs) as stream:
        return write_tiff_array(stream, path, labels, outside, run, options)


def write_tiff_array(
    stream: BinaryIO,
    path: Path,
    array: Any,
    padding: int,
    run: ChunkRunner | None,
    options: dict[str, Any],
) -> int:
    """Write an array, whose last axes are Y and X, to the draft of `path`. Return its maximum.

    A numpy array is written in strips, since ImageJ opens no tiles, and a Dask array in tiles.
    `options` are tifffile's arguments.
    """
    options = options | {"photometric": "minisblack", "byteorder": "<", "compression": "zlib"}
    if run is None:
        tifffile.imwrite(stream, array, **options)
        return int(array.max())
    with draft_folder(path) as draft:
        tiles = compress_tiles(draft, array, padding, run)
        tifffile.imwrite(
            stream,
            tiles.data,
            shape=array.shape,
            dtype=array.dtype,
            tile=(TIFF_TILE_SIDE, TIFF_TILE_SIDE),
            bigtiff=tiles.total_bytes > _MAX_CLASSIC_TIFF_BYTES,
            **options,
        )
    return tiles.highest_label


def write_image(
    path: str | os.PathLike[str],
    pixels: NDArray[np.uint8],
    georeferencing: Georeferencing = _NO_GEOREFERENCING,
) -> None:
    """Write a grey or RGB picture atomically. Only a TIFF keeps the georeferencing."""
    path = Path(path)
    suffix = _checked_suffix(path, PICTURE_SUFFIXES, "a picture")
    height, width = pixels.shape[:2]
    if suffix in _MAX_SIDE_PIXELS and max(height, width) > _MAX_SIDE_PIXELS[suffix]:
        raise ValueError(
            f"{path}: {suffix} holds at most {_MAX_SIDE_PIXELS[suffix]} pixels a side, but the "
            f"picture is {width}×{height}; write .png instead"
        )
    if suffix in _TIFF_SUFFIXES:
        _warn_of_unread_georeferencing(path, georeferencing)
        tags = georeferencing.as_tiff_tags()
        with replacing_image(path, georeferencing.unusual_crs) as stream:
            tifffile.imwrite(stream, pixels, compression="zlib", metadata=None, extratags=tags)
    else:
        with replacing_image(path) as stream:
            Image.fromarray(pixels).save(stream, **_PILLOW_OPTIONS[suffix])


def _checked_suffix(path: Path, allowed: tuple[str, ...], content: str) -> str:
    suffix = path.suffix.lower()
    if suffix not in allowed:
        raise ValueError(f"{path}: the name of a file for {content} ends in {', '.join(allowed)}")
    return suffix

"""Images and masks on disk, opened without reading their pixels where the format allows."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from seedscv._core.lazy import as_sliceable, find_channels
from seedscv._files import read_image, read_mask
from seedscv._files.georeferencing import Tags
from seedscv._files.tiff_image import open_tiff
from seedscv_reference.arrays import Bools

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NPY_START = b"\x93NUM"
_PLACING_ATTRIBUTES = ("proj:", "spatial:", "tiff_tags", "_CRS")


@dataclass(frozen=True)
class Stored:
    """An array, where it has anything to show, and where it lies on the map."""

    array: Any
    channel_axis: int
    shows: Any = None
    tags: Tags = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> tuple[int, ...]:
        """The height and the width."""
        channels = find_channels(self.array.shape, self.channel_axis)
        return tuple(side for axis, side in enumerate(self.array.shape) if axis != channels)


@dataclass(frozen=True)
class CommonMask:
    """Where none of some (H, W) or (H, W, C) arrays is black, worked out a window at a time."""

    parts: list[Any]
    shape: tuple[int, ...]
    dtype = np.dtype(bool)

    def __getitem__(self, index: tuple[slice, slice]) -> Bools:
        windows = (np.atleast_3d(np.asarray(part[index])) for part in self.parts)
        # Unlike `!= 0`, this leaves NaN out.
        lit = [((window > 0) | (window < 0)).any(axis=2) for window in windows]
        return np.asarray(np.logical_and.reduce(lit))


def open_image(path: Path, channel_axis: int | None) -> Stored:
    """Open a TIFF, a Zarr array or a .npy lazily, and any other image by reading it."""
    if path.is_dir():
        return _open_zarr(path, channel_axis)
    if _start_of(path) in _TIFF_STARTS:
        image, shows, tags = open_tiff(path, channel_axis)
        return Stored(image, 2, shows, tags)
    if _start_of(path) == _NPY_START:
        try:
            mapped = np.load(path, mmap_mode="r")
        except (ValueError, EOFError) as error:
            raise ValueError(f"{path}: not a whole array of numbers ({error})") from error
        return Stored(mapped, -1 if channel_axis is None else channel_axis)
    pixels, visible = read_image(path)
    return Stored(pixels, 2, visible)


def open_mask(path: Path, image: Stored) -> Any:
    """Where a mask is not black, and both it and the image show."""
    if path.is_dir() or _start_of(path) in (*_TIFF_STARTS, _NPY_START):
        mask = open_image(path, None)
    else:
        mask = Stored(read_mask(path), 2)
    if (shape := tuple(as_sliceable(mask.array, "--mask").shape))[:2] != image.size:
        raise ValueError(
            f"--mask {path} has shape {shape}, but must have the image's height and width, "
            f"{image.size}"
        )
    parts = [part for part in (mask.array, mask.shows, image.shows) if part is not None]
    return CommonMask(parts, image.size)


def _start_of(path: Path) -> bytes:
    path.stat()
    if not path.is_file():  # Opening a pipe would wait for ever.
        raise ValueError(f"{path}: is a pipe or device; give an ordinary file")
    with path.open("rb") as file:
        return file.read(4)


@dataclass(frozen=True)
class _NamedZarr:
    """A Zarr array whose failures to decode name it."""

    array: Any
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> Any:
        try:
            return self.array[index]
        except (MemoryError, OSError):
            raise
        except Exception as error:  # Each codec has its own type of exception.
            raise ValueError(
                f"{self.path}: has a damaged chunk ({error}); copy it again"
            ) from error


def _open_zarr(path: Path, channel_axis: int | None) -> Stored:
    try:
        node = zarr.open(Path(os.path.abspath(path)), mode="r")
    except (ValueError, KeyError, TypeError, FileNotFoundError) as error:
        raise ValueError(
            f"{path}: is a folder but not a readable Zarr array; --region-size takes one image"
        ) from error
    names: Any = None
    if isinstance(node, zarr.Group):
        node, names = _image_in(node, path)
    stored_names = getattr(node.metadata, "dimension_names", None)
    names = names or stored_names or node.attrs.get("_ARRAY_DIMENSIONS") or ()
    if channel_axis is None:
        channel_axis = 0 if [str(name).lower() for name in names[-2:]] == ["y", "x"] else -1
    array: Any = _NamedZarr(node, path, node.shape, node.dtype)
    if node.ndim > 3:  # OME-Zarr keeps axes for time and depth even where there is one of each
        single = tuple(axis for axis in range(node.ndim - 2) if node.shape[axis] == 1)
        meta = np.empty((0,) * node.ndim, node.dtype)
        array = da.from_array(array, node.chunks, name=False, meta=meta).squeeze(single)
    placing = {key: node.attrs[key] for key in node.attrs if key.startswith(_PLACING_ATTRIBUTES)}
    return Stored(array, channel_axis, attributes=placing)


def _image_in(group: Any, path: Path) -> tuple[Any, list[str] | None]:
    """The full-size level of an OME-Zarr pyramid and its axes, or a group's only array."""
    try:
        pyramid = group.attrs.get("ome", group.attrs)["multiscales"][0]
        axes = [
            axis["name"] if isinstance(axis, dict) else axis for axis in pyramid.get("axes", ())
        ]
        return group[pyramid["datasets"][0]["path"]], axes or list("tczyx")
    except (KeyError, IndexError, TypeError):
        pass
    images = [array for _, array in group.arrays() if array.ndim >= 2]
    if len(images) != 1:
        raise ValueError(
            f"{path}: is a Zarr group of {sorted(group.keys())}; give the path of one array in it"
        )
    return images[0], None

"""Stored arrays as (D, H, W, C) volumes, and label volumes to files."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from seedscv._files.medical import nifti
from seedscv._files.opening import open_file
from seedscv._files.picture import Picture, common
from seedscv._files.stored import Stored
from seedscv._files.tiff.colours import NO_DATA_TAG
from seedscv._files.writing.atomic import atomic_write
from seedscv._files.writing.labels import write_labels

VOLUME_SUFFIXES = (*nifti.NIFTI_SUFFIXES, ".tif", ".tiff", ".zarr", ".npy")


@dataclass(frozen=True)
class Volume:
    """A file's header, and which of its axes are depth, height, width and perhaps channels."""

    stored: Stored
    order: tuple[int, ...]
    header: Any = None
    """A NIfTI file's."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(D, H, W, C)."""
        return (*(self.stored.shape[axis] for axis in self.order), 1)[:4]

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a voxel in micrometres, if the file states it along every axis."""
        stated = self.stored.spacing
        return tuple(stated[axis] for axis in "ZYX") if len(stated) == 3 else None

    def read(self) -> Picture:
        """The voxels, and where they are neither transparent, nor without data, nor NaN."""
        pixels, shows = self.stored.read()
        voxels = self._arranged(pixels)
        if shows is not None:
            bands = tuple(axis for axis, name in enumerate(self.stored.axes) if name == "C")
            shows = self._arranged(np.expand_dims(shows, bands))[..., 0]
        if voxels.dtype.kind == "f" and not (finite := np.isfinite(voxels)).all():
            shows = common(shows, np.asarray(finite.all(axis=3)))
        return Picture(voxels, shows)

    def _arranged(self, array: NDArray[Any]) -> NDArray[Any]:
        moved = np.moveaxis(array, self.order, range(len(self.order)))
        return moved.reshape(*moved.shape[:3], -1)


def open_volume(path: Path, channel_axis: int | None = None, *, indices: bool = False) -> Volume:
    """Read the header of a NIfTI file, a TIFF stack, a Zarr array or a .npy."""
    header = None
    if nifti.is_nifti(path):
        stored, header = nifti.open_nifti(path)
    else:
        stored = open_file(path, indices=indices)
    return Volume(stored, _order(stored, channel_axis), header)


def _order(stored: Stored, channel_axis: int | None) -> tuple[int, ...]:
    path, shape, names = stored.path, stored.shape, stored.axes
    kept = [axis for axis, name in enumerate(names) if shape[axis] != 1 or name not in "TC"]
    for axis in [axis for axis in kept if shape[axis] == 1 and names[axis] == "?"]:
        if len(kept) > 3 + (channel_axis is not None):
            kept.remove(axis)
    if channel_axis is None:
        channels = [axis for axis in kept if names[axis] == "C"]
        # Writers that are not told otherwise, tifffile among them, call a stack's pages channels.
        if [names[axis] for axis in kept] == list("CYX"):
            warnings.warn("its pages are marked as channels, and taken for slices", stacklevel=1)
            channels = []
    elif len(kept) == 4 and names[kept[channel_axis]] not in "ZYX":
        channels = [kept[channel_axis]]
    else:
        raise ValueError(
            f"{path}: has shape {shape}, with no channels at --channel-axis {channel_axis}; "
            "correct the flag, or leave it out"
        )
    space = [axis for axis in kept if axis not in channels]
    if len(space) < 3:
        raise ValueError(
            f"{path}: holds one image, of shape {shape}, and no volume; use a TIFF or .npy of it "
            "without --volume"
        )
    if len(space) > 3 or len(channels) > 1:
        spare = [place for place, axis in enumerate(kept) if names[axis] not in "ZYX"]
        remedy = "if an axis is time, save one time point by itself"
        if len(kept) == 4 and spare:
            place = min(spare, key=lambda place: shape[kept[place]])
            remedy += f", or take it for channels with --channel-axis {-1 if place == 3 else place}"
        raise ValueError(f"{path}: has shape {shape}, which is more than one volume; {remedy}")
    if {"Y", "X"} <= {names[axis] for axis in space}:
        space.sort(key=lambda axis: "YX".find(names[axis]))
    return (*space, *channels)


def read_beside(path: Path, volume: Volume) -> Picture:
    """Read a mask or labels that go with a volume, as (D, H, W, C) on its grid."""
    other = open_volume(path, indices=True)
    if sorted(other.shape[:3]) == sorted(volume.shape[:3]):
        voxels, shows = other.read()
        if _is_indexed_as_nifti(path, volume):
            voxels, shows = voxels.swapaxes(0, 2), None if shows is None else shows.T
        elif other.header is not None and volume.header is not None:
            turned = nifti.turned_like(voxels, other.header, volume.header)
            if turned is None:
                warnings.warn(f"{path} has another affine; taking it voxel for voxel", stacklevel=1)
            else:  # NIfTI hides voxels by NaN alone, which stays with them.
                voxels, shows = turned, None
        if voxels.shape[:3] == volume.shape[:3]:
            return Picture(voxels, shows)
    raise ValueError(
        f"{path}: has shape {other.stored.shape}, which does not match the volume's "
        f"{volume.stored.shape}; resample it, or correct the order of its axes"
    )


def _is_indexed_as_nifti(path: Path, volume: Volume) -> bool:
    """A .npy names no axes, so beside a NIfTI file it has those of nibabel's array."""
    return volume.header is not None and path.suffix.lower() == ".npy"


def write_label_volume(
    path: Path, labels: NDArray[np.int32], outside: int, like: Volume, spacing: Any = None
) -> None:
    """Write labels atomically, placed like the volume. A `spacing` replaces all but an affine."""
    unit = "micron" if spacing is None and like.spacing else "unknown"
    spacing = spacing or like.spacing
    if nifti.is_nifti(path):
        nifti.write_nifti(path, labels, like.header, spacing or (1, 1, 1), unit)
    elif path.suffix.lower() in (".tif", ".tiff"):
        _write_ome_tiff(path, labels, outside, spacing or ())
    else:
        write_labels(path, labels.T if _is_indexed_as_nifti(path, like) else labels, outside)


def _write_ome_tiff(path: Path, labels: NDArray[np.int32], outside: int, spacing: Any) -> None:
    """OME and not ImageJ's own layout, which has no 32-bit integers."""
    sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", spacing, strict=False)}
    with atomic_write(path) as draft:
        tifffile.imwrite(
            draft,
            labels,
            ome=True,
            photometric="minisblack",
            compression="zlib",
            metadata={"axes": "ZYX", **sizes},
            extratags=[(NO_DATA_TAG, "s", 0, str(outside), False)],
        )

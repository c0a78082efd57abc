"""Stored arrays as (D, H, W, C) volumes, and label volumes to files."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._files import kinds
from seedscv._files.fitting import fit, in_the_patient
from seedscv._files.interface.picture import Picture, common
from seedscv._files.interface.request import WHOLE, Request
from seedscv._files.interface.stored import Stored
from seedscv._files.medical.nifti import is_nifti
from seedscv._files.opening import open_file
from seedscv._files.slices import open_slices
from seedscv._files.writing.labels import LABEL_SUFFIXES, SCAN_ENDINGS, write_labels

VOLUME_SUFFIXES = (*SCAN_ENDINGS, *(suffix for suffix in LABEL_SUFFIXES if suffix != ".png"))


@dataclass(frozen=True)
class Volume:
    """A file's header, and which of its axes are depth, height, width and perhaps channels."""

    stored: Stored
    order: tuple[int, ...]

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
            shows = self._arranged(np.expand_dims(shows, bands)).max(axis=3)
        if voxels.dtype.kind == "f" and not (finite := np.isfinite(voxels)).all():
            shows = common(shows, np.asarray(finite.all(axis=3)))
        return Picture(voxels, shows)

    def read_masked(self) -> np.ma.MaskedArray[Any, Any]:
        """The voxels, with each value hidden that has no data in its own channel."""
        return np.ma.asarray(self._arranged(self.stored.read(by_band=True).pixels))

    def _arranged(self, array: NDArray[Any]) -> NDArray[Any]:
        moved = np.moveaxis(array, self.order, range(len(self.order)))
        return moved.reshape(*moved.shape[:3], -1)


def open_volume(path: Path, channel_axis: int | None = None, request: Request = WHOLE) -> Volume:
    """Read the header of a scan, a stack or an array, or those of a folder of slices."""
    is_of_slices = kinds.is_plain_folder(path) and not kinds.dicom_files(path)
    stored = open_slices(path, request) if is_of_slices else open_file(path, request)
    return Volume(stored, _order(stored, channel_axis))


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
            f"{path}: holds one image, of shape {shape}, and no volume; leave out --volume, or "
            "give the folder of all the slices"
        )
    if len(space) > 3 or len(channels) > 1:
        spare = [place for place, axis in enumerate(kept) if names[axis] not in "ZYX"]
        remedy = "if an axis is time, choose a point as in --select time=0"
        if len(kept) == 4 and spare:
            place = min(spare, key=lambda place: shape[kept[place]])
            remedy += f", or take it for channels with --channel-axis {-1 if place == 3 else place}"
        raise ValueError(f"{path}: has shape {shape}, which is more than one volume; {remedy}")
    if {"Y", "X"} <= {names[axis] for axis in space}:
        space.sort(key=lambda axis: "YX".find(names[axis]))
    return (*space, *channels)


def read_beside(path: Path, volume: Volume) -> Picture:
    """Read a mask or labels that go with a volume, as (D, H, W, C) on its grid."""
    other = open_volume(path, request=Request(indices=True))
    if _is_indexed_as_nifti(path, volume):
        other = Volume(other.stored, (*other.order[2::-1], *other.order[3:]))
    to_other = in_the_patient(path, other.stored.grid.affine, volume.stored.grid.affine)
    if found := fit(path, other.shape[:3], volume.shape[:3], to_other, "in the patient"):
        voxels, shows = other.read()
        return Picture(found.window(voxels), None if shows is None else found.window(shows))
    raise ValueError(
        f"{path}: has shape {other.stored.shape}, which does not match the volume's "
        f"{volume.stored.shape}; resample it, or correct the order of its axes"
    )


def _is_indexed_as_nifti(path: Path, volume: Volume) -> bool:
    """A .npy names no axes, so beside a NIfTI file it has those of nibabel's array."""
    return is_nifti(volume.stored.path) and path.suffix.lower() == ".npy"


def write_label_volume(
    path: Path, labels: NDArray[np.int32], outside: int, like: Volume, spacing: Any = None
) -> None:
    """Write labels atomically, placed like the volume. A `spacing` replaces all but an affine."""
    grid = like.stored.grid.with_spacing(spacing) if spacing else like.stored.grid
    labels = labels.T if _is_indexed_as_nifti(path, like) else labels
    write_labels(path, labels, outside, like.stored.georeferencing, grid=grid)

"""Stored arrays as (D, H, W, C) volumes, and label volumes to files."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from seedscv._app.files import kinds
from seedscv._app.files.alignment import fit_image
from seedscv._app.files.interface.picture import Picture
from seedscv._app.files.interface.request import WHOLE, Request
from seedscv._app.files.interface.stored import Stored
from seedscv._app.files.medical.nifti import is_nifti
from seedscv._app.files.opening import open_file
from seedscv._app.files.raster import Raster
from seedscv._app.files.slices import open_slices
from seedscv._app.files.writing.chunks import Run
from seedscv._app.files.writing.labels import LABEL_SUFFIXES, SCAN_ENDINGS, write_labels

VOLUME_SUFFIXES = (*SCAN_ENDINGS, *(suffix for suffix in LABEL_SUFFIXES if suffix != ".png"))


@dataclass(frozen=True, eq=False)
class Volume(Raster):
    """A volume in a file. It is read with an axis of channels, even for one."""

    dimensions: ClassVar[int] = 3

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a voxel in micrometres, if the file states it along every axis."""
        stated = self.stored.spacing
        return tuple(stated[axis] for axis in "ZYX") if len(stated) == 3 else None

    def beside(self, path: Path, request: Request = WHOLE) -> "Volume":
        """Open a file that goes with this one. A palette gives its indices."""
        other = open_volume(path, request=replace(request, indices=True))
        if _is_indexed_as_nifti(path, self):
            return Volume(other.stored, (*other.order[2::-1], *other.order[3:]))
        return other


def open_volume(path: Path, channel_axis: int | None = None, request: Request = WHOLE) -> Volume:
    """Read the header of a scan, a stack or an array, or those of a folder of slices."""
    is_of_slices = kinds.is_plain_folder(path) and not kinds.dicom_files(path)
    stored = open_slices(path, request) if is_of_slices else open_file(path, request)
    if 0 in stored.shape:
        raise ValueError(f"{path}: the volume is empty (its shape is {stored.shape})")
    return Volume(replace(stored, orientation=1), _order(stored, channel_axis))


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


def read_beside(path: Path, volume: Raster) -> Picture:
    """Read a mask or labels that go with a volume, as (D, H, W, C) on its grid."""
    other = volume.beside(path)
    found = fit_image(other, volume)
    voxels, shows = other.read()
    return Picture(found.window(voxels), None if shows is None else found.window(shows))


def _is_indexed_as_nifti(path: Path, like: Raster) -> bool:
    """A .npy names no axes, so beside a NIfTI volume it has those of nibabel's array."""
    return like.dimensions == 3 and is_nifti(like.stored.path) and path.suffix.lower() == ".npy"


def write_label_volume(
    path: Path,
    labels: Any,
    outside: int,
    like: Raster,
    spacing: Any = None,
    run: Run | None = None,
    palette: Any = None,
) -> int:
    """`write_labels`, placed like a volume or an image. A `spacing` replaces all but an affine."""
    grid = like.grid.with_spacing(spacing) if spacing else like.grid
    labels = labels.T if _is_indexed_as_nifti(path, like) else labels
    return write_labels(path, labels, outside, like.georeferencing, run, grid, palette)

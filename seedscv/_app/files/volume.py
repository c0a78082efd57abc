"""Reads a file or a folder as a (D, H, W, C) volume, and writes labels that lie on its grid.

The main work is to decide which stored axes are the slices, the rows, the columns and the channels.
Axes are written as letters: X, Y, Z, T for time, C for channels, and ? for an unnamed axis. The
channels are the axis that the user names, or else the axis C. If the file names Y and X, they are
the rows and the columns, and the third axis holds the slices. Otherwise the three axes keep their
stored order.

A *companion* is a file that belongs to a volume, such as its mask or its labels. A *grid* is the
size of the voxels and their position in space.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from seedscv._app.files import kinds
from seedscv._app.files.alignment import align_to_image
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.request import DEFAULT_REQUEST, ReadRequest
from seedscv._app.files.interface.stored import StoredArray
from seedscv._app.files.medical.nifti import is_nifti
from seedscv._app.files.medical.text_headers import inherit_units
from seedscv._app.files.opening import open_file
from seedscv._app.files.raster import Raster
from seedscv._app.files.slices import open_slices
from seedscv._app.files.writing.chunks import ChunkRunner
from seedscv._app.files.writing.labels import LABEL_SUFFIXES, SCAN_SUFFIXES, write_labels
from seedscv._core.warning import warn

VOLUME_SUFFIXES = (*SCAN_SUFFIXES, *(suffix for suffix in LABEL_SUFFIXES if suffix != ".png"))
"""The extensions of the files that can hold a label volume."""


@dataclass(frozen=True, eq=False)
class Volume(Raster):
    """A volume in a file. It is always read with an axis of channels, even if it has only one."""

    dimensions: ClassVar[int] = 3

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The (Z, Y, X) size of a voxel in micrometres, if the file states all three."""
        stated = self.stored.spacing
        return tuple(stated[axis] for axis in "ZYX") if len(stated) == 3 else None

    def open_companion(self, path: Path, request: ReadRequest = DEFAULT_REQUEST) -> "Volume":
        """Open a mask or labels that belong to this volume. A palette is left unapplied."""
        companion = open_volume(path, request=replace(request, indices=True))
        stored = replace(companion.stored, grid=inherit_units(companion.grid, self.grid))
        order = companion.order
        if has_nibabel_axis_order(path, self):
            order = (*reversed(order[:3]), *order[3:])
        return Volume(stored, order)


def open_volume(
    path: Path, channel_axis: int | None = None, request: ReadRequest = DEFAULT_REQUEST
) -> Volume:
    """Read the header of a scan, a stack or an array, or the headers of a folder of slices."""
    is_folder_of_images = kinds.is_plain_folder(path) and not kinds.dicom_files(path)
    stored = open_slices(path, request) if is_folder_of_images else open_file(path, request)
    if 0 in stored.shape:
        raise ValueError(f"{path}: the volume is empty (its shape is {stored.shape})")
    return Volume(replace(stored, orientation=1), _axis_order(stored, channel_axis))


def _axis_order(stored: StoredArray, channel_axis: int | None) -> tuple[int, ...]:
    """Return the indices of the stored axes that hold the slices, rows, columns and channels."""
    axes = _significant_axes(stored, wanted=3 if channel_axis is None else 4)
    channels = _channel_axes(stored, axes, channel_axis)
    spatial = [axis for axis in axes if axis not in channels]
    if len(spatial) < 3:
        raise ValueError(
            f"{stored.path}: holds one image, of shape {stored.shape}, and no volume; leave out "
            "--volume, or give the folder of all the slices"
        )
    if len(spatial) > 3 or len(channels) > 1:
        raise _several_volumes_error(stored, axes)
    if {"Y", "X"} <= {stored.axes[axis] for axis in spatial}:
        spatial.sort(key=lambda axis: {"Y": 1, "X": 2}.get(stored.axes[axis], 0))
    return (*spatial, *channels)


def _significant_axes(stored: StoredArray, wanted: int) -> list[int]:
    """List the axes, without those of length 1 that hold time or channels.

    Unnamed axes of length 1 are dropped too, as long as more than `wanted` axes remain.
    """
    singletons = [axis for axis, length in enumerate(stored.shape) if length == 1]
    dropped = [axis for axis in singletons if stored.axes[axis] in "TC"]
    for axis in singletons:
        if stored.axes[axis] == "?" and len(stored.shape) - len(dropped) > wanted:
            dropped.append(axis)
    return [axis for axis in range(len(stored.shape)) if axis not in dropped]


def _channel_axes(stored: StoredArray, axes: list[int], channel_axis: int | None) -> list[int]:
    """Return those of `axes` that hold channels, according to the user or else the file."""
    letters = "".join(stored.axes[axis] for axis in axes)
    if channel_axis is not None:
        if len(axes) != 4 or letters[channel_axis] in "ZYX":
            raise ValueError(
                f"{stored.path}: has shape {stored.shape}, with no channels at --channel-axis "
                f"{channel_axis}; correct the flag, or leave it out"
            )
        return [axes[channel_axis]]
    if letters == "CYX":  # By default, tifffile and other writers call a stack's pages channels.
        warn("its pages are marked as channels, and taken for slices")
        return []
    return [axis for axis in axes if stored.axes[axis] == "C"]


def _several_volumes_error(stored: StoredArray, axes: list[int]) -> ValueError:
    remedy = "if an axis is time, choose a point as in --select time=0"
    candidates = [axis for axis in axes if stored.axes[axis] not in "ZYX"]
    if len(axes) == 4 and candidates:
        shortest = axes.index(min(candidates, key=lambda axis: stored.shape[axis]))
        flag = -1 if shortest == 3 else shortest
        remedy += f", or take it for channels with --channel-axis {flag}"
    return ValueError(
        f"{stored.path}: has shape {stored.shape}, which is more than one volume; {remedy}"
    )


def read_aligned(path: Path, volume: Raster) -> MaskedPixels:
    """Read a mask or labels that belong to a volume, as (D, H, W, C) on the volume's grid."""
    companion = volume.open_companion(path)
    alignment = align_to_image(companion, volume)
    voxels, mask = companion.read()
    return MaskedPixels(
        alignment.resample(voxels), None if mask is None else alignment.resample(mask)
    )


def has_nibabel_axis_order(path: Path, image: Raster) -> bool:
    """Whether `path` is a .npy that belongs to a NIfTI volume, and so is indexed (X, Y, Z)."""
    return image.dimensions == 3 and is_nifti(image.stored.path) and path.suffix.lower() == ".npy"


def write_label_volume(
    path: Path,
    labels: Any,
    outside: int,
    like: Raster,
    spacing: Any = None,
    run: ChunkRunner | None = None,
    palette: Any = None,
) -> int:
    """Write labels with the grid and the georeferencing of the volume or image `like`.

    `spacing` replaces that of the grid, but does not alter a scan's affine. See `write_labels` for
    the other arguments. The result is the highest label.
    """
    grid = like.grid.with_spacing(spacing) if spacing else like.grid
    if has_nibabel_axis_order(path, like):
        labels = labels.T
    return write_labels(path, labels, outside, like.georeferencing, run, grid, palette)

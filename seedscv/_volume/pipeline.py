"""The way a volume goes: check, prepare, climb and merge, number."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.axes import named_channel_axis
from seedscv._core.checks import as_array, as_mask
from seedscv._core.extras import require
from seedscv._core.workspace import Workspace
from seedscv._prepare import calibrate, check_finite, take_sample
from seedscv._prepare.islands import allot, bounding_box
from seedscv._volume import grid, smoothing
from seedscv._volume.options import VolumeOptions, check_shape
from seedscv_reference.arrays import OUTSIDE, Bools, Labels

if TYPE_CHECKING:
    from seedscv._volume.board import Board

Progress = Callable[[float], None]

_PREPARED, _CLIMBED = 0.2, 0.97
"""The shares of the time that have passed at these points."""


def require_numba() -> None:
    """Say which extra is missing, if it is."""
    require("numba", "fast", "segment_volume")


def _as_volume(volume: Any, channel_axis: int | None) -> tuple[NDArray[Any], int | None]:
    """A (D, H, W, C) view of a volume, and the axis where its channels were."""
    # A lazy array (Dask, Zarr, h5py) tells its shape, so it can be refused before it is loaded.
    if isinstance(shape := getattr(volume, "shape", None), tuple):
        if channel_axis is None and len(shape) == 4:
            channel_axis = named_channel_axis(volume)
        check_shape(tuple(shape), channel_axis)
    array = as_array(volume, "volume")
    check_shape(array.shape, channel_axis)
    return _channels_last(array, channel_axis), channel_axis


def _channels_last(array: NDArray[Any], channel_axis: int | None) -> NDArray[Any]:
    return array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)


def _segment(
    array: NDArray[Any],
    inside: Bools | None,
    count: int,
    options: VolumeOptions,
    workspace: Workspace,
    progress: Progress,
) -> tuple["Board", list[int]]:
    """A board with the supervoxels, and the order that the volume's axes have on it."""
    from seedscv._volume.board import Board, empty_values, unflattened
    from seedscv._volume.climbing import climb
    from seedscv._volume.energy import Weights

    spacing = options.relative_spacing(array.shape[:3])
    order = grid.axis_order(array.shape[:3], spacing)
    array, spacing = array.transpose(*order, 3), spacing[order]
    inside = None if inside is None else np.ascontiguousarray(inside.transpose(order))
    level = grid.Level(grid.triple(array.shape[:3]))

    colours = calibrate(take_sample(array, inside), "raw", None).colours(array, workspace)
    noise = smoothing.measure_noise(colours, inside)
    channels = colours.shape[3]
    sigmas = smoothing.blur_widths(noise / channels**0.5, spacing, np.array(options.sigma)[order])
    values = empty_values(channels, level)
    smoothing.blur_into(unflattened(values, level), colours, sigmas, inside, workspace)
    progress(_PREPARED)

    board = Board(level, values, inside, workspace)
    weights = Weights.following(noise, spacing, options.compactness)
    climb(board, count, weights, lambda done: progress(_PREPARED + done * (_CLIMBED - _PREPARED)))
    return board, order


def run_pipeline(
    volume: Any, mask: Any, options: VolumeOptions, progress: Progress = lambda done: None
) -> Labels:
    """Segment a volume as users hold it. `progress` is told the share that is done, up to 1."""
    require_numba()
    array, channel_axis = _as_volume(volume, options.channel_axis)
    shape = array.shape[:3]
    mask = as_mask(mask, shape)
    if isinstance(volume, np.ma.MaskedArray) and np.ma.getmask(volume).any():
        shown = ~_channels_last(np.ma.getmaskarray(volume), channel_axis).any(axis=3)
        mask = shown if mask is None else shown & mask
    check_finite(array, mask, name="volume", channel_axis=channel_axis)

    window: tuple[slice, ...] = ()
    allotment, inside = None, None
    count = min(options.n_segments, array[..., 0].size) if mask is None else 0
    if mask is not None and mask.any():
        allotment = allot(mask, options.n_segments, options.specks)
        if count := allotment.count:
            window = bounding_box(allotment.mask)
            inside = None if allotment.mask[window].all() else allotment.mask[window]

    if not count:
        labels = np.full(shape, OUTSIDE, np.int32)
    else:
        workspace = Workspace()
        with workspace.threads(options.threads, array[window][..., 0].size):
            board, order = _segment(array[window], inside, count, options, workspace, progress)
            labels = np.empty(shape, np.int32) if mask is None else np.full(shape, OUTSIDE, "i4")
            board.rename(np.arange(-1, count, dtype=np.int32), labels[window].transpose(order))
    if allotment is not None:
        allotment.complete(labels)
    if options.start_label:
        if int(labels.max()) + options.start_label >= 2**31:  # a mask of many islands
            raise ValueError(
                f"start_label={options.start_label} leaves no room in int32; use a lower one"
            )
        labels += options.start_label
    progress(1.0)
    return labels

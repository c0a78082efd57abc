"""The way a volume goes: check, prepare, climb and merge, number."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.axes import named_channel_axis
from seedscv._core.checks import (
    as_array,
    as_mask,
    channels_last,
    numbered_from,
    without_masked_values,
)
from seedscv._core.extras import require
from seedscv._core.workspace import Workspace
from seedscv._prepare import calibrate, check_finite, take_sample
from seedscv._prepare.grain import measure_grain
from seedscv._prepare.islands import allot, bounding_box
from seedscv._volume import grid, smoothing
from seedscv._volume.options import VolumeOptions, check_shape
from seedscv_reference.arrays import OUTSIDE, Bools, Bytes, Labels

Progress = Callable[[float], None]

_PREPARED, _CLIMBING = 0.2, 0.77
"""The shares of the time that these stages take."""


def require_numba() -> None:
    """Say why the kernels cannot run, if they cannot."""
    if require("numba", "fast", "segment_volume").config.DISABLE_JIT:
        raise ImportError("segment_volume needs numba's compiler: unset NUMBA_DISABLE_JIT")


def _as_volume(volume: Any, channel_axis: int | None) -> tuple[NDArray[Any], int | None]:
    """A (D, H, W, C) view of a volume, and the axis where its channels were."""
    # A lazy array (Dask, Zarr, h5py) tells its shape, so it can be refused before it is loaded.
    if isinstance(shape := getattr(volume, "shape", None), tuple):
        if channel_axis is None and len(shape) == 4:
            channel_axis = named_channel_axis(volume)
        check_shape(tuple(shape), channel_axis)
    array = as_array(volume, "volume")
    check_shape(array.shape, channel_axis)
    return channels_last(array, channel_axis), channel_axis


def _as_bytes(
    array: NDArray[Any], inside: Bools | None, sides: grid.Triple, threads: int | None
) -> Bytes:
    workspace = Workspace()  # of its own, so that the bytes are freed once they are blurred
    with workspace.threads(threads, array[..., 0].size):
        return calibrate(take_sample(array, inside, sides), "raw").colours(array, workspace)


def _segment(
    array: NDArray[Any],
    inside: Bools | None,
    count: int,
    options: VolumeOptions,
    progress: Progress,
    out: Labels,
) -> None:
    """Write `count` labels from 0 to `out`, and -1 where it is not inside."""
    from seedscv._volume.board import Board
    from seedscv._volume.climbing import climb
    from seedscv._volume.energy import Weights, compactness_in_grain

    spacing = options.relative_spacing(out.shape)
    order = grid.axis_order(out.shape, spacing)
    array, out, spacing = array.transpose(*order, 3), out.transpose(order), spacing[order]
    inside = None if inside is None else np.ascontiguousarray(inside.transpose(order))
    size = (out.size if inside is None else np.count_nonzero(inside)) / count
    sides = grid.triple(grid.box_sides(grid.triple(out.shape), spacing, size).round())
    colours, workspace = _as_bytes(array, inside, sides, options.threads), Workspace()
    (noise, faint_edge), channels = smoothing.measure_steps(colours, inside), colours.shape[3]
    sigmas = smoothing.blur_widths(noise / channels**0.5, spacing, np.array(options.sigma)[order])
    compactness, grain = options.compactness, measure_grain(colours, inside, sides)
    if grain is not None and grain.coarseness and not np.any(options.sigma):
        sigmas = np.maximum(sigmas, grain.sigmas)
        compactness = compactness_in_grain(grain.coarseness) if compactness is None else compactness
    with workspace.threads(options.threads, out.size):
        board = Board(grid.Level(grid.triple(out.shape)), channels, inside, workspace)
        smoothing.blur_into(board.values, colours, sigmas, inside, workspace)
        del colours
        progress(_PREPARED)
        weights = Weights.following(noise, faint_edge, spacing, compactness)
        climb(board, count, weights, lambda done: progress(_PREPARED + done * _CLIMBING))
        board.rename(np.arange(OUTSIDE, count, dtype=np.int32), out)


def run_pipeline(
    volume: Any, mask: Any, options: VolumeOptions, progress: Progress = lambda done: None
) -> Labels:
    """Segment a volume as users hold it. `progress` is told the share that is done, up to 1."""
    require_numba()
    array, channel_axis = _as_volume(volume, options.channel_axis)
    shape = array.shape[:3]
    mask = without_masked_values(as_mask(mask, shape), volume, channel_axis)
    check_finite(array, mask, name="volume", channel_axis=channel_axis)
    if mask is None:
        labels = np.empty(shape, np.int32)  # which takes no memory until the end
        _segment(array, None, min(options.n_segments, labels.size), options, progress, labels)
    else:
        labels = np.full(shape, OUTSIDE, np.int32)
        if mask.any():
            shares = allot(mask, options.n_segments, options.specks)
            if shares.count:
                box = bounding_box(shares.mask)
                inside = None if shares.mask[box].all() else shares.mask[box]
                _segment(array[box], inside, shares.count, options, progress, labels[box])
            shares.complete(labels)
    progress(1.0)
    return numbered_from(options.start_label, labels)

"""The way a volume goes: check, prepare, climb and merge, number."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Labels
from seedscv._core.checks import (
    as_array,
    as_edges,
    as_mask,
    channels_last,
    numbered_from,
)
from seedscv._core.libraries.extras import require
from seedscv._core.workspace import Workspace
from seedscv._merging.resizing import check_room
from seedscv._merging.rounds import Merges
from seedscv._prepare import calibrate, check_finite, take_sample
from seedscv._prepare.edges import edge_bytes, edge_range
from seedscv._prepare.gaps import hidden_values, without_gaps
from seedscv._prepare.grain import measure_grain
from seedscv._prepare.islands import allot
from seedscv._volume import grid, smoothing
from seedscv._volume.options import VolumeOptions, check_shape

Progress = Callable[[float], None]

_PREPARED, _CLIMBING = 0.2, 0.77
"""The shares of the time that these stages take."""


class Inputs(NamedTuple):
    """A (D, H, W, C) volume, its mask, and its map of edges as bytes."""

    values: NDArray[Any]
    mask: Bools | None
    edges: Bytes | None

    def within(self, box: tuple[slice, ...]) -> "Inputs":
        """Views of a box."""
        return Inputs(self.values[box], *(None if each is None else each[box] for each in self[1:]))


def require_numba(function: str = "segment_volume") -> None:
    """Say why the kernels cannot run, if they cannot."""
    if require("numba", "fast", function).config.DISABLE_JIT:
        raise ImportError(f"{function} needs numba's compiler: unset NUMBA_DISABLE_JIT")


def _as_volume(volume: Any, channel_axis: int | None) -> NDArray[Any]:
    """A (D, H, W, C) view of a volume."""
    # A lazy array (Dask, Zarr, h5py) tells its shape, so it can be refused before it is loaded.
    if isinstance(shape := getattr(volume, "shape", None), tuple):
        check_shape(tuple(shape), channel_axis)
    array = as_array(volume, "volume")
    check_shape(array.shape, channel_axis)
    return channels_last(array, channel_axis)


def check_inputs(
    volume: Any, mask: Any, options: VolumeOptions
) -> tuple[NDArray[Any], Bools | None]:
    """A volume as users hold it as (D, H, W, C), and the mask in which its values are known."""
    array, axis = _as_volume(volume, options.channel_axis), options.channel_axis
    mask = as_mask(mask, array.shape[:3])
    array, mask = without_gaps(array, hidden_values(volume, axis), mask, options.gaps)
    check_finite(array, mask, name="volume", channel_axis=axis)
    return array, mask


def checked_with_edges(volume: Any, mask: Any, edges: Any, options: VolumeOptions) -> Inputs:
    """The same, with a map of edges unless it is constant."""
    array, mask = check_inputs(volume, mask, options)
    edges = as_edges(edges, array.shape[:3], mask)
    if edges is None or (mask is not None and not mask.any()):
        return Inputs(array, mask, None)
    return Inputs(array, mask, edge_bytes(edges, mask, edge_range(edges, mask)))


def _as_bytes(
    array: NDArray[Any], inside: Bools | None, sides: grid.Triple, threads: int | None
) -> Bytes:
    workspace = Workspace()  # of its own, so that the bytes are freed once they are blurred
    with workspace.threads(threads, array[..., 0].size):
        return calibrate(take_sample(array, inside, sides), "raw").colours(array, workspace)


def segment_part(
    inputs: Inputs,
    count: int,
    options: VolumeOptions,
    out: Labels,
    progress: Progress = lambda done: None,
    is_calibrated: bool = False,
    grows_tree: bool = False,
) -> Merges | None:
    """Write `count` labels from 0 to `out`, and -1 outside; and for a tree, give their merges.

    Values that are calibrated are bytes already.
    """
    from seedscv._volume.board import Board
    from seedscv._volume.climbing import climb
    from seedscv._volume.energy import Weights, compactness_in_grain
    from seedscv._volume.nesting import all_merges

    array, inside, edges = inputs
    spacing = options.relative_spacing(out.shape)
    order = grid.axis_order(out.shape, spacing)
    array, out, spacing = array.transpose(*order, 3), out.transpose(order), spacing[order]
    inside = None if inside is None else np.ascontiguousarray(inside.transpose(order))
    voxels = out.size if inside is None else int(np.count_nonzero(inside))
    check_room(options.min_size, count, voxels, "voxels")
    size = voxels / count
    sides = grid.triple(grid.box_sides(grid.triple(out.shape), spacing, size).round())
    colours = array if is_calibrated else _as_bytes(array, inside, sides, options.threads)
    noise, channels = smoothing.measure_noise(colours, inside), colours.shape[3]
    sigmas = smoothing.blur_widths(noise / channels**0.5, spacing, np.array(options.sigma)[order])
    compactness, grain = options.compactness, measure_grain(colours, inside, sides)
    if grain is not None and grain.coarseness and not np.any(options.sigma):
        sigmas = np.maximum(sigmas, grain.sigmas)
        compactness = compactness_in_grain(grain.coarseness) if compactness is None else compactness
    with (workspace := Workspace()).threads(options.threads, out.size):
        board = Board(grid.Level(grid.triple(out.shape)), channels, inside, workspace)
        smoothing.blur_into(board.values, colours, sigmas, inside, workspace)
        del colours
        if edges is not None:
            board.take_edges(edges.transpose(order))
        progress(_PREPARED)
        weights = Weights.following(noise, spacing, compactness)
        least = options.min_size or 0
        climb(board, count, least, weights, lambda done: progress(_PREPARED + done * _CLIMBING))
        board.rename(np.arange(OUTSIDE, count, dtype=np.int32), out)
        return all_merges(board, weights) if grows_tree else None


def run_pipeline(
    volume: Any,
    mask: Any,
    options: VolumeOptions,
    progress: Progress = lambda done: None,
    edges: Any = None,
) -> Labels:
    """Segment a volume as users hold it. `progress` is told the share that is done, up to 1."""
    require_numba()
    inputs = checked_with_edges(volume, mask, edges, options)
    mask, shape = inputs.mask, inputs.values.shape[:3]

    def run_in(box: tuple[slice, ...], inside: Bools | None, count: int, out: Labels) -> None:
        segment_part(inputs.within(box)._replace(mask=inside), count, options, out, progress)

    if mask is None:
        labels = np.empty(shape, np.int32)  # which takes no memory until the end
        run_in((), None, min(options.n_segments, labels.size), labels)
    elif mask.any():
        labels = allot(mask, options.n_segments, options.specks).labels(run_in)
    else:
        labels = np.full(shape, OUTSIDE, np.int32)
    progress(1.0)
    return numbered_from(options.start_label, labels)

"""The way a volume goes: check, prepare, climb and merge, number."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Floats, Labels, area_of
from seedscv._core.checks import (
    as_array,
    as_edges,
    as_mask,
    channels_last,
    numbered_from,
)
from seedscv._core.libraries.extras import require
from seedscv._core.workspace import Workspace
from seedscv._merging.min_size import check_min_size_fits
from seedscv._prepare import calibrate, check_finite, take_sample
from seedscv._prepare.edges import edge_bytes, edge_range
from seedscv._prepare.islands import allocate_labels
from seedscv._prepare.missing_values import hidden_values, without_gaps
from seedscv._prepare.noise import measure_noise
from seedscv._volume import grid, smoothing
from seedscv._volume.options import VolumeOptions, check_shape

if TYPE_CHECKING:
    from seedscv._volume.board import Board
    from seedscv._volume.climbing import Manner
    from seedscv._volume.energy import Weights

Progress = Callable[[float], None]

_PREPARED, _CLIMBING = 0.2, 0.77
"""The shares of the time that these stages take."""


class VolumeInputs(NamedTuple):
    """A (D, H, W, C) volume, its mask, and its map of edges as bytes."""

    values: NDArray[Any]
    mask: Bools | None
    edges: Bytes | None

    def within(self, box: tuple[slice, ...]) -> "VolumeInputs":
        """Views of a box."""
        return VolumeInputs._make(None if each is None else each[box] for each in self)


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


def checked_with_edges(volume: Any, mask: Any, edges: Any, options: VolumeOptions) -> VolumeInputs:
    """The same, with a map of edges unless it is constant."""
    array, mask = check_inputs(volume, mask, options)
    edges = as_edges(edges, array.shape[:3], mask)
    if edges is None or (mask is not None and not mask.any()):
        return VolumeInputs(array, mask, None)
    return VolumeInputs(array, mask, edge_bytes(edges, mask, edge_range(edges, mask)))


def _as_bytes(
    array: NDArray[Any], inside: Bools | None, sides: grid.Triple, threads: int | None
) -> Bytes:
    workspace = Workspace()  # of its own, so that the bytes are freed once they are blurred
    with workspace.threads(threads, array[..., 0].size):
        return calibrate(take_sample(array, inside, sides), "raw").colours(array, workspace)


class _Turned(NamedTuple):
    """An order of the axes that suits the kernels, and in it the spacing and a supervoxel."""

    order: list[int]
    spacing: Floats
    sides: grid.Triple

    @classmethod
    def of(cls, shape: tuple[int, ...], size: float, options: VolumeOptions) -> "_Turned":
        spacing = options.relative_spacing(shape)
        order = grid.axis_order(shape, spacing)
        sides = grid.box_sides(grid.triple(np.take(shape, order)), spacing[order], size)
        return cls(order, spacing[order], grid.triple(sides.round()))

    def mask(self, inside: Bools | None) -> Bools | None:
        return None if inside is None else np.ascontiguousarray(inside.transpose(self.order))

    def noise(
        self, colours: Bytes, inside: Bools | None, options: VolumeOptions
    ) -> smoothing.Noise:
        """That of turned bytes. Its sigmas are in the volume's own order."""
        from seedscv._volume.energy import compactness_in_grain

        level, asked = smoothing.measure_noise(colours, inside), np.take(options.sigma, self.order)
        sigmas = smoothing.blur_widths(level / colours.shape[3] ** 0.5, self.spacing, asked)
        compactness, grain = options.compactness, measure_noise(colours, inside, self.sides)
        if grain is not None and grain.coarseness and not asked.any():
            sigmas = np.maximum(sigmas, grain.sigmas)
            if compactness is None:
                compactness = compactness_in_grain(grain.coarseness)
        return smoothing.Noise(level, tuple(sigmas[np.argsort(self.order)]), compactness)


def smoothed(
    colours: Bytes, inside: Bools | None, size: float, options: VolumeOptions
) -> tuple[Bytes, smoothing.Noise]:
    """(D, H, W, C) bytes, blurred for supervoxels of this size; and their noise."""
    turned = _Turned.of(colours.shape[:3], size, options)
    blurred, inside = np.empty_like(colours), turned.mask(inside)
    colours, out = colours.transpose(*turned.order, 3), blurred.transpose(3, *turned.order)
    noise = turned.noise(colours, inside, options)
    smoothing.blur_into(out, colours, np.take(noise.sigmas, turned.order), inside, Workspace())
    return blurred, noise


class Part(NamedTuple):
    """A board that has been climbed, and the order of the volume's axes in it."""

    board: "Board"
    weights: "Weights"
    order: list[int]

    def write(self, out: Labels) -> None:
        """Write its labels from 0, and -1 outside."""
        names = np.arange(OUTSIDE, self.board.count, dtype=np.int32)
        self.board.rename(names, out.transpose(self.order))

    def taken(self) -> Labels:
        """The same in the board's own memory, which ends its use."""
        labels = self.board.labels
        labels += OUTSIDE
        return labels.transpose(np.argsort(self.order))


@contextmanager
def climbed(
    inputs: VolumeInputs,
    count: int,
    options: VolumeOptions,
    progress: Progress = lambda done: None,
    noise: smoothing.Noise | None = None,
    manner: "Manner | None" = None,
) -> Iterator[Part]:
    """`count` supervoxels, while their threads last. With `noise`, the values are `smoothed`."""
    from seedscv._volume.board import Board
    from seedscv._volume.climbing import Manner, climb
    from seedscv._volume.energy import Weights

    shape = inputs.values.shape[:3]
    voxels = area_of(shape, inputs.mask)
    check_min_size_fits(options.min_size, count, voxels, "voxels")
    turned, workspace = _Turned.of(shape, voxels / count, options), Workspace()
    colours = inputs.values.transpose(*turned.order, 3)
    inside, sigmas = turned.mask(inputs.mask), np.zeros(3)
    if noise is None:
        colours = _as_bytes(colours, inside, turned.sides, options.threads)
        noise = turned.noise(colours, inside, options)
        sigmas = np.take(noise.sigmas, turned.order)
    with workspace.threads(options.threads, math.prod(shape)):
        board = Board(
            grid.Level(grid.triple(colours.shape[:3])), colours.shape[3], inside, workspace
        )
        smoothing.blur_into(board.values, colours, sigmas, inside, workspace)
        del colours
        if inputs.edges is not None:
            board.take_edges(inputs.edges.transpose(turned.order))
        progress(_PREPARED)

        def show(done: float) -> None:
            progress(_PREPARED + done * _CLIMBING)

        weights = Weights.following(noise.level, turned.spacing, noise.compactness)
        climb(board, count, options.min_size or 0, weights, show, manner or Manner())
        yield Part(board, weights, turned.order)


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
        with climbed(inputs.within(box)._replace(mask=inside), count, options, progress) as part:
            part.write(out)

    if mask is None:
        labels = np.empty(shape, np.int32)  # which takes no memory until the end
        run_in((), None, min(options.n_segments, labels.size), labels)
    elif mask.any():
        labels = allocate_labels(mask, options.n_segments, options.specks).labels(run_in)
    else:
        labels = np.full(shape, OUTSIDE, np.int32)
    progress(1.0)
    return numbered_from(options.start_label, labels)

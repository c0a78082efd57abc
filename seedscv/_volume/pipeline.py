"""The path of a `segment_volume` call, from the user's arrays to the numbered labels.

`run_pipeline` checks the inputs and divides the requested number of supervoxels among the mask's
connected components. `optimised_volume` then quantises the values to 8 bits, and blurs them to suit
their noise. `volume_tree` and the tiled functions use these steps as well.

The optimisation starts from a regular grid. As in SEEDS, it moves large blocks, smaller blocks and
then single voxels between neighbouring supervoxels. Each move lowers an energy of three terms: the
difference from the supervoxel's mean value, the distance from its centroid, and the boundary area.
"Kernels" below are the numba functions that make these moves.

The modules that need numba are imported inside the functions, so that `import seedscv` avoids it.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Floats, Labels, area_of
from seedscv._core.checks import (
    apply_start_label,
    as_array,
    as_edges,
    as_mask,
    channels_last,
)
from seedscv._core.libraries.extras import require
from seedscv._core.workspace import Workspace
from seedscv._kernels.availability import why_kernels_cannot_run
from seedscv._merging.min_size import check_min_size_fits
from seedscv._options.region_size import count_for_region_size
from seedscv._prepare import calibrate, check_finite, take_sample
from seedscv._prepare.edges import edge_range, quantise_edges
from seedscv._prepare.islands import allocate_labels
from seedscv._prepare.missing_values import masked_values, resolve_missing_values
from seedscv._prepare.noise import detect_dominant_noise
from seedscv._volume import grid, smoothing
from seedscv._volume.options import VolumeOptions, check_shape
from seedscv._volume.smoothing import VolumeNoise

if TYPE_CHECKING:
    from seedscv._volume.energy import EnergyWeights
    from seedscv._volume.optimisation import ScheduleVariant
    from seedscv._volume.partition import VolumePartition

Progress = Callable[[float], None]
"""A callback that receives the fraction of the work that is done, from 0 to 1."""

_PREPARATION_FRACTION = 0.2
"""The typical fraction of a call's time for quantising and blurring, used to report progress."""
_OPTIMISATION_FRACTION = 0.77
"""The typical fraction of a call's time for the optimisation, used to report progress."""


class VolumeInputs(NamedTuple):
    """A (D, H, W, C) volume, with its (D, H, W) mask and 8-bit edge map if it has them."""

    values: NDArray[Any]
    mask: Bools | None
    edges: Bytes | None

    def crop(self, box: tuple[slice, ...]) -> "VolumeInputs":
        """Return views of the same box of all three arrays."""
        return VolumeInputs._make(None if array is None else array[box] for array in self)


def require_numba(function: str = "segment_volume") -> None:
    """Raise an ImportError that names `function` if numba is missing or cannot compile."""
    require("numba", "fast", function)
    reason = why_kernels_cannot_run()
    if reason is not None:
        raise ImportError(f"{function} needs compiled code, but {reason}.")


def _as_volume(volume: Any, channel_axis: int | None) -> NDArray[Any]:
    """Check the shape of a volume, and return it as a (D, H, W, C) array."""
    # A lazy array (Dask, Zarr, h5py) knows its shape, so it can be refused before it is loaded.
    shape = getattr(volume, "shape", None)
    if isinstance(shape, tuple):
        check_shape(tuple(shape), channel_axis)
    array = as_array(volume, "volume")
    check_shape(array.shape, channel_axis)
    return channels_last(array, channel_axis)


def check_inputs(
    volume: Any, mask: Any, options: VolumeOptions
) -> tuple[NDArray[Any], Bools | None]:
    """Check a user's volume and mask, and drop or impute missing values as `options.gaps` asks.

    Returns the (D, H, W, C) values, and the mask of the voxels to segment, or None for all.
    """
    channel_axis = options.channel_axis
    array = _as_volume(volume, channel_axis)
    mask = as_mask(mask, array.shape[:3])
    array, mask = resolve_missing_values(
        array, masked_values(volume, channel_axis), mask, options.gaps
    )
    check_finite(array, mask, name="volume", channel_axis=channel_axis)
    return array, mask


def check_inputs_and_edges(
    volume: Any, mask: Any, edges: Any, options: VolumeOptions
) -> VolumeInputs:
    """Check a user's volume, mask and edge map. A constant edge map is treated as none."""
    array, mask = check_inputs(volume, mask, options)
    edges = as_edges(edges, array.shape[:3], mask)
    if edges is None or (mask is not None and not mask.any()):
        return VolumeInputs(array, mask, None)
    return VolumeInputs(array, mask, quantise_edges(edges, mask, edge_range(edges, mask)))


class _KernelAxes(NamedTuple):
    """The order in which the kernels see a volume's axes, and lengths in that order."""

    order: list[int]
    spacing: Floats
    supervoxel_sides: grid.Triple

    @classmethod
    def choose(
        cls, shape: tuple[int, ...], supervoxel_size: float, options: VolumeOptions
    ) -> "_KernelAxes":
        """Choose the fastest order for a volume of this shape."""
        spacing = options.relative_spacing(shape)
        order = grid.kernel_axis_order(shape, spacing)
        sides = grid.box_sides(grid.triple(np.take(shape, order)), spacing[order], supervoxel_size)
        return cls(order, spacing[order], grid.triple(sides.round()))

    def transpose_mask(self, mask: Bools | None) -> Bools | None:
        """Return the mask in the kernels' order, as a contiguous array."""
        return None if mask is None else np.ascontiguousarray(mask.transpose(self.order))


def _quantise(
    array: NDArray[Any], mask: Bools | None, supervoxel_sides: grid.Triple, threads: int | None
) -> Bytes:
    """Map each channel of a (D, H, W, C) volume to 8 bits.

    The mapping is fitted to a sample. It gives the most grey levels to the range of values in which
    neighbouring regions differ.
    """
    workspace = Workspace()  # A separate one, so that the result is freed once it is blurred.
    with workspace.threads(threads, array[..., 0].size):
        calibration = calibrate(take_sample(array, mask, supervoxel_sides), "raw")
        return calibration.colours(array, workspace)


def _analyse_noise(
    colours: Bytes, mask: Bools | None, axes: _KernelAxes, options: VolumeOptions
) -> VolumeNoise:
    """Estimate the noise, and choose the blur and the compactness for it.

    `colours` and `mask` are in the kernels' order. The result's sigmas are in the caller's order.
    """
    from seedscv._volume.energy import compactness_for_speckle

    deviation = smoothing.estimate_noise_deviation(colours, mask)
    # `deviation` is a Euclidean norm over the channels. This is the noise of a single one.
    channel_deviation = deviation / colours.shape[3] ** 0.5
    requested_sigmas = np.take(options.sigma, axes.order)
    sigmas = smoothing.choose_sigmas(channel_deviation, axes.spacing, requested_sigmas)
    compactness = options.compactness

    # Correlated noise, such as ultrasound speckle, needs a wider blur and rounder supervoxels.
    speckle = detect_dominant_noise(colours, mask, axes.supervoxel_sides)
    if speckle is not None and speckle.coarseness and not requested_sigmas.any():
        sigmas = np.maximum(sigmas, speckle.sigmas)
        if compactness is None:
            compactness = compactness_for_speckle(speckle.coarseness)
    # The argsort of a permutation is its inverse, which restores the caller's order.
    return VolumeNoise(deviation, tuple(sigmas[np.argsort(axes.order)]), compactness)


def denoise_volume(
    colours: Bytes, mask: Bools | None, supervoxel_size: float, options: VolumeOptions
) -> tuple[Bytes, VolumeNoise]:
    """Return a blurred copy of an 8-bit (D, H, W, C) volume, and the noise that it had.

    `supervoxel_size` is the mean number of voxels in a supervoxel.
    """
    axes = _KernelAxes.choose(colours.shape[:3], supervoxel_size, options)
    blurred = np.empty_like(colours)
    mask = axes.transpose_mask(mask)
    colours = colours.transpose(*axes.order, 3)
    noise = _analyse_noise(colours, mask, axes, options)
    sigmas = np.take(noise.sigmas, axes.order)
    smoothing.blur_into(blurred.transpose(3, *axes.order), colours, sigmas, mask, Workspace())
    return blurred, noise


class OptimisedVolume(NamedTuple):
    """A finished partition, its energy weights, and the order in which it holds the axes."""

    partition: "VolumePartition"
    weights: "EnergyWeights"
    axis_order: list[int]

    def write_labels(self, out: Labels) -> None:
        """Write the labels to `out` in the caller's axis order: from 0, and -1 outside the mask."""
        new_labels = np.arange(OUTSIDE, self.partition.count, dtype=np.int32)
        self.partition.relabel(new_labels, out.transpose(self.axis_order))

    def take_labels(self) -> Labels:
        """Return the labels in the caller's axis order: from 0, and -1 outside the mask.

        They are renumbered in the partition's own memory, so it cannot be used afterwards.
        """
        labels = self.partition.labels
        labels += OUTSIDE  # OUTSIDE is -1, and the partition's labels start from 1.
        return labels.transpose(np.argsort(self.axis_order))


@contextmanager
def optimised_volume(
    inputs: VolumeInputs,
    count: int,
    options: VolumeOptions,
    progress: Progress = lambda done: None,
    noise: VolumeNoise | None = None,
    variant: "ScheduleVariant | None" = None,
) -> Iterator[OptimisedVolume]:
    """Divide checked inputs into `count` supervoxels, and yield the result.

    The worker threads last until the `with` block ends, so that work on the result can use them.
    If `noise` is given, the values and the noise must be those that `denoise_volume` returned.
    `variant` lets a tile change where the starting grid lies, and how a mask's border is treated.
    """
    from seedscv._volume.energy import EnergyWeights
    from seedscv._volume.optimisation import ScheduleVariant, optimise
    from seedscv._volume.partition import VolumePartition

    shape = inputs.values.shape[:3]
    voxel_count = area_of(shape, inputs.mask)
    check_min_size_fits(options.min_size, count, voxel_count, "voxels")
    axes = _KernelAxes.choose(shape, voxel_count / count, options)
    colours = inputs.values.transpose(*axes.order, 3)
    mask = axes.transpose_mask(inputs.mask)
    sigmas = np.zeros(3)
    if noise is None:
        colours = _quantise(colours, mask, axes.supervoxel_sides, options.threads)
        noise = _analyse_noise(colours, mask, axes, options)
        sigmas = np.take(noise.sigmas, axes.order)

    workspace = Workspace()
    with workspace.threads(options.threads, math.prod(shape)):
        voxel_level = grid.VolumeLevel(grid.triple(colours.shape[:3]))
        voxels = VolumePartition(voxel_level, colours.shape[3], mask, workspace)
        smoothing.blur_into(voxels.values, colours, sigmas, mask, workspace)
        del colours
        if inputs.edges is not None:
            voxels.set_edges(inputs.edges.transpose(axes.order))
        progress(_PREPARATION_FRACTION)

        def report_optimisation(done: float) -> None:
            progress(_PREPARATION_FRACTION + done * _OPTIMISATION_FRACTION)

        weights = EnergyWeights.from_noise(noise.deviation, axes.spacing, noise.compactness)
        min_size = options.min_size or 0
        variant = variant or ScheduleVariant()
        optimise(voxels, count, min_size, weights, report_optimisation, variant)
        yield OptimisedVolume(voxels, weights, axes.order)


def run_pipeline(
    volume: Any,
    mask: Any,
    options: VolumeOptions,
    progress: Progress = lambda done: None,
    edges: Any = None,
    region_size: float | None = None,
) -> Labels:
    """Check a user's volume, mask and edge map, and return the labels of `segment_volume`.

    A `region_size` replaces the count in `options`.
    """
    require_numba()
    inputs = check_inputs_and_edges(volume, mask, edges, options)
    shape = inputs.values.shape[:3]
    if region_size is not None:
        count = count_for_region_size(region_size, area_of(shape, inputs.mask), ndim=3)
        options = replace(options, n_segments=count)

    def segment_box(
        box: tuple[slice, ...], box_mask: Bools | None, count: int, out: Labels
    ) -> None:
        cropped = inputs.crop(box)._replace(mask=box_mask)
        with optimised_volume(cropped, count, options, progress) as result:
            result.write_labels(out)

    if inputs.mask is None:
        labels = np.empty(shape, np.int32)  # This uses no memory until it is written, at the end.
        segment_box((), None, min(options.n_segments, labels.size), labels)
    elif inputs.mask.any():
        allocation = allocate_labels(inputs.mask, options.n_segments, options.specks)
        labels = allocation.labels(segment_box)
    else:
        labels = np.full(shape, OUTSIDE, np.int32)
    progress(1.0)
    return apply_start_label(options.start_label, labels)

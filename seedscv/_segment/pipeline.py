"""The way an image goes: check, prepare, engine, finish."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.checks import as_edges, as_image, as_init, as_mask, without_masked_values
from seedscv._core.options import Options
from seedscv._core.workspace import Workspace
from seedscv._engines.job import Job
from seedscv._prepare import calibrate, check_finite, take_sample
from seedscv._prepare.edges import edge_bytes, edge_range
from seedscv_reference.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv_reference.deadline import Deadline


@dataclass(frozen=True)
class _Crop:
    """The inputs, cut to the rectangle that holds the mask."""

    window: tuple[slice, slice]
    image: NDArray[Any]
    mask: Bools | None
    init: Ints | None


def bounding_box(mask: Bools) -> tuple[slice, slice]:
    """The rows and the columns of the rectangle that holds a non-empty mask."""
    rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def _crop(image: NDArray[Any], mask: Bools | None, init: Ints | None) -> _Crop:
    if mask is None:
        return _Crop(np.s_[:, :], image, None, init)
    window = bounding_box(mask)
    inside = None if mask[window].all() else np.ascontiguousarray(mask[window])
    return _Crop(window, image[window], inside, None if init is None else init[window])


def _finish(labels: Labels, crop: _Crop, shape: tuple[int, ...], start_label: int) -> Labels:
    if labels.shape != shape:
        whole = np.full(shape, OUTSIDE, np.int32)
        whole[crop.window] = labels
        labels = whole
    if start_label:
        if start_label > 0 and int(labels.max()) + start_label >= 2**31:  # a mask of many islands
            raise ValueError(f"start_label={start_label} leaves no room in int32; use a lower one")
        labels += start_label
    return labels


def run_pipeline(
    image: Any,
    mask: Any,
    init: Any,
    options: Options,
    engine: Callable[[Job], Labels],
    workspace: Workspace,
    edges: Any = None,
) -> Labels:
    """Take an image as users hold it through an engine."""
    deadline = Deadline(options.time_budget)
    array = as_image(image, options.channel_axis)
    shape = array.shape[:2]
    mask = without_masked_values(as_mask(mask, shape), image, options.channel_axis)
    init, edges = as_init(init, shape), as_edges(edges, shape)
    if mask is not None and not mask.any():
        return np.full(shape, options.start_label - 1, np.int32)
    crop = _crop(array, mask, init)
    check_finite(crop.image, crop.mask)
    if edges is not None:
        edges = edges[crop.window]
        edges = edge_bytes(edges, crop.mask, edge_range(edges, crop.mask))
    calibration = calibrate(take_sample(crop.image, crop.mask), options.color, options.bins)
    pixels = crop.image.shape[0] * crop.image.shape[1]
    count = min(options.n_segments, pixels if mask is None else int(np.count_nonzero(mask)))
    with workspace.threads(options.threads, pixels):
        scene = calibration.scene(crop.image, workspace)
        labels = engine(
            Job(scene, count, crop.mask, crop.init, options, deadline, workspace, edges)
        )
    return _finish(labels, crop, shape, options.start_label)

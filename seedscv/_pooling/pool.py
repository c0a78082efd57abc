"""`pool`, which reduces a feature map to one row for each superpixel. It checks the arguments.

A *cell* is one position of the feature map, and may cover many pixels of the label map. `Overlaps`
is a sparse (superpixels, cells) matrix of the area that each superpixel shares with each cell. The
mean, the maximum or the majority vote is taken along each of its rows, in numpy or in PyTorch.
"""

from __future__ import annotations

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from seedscv._core.axes import UNSPECIFIED_AXIS
from seedscv._core.checks import as_array, as_integer
from seedscv._core.label_checks import axis_of_channels
from seedscv._core.warning import warn
from seedscv._pooling.overlaps import Overlaps, find_overlaps
from seedscv._pooling.reductions import majority_votes, maxima, weighted_means
from seedscv._pooling.tensors import is_tensor, tensor_like, tensor_maxima, tensor_means
from seedscv._regions.runs import RegionRuns, as_start_label, find_regions

Reduction = Literal["mean", "max", "vote"]

_RESHAPE_TOKENS_ADVICE = "A transformer's tokens must be reshaped to (rows, columns, channels)."
_MAX_UNUSED_LABELS = 1_000_000
"""Unused labels get rows too. More than this many suggest a crop of a far larger label map."""
_SUSPICIOUS_ELONGATION_RATIO = 1.5
"""Warn about the default channel axis if the first would fit the labels this many times better."""


def pool(
    values: ArrayLike,
    labels: ArrayLike,
    reduce: Reduction = "mean",
    *,
    channel_axis: int | None = UNSPECIFIED_AXIS,
    start_label: int = 0,
) -> Any:
    """Reduce a feature map to one row for each superpixel.

    Parameters
    ----------
    values : array_like or torch.Tensor
        The feature map, with the axes of `labels` and optionally a channel axis. It must cover the
        same extent as `labels`, but it may be coarser along each axis, as a network's output is.
    labels : (H, W) or (D, H, W) array_like of int
        The label map, as `segment` or `segment_volume` returns it. It may be a tensor.
    reduce : {"mean", "max", "vote"}
        "mean" gives the mean of the bilinear or trilinear upsampling of `values`, without making
        that array. "max" gives the highest value among the cells that the superpixel's pixels lie
        in. "vote" takes a map of integer classes, and gives the class that covers the most pixels.
        A tie goes to the lowest class.
    channel_axis : int or None
        The axis of the channels, if `values` has one more axis than `labels`. For PyTorch's
        (C, H, W) layout, pass 0.
    start_label : int
        The first label, as given to `segment`. Pixels with a lower label are outside the mask, and
        are left out.

    Returns
    -------
    (N, C) ndarray or torch.Tensor
        Row ``i`` belongs to the label ``start_label + i``, up to the highest label. A label with no
        pixels gets a row of zeros. Without a channel axis, C is 1. The result has the type of
        `values`, except that the mean of integers is a float. A tensor gives a tensor on the same
        device, and "mean" and "max" keep its gradients.

    Raises
    ------
    TypeError, ValueError
        If the shapes do not fit each other, or if "vote" is given floats.

    Notes
    -----
    The upsampling is that of ``torch.nn.functional.interpolate`` with ``align_corners=False``. It
    mixes neighbouring cells, so in a coarse map, a cell just outside the mask can influence a mean.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> labels = np.array([[0, 0, 1, 1]] * 4)
    >>> features = np.array([[[0.0, 5.0], [8.0, 5.0]]] * 2)  # 2×2 cells, with 2 channels
    >>> seedscv.pool(features, labels).tolist()
    [[1.0, 5.0], [7.0, 5.0]]
    >>> seedscv.pool([[3, 3, 3, 9]] * 4, labels, "max").tolist()
    [[3], [9]]
    """
    if not isinstance(reduce, str) or reduce not in get_args(Reduction):
        raise ValueError(f"reduce must be 'mean', 'max' or 'vote'; got {reduce!r}")
    regions = find_regions(labels, start_label)
    rows = _rows_of_regions(regions, as_start_label(start_label))
    row_count = int(rows.max(initial=-1)) + 1

    keeps_gradients = is_tensor(values) and reduce != "vote"
    array: Any = values if keeps_gradients else as_array(values, "values")
    channel_axis = axis_of_channels(values, channel_axis)
    axis = _find_channel_axis(tuple(array.shape), regions.shape, channel_axis)
    if reduce == "vote" and array.dtype.kind == "f":
        raise TypeError(
            f"reduce='vote' needs a map of integer classes; got {array.dtype}. For class scores, "
            "use their argmax, or pool the scores with reduce='mean'."
        )
    grid_shape = tuple(length for index, length in enumerate(array.shape) if index != axis)
    overlaps = find_overlaps(regions, grid_shape, linear=reduce == "mean")

    if keeps_gradients:
        features = array[..., None] if axis is None else array.movedim(axis, -1)
        reduce_tensor = tensor_means if reduce == "mean" else tensor_maxima
        pooled = reduce_tensor(features.flatten(end_dim=-2), overlaps)
        result = pooled.new_zeros((row_count, pooled.shape[1]))
        return result.index_put((tensor_like(rows, pooled),), pooled)

    if isinstance(values, np.ma.MaskedArray):
        _refuse_masked_cells(_cells_by_channels(np.ma.getmaskarray(values), axis), overlaps)
    features = _cells_by_channels(array, axis)
    is_float_result = reduce == "mean" and array.dtype.kind != "f"
    result = np.zeros((row_count, features.shape[1]), float if is_float_result else array.dtype)
    if regions.count:
        reduce_array = {"mean": weighted_means, "max": maxima, "vote": majority_votes}[reduce]
        result[rows] = reduce_array(features, overlaps)
    return tensor_like(result, values) if is_tensor(values) else result


def _cells_by_channels(array: Any, channel_axis: int | None) -> Any:
    """Reshape a numpy feature map to (cells, channels)."""
    if channel_axis is None:
        return array.reshape(-1, 1)
    return np.moveaxis(array, channel_axis, -1).reshape(-1, array.shape[channel_axis])


def _rows_of_regions(regions: RegionRuns, start_label: int) -> Any:
    """Return the row of the result for each label in use."""
    if regions.count:
        highest = int(regions.labels[-1])
        if highest - start_label + 1 - regions.count > _MAX_UNUSED_LABELS:
            raise ValueError(
                f"labels run up to {highest:,}, but only {regions.count:,} are in use, so nearly "
                "all rows would be empty. Renumber them with np.unique(..., return_inverse=True)."
            )
    return regions.labels - start_label


def _find_channel_axis(
    shape: tuple[int, ...], labels_shape: tuple[int, ...], channel_axis: int | None
) -> int | None:
    """Check that the values fit the labels, and return their channel axis, counted from 0."""
    mismatch = f"values has shape {shape}, and labels has shape {labels_shape}"
    if 0 in shape or len(shape) - len(labels_shape) not in (0, 1):
        raise ValueError(
            f"{mismatch}. values must not be empty. It needs the {len(labels_shape)} axes of the "
            "labels, and at most one axis of channels. Pool a batch one image at a time. "
            + _RESHAPE_TOKENS_ADVICE
        )
    axis = None
    if len(shape) > len(labels_shape):
        if channel_axis is None:
            raise ValueError(f"{mismatch}, so values has channels. Give their channel_axis.")
        axis = as_integer(channel_axis, "channel_axis", -len(shape), len(shape) - 1) % len(shape)

    grid_shape = tuple(length for index, length in enumerate(shape) if index != axis)
    elongation = _cell_elongation(grid_shape, labels_shape)
    elongation_if_first = np.inf if axis is None else _cell_elongation(shape[1:], labels_shape)
    if elongation == np.inf:
        remedy = "Check the order of the axes, or reduce the size of values. "
        remedy += _RESHAPE_TOKENS_ADVICE
        if elongation_if_first < np.inf:
            remedy = "If the channels come first, pass channel_axis=0."
        raise ValueError(f"{mismatch}, but values may not be finer than the labels. {remedy}")
    # Networks often resize an image to a square, so a square grid gets no warning.
    suggests_channels_first = (
        len(set(grid_shape)) > 1 and elongation > _SUSPICIOUS_ELONGATION_RATIO * elongation_if_first
    )
    if channel_axis is UNSPECIFIED_AXIS and suggests_channels_first:
        warn(
            f"{mismatch}, which suggests that the channels come first, but they were taken from "
            "the last axis. Pass channel_axis=0, or channel_axis=-1 if they really come last. "
            + _RESHAPE_TOKENS_ADVICE
        )
    return axis


def _cell_elongation(grid_shape: tuple[int, ...], labels_shape: tuple[int, ...]) -> float:
    """Return the ratio of a cell's longest side to its shortest, or infinity if cells are finer."""
    sides = [pixels / cells for pixels, cells in zip(labels_shape, grid_shape, strict=True)]
    return max(sides) / min(sides) if min(sides) >= 1 else np.inf


def _refuse_masked_cells(is_masked: Any, overlaps: Overlaps) -> None:
    if is_masked.any(axis=1)[overlaps.cells].any():
        raise ValueError(
            "values is a masked array that hides values inside the superpixels. Fill them with "
            "values.filled(), or use region_stats, which leaves masked values out."
        )

"""The public functions that measure the regions of a 2-D or 3-D label map.

`mean_color`, `region_stats` and `pixel_indices` work on the run-length encoded label map.
`adjacency` lists the edges of the region adjacency graph, by comparing neighbouring pixels.
A pixel with a label below `start_label` is outside the mask, and belongs to no region.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import UNSPECIFIED_AXIS
from seedscv._core.checks import as_array
from seedscv._core.label_checks import as_channels, as_labels, axis_of_channels
from seedscv._prepare.missing_values import masked_values_for_labels
from seedscv._regions.columns import Columns
from seedscv._regions.moments import channel_moments
from seedscv._regions.runs import (
    Float64s,
    Int64s,
    as_start_label,
    concatenate_ranges,
    find_regions,
    unique_labels,
)


def mean_color(
    image: ArrayLike,
    labels: ArrayLike,
    *,
    start_label: int = 0,
    channel_axis: int | None = UNSPECIFIED_AXIS,
) -> NDArray[Any]:
    """Paint each superpixel with its mean colour.

    Parameters
    ----------
    image : array_like
        An image of any real type. It has the shape of `labels`, with or without a channel axis.
        The masked values of a masked array are left out, for each channel separately. If a
        superpixel has no values left, its mean is NaN, or 0 in an integer image.
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume.
    start_label : int
        The first label, as given to `segment`. Pixels with a lower label are painted 0.
    channel_axis : int or None
        The axis of the channels, if the image has one more axis than the labels. By default it
        is the last axis, or the dimension of an xarray whose name marks it as channels.

    Returns
    -------
    ndarray
        An array with the shape and type of the image. For an integer type, the means are rounded.

    See Also
    --------
    region_stats : The means as a table.

    Examples
    --------
    >>> import seedscv
    >>> seedscv.mean_color([[10, 20, 7, 99]], [[0, 0, 1, -1]]).tolist()
    [[15, 15, 7, 0]]
    """
    regions = find_regions(labels, start_label)
    input_dtype = image.dtype if isinstance(image, np.ndarray) else None
    missing = masked_values_for_labels(image, regions.shape, channel_axis)
    channel_axis = axis_of_channels(image, channel_axis)
    image = as_array(image)
    channels = as_channels(image, regions.shape, channel_axis)

    # The extra last row stays 0, and is the colour of the outside.
    colours = np.zeros((regions.count + 1, channels.shape[-1]), channels.dtype)
    moments = channel_moments(regions, channels, missing, with_variance=False)
    for channel, (means,) in enumerate(moments):
        colours[:-1, channel] = _round_to(means, channels.dtype)
    run_colours = colours.take(regions.region_of_run, axis=0)
    painted = np.repeat(run_colours, regions.runs.lengths, axis=0).reshape(channels.shape)
    if input_dtype is not None and not input_dtype.isnative:
        painted = painted.astype(input_dtype)
    if image.ndim < channels.ndim or channel_axis is None:
        return painted[..., 0]
    return np.moveaxis(painted, -1, channel_axis)


def region_stats(
    labels: ArrayLike,
    image: ArrayLike | None = None,
    *,
    start_label: int = 0,
    channel_axis: int | None = UNSPECIFIED_AXIS,
    extra: Iterable[str] = (),
    spacing: Sequence[float] | None = None,
) -> dict[str, NDArray[Any]]:
    """Measure every superpixel.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume. Its labels need not be consecutive or connected.
    image : array_like, optional
        The values to summarise. They have the shape of `labels`, with or without a channel axis.
        The masked values of a masked array are left out, for each channel separately. If a
        superpixel has no values left, its statistics are NaN.
    start_label : int
        The first label, as given to `segment`. Pixels with a lower label are left out.
    channel_axis : int or None
        The axis of the channels, if the image has one more axis than the labels. By default it
        is the last axis, or the dimension of an xarray whose name marks it as channels.
    extra : iterable of str
        The names of further columns. "minimum", "maximum", "median" and "count" each add a column
        for every channel, such as ``median_0``. "count" is the number of values that are finite and
        not masked. "perimeter" adds the Crofton estimate of the perimeter, in pixels. For a volume,
        use "surface" instead. "shape" adds ``axis_major_length``, ``axis_minor_length``,
        ``eccentricity``, ``orientation`` and ``solidity``, which equal those of scikit-image's
        ``regionprops``. For a volume, it adds only the axes, with ``axis_intermediate_length``.
    spacing : two or three numbers, optional
        The size of a pixel along each axis of the labels. It adds columns in the same unit:
        ``physical_area`` or ``physical_volume``, and ``physical_centroid_row`` and the other
        centroids. If `extra` asks for the perimeter or the surface, it also adds
        ``physical_perimeter`` or ``physical_surface``, and for the shape it adds
        ``physical_axis_major_length`` and the other axes. The other columns stay in pixels.

    Returns
    -------
    dict of (N,) ndarray
        Columns for ``pandas.DataFrame``, with a row for each label in use, in ascending order.
        They are ``label``, ``area``, ``centroid_row``, ``centroid_col``, and the bounding box
        ``[top:bottom, left:right]``. An image adds ``mean_0``, ``mean_1``, … and the population
        standard deviations ``std_0``, ``std_1``, …, in its own units. For a volume, ``area``
        counts voxels, ``centroid_slice`` is added, and the box is
        ``[front:back, top:bottom, left:right]``.

    Notes
    -----
    Centroids are measured from the first pixel's centre, and not from a map's or a scanner's
    origin. A NaN in a region makes its mean, minimum, maximum and median NaN.

    Perimeters and surfaces include the outlines of holes, and the parts along the edge of the
    image. They agree with ITK and with scikit-image's ``perimeter_crofton``, but not with its
    ``perimeter``. The error for a disc or a ball is under 1%, also with anisotropic spacing. The
    estimate is 5% too low for a large square, and 8% too low for a cube. To count pixel edges
    exactly, use :func:`adjacency` or :func:`polygons`.

    Examples
    --------
    >>> import seedscv
    >>> stats = seedscv.region_stats([[0, 0, 1]], [[10, 20, 7]])
    >>> stats["area"].tolist(), stats["mean_0"].tolist(), stats["std_0"].tolist()
    ([2, 1], [15.0, 7.0], [5.0, 0.0])
    >>> stats = seedscv.region_stats([[0, 0, 0]], [[1, 2, 9]], extra=["median"], spacing=(2, 0.5))
    >>> stats["median_0"].tolist(), stats["physical_area"].tolist()
    ([2.0], [3.0])
    """
    labels = as_labels(labels)
    columns = Columns.from_arguments(extra, spacing, labels.ndim, image is not None)
    if image is None:
        return columns.measure(labels, start_label)
    channels = as_channels(image, labels.shape, channel_axis)
    missing = masked_values_for_labels(image, labels.shape, channel_axis)
    return columns.measure(labels, start_label, channels, missing)


@overload
def adjacency(
    labels: ArrayLike, *, return_lengths: Literal[False] = False, start_label: int = 0
) -> Int64s: ...
@overload
def adjacency(
    labels: ArrayLike, *, return_lengths: Literal[True], start_label: int = 0
) -> tuple[Int64s, Int64s]: ...
def adjacency(
    labels: ArrayLike, *, return_lengths: bool = False, start_label: int = 0
) -> Int64s | tuple[Int64s, Int64s]:
    """List the pairs of superpixels that share an edge. Meeting at a corner does not count.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume.
    return_lengths : bool
        Also return the length of each shared boundary.
    start_label : int
        The first label, as given to `segment`. Pixels with a lower label are left out.

    Returns
    -------
    pairs : (E, 2) ndarray of int64
        Each pair appears once, with its lower label first. The pairs are in ascending order.
    lengths : (E,) ndarray of int64
        The number of pixel edges, or voxel faces, that each pair shares. It is returned only if
        `return_lengths` is true.

    Examples
    --------
    >>> import seedscv
    >>> pairs, lengths = seedscv.adjacency([[0, 0, 1], [2, 2, 2]], return_lengths=True)
    >>> pairs.tolist(), lengths.tolist()
    ([[0, 1], [0, 2], [1, 2]], [1, 2, 1])
    """
    edge_labels = _labels_at_edges(as_labels(labels), as_start_label(start_label))
    if edge_labels.size == 0:
        distinct_labels = keys = np.empty(0, np.int64)
    else:
        distinct_labels, (low, high) = unique_labels(edge_labels)
        keys = low * distinct_labels.size + high
    keys, lengths = np.unique(keys, return_counts=True)
    pairs: Int64s = distinct_labels.take(np.stack(np.divmod(keys, distinct_labels.size), axis=1))
    return (pairs, lengths) if return_lengths else pairs


def pixel_indices(labels: ArrayLike, *, start_label: int = 0) -> Mapping[int, Int64s]:
    """Find the pixels of every superpixel, without scanning the image once for each label.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume.
    start_label : int
        The first label, as given to `segment`. Pixels with a lower label are left out.

    Returns
    -------
    mapping of int to (area,) ndarray of int64
        For each label in use, the flat indices ``np.flatnonzero(labels == label)``. They index
        ``image.reshape(labels.size, -1)``, and ``np.unravel_index`` turns them into coordinates.

    Examples
    --------
    >>> import seedscv
    >>> pixels = seedscv.pixel_indices([[0, 1], [0, -1]])
    >>> {label: indices.tolist() for label, indices in pixels.items()}
    {0: [0, 2], 1: [1]}
    """
    regions = find_regions(labels, start_label)
    runs_inside = np.count_nonzero(regions.region_of_run < regions.count)
    order = regions.runs_by_region()[:runs_inside]  # The runs outside the mask are sorted last.
    indices = concatenate_ranges(regions.runs.starts[order], regions.runs.lengths[order])
    return _PixelIndices(regions.labels, np.append(0, np.cumsum(regions.areas)), indices)


class _PixelIndices(Mapping[int, Int64s]):
    """Maps labels to slices of one array, on demand. Building a dict would need a slow loop."""

    def __init__(self, labels: Int64s, offsets: Int64s, indices: Int64s) -> None:
        self._labels = labels
        self._offsets = offsets
        self._indices = indices

    def __getitem__(self, label: int) -> Int64s:
        if isinstance(label, int | np.integer):
            row = self._labels.searchsorted(label)
            if row < len(self) and self._labels[row] == label:
                return self._indices[self._offsets[row] : self._offsets[row + 1]]
        raise KeyError(label)

    def __iter__(self) -> Iterator[int]:
        yield from self._labels.tolist()

    def __len__(self) -> int:
        return self._labels.size

    def __repr__(self) -> str:
        return f"<mapping of {len(self)} labels to the indices of {self._indices.size} pixels>"


def _round_to(means: Float64s, dtype: np.dtype[Any]) -> Float64s:
    """Round means so that they can be stored in `dtype`. NaN becomes 0 for an integer type."""
    if dtype.kind == "f":
        return means
    if dtype.itemsize == 8:
        # The largest 64-bit integers round up in float64, to a value that would wrap.
        means = np.minimum(means, np.nextafter(float(np.iinfo(dtype).max), 0))
    return np.rint(np.nan_to_num(means))


def _labels_at_edges(labels: NDArray[Any], start_label: int) -> NDArray[Any]:
    """Return a (2, edges) array: the lower and the higher label at each edge between regions."""
    flat = labels.ravel()
    differs = np.empty(labels.shape, bool)
    firsts, seconds = [], []
    for axis in range(labels.ndim):
        stride = math.prod(labels.shape[axis + 1 :])
        np.not_equal(flat[:-stride], flat[stride:], out=differs.reshape(-1)[:-stride])
        differs.swapaxes(0, axis)[-1] = False  # The end of a row does not touch the next row.
        edges = np.flatnonzero(differs)
        firsts.append(flat[edges])
        seconds.append(flat[stride:][edges])
    first, second = np.concatenate(firsts), np.concatenate(seconds)
    edge_labels = np.stack([np.minimum(first, second), np.maximum(first, second)])
    inside = edge_labels[0] >= start_label
    return edge_labels if inside.all() else edge_labels.compress(inside, axis=1)

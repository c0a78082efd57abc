"""Measurements of superpixels and supervoxels, and the graph that they form.

A label below `start_label` is outside the mask and belongs to no region.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import LAST
from seedscv._core.checks import as_array
from seedscv._core.label_checks import as_channels, as_labels, axis_of_channels
from seedscv._prepare.missing_values import hidden_channels
from seedscv._regions.columns import Columns
from seedscv._regions.means import channel_moments
from seedscv._regions.runs import Floats, Ints, as_start_label, find_regions, number_labels, spread


def mean_color(
    image: ArrayLike, labels: ArrayLike, *, start_label: int = 0, channel_axis: int | None = LAST
) -> NDArray[Any]:
    """Paint each superpixel with its mean colour.

    Parameters
    ----------
    image : array_like
        Of the labels' shape, with or without an axis of channels, and of any real type. What a
        masked array hides is left out, band by band; where that is all, the mean is NaN, or 0 for
        integers.
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume.
    start_label : int
        As given to `segment`. Pixels with a lower label are outside the mask, and become 0.
    channel_axis : int or None
        The axis of the channels, if the image has one more axis than the labels. By default it
        is the last, or the one that an xarray names.

    Returns
    -------
    ndarray
        Of the image's shape and type; for integers, the means are rounded.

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
    given_type = image.dtype if isinstance(image, np.ndarray) else None
    hidden = hidden_channels(image, regions.shape, channel_axis)
    image, channel_axis = as_array(image), axis_of_channels(image, channel_axis)
    channels = as_channels(image, regions.shape, channel_axis)
    colours = np.zeros((regions.count + 1, channels.shape[-1]), channels.dtype)
    for channel, (means,) in enumerate(
        channel_moments(regions, channels, hidden, with_variance=False)
    ):
        colours[:-1, channel] = _round_to(means, channels.dtype)
    of_runs = colours.take(regions.of_run, axis=0)
    painted = np.repeat(of_runs, regions.runs.lengths, axis=0).reshape(channels.shape)
    if given_type is not None and not given_type.isnative:
        painted = painted.astype(given_type)
    if image.ndim < channels.ndim or channel_axis is None:
        return painted[..., 0]
    return np.moveaxis(painted, -1, channel_axis)


def region_stats(
    labels: ArrayLike,
    image: ArrayLike | None = None,
    *,
    start_label: int = 0,
    channel_axis: int | None = LAST,
    extra: Iterable[str] = (),
    spacing: Sequence[float] | None = None,
) -> dict[str, NDArray[Any]]:
    """Measure every superpixel.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume. Its labels need not be consecutive or connected.
    image : array_like, optional
        Values to summarise over each superpixel: of the labels' shape, with or without channels.
        What a masked array hides is left out, band by band; where that is all, the figures are NaN.
    start_label : int
        As given to `segment`. Pixels with a lower label are outside the mask, and are left out.
    channel_axis : int or None
        The axis of the channels, if the image has one more axis than the labels. By default it
        is the last, or the one that an xarray names.
    extra : names
        Further columns. "minimum", "maximum", "median" and "count" each add one for each channel,
        as in ``median_0``; the count is of the values that are finite and not hidden. "perimeter",
        or for a volume "surface", adds Crofton's estimate, in pixels.
    spacing : two or three numbers, optional
        The size of a pixel along each axis of the labels. It adds, in its unit, ``physical_area``
        or ``physical_volume``, ``physical_centroid_row`` and so on, and with that extra,
        ``physical_perimeter`` or ``physical_surface``. The other columns stay in pixels.

    Returns
    -------
    dict of (N,) ndarray
        Columns for ``pandas.DataFrame``, with a row for each label in use, in ascending order:
        ``label``, ``area``, ``centroid_row``, ``centroid_col``, and the bounding box
        ``[top:bottom, left:right]``. An image adds ``mean_0``, ``mean_1``, … and the population
        standard deviations ``std_0``, ``std_1``, …, in its own units. For a volume, ``area``
        counts voxels, ``centroid_slice`` is added, and the box is
        ``[front:back, top:bottom, left:right]``.

    Notes
    -----
    Centroids are measured from the first pixel's centre, and not from a map's or a scanner's
    origin. A NaN in a region makes its mean NaN, and its minimum, maximum and median too.

    Perimeters and surfaces count holes and the image's edge. They are those of scikit-image's
    ``perimeter_crofton``, not its ``perimeter``, and of ITK. A disc or a ball is within 1%, at an
    uneven spacing too; a large square comes out 5% short, and a cube 8%. For exact pixel edges, use
    :func:`adjacency` or :func:`polygons`.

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
    columns = Columns.checked(extra, spacing, labels.ndim, image is not None)
    if image is None:
        return columns.measure(labels, start_label)
    channels = as_channels(image, labels.shape, channel_axis)
    hidden = hidden_channels(image, labels.shape, channel_axis)
    return columns.measure(labels, start_label, channels, hidden)


@overload
def adjacency(
    labels: ArrayLike, *, return_lengths: Literal[False] = False, start_label: int = 0
) -> Ints: ...
@overload
def adjacency(
    labels: ArrayLike, *, return_lengths: Literal[True], start_label: int = 0
) -> tuple[Ints, Ints]: ...
def adjacency(
    labels: ArrayLike, *, return_lengths: bool = False, start_label: int = 0
) -> Ints | tuple[Ints, Ints]:
    """List the pairs of superpixels that share an edge; meeting at a corner does not count.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume.
    return_lengths : bool
        Also return the length of each shared boundary.
    start_label : int
        As given to `segment`. Pixels with a lower label are outside the mask, and touch nothing.

    Returns
    -------
    pairs : (E, 2) ndarray of int64
        Each pair of labels once, the lower first, in ascending order.
    lengths : (E,) ndarray of int64
        How many pixel edges, or voxel faces, each pair shares. Only with `return_lengths`.

    Examples
    --------
    >>> import seedscv
    >>> pairs, lengths = seedscv.adjacency([[0, 0, 1], [2, 2, 2]], return_lengths=True)
    >>> pairs.tolist(), lengths.tolist()
    ([[0, 1], [0, 2], [1, 2]], [1, 2, 1])
    """
    sides = _sides_of_edges(as_labels(labels), as_start_label(start_label))
    if sides.size == 0:
        in_use, keys = np.empty(0, np.int64), np.empty(0, np.int64)
    else:
        in_use, (low, high) = number_labels(sides)
        keys = low * in_use.size + high
    keys, lengths = np.unique(keys, return_counts=True)
    pairs: Ints = in_use.take(np.stack(np.divmod(keys, in_use.size), axis=1))
    return (pairs, lengths) if return_lengths else pairs


def pixel_indices(labels: ArrayLike, *, start_label: int = 0) -> Mapping[int, Ints]:
    """Find the pixels of every superpixel, without a pass over the image for each.

    Parameters
    ----------
    labels : (H, W) or (D, H, W) array_like of int
        A label map or volume.
    start_label : int
        As given to `segment`. Pixels with a lower label are outside the mask, and are left out.

    Returns
    -------
    mapping of int to (area,) ndarray of int64
        For each label in use, ``np.flatnonzero(labels == label)``: indices into
        ``image.reshape(labels.size, -1)``, which ``np.unravel_index`` turns into coordinates.

    Examples
    --------
    >>> import seedscv
    >>> pixels = seedscv.pixel_indices([[0, 1], [0, -1]])
    >>> {label: indices.tolist() for label, indices in pixels.items()}
    {0: [0, 2], 1: [1]}
    """
    regions = find_regions(labels, start_label)
    order = regions.in_order()[: np.count_nonzero(regions.of_run < regions.count)]
    indices = spread(regions.runs.starts[order], regions.runs.lengths[order])
    return _PixelIndices(regions.labels, np.append(0, np.cumsum(regions.areas)), indices)


class _PixelIndices(Mapping[int, Ints]):
    """Slices of one array, cut on demand: a dict of them would need a loop over the labels."""

    def __init__(self, labels: Ints, offsets: Ints, indices: Ints) -> None:
        self._labels, self._offsets, self._indices = labels, offsets, indices

    def __getitem__(self, label: int) -> Ints:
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


def _round_to(means: Floats, dtype: np.dtype[Any]) -> Floats:
    if dtype.kind == "f":
        return means
    if dtype.itemsize == 8:
        # The largest 64-bit integers round up in float64, to a value that would wrap.
        means = np.minimum(means, np.nextafter(float(np.iinfo(dtype).max), 0))
    return np.rint(np.nan_to_num(means))


def _sides_of_edges(labels: NDArray[Any], start_label: int) -> NDArray[Any]:
    """(2, edges): the lower and the higher label at each pixel edge between two regions."""
    flat, differs = labels.ravel(), np.empty(labels.shape, bool)
    firsts, seconds = [], []
    for axis in range(labels.ndim):
        step = math.prod(labels.shape[axis + 1 :])
        np.not_equal(flat[:-step], flat[step:], out=differs.reshape(-1)[:-step])
        differs.swapaxes(0, axis)[-1] = False  # The end of a row does not touch the next row.
        edges = np.flatnonzero(differs)
        firsts.append(flat[edges])
        seconds.append(flat[step:][edges])
    first, second = np.concatenate(firsts), np.concatenate(seconds)
    sides = np.stack([np.minimum(first, second), np.maximum(first, second)])
    inside = sides[0] >= start_label
    return sides if inside.all() else sides.compress(inside, axis=1)

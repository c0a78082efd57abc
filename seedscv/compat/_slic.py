"""A function with the signature of scikit-image's ``slic`` that returns SEEDS superpixels.

It does not run SLIC. It translates the arguments, calls `seedscv.segment` for an image or
`seedscv.segment_volume` for a volume, and numbers the labels as scikit-image does.

A mask needs extra care, because its connected components, called islands, can outnumber the
superpixels. A speck is an island under a quarter of the mean superpixel's size.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Labels, area_of
from seedscv._core.axes import UNSPECIFIED_AXIS
from seedscv._core.checks import as_array, as_integer, as_number
from seedscv._core.warning import warn
from seedscv._merging.min_size import MinSizeError, lowered_count
from seedscv._options.checked import Options
from seedscv._prepare.islands import SPECK_ISLAND_SHARE, bounding_box, find_islands
from seedscv._segment.inputs import check_inputs
from seedscv._volume import segment_volume
from seedscv._volume.geometry import unwrap_volume
from seedscv._volume.options import VolumeOptions
from seedscv._volume.pipeline import check_inputs as check_volume
from seedscv.compat._nearest import nearest_marked
from seedscv.compat._stretching import segment_stretched

_SegmentFunction = Callable[..., Labels]
"""A function ``run(values, count, mask, **options)`` that segments an image or a volume."""

_SLIC_DEFAULT_COMPACTNESS = 10
"""slic's default. It and all lower values select seedscv's default compactness."""
_SLIC_SQUARE_COMPACTNESS = 100
"""At this value slic's superpixels of a photograph are nearly squares. It maps to seedscv's 1."""
_SLIC_ZERO_COMPACTNESS = 30
"""The minimum with `slic_zero`, on slic's scale. SLICO's superpixels are regular in texture too."""
_DEFAULT_VOLUME_COMPACTNESS = 0.2
"""The default of `segment_volume`, on seedscv's scale from 0 to 1. For images the default is 0."""
_SLIC_DEFAULT_ITERATIONS = 10
"""slic's default for `max_num_iter`. It selects seedscv's default number of sweeps."""
_ITERATIONS_PER_SWEEP = 4
"""This many of slic's iterations become one sweep, which is a pass of pixel moves."""
_MAX_SWEEPS = 25
"""The limit on the sweeps, which bounds the time for a very large `max_num_iter`."""
_MAX_SIZE_FACTOR_AT_FULL_COUNT = 0.75
"""A larger `min_size_factor` lowers the count. At the full count, superpixels would have to be so
equal in size that they could not follow the image."""


def slic(
    image: ArrayLike,
    n_segments: float = 100,
    compactness: float = 10.0,
    max_num_iter: int = 10,
    sigma: float | Sequence[float] = 0,
    spacing: Sequence[float] | None = None,
    convert2lab: bool | None = None,
    enforce_connectivity: bool = True,
    min_size_factor: float = 0.5,
    max_size_factor: float = 3,
    slic_zero: bool = False,
    start_label: int = 1,
    mask: ArrayLike | None = None,
    *,
    channel_axis: int | None = UNSPECIFIED_AXIS,
) -> NDArray[np.intp]:
    """Segment into SEEDS superpixels, with the arguments of ``skimage.segmentation.slic``.

    This is not SLIC, and its labels are not scikit-image's.

    Parameters
    ----------
    image : (H, W), (H, W, C), (D, H, W) or (D, H, W, C) array_like
        An image, or a volume, which needs the ``fast`` extra.
    n_segments : int
        The number of superpixels. It is exact, with two exceptions. A large `min_size_factor`
        lowers it. Specks, which are tiny islands of the mask, each get an extra label, or if there
        are more of them than `n_segments`, they take the nearest superpixel's label.
    compactness : float
        Up to 10 gives the best boundaries. Above that shapes grow regular, and at 100 they are
        nearly squares. The scale is the same for grey and colour.
    max_num_iter : int
        Every four iterations become one sweep of pixel moves, up to 25 sweeps. The default of 10
        leaves the choice to `seedscv.segment`. It has no effect on volumes.
    sigma : float, or one for each axis
        The width of a Gaussian blur. One number is in the unit of `spacing`. An image is blurred
        alike in that unit along both axes, by the root mean square of the two widths.
    spacing : one number for each axis, optional
        The size of a pixel. Superpixels are roughly square in these units, for pixels up to 16
        times as long as they are wide. An image is stretched by that ratio, and so is its time.
    convert2lab : bool, optional
        False takes the channels as they are, and True insists on RGB. A volume's channels are
        always taken as they are.
    enforce_connectivity : bool
        Labels are connected either way. False turns `min_size_factor` off.
    min_size_factor : float
        No superpixel is smaller than this share of the mean size, except a whole island of the
        mask. Above 0.75, the count is lowered to make room. 0 gives the best boundaries.
    max_size_factor : float
        No effect.
    slic_zero : bool
        Raises `compactness` to at least 30.
    start_label : int
        The first label. Pixels outside the mask get ``start_label - 1``.
    mask : array_like of bool, optional
        The pixels to segment.
    channel_axis : int or None
        The axis of the channels. With None, an array of three axes is a volume.

    Returns
    -------
    (H, W) or (D, H, W) ndarray of intp
        Labels, numbered in the row-major order of their first pixels. Each is connected, apart
        from any specks that took its label.

    Examples
    --------
    >>> import numpy as np
    >>> from seedscv.compat import slic
    >>> image = np.zeros((20, 40, 3))
    >>> image[:, 17:] = 0.8, 0.1, 0.1
    >>> slic(image, n_segments=2)[0, 15:19].tolist()
    [1, 1, 2, 2]
    """
    is_pillow_image = hasattr(image, "getbands")
    if not hasattr(image, "shape") and not is_pillow_image:
        image = as_array(image)
    axes = len(getattr(image, "shape", ()))
    is_volume = axes > 3 or (axes == 3 and channel_axis is None)
    start_label = as_integer(start_label, "start_label", -(2**31), 2**31)
    count = as_integer(math.ceil(as_number(n_segments, "n_segments")), "n_segments", 1)
    default_compactness = _DEFAULT_VOLUME_COMPACTNESS if is_volume else 0.0
    seeds_compactness = _convert_compactness(compactness, slic_zero, default_compactness)
    iterations = as_integer(max_num_iter, "max_num_iter", 0)
    factor = _as_size_factor(min_size_factor) if enforce_connectivity else 0.0
    if is_volume:
        axis = unwrap_volume(image).channel_axis if channel_axis is None else channel_axis
        options = VolumeOptions(spacing=spacing, channel_axis=axis)
        values, inside = check_volume(image, mask, options)
        pixel_size = list(options.spacing or ())
        run: _SegmentFunction = partial(
            segment_volume, spacing=spacing, sigma=sigma, channel_axis=3
        )
    else:
        values, inside, *_ = check_inputs(
            image, mask, None, None, Options(channel_axis=channel_axis)
        )
        pixel_size = _plane_spacing(spacing)
        sweeps = min(-(-iterations // _ITERATIONS_PER_SWEEP), _MAX_SWEEPS)
        run = partial(
            segment_stretched,
            spacing=pixel_size,
            sigmas=_plane_sigmas(sigma, pixel_size),
            color="auto" if convert2lab is None else "rgb" if convert2lab else "raw",
            iterations=None if iterations == _SLIC_DEFAULT_ITERATIONS else sweeps,
        )
    run = partial(run, compactness=seeds_compactness)
    run = partial(_segment_with_min_size, run, factor)
    labels = _segment_masked(run, values, count, inside, pixel_size)
    return _relabel_in_row_major_order(labels, start_label)


def _as_size_factor(value: Any) -> float:
    """Read `min_size_factor`. No value is refused, because earlier releases ignored them all."""
    if value is None:
        return 0.0
    try:
        factor = float(np.asarray(value).item())
    except (TypeError, ValueError, OverflowError):
        factor = math.nan
    if math.isnan(factor):
        warn(f"min_size_factor={value!r} is not a number, so no minimum size applies")
        return 0.0
    return max(factor, 0.0)


def _segment_with_min_size(
    run: _SegmentFunction,
    factor: float,
    values: NDArray[Any],
    count: int,
    mask: Bools | None,
    **options: Any,
) -> Labels:
    """Segment with a minimum size of `factor` times the mean size that `count` implies.

    The count is lowered until that minimum can be met.
    """
    area = area_of(values.shape[:-1], mask)
    min_size = int(min(factor * area / count, area)) if area else 0
    if factor > _MAX_SIZE_FACTOR_AT_FULL_COUNT:
        count = max(int(count * _MAX_SIZE_FACTOR_AT_FULL_COUNT / factor), 1)
    while True:
        try:
            return run(values, count, mask=mask, min_size=min_size, **options)
        except MinSizeError:
            if count == 1:  # The mask's islands need more labels, so the minimum is given up.
                return run(values, count, mask=mask, **options)
            count = lowered_count(count)


def _segment_masked(
    run: _SegmentFunction,
    values: NDArray[Any],
    count: int,
    mask: Bools | None,
    spacing: list[float],
) -> Labels:
    """Segment inside a mask, and choose how to label its specks.

    Up to `count` specks each get an extra label. If there are more, they share labels with the
    pixels near them.
    """
    if mask is None or not mask.any():
        return run(values, count, mask)
    islands = find_islands(mask)
    is_large = islands.areas >= SPECK_ISLAND_SHARE * islands.areas.sum() / count
    if np.count_nonzero(~is_large) <= count:
        return run(values, count, mask, specks="extra")
    large_islands_are_few = is_large.sum() <= count / 2
    large_islands_cover_half = 2 * islands.areas[is_large].sum() >= islands.areas.sum()
    if large_islands_are_few and large_islands_cover_half:
        # Only the large islands are segmented. Each pixel of a speck takes the nearest label.
        without_specks = islands.paint(is_large)
        labels = run(values, count, without_specks)[nearest_marked(without_specks, spacing)]
    else:
        # The mask is too scattered for that. Its bounding box is segmented without a mask, after
        # the pixels outside the mask have taken the values of the nearest ones inside.
        box = bounding_box(mask)
        filled = values[box][nearest_marked(mask[box], spacing)]
        labels = np.zeros(mask.shape, np.int32)
        labels[box] = run(filled, count, None)
    return np.where(mask, labels, OUTSIDE)


def _convert_compactness(compactness: float, slic_zero: bool, default: float) -> float | None:
    """Map slic's compactness from 10..100 logarithmically to seedscv's, from `default` to 1.

    None is returned for 10 or less, and selects the default.
    """
    compactness = as_number(compactness, "compactness")
    if slic_zero:
        compactness = max(compactness, _SLIC_ZERO_COMPACTNESS)
    if compactness <= _SLIC_DEFAULT_COMPACTNESS:
        return None
    share = math.log(
        compactness / _SLIC_DEFAULT_COMPACTNESS,
        _SLIC_SQUARE_COMPACTNESS / _SLIC_DEFAULT_COMPACTNESS,
    )
    return min(default + (1 - default) * share, 1.0)


def _plane_spacing(spacing: Any) -> list[float]:
    pixel_size = [1.0, 1.0] if spacing is None else _height_and_width(spacing, "spacing")
    if not all(pixel_size):
        raise ValueError(f"spacing must be above 0 along each axis; got {spacing}")
    return pixel_size


def _plane_sigmas(sigma: Any, pixel_size: list[float]) -> list[float]:
    """Return the blur's width along each axis in pixels. One number is in the spacing's unit."""
    if np.iterable(sigma):
        return _height_and_width(sigma, "sigma")
    return [as_number(sigma, "sigma") / side for side in pixel_size]


def _height_and_width(values: Any, name: str) -> list[float]:
    """Check an argument that has one number for each axis, and return the last two."""
    if not np.iterable(values):
        raise TypeError(f"{name} must be one number for each axis of the image; got {values!r}")
    numbers = [as_number(value, name) for value in values]
    if len(numbers) not in (2, 3):  # slic also accepts three, as for a volume of one slice.
        raise ValueError(f"{name} must be two numbers for an image; got {numbers}")
    return numbers[-2:]


def _relabel_in_row_major_order(labels: NDArray[np.int32], start_label: int) -> NDArray[np.intp]:
    """Renumber labels from `start_label` by their first pixels. -1 becomes ``start_label - 1``."""
    flat = labels.ravel()
    # One label is kept for each run of equal pixels, which leaves far fewer to sort.
    run_labels = flat[np.append(True, flat[1:] != flat[:-1])]
    used_labels, first_runs = np.unique(run_labels[run_labels >= 0], return_index=True)
    ranks = first_runs.argsort().argsort()
    new_labels = np.full(run_labels.max() + 2, start_label - 1)  # Label -1 reads the last entry.
    new_labels[used_labels] = ranks + start_label
    return np.asarray(new_labels[labels], np.intp)

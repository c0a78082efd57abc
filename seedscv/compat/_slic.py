"""scikit-image's ``slic`` call, answered with SEEDS superpixels."""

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

Run = Callable[..., Labels]

_USUAL_COMPACTNESS, _SQUARE_COMPACTNESS = 10, 100
"""On slic's scale: its default, and where its superpixels of a photograph are nearly squares."""
_USUAL_FOR_VOLUMES = 0.2
"""The default of `segment_volume`, on our scale. That of `segment` is 0."""
_ZERO_COMPACTNESS = 30
"""What `slic_zero` stands for. SLICO's superpixels are regular even in texture."""
_USUAL_ITERATIONS, _ITERATIONS_PER_SWEEP, _MOST_SWEEPS = 10, 4, 25
_LARGEST_FACTOR = 0.75
"""Above this share of the mean size, a least size would leave no freedom to follow the image."""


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
        The number of superpixels. It is exact, but for a large `min_size_factor` and for a mask's
        specks. Those come on top, or if they outnumber it, each takes the nearest label.
    compactness : float
        Up to 10 gives the best boundaries. Above that shapes grow regular, and at 100 they are
        nearly squares. The scale is the same for grey and colour.
    max_num_iter : int
        Four make one sweep of pixel moves, up to 25 sweeps; 10 leaves the choice to
        `seedscv.segment`. It has no effect on volumes.
    sigma : float, or one for each axis
        The width of a Gaussian blur. One number is in the unit of `spacing`. An image is blurred
        alike in that unit along both axes, by the root mean square of the two widths.
    spacing : one number for each axis, optional
        The size of a pixel. Superpixels are roughly square in it, up to pixels 16 times as long as
        they are wide. An image is stretched for that, and takes as much longer.
    convert2lab : bool, optional
        False takes the channels as they are, and True insists on RGB. A volume's channels are
        always taken as they are.
    enforce_connectivity : bool
        Labels are connected either way. False turns `min_size_factor` off.
    min_size_factor : float
        No superpixel is smaller than this share of the mean size, but for a whole island of the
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
        Labels, numbered in the order in which their first pixels are read. Each is connected,
        but for the specks that it has taken in.

    Examples
    --------
    >>> import numpy as np
    >>> from seedscv.compat import slic
    >>> image = np.zeros((20, 40, 3))
    >>> image[:, 17:] = 0.8, 0.1, 0.1
    >>> slic(image, n_segments=2)[0, 15:19].tolist()
    [1, 1, 2, 2]
    """
    if not hasattr(image, "shape") and not hasattr(image, "getbands"):
        image = as_array(image)
    axes = len(getattr(image, "shape", ()))
    is_volume = axes > 3 or (axes == 3 and channel_axis is None)
    start_label = as_integer(start_label, "start_label", -(2**31), 2**31)
    count = as_integer(math.ceil(as_number(n_segments, "n_segments")), "n_segments", 1)
    ours = _our_compactness(compactness, slic_zero, _USUAL_FOR_VOLUMES * is_volume)
    iterations = as_integer(max_num_iter, "max_num_iter", 0)
    factor = _as_size_factor(min_size_factor) if enforce_connectivity else 0.0
    if is_volume:
        axis = unwrap_volume(image).channel_axis if channel_axis is None else channel_axis
        options = VolumeOptions(spacing=spacing, channel_axis=axis)
        values, inside = check_volume(image, mask, options)
        sides = list(options.spacing or ())
        run: Run = partial(segment_volume, spacing=spacing, sigma=sigma, channel_axis=3)
    else:
        values, inside, *_ = check_inputs(
            image, mask, None, None, Options(channel_axis=channel_axis)
        )
        sides = _plane_spacing(spacing)
        sweeps = min(-(-iterations // _ITERATIONS_PER_SWEEP), _MOST_SWEEPS)
        run = partial(
            segment_stretched,
            spacing=sides,
            sigmas=_plane_sigmas(sigma, sides),
            color="auto" if convert2lab is None else "rgb" if convert2lab else "raw",
            iterations=None if iterations == _USUAL_ITERATIONS else sweeps,
        )
    run = partial(_with_sizes, partial(run, compactness=ours), factor)
    return _in_reading_order(_under_mask(run, values, count, inside, sides), start_label)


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


def _with_sizes(
    run: Run, factor: float, values: NDArray[Any], count: int, mask: Bools | None, **options: Any
) -> Labels:
    """No superpixel under `factor` times the mean size that was asked. The count gives way."""
    area = area_of(values.shape[:-1], mask)
    min_size = int(min(factor * area / count, area)) if area else 0
    if factor > _LARGEST_FACTOR:
        count = max(int(count * _LARGEST_FACTOR / factor), 1)
    while True:
        try:
            return run(values, count, mask=mask, min_size=min_size, **options)
        except MinSizeError:
            if count == 1:  # the mask has more islands than that, and each takes its share
                return run(values, count, mask=mask, **options)
            count = lowered_count(count)


def _under_mask(
    run: Run, values: NDArray[Any], count: int, mask: Bools | None, spacing: list[float]
) -> Labels:
    """Specks get labels on top of the count, or if they outnumber it the nearest label."""
    if mask is None or not mask.any():
        return run(values, count, mask)
    islands = find_islands(mask)
    is_kept = islands.areas >= SPECK_ISLAND_SHARE * islands.areas.sum() / count
    if np.count_nonzero(~is_kept) <= count:
        return run(values, count, mask, specks="extra")
    if is_kept.sum() <= count / 2 and 2 * islands.areas[is_kept].sum() >= islands.areas.sum():
        kept = islands.paint(is_kept)
        labels = run(values, count, kept)[nearest_marked(kept, spacing)]
    else:  # too little hangs together, so the gaps are bridged
        labels, box = np.zeros(mask.shape, np.int32), bounding_box(mask)
        labels[box] = run(values[box][nearest_marked(mask[box], spacing)], count, None)
    return np.where(mask, labels, OUTSIDE)


def _our_compactness(compactness: float, slic_zero: bool, usual: float) -> float | None:
    """Equal factors on slic's scale are equal steps on ours."""
    compactness = as_number(compactness, "compactness")
    if slic_zero:
        compactness = max(compactness, _ZERO_COMPACTNESS)
    if compactness <= _USUAL_COMPACTNESS:
        return None
    share = math.log(compactness / _USUAL_COMPACTNESS, _SQUARE_COMPACTNESS / _USUAL_COMPACTNESS)
    return min(usual + (1 - usual) * share, 1.0)


def _plane_spacing(spacing: Any) -> list[float]:
    sides = [1.0, 1.0] if spacing is None else _for_a_plane(spacing, "spacing")
    if not all(sides):
        raise ValueError(f"spacing must be above 0 along each axis; got {spacing}")
    return sides


def _plane_sigmas(sigma: Any, sides: list[float]) -> list[float]:
    if np.iterable(sigma):
        return _for_a_plane(sigma, "sigma")
    return [as_number(sigma, "sigma") / side for side in sides]


def _for_a_plane(values: Any, name: str) -> list[float]:
    if not np.iterable(values):
        raise TypeError(f"{name} must be one number for each axis of the image; got {values!r}")
    numbers = [as_number(value, name) for value in values]
    if len(numbers) not in (2, 3):  # slic lets an image pass for a volume of one slice
        raise ValueError(f"{name} must be two numbers for an image; got {numbers}")
    return numbers[-2:]


def _in_reading_order(labels: NDArray[np.int32], start_label: int) -> NDArray[np.intp]:
    flat = labels.ravel()
    runs = flat[np.append(True, flat[1:] != flat[:-1])]  # fewer to sort than pixels
    used, firsts = np.unique(runs[runs >= 0], return_index=True)
    numbers = np.full(runs.max() + 2, start_label - 1)
    numbers[used] = firsts.argsort().argsort() + start_label
    return np.asarray(numbers[labels], np.intp)

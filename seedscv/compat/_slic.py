"""scikit-image's ``slic`` call, answered with SEEDS superpixels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import LAST
from seedscv._core.checks import as_array, as_integer, as_number
from seedscv._core.options import Color
from seedscv._segment.single import segment
from seedscv._volume import segment_volume

_USUAL_COMPACTNESS, _SQUARE_COMPACTNESS = 10, 100
"""On slic's scale: its default, and where its superpixels of a photograph are nearly squares."""
_USUAL_FOR_VOLUMES = 0.2
"""The default of `segment_volume`, on our scale. That of `segment` is 0."""
_ZERO_COMPACTNESS = 30
"""What `slic_zero` stands for. SLICO's superpixels are regular even in texture."""
_USUAL_ITERATIONS, _ITERATIONS_PER_SWEEP, _MOST_SWEEPS = 10, 4, 25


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
    channel_axis: int | None = LAST,
) -> NDArray[np.intp]:
    """Segment into SEEDS superpixels, with the arguments of ``skimage.segmentation.slic``.

    This is not SLIC, and its labels are not scikit-image's.

    Parameters
    ----------
    image : (H, W), (H, W, C), (D, H, W) or (D, H, W, C) array_like
        An image, or a volume, which needs the ``fast`` extra.
    n_segments : int
        The number of superpixels. It is exact, but for a mask's specks, which come on top.
    compactness : float
        Up to 10 gives the best boundaries. Above that shapes grow regular, and at 100 they are
        nearly squares.
    max_num_iter : int
        Four make one sweep of pixel moves; 10 leaves the choice to `seedscv.segment`. It has no
        effect on volumes.
    sigma : float, or one for each axis
        The width of a Gaussian blur. One number is in the unit of `spacing`. An image is blurred
        alike along both axes, by the root mean square of the two widths.
    spacing : one number for each axis, optional
        The size of a voxel. In an image it only scales `sigma`.
    convert2lab : bool, optional
        False takes the channels as they are, and True insists on RGB. A volume's channels are
        always taken as they are.
    enforce_connectivity, min_size_factor, max_size_factor
        No effect: labels are always connected, and of comparable sizes.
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
        Connected labels, numbered in the order in which their first pixels are read.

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
    shared: dict[str, Any] = {
        "n_segments": math.ceil(as_number(n_segments, "n_segments")),
        "compactness": _our_compactness(compactness, slic_zero, _USUAL_FOR_VOLUMES * is_volume),
        "mask": mask,
        "specks": "extra",
        "channel_axis": channel_axis,
    }
    iterations = as_integer(max_num_iter, "max_num_iter", 0)
    if is_volume:
        labels = segment_volume(image, spacing=spacing, sigma=sigma, **shared)
    else:
        sweeps = min(-(-iterations // _ITERATIONS_PER_SWEEP), _MOST_SWEEPS)
        color: Color = "auto" if convert2lab is None else "rgb" if convert2lab else "raw"
        labels = segment(
            image,
            color=color,
            iterations=None if iterations == _USUAL_ITERATIONS else sweeps,
            sigma=_plane_sigma(sigma, spacing),
            **shared,
        )
    return _in_reading_order(labels, start_label)


def _our_compactness(compactness: float, slic_zero: bool, usual: float) -> float | None:
    """Equal factors on slic's scale are equal steps on ours."""
    compactness = as_number(compactness, "compactness")
    if slic_zero:
        compactness = max(compactness, _ZERO_COMPACTNESS)
    if compactness <= _USUAL_COMPACTNESS:
        return None
    share = math.log(compactness / _USUAL_COMPACTNESS, _SQUARE_COMPACTNESS / _USUAL_COMPACTNESS)
    return min(usual + (1 - usual) * share, 1.0)


def _plane_sigma(sigma: Any, spacing: Any) -> float:
    sides = [1.0, 1.0] if spacing is None else _for_a_plane(spacing, "spacing")
    if not all(sides):
        raise ValueError(f"spacing must be above 0 along each axis; got {spacing}")
    if np.iterable(sigma):
        down, across = _for_a_plane(sigma, "sigma")
    else:
        down, across = (as_number(sigma, "sigma") / side for side in sides)
    return down if down == across else math.hypot(down, across) / math.sqrt(2)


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
    _, firsts = np.unique(runs[runs >= 0], return_index=True)
    numbers = np.append(firsts.argsort().argsort(), -1) + start_label
    return np.asarray(numbers[labels], np.intp)

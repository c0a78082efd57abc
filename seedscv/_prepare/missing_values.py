"""Handling missing values: those that a numpy masked array hides, and NaN.

A pixel may lack only some of its bands, as under a cloud on one date of a time series. The `gaps`
option calls these missing values gaps. With ``gaps="drop"`` such a pixel is left out of the mask.
With ``gaps="fill"`` its missing bands are imputed, and only pixels with no band at all are dropped.
"""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools
from seedscv._core.checks import channels_last
from seedscv._core.choices import Gaps
from seedscv._core.label_checks import as_channels
from seedscv._core.warning import warn
from seedscv._prepare.imputation import impute_bands

MAX_SILENTLY_DROPPED_SHARE = 0.05
"""A warning is given if more than this share of the pixels is dropped despite having valid bands.
A lower share would also warn of a few dead pixels, whose loss does no harm."""


def masked_values(image: Any, channel_axis: int | None) -> Bools | None:
    """Return the mask of a numpy masked array, with the channels last. None if it hides nothing."""
    if not isinstance(image, np.ndarray) or type(image) is np.ndarray:
        return None
    is_masked = np.ma.getmask(image)
    return channels_last(np.asarray(is_masked), channel_axis) if is_masked.any() else None


def masked_values_for_labels(
    image: Any, labels_shape: tuple[int, ...], channel_axis: int | None
) -> Bools | None:
    """Return `masked_values`, using the shape of a label map to tell whether there are channels."""
    is_masked = masked_values(image, None)
    if is_masked is None:
        return None
    return as_channels(is_masked[..., 0], labels_shape, channel_axis)


def resolve_missing_values(
    image: NDArray[Any], is_missing: Bools | None, mask: Bools | None, gaps: Gaps
) -> tuple[NDArray[Any], Bools | None]:
    """Drop or impute the missing values of a (..., C) image, and warn if many pixels are dropped.

    Return the image and a mask inside which no value is missing. The input is not modified.
    """
    image, mask, dropped = resolve_missing_values_quietly(image, is_missing, mask, gaps)
    if dropped and mask is not None:
        warn_if_many_dropped(dropped, int(np.count_nonzero(mask)))
    return image, mask


def resolve_missing_values_quietly(
    image: NDArray[Any], is_missing: Bools | None, mask: Bools | None, gaps: Gaps
) -> tuple[NDArray[Any], Bools | None, int]:
    """Drop or impute missing values without a warning.

    Return the image, the mask, and the number of dropped pixels that had some valid bands.
    """
    if gaps == "fill" and image.dtype.kind == "f":
        is_not_finite = ~np.isfinite(image)
        if is_not_finite.any():
            is_missing = is_not_finite if is_missing is None else is_not_finite | is_missing
    if is_missing is None:
        return image, mask, 0
    missing_by_band = np.moveaxis(is_missing, -1, 0)  # numpy reduces a short last axis slowly.
    inside = ~reduce(np.logical_and, missing_by_band) & (True if mask is None else mask)
    is_incomplete = reduce(np.logical_or, missing_by_band) & inside
    dropped = 0
    if gaps == "drop":
        inside &= ~is_incomplete
        dropped = int(np.count_nonzero(is_incomplete))
    elif is_incomplete.any():
        image = impute_bands(image, is_missing, inside)
    return image, None if inside.all() else inside, dropped


def warn_if_many_dropped(dropped: int, kept: int) -> None:
    """Suggest ``gaps="fill"`` if many pixels were dropped although they have some valid bands."""
    if dropped > MAX_SILENTLY_DROPPED_SHARE * (dropped + kept):
        warn(
            f"{dropped / (dropped + kept):.0%} of the pixels lack only some bands, and get no "
            'label. Pass gaps="fill" to segment them by their other bands.'
        )

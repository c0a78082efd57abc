"""Bytes to look at, from an image of any type and range."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes
from seedscv._prepare.missing_values import without_gaps
from seedscv._prepare.quantisation.curves import fit_curve
from seedscv._prepare.quantisation.scales import Scale
from seedscv._prepare.quantisation.units import differ_in_units
from seedscv._prepare.sampling import square_sides, take_sample
from seedscv._prepare.values import as_floats

_THINGS = 400
"""Contrast is judged as for so many superpixels."""


def to_bytes(image: NDArray[Any], hidden: Bools | None = None) -> Bytes:
    """An (H, W, 1 or 3) image as bytes to look at. Its colours stay true, and NaN is black.

    Hidden values have no say in the scale.
    """
    mask, shape = None, image.shape[:2]
    if image.dtype.kind == "f":
        mask = (np.isfinite(image) | (False if hidden is None else hidden)).all(axis=2)
    if hidden is not None:  # a pixel's other bands still count
        image, mask = without_gaps(image, hidden, mask, "fill")
    if mask is not None and not mask.any():
        return np.zeros(image.shape, np.uint8)
    mask = None if mask is None or mask.all() else mask
    sample = take_sample(image, mask, square_sides(shape, shape[0] * shape[1] / _THINGS))
    curves = []
    if (unit := sample.eight_bit_unit(with_pairs=True)) is None:
        parts = 3 if image.shape[2] == 3 and differ_in_units(sample) else 1
        groups = np.split(as_floats(sample.pairs.patches), parts, -1)
        curves = [fit_curve(group, sample.pairs.is_rare, is_shown=True) for group in groups]
    shown = Scale(unit, curves).apply(image, (0, 0))
    if mask is not None:
        shown[~mask] = 0
    return shown

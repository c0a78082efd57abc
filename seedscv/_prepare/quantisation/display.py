"""Converting an image of any type and range to bytes for display, as in an overlay.

It uses the same tone curves as segmentation, so that what the superpixels follow can be seen. It
does not detrend or change the colour space, so that the picture still looks like itself.

A *tone curve* is a piecewise linear map from values to grey levels. It is fitted by a
contrast-limited histogram equalisation, to a sample of pairs of nearby 3×3 patches. The channels
share one curve, unless they seem to be in different units. 8-bit data that is held in another type
needs no curve, and is multiplied by its *byte factor*: for example, 255 for floats from 0 to 1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes
from seedscv._prepare.missing_values import resolve_missing_values
from seedscv._prepare.quantisation.quantiser import Quantiser
from seedscv._prepare.quantisation.tone_curves import fit_tone_curve
from seedscv._prepare.quantisation.units import differ_in_units
from seedscv._prepare.sampling import square_sides, take_sample
from seedscv._prepare.values import as_floats

_NOMINAL_SUPERPIXELS = 400
"""Local contrast is measured at the scale that this many superpixels would have."""


def to_display_bytes(image: NDArray[Any], is_missing: Bools | None = None) -> Bytes:
    """Convert an (H, W, 1) or (H, W, 3) image to bytes. 8-bit data keeps its values.

    Values marked in `is_missing` are imputed, and do not affect the scale. A pixel is black if all
    its values are missing, or if it has NaN or infinity that is not marked.
    """
    mask = None
    if image.dtype.kind == "f":
        mask = (np.isfinite(image) | (False if is_missing is None else is_missing)).all(axis=2)
    if is_missing is not None:
        image, mask = resolve_missing_values(image, is_missing, mask, "fill")
    if mask is not None and not mask.any():
        return np.zeros(image.shape, np.uint8)
    mask = None if mask is None or mask.all() else mask

    height, width, channels = image.shape
    sides = square_sides((height, width), height * width / _NOMINAL_SUPERPIXELS)
    sample = take_sample(image, mask, sides)
    byte_factor = sample.byte_factor(check_pairs=True)
    curves = []
    if byte_factor is None:
        curve_count = 3 if channels == 3 and differ_in_units(sample) else 1
        for patches in np.split(as_floats(sample.pairs.patches), curve_count, -1):
            curves.append(fit_tone_curve(patches, sample.pairs.is_rare, for_display=True))
    result = Quantiser(byte_factor, curves).apply(image, (0, 0))
    if mask is not None:
        result[~mask] = 0
    return result

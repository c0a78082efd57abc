"""Imputing the missing bands of a pixel from a similar pixel nearby, for ``gaps="fill"``.

Each missing value is copied from the nearby pixel that is most similar in the bands that both have.
The valid bands thus decide which region a pixel joins, and the rim of a cloud does not become a
boundary. The search propagates candidates as jump flooding does: each pixel compares itself with
the pixels 1, 2, 4, 8... steps away along each axis, and takes over their value if the accumulated
cost is lower than that of its present one.

The *guide bands* are some of the image's bands, scaled to grey levels from 0 to 255. The *distance*
between two pixels is their mean absolute difference in the guide bands that both have, plus a small
penalty on long steps. A value's *cost* is the sum of the distances along the jumps that brought it
from a valid pixel. `is_missing` marks single values, and `mask` marks the pixels to be segmented.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes, Ints
from seedscv._prepare.scanning import evenly_spaced_indices, pixels_at
from seedscv._prepare.values import as_floats

_MAX_GUIDE_BANDS = 24
"""Similarity is measured on at most this many evenly spaced bands. More take longer."""
_GUIDE_SAMPLE_SIZE = 2000
"""The number of pixels from which a guide band's range is estimated. More take longer."""
_GUIDE_BULK_LEVELS = 120
"""Grey levels between a guide band's 5% and 95% quantiles. More would clip more of its tails."""
_NO_SHARED_BAND_COST = 40
"""The distance, in grey levels, between two pixels that have no valid band in common. It lies
between the distances within a region and across an edge, so such a pair is a second choice."""
_COST_PER_DOUBLING = 0.25
"""The cost, in grey levels, of each doubling of the step. It makes nearer pixels win ties."""
_UNREACHED_COST = np.float32(1e30)
"""The cost of a pixel that has not been offered any value yet."""
_MAX_UNCONDITIONAL_STEP = 16
"""Steps up to this many pixels are always tried. Longer ones only while some pixel has no value."""
_FINAL_STEPS = (4, 1)
"""Short steps, in pixels, that spread a good value from far away to its surroundings."""


class _Guide(NamedTuple):
    """One band on which similarity is measured."""

    levels: Bytes
    valid_bits: Bytes
    """255 where the band is valid and 0 elsewhere, for use with a bitwise and."""


class _IncompleteBand(NamedTuple):
    """The state of the search in one band. `values` and `costs` are flat, and change in place."""

    values: NDArray[Any]
    missing: Ints
    """The flat indices of the pixels to impute."""
    costs: NDArray[np.float32]
    """For each pixel, the summed distance along the path by which its value arrived."""

    def is_filled(self) -> bool:
        return bool(self.costs[self.missing].max() < _UNREACHED_COST)

    def propagate(self, offset: int, distances: NDArray[np.float32]) -> None:
        """Offer each missing pixel the value at `offset` from it in flat index.

        `distances` holds the distance of each pair at the lower of its two flat indices.
        """
        values, missing, costs = self
        sources = missing + offset
        # A pair that crosses the image's edge is infinitely distant, so wrapping does no harm.
        offered_costs = costs.take(sources, mode="wrap")
        offered_costs += distances.take(np.minimum(missing, sources), mode="wrap")
        better = np.flatnonzero(offered_costs < costs[missing])
        costs[missing[better]] = offered_costs[better]
        values[missing[better]] = values[sources[better]]


def impute_bands(image: NDArray[Any], is_missing: Bools, mask: Bools) -> NDArray[Any]:
    """Return a copy of a (..., C) image whose missing values inside the mask are imputed.

    `is_missing` has the image's shape. A band that is missing everywhere becomes 0.
    """
    bands = np.moveaxis(image, -1, 0).copy()
    valid_by_band = np.moveaxis(~is_missing, -1, 0).copy()
    valid_by_band &= mask
    guide_bands = np.unique(np.linspace(0, len(bands) - 1, _MAX_GUIDE_BANDS).round().astype(int))
    guides = [_make_guide(bands[band], valid_by_band[band]) for band in guide_bands]

    incomplete = []
    for band, is_valid in zip(bands, valid_by_band, strict=True):
        band[~is_valid] = 0
        missing = np.flatnonzero(mask & ~is_valid)
        if missing.size and is_valid.any():
            costs = np.where(is_valid, np.float32(0), _UNREACHED_COST)
            incomplete.append(_IncompleteBand(band.ravel(), missing, costs.ravel()))

    doubling_steps = [2**power for power in range(max(mask.shape).bit_length())]
    for step in (*doubling_steps, *_FINAL_STEPS):
        if step > _MAX_UNCONDITIONAL_STEP and all(each.is_filled() for each in incomplete):
            continue
        for axis, side in enumerate(mask.shape):
            if side > step:
                distances = _distances_ahead(guides, axis, step)
                offset = step * math.prod(mask.shape[axis + 1 :])
                for each in incomplete:
                    each.propagate(offset, distances)
                    each.propagate(-offset, distances)

    # Pixels that the search did not reach all get the same valid value of the band.
    for each in incomplete:
        unreached = each.missing[each.costs[each.missing] == _UNREACHED_COST]
        # A valid pixel has the cost 0, so `argmin` finds one.
        each.values[unreached] = each.values[each.costs.argmin()]
    return np.moveaxis(bands, 0, -1)


def _make_guide(band: NDArray[Any], is_valid: Bools) -> _Guide:
    """Scale a band robustly to bytes, so that all bands weigh alike whatever their units."""
    valid_bits = is_valid * np.uint8(255)
    if not is_valid.any():
        return _Guide(np.zeros(band.shape, np.uint8), valid_bits)
    indices = evenly_spaced_indices(band.shape, is_valid, _GUIDE_SAMPLE_SIZE)
    sample = as_floats(pixels_at(band[..., None], indices))
    low, median, high = np.quantile(sample, (0.05, 0.5, 0.95))
    with np.errstate(all="ignore"):
        spread = high - low or np.ptp(sample) or 1
        levels = (as_floats(band) - median) / spread * _GUIDE_BULK_LEVELS
        return _Guide((levels + 128).clip(0, 255).astype(np.uint8), valid_bits)


def _distances_ahead(guides: list[_Guide], axis: int, step: int) -> NDArray[np.float32]:
    """Return, as a flat array, each pixel's distance from the one `step` ahead along an axis.

    It is the mean absolute difference over the guide bands that both have, plus the step's cost.
    """
    earlier_axes = (slice(None),) * axis
    here = (*earlier_axes, slice(None, -step))
    ahead = (*earlier_axes, slice(step, None))
    distances = np.full(guides[0].levels.shape, np.inf, np.float32)
    total = np.zeros(distances[here].shape, np.uint16)
    # Each band that is valid at both pixels adds 255 to this count, and its absolute difference to
    # `total`. Subtracting the smaller byte from the larger cannot wrap around.
    shared_times_255 = np.zeros_like(total)
    for levels, valid_bits in guides:
        both_valid = valid_bits[here] & valid_bits[ahead]
        larger = np.maximum(levels[here], levels[ahead])
        smaller = np.minimum(levels[here], levels[ahead])
        total += (larger - smaller) & both_valid
        shared_times_255 += both_valid
    # The mean difference over the shared bands. The factor 255 cancels the one in their count.
    mean = total * np.float32(255) / np.maximum(shared_times_255, 1)
    step_cost = np.float32(_COST_PER_DOUBLING * step.bit_length())
    distances[here] = np.where(shared_times_255, mean, _NO_SHARED_BAND_COST) + step_cost
    return distances.ravel()

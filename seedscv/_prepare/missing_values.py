"""Pixels that lack some of their bands, as under a cloud on one date.

A missing value is copied from the nearby pixel that is most alike in the bands that both have. So
those bands decide where the pixel belongs, and the rim of a cloud is no boundary.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes
from seedscv._core.checks import channels_last
from seedscv._core.choices import Gaps
from seedscv._core.label_checks import as_channels
from seedscv._core.warning import warn
from seedscv._prepare.scanning import even_places, values_at
from seedscv._prepare.values import as_floats

MANY = 0.05
"""A warning is due if this share of the pixels is dropped although they have some bands."""
_MOST_GUIDES, _SAMPLED, _LEVELS_IN_BULK = 24, 2000, 120
_UNRELATED, _PER_STEP, _UNREACHED = 40, 0.25, np.float32(1e30)
"""In levels: how unlike two pixels count if they share no band, and what each copy adds."""
_SEARCHED = 16
"""Pixels up to so far off are tried even if nearer ones have the band."""


def hidden_values(image: Any, channel_axis: int | None) -> Bools | None:
    """What a numpy masked array hides, with the channels last; None if nothing."""
    if not isinstance(image, np.ndarray) or type(image) is np.ndarray:
        return None
    hidden = np.ma.getmask(image)
    return channels_last(np.asarray(hidden), channel_axis) if hidden.any() else None


def hidden_channels(image: Any, shape: tuple[int, ...], channel_axis: int | None) -> Bools | None:
    """The same for an image or a volume that goes with labels of this shape."""
    hidden = hidden_values(image, None)
    return None if hidden is None else as_channels(hidden[..., 0], shape, channel_axis)


def without_gaps(
    image: NDArray[Any], hidden: Bools | None, mask: Bools | None, gaps: Gaps
) -> tuple[NDArray[Any], Bools | None]:
    """A (..., C) image, and the mask in which none of its values is missing."""
    image, mask, dropped = with_imputed_bands(image, hidden, mask, gaps)
    if dropped and mask is not None:
        warn_of_dropped(dropped, int(np.count_nonzero(mask)))
    return image, mask


def with_imputed_bands(
    image: NDArray[Any], hidden: Bools | None, mask: Bools | None, gaps: Gaps
) -> tuple[NDArray[Any], Bools | None, int]:
    """The same in silence, and how many pixels were dropped although they have some bands."""
    if gaps == "fill" and image.dtype.kind == "f" and (unknown := ~np.isfinite(image)).any():
        hidden = unknown if hidden is None else unknown | hidden
    if hidden is None:
        return image, mask, 0
    bands = np.moveaxis(hidden, -1, 0)  # numpy is slow to reduce along a short last axis
    inside = ~reduce(np.logical_and, bands) & (True if mask is None else mask)
    is_partial = reduce(np.logical_or, bands) & inside
    if gaps == "fill" and is_partial.any():
        image, is_partial = _filled(image, hidden, inside), np.zeros_like(inside)
    inside &= ~is_partial
    return image, None if inside.all() else inside, int(np.count_nonzero(is_partial))


def warn_of_dropped(dropped: int, kept: int) -> None:
    """Name the remedy, if many pixels were left out for want of some bands."""
    if dropped > MANY * (dropped + kept):
        warn(
            f"{dropped / (dropped + kept):.0%} of the pixels lack only some bands, and get no "
            'label. Pass gaps="fill" to judge them by their other bands.'
        )


def _filled(image: NDArray[Any], hidden: Bools, inside: Bools) -> NDArray[Any]:
    bands, known = np.moveaxis(image, -1, 0).copy(), np.moveaxis(~hidden, -1, 0).copy()
    known &= inside
    guides = np.unique(np.linspace(0, len(bands) - 1, _MOST_GUIDES).round().astype(int))
    levels = [(_guide(bands[at], known[at]), known[at] * np.uint8(255)) for at in guides]
    wanting = []
    for band, has in zip(bands, known, strict=True):
        band[~has] = 0
        if has.any() and (places := np.flatnonzero(inside & ~has)).size:
            wanting.append((band.ravel(), places, np.where(has, np.float32(0), _UNREACHED).ravel()))
    for step in _steps(max(inside.shape)):
        if step > _SEARCHED and all(costs[at].max() < _UNREACHED for _, at, costs in wanting):
            continue
        for axis in (axis for axis, side in enumerate(inside.shape) if side > step):
            ahead, stride = _unlikeness(levels, axis, step), int(np.prod(inside.shape[axis + 1 :]))
            for values, places, costs in wanting:
                for others in places + step * stride, places - step * stride:
                    # Past an edge the pair is infinitely unlike, wherever the index wraps to.
                    offered = costs.take(others, mode="wrap")
                    offered += ahead.take(np.minimum(places, others), mode="wrap")
                    better = np.flatnonzero(offered < costs[places])
                    costs[places[better]] = offered[better]
                    values[places[better]] = values[others[better]]
    for values, places, costs in wanting:  # on an island that has none of the band
        values[places[costs[places] == _UNREACHED]] = values[costs.argmin()]
    return np.moveaxis(bands, 0, -1)


def _steps(longest: int) -> Iterator[int]:
    """Ever further, and then near again, so that a good value from afar spreads."""
    yield from (2**power for power in range(longest.bit_length()))
    yield from (4, 1)


def _guide(band: NDArray[Any], known: Bools) -> Bytes:
    """A band as bytes, on a scale on which all bands are heard alike."""
    if not known.any():
        return np.zeros(band.shape, np.uint8)
    some = as_floats(values_at(band[..., None], even_places(band.shape, known, _SAMPLED)))
    low, middle, high = np.quantile(some, (0.05, 0.5, 0.95))
    with np.errstate(all="ignore"):
        levels = (as_floats(band) - middle) / (high - low or np.ptp(some) or 1) * _LEVELS_IN_BULK
        return np.asarray((levels + 128).clip(0, 255).astype(np.uint8))


def _unlikeness(guides: list[tuple[Bytes, Bytes]], axis: int, step: int) -> NDArray[np.float32]:
    """The mean difference of each pixel from the one a step ahead, in the bands that both have."""
    here, there = ((slice(None),) * axis + (part,) for part in (np.s_[:-step], np.s_[step:]))
    found = np.full(guides[0][0].shape, np.inf, np.float32)
    total, shared = np.zeros((2, *found[here].shape), np.uint16)
    for levels, known in guides:
        both = known[here] & known[there]
        one, other = levels[here], levels[there]
        total += (np.maximum(one, other) - np.minimum(one, other)) & both
        shared += both
    mean = total * np.float32(255) / np.maximum(shared, 1)
    found[here] = np.where(shared, mean, _UNRELATED) + np.float32(_PER_STEP * step.bit_length())
    return found.ravel()

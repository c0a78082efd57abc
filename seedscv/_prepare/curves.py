"""Scales for a ground and a sparse foreground, which may lie any distance apart.

One straight line over both could leave either with a level or two. So the empty stretches between
the values that occur are shortened, and a ground that shows more than noise has levels set aside.
"""

import numpy as np

from seedscv._prepare.extents import TAIL, Extent, as_numbers
from seedscv._prepare.foreground import ground_limits, is_far
from seedscv._prepare.sampling import Sample
from seedscv._prepare.scaling import Knots
from seedscv_reference.arrays import Floats

LOUDEST_NOISE = 16
"""Nothing is stretched until neighbours differ by more than this on average."""
_CLEAR_NOISE = 5
"""Gaps are shortened until the foreground's neighbours differ by this: more would show no more."""
_LEAST_GAP = 48
"""The levels that a shortened gap keeps: the outline of an object against what is inside it."""
_MOST_FOR_THE_GROUND = 128
_BULK_OF_NOISE = 4.5
"""In mean steps between neighbours. A ground that spans more has structure."""
_HOT_STEP = 4
"""A hot pixel's step is this many times the usual, and over this fraction of its height."""
_SHRINKING = 0.8
_FARTHEST = 1e150


def fit_curves(ground: Sample, far: Sample) -> list[Knots] | None:
    """The knots for each channel. None if the foreground has only one value on either side."""
    limits = ground_limits(ground.extents, together=True)[..., None]
    limits = limits.clip(-_FARTHEST, _FARTHEST)
    far_values, far_steps = _values_and_steps(far)
    # A hot pixel on an object has far neighbours too, but stands out from them.
    height = abs(far_values - limits.mean(axis=0))
    usual = np.quantile(far_steps, 0.75, axis=1, keepdims=True)
    is_sound = far_steps <= np.maximum(_HOT_STEP * usual, height / _HOT_STEP)
    objects = [values[sound] for values, sound in zip(far_values, is_sound, strict=True)]
    sides = [
        side
        for values, low, high in zip(objects, *limits, strict=True)
        for side in (values[values < low], values[values > high])
    ]
    if not any(side.size and side.min() < side.max() for side in sides):
        return None

    values, steps = _values_and_steps(ground)
    is_near = ~is_far(values, limits)
    near = [channel[chosen] for channel, chosen in zip(values, is_near, strict=True)]
    bulk = max(float(np.ptp(np.quantile(channel, (TAIL, 1 - TAIL)))) for channel in near)
    ground_noise = float(np.minimum(steps[is_near], bulk).mean())
    structure = bulk / ground_noise - _BULK_OF_NOISE if ground_noise else np.inf if bulk else 0
    set_aside = min(max(LOUDEST_NOISE * structure, 0), _MOST_FOR_THE_GROUND)
    ground_gain = set_aside / (max(map(np.ptp, near)) or 1)

    occurring = [
        np.unique(np.concatenate([*parts, _fills(extent)]))
        for *parts, extent in zip(near, objects, ground.extents, strict=True)
    ]
    noise = float(np.median(far_steps))
    gap, gain = _longest_gap([np.diff(each) for each in occurring], 255 - set_aside, noise)
    if loudest := max(noise, ground_noise):
        gain = min(gain, LOUDEST_NOISE / loudest)
    return [
        _knots(each, gap, gain, (own.min(), own.max()), ground_gain)
        for each, own in zip(occurring, near, strict=True)
    ]


def _values_and_steps(sample: Sample) -> tuple[Floats, Floats]:
    """(C, S) values, and how far each is from its neighbour."""
    values, beside = (
        as_numbers(pixels).T.astype(np.float64).clip(-_FARTHEST, _FARTHEST)
        for pixels in (sample.pixels, sample.neighbours)
    )
    return values, abs(values - beside)


def _fills(extent: Extent) -> Floats:
    """A lowest or highest value that is common, as no-data is. It must not join the foreground."""
    ends = np.array([extent.lowest, extent.highest], float)
    return np.asarray(ends[ends == extent.most].clip(-_FARTHEST, _FARTHEST))


def _longest_gap(steps: list[Floats], room: float, noise: float) -> tuple[float, float]:
    """The length to which steps between values are cut, and the gain that then fills the room."""

    def gain_with(gap: float) -> float:
        return room / max(float(np.minimum(channel, gap).sum()) for channel in steps)

    every = np.concatenate(steps)
    gap, shortest = float(every.max()), every.min()
    while gap > shortest:
        shorter = gap * _SHRINKING
        gain = gain_with(shorter)
        if gain * shorter < _LEAST_GAP or gain * noise > _CLEAR_NOISE:
            break
        gap = shorter
    return gap, gain_with(gap)


def _knots(
    values: Floats, gap: float, gain: float, ground: tuple[float, float], ground_gain: float
) -> Knots:
    steps = np.diff(values)
    levels = gain * np.append(0, np.minimum(steps, gap).cumsum())
    levels += ground_gain * (values.clip(*ground) - ground[0])
    is_bend = np.append(True, steps > gap) | np.append(steps > gap, True) | np.isin(values, ground)
    return tuple(values[is_bend].tolist()), tuple(levels[is_bend].tolist())

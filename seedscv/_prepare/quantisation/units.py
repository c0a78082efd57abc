"""Telling three colours from three bands that measure different things."""

import numpy as np

from seedscv._prepare.sampling import Sample
from seedscv._prepare.values import as_floats
from seedscv._prepare.variogram import level_and_noise

_WEAK, _WEAK_IN_8_BITS, _MUCH_WEAKER = 4, 8, 8
"""How many times narrower than the widest a channel must be to suggest a unit of its own."""
_UNLIKE_NOISE = 3
_STRUCTURED = 5.8
"""The width of pure noise is 4.7 deviations."""


def differ_in_units(sample: Sample) -> bool:
    """Whether the first three channels cannot be colours.

    On one scale, a band in a smaller unit would not be heard. But a colour is narrow too where it
    holds only noise; that noise is then like the other colours'.
    """
    widths = sample.widths
    widest = max(widths)
    weak = [channel for channel, width in enumerate(widths) if 0 < _WEAK * width < widest]
    if not weak:
        return False
    if _WEAK_IN_8_BITS * sorted(widths)[1] >= widest and sample.eight_bit_unit(with_pairs=True):
        return False
    patches = as_floats(sample.pairs.patches[~sample.pairs.is_rare, 0, :, :3])
    noises = np.median(level_and_noise(patches.swapaxes(1, 2))[1], axis=0)
    loud = noises[widths.index(widest)]
    return any(
        _UNLIKE_NOISE * noises[channel] < loud
        or (_STRUCTURED * noises[channel] < widths[channel] < widest / _MUCH_WEAKER)
        for channel in weak
    )

"""Telling three colour channels from three bands in different units, for ``color="auto"``.

Colours share one scale, on which a band in a small unit, such as a vegetation index beside an
elevation in metres, would vanish. The sign of a different unit is a channel with a much narrower
range than the widest. But a colour is narrow too if it holds only noise, as blue does in a picture
of a red object on black. The test therefore also compares the channels' noise.

A channel's *width* is the range from its 1% quantile to its 99% quantile. Its noise is the median
of the standard deviations that are estimated in a sample of 3×3 patches.
"""

import numpy as np

from seedscv._prepare.patches import level_and_noise
from seedscv._prepare.sampling import ImageSample
from seedscv._prepare.values import as_floats

_NARROW_RATIO = 4
"""A channel is suspect if the widest channel's range is more than this many times its own. A lower
ratio would also suspect the channels of tinted photographs."""
_NARROW_RATIO_IN_8_BITS = 8
"""8-bit data is nearly always colour, so there two channels must be this many times narrower."""
_NOISE_RATIO = 3
"""A suspect channel has its own unit if the widest channel has this many times its noise."""
_VERY_NARROW_RATIO = 8
"""A suspect channel also has its own unit if it is this many times narrower than the widest, yet
holds more than noise."""
_MIN_WIDTH_OF_SIGNAL = 5.8
"""In standard deviations of the noise. A wider channel holds more than noise. Gaussian noise alone
has a width of 4.7, because a width is measured from the 1% quantile to the 99% quantile."""


def differ_in_units(sample: ImageSample) -> bool:
    """Whether the first three channels seem to be in different units, and so are not colours."""
    widths = sample.channel_widths
    _, median_width, max_width = sorted(widths)
    suspects = [channel for channel in range(3) if 0 < _NARROW_RATIO * widths[channel] < max_width]
    if not suspects:
        return False
    has_two_very_narrow = _NARROW_RATIO_IN_8_BITS * median_width < max_width
    # A byte factor exists only if the image is 8-bit data, in whatever type it is held.
    if not has_two_very_narrow and sample.byte_factor(check_pairs=True) is not None:
        return False

    # Measure the noise of the three channels on the first patch of each evenly spread pair.
    # The patches are (pairs, 2, 9 pixels, channels). `is_rare` marks extra pairs on small objects.
    patches = as_floats(sample.pairs.patches[~sample.pairs.is_rare, 0, :, :3])
    _, patch_noises = level_and_noise(patches.swapaxes(1, 2))
    noises = np.median(patch_noises, axis=0)
    noise_of_widest = noises[widths.index(max_width)]
    for channel in suspects:
        has_less_noise = _NOISE_RATIO * noises[channel] < noise_of_widest
        has_signal = _MIN_WIDTH_OF_SIGNAL * noises[channel] < widths[channel]
        if has_less_noise or (has_signal and widths[channel] < max_width / _VERY_NARROW_RATIO):
            return True
    return False

"""Translating a call's options into the `Settings` of the SEEDS optimiser in `seedscv_reference`.

The optimiser makes *sweeps*, which are passes that move blocks or pixels between superpixels. A
*level* is one size of block. The preset gives the number of sweeps, and the options give the priors
on shape. To *regroup* is to make the starting superpixels by greedily merging blocks of similar
colour, instead of starting from a grid. A `Job` is one image to segment, with its options.

Two weights also depend on the image. The smoothness prior is stronger on noisy or textured images.
The *shelter*, a bonus that keeps a small superpixel from shrinking away, is stronger at high
contrast.
"""

from functools import lru_cache
from math import sqrt

from seedscv._engines.job import Job
from seedscv._options.checked import Options
from seedscv_reference import Settings
from seedscv_reference.extensions.settings import MAX_SHELTER

_BLOCK_SWEEPS = {"default": 1, "accurate": 2, "learned": 2}
"""Sweeps over each level of blocks, by preset. More are slower and a little more accurate."""
_PIXEL_SWEEPS = {"default": 2, "accurate": 4, "learned": 4}
"""Sweeps over the pixels, by preset, unless the `iterations` option is given."""

_PHOTOGRAPH_ROUGHNESS = 12
"""The mean colour distance between neighbouring pixels in a typical colour photograph, which gets a
smoothing of 1. Smoothing grows as the square root of an image's ratio to this value."""
_MIN_SMOOTHING = 0.75
"""The lowest factor on the smoothness prior. Less leaves ragged outlines in flat areas."""
_MAX_SMOOTHING = 3.0
"""The highest factor on the smoothness prior. More rounds off corners."""
_SIDE_PER_UNIT_OF_SMOOTHING = 4
"""The side, in pixels, that a superpixel needs for each unit of smoothing. With more smoothing, the
shape of a small superpixel would ignore the image."""

_CONTRAST_PER_UNIT_OF_SHELTER = 110
"""The standard deviation of the colours, as a colour distance, at which the shelter is 1. The
shelter grows in proportion, because it must outweigh the image's edges."""
_MIN_SHELTER = 0.5
"""The shelter of an image of low contrast. Less lets superpixels shrink to slivers."""

_ROUND_COMPACTNESS = 1.75
"""The factor on the compactness prior that gives round superpixels, as ``prior="compact"`` asks."""
_SQUARE_COMPACTNESS = 125
"""The factor on the compactness prior at ``compactness=1``, which gives nearly square ones."""
_COMPACTNESS_GROWTH = 1000
"""The factor grows exponentially with the `compactness` option, with this base. Equal steps of the
option then look about equal."""


def settings_for_job(job: Job) -> Settings:
    """Return the settings that suit a job's options and its image."""
    # Rounding to halves keeps the number of distinct settings small, so that caches hit.
    shelter = round(2 * job.statistics.contrast / _CONTRAST_PER_UNIT_OF_SHELTER) / 2
    shelter = min(max(shelter, _MIN_SHELTER), MAX_SHELTER)
    return settings_for_options(job.options, smoothing_for_job(job), shelter)


def smoothing_for_job(job: Job) -> float:
    """Return the factor on the smoothness prior that suits the image, rounded to a quarter."""
    for_noise = sqrt(job.statistics.roughness * job.image.weights[0] / _PHOTOGRAPH_ROUGHNESS)
    for_size = sqrt(job.area / job.count) / _SIDE_PER_UNIT_OF_SMOOTHING
    smoothing = min(max(min(for_noise, for_size), _MIN_SMOOTHING), _MAX_SMOOTHING)
    return round(4 * smoothing) / 4


@lru_cache(maxsize=256)
def settings_for_options(
    options: Options, smoothing: float = 1.0, shelter: float = 1.0
) -> Settings:
    """Return the preset's settings, overridden by the options that the user gave."""
    iterations = _PIXEL_SWEEPS[options.preset] if options.iterations is None else options.iterations
    means_iterations = iterations if options.means_iterations is None else options.means_iterations
    compactness = _compactness_factor(options)
    # Regrouping starts from blocks clustered by colour. It would ignore `levels`, and its shapes
    # are too irregular for a strong compactness prior to repair.
    regroup = options.levels is None and compactness <= _ROUND_COMPACTNESS
    # Blocks have further to move if they start from a grid, or must reach a compact shape.
    needs_extra_sweep = compactness > 0 or not regroup
    return Settings(
        prior=options.prior,
        levels=options.levels,
        block_iterations=_BLOCK_SWEEPS[options.preset] + needs_extra_sweep,
        iterations=iterations,
        means_iterations=means_iterations,
        shelter=shelter,
        smoothing=smoothing,
        compactness=compactness,
        texture=options.bins is None,
        regroup=regroup,
    )


def _compactness_factor(options: Options) -> float:
    if options.compactness is None:
        return _ROUND_COMPACTNESS if options.prior in ("compact", "combined") else 0.0
    # An exponential curve, scaled to run from 0 to _SQUARE_COMPACTNESS as the option goes from 0 to
    # 1.
    growth: float = _COMPACTNESS_GROWTH**options.compactness
    return _SQUARE_COMPACTNESS * (growth - 1) / (_COMPACTNESS_GROWTH - 1)

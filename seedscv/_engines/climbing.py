"""Our own engine: the reference's climb, on its numpy board or on the compiled one."""

from dataclasses import replace
from functools import lru_cache, partial
from math import sqrt

from seedscv._core.arrays import Labels
from seedscv._core.workspace import Workspace
from seedscv._engines.job import Job
from seedscv._options.checked import Options
from seedscv_reference import Settings
from seedscv_reference.extensions.board import NumpyClimber
from seedscv_reference.extensions.climb import MakeClimber, climb_from, last_labels
from seedscv_reference.extensions.settings import MOST_SHELTER
from seedscv_reference.extensions.start import Start, make_start
from seedscv_reference.hierarchy import Lattice, Partition

_SWEEPS = {"default": (1, 2), "accurate": (2, 4)}
"""Sweeps over each level of blocks, one more from a grid or to a shape; and over the pixels."""
_USUAL_ROUGHNESS = 12
"""That of a colour photograph. Smoothing grows as the root of the ratio to it."""
_SMOOTHING = (0.75, 3.0)
"""Its limits. Less leaves flat ground ragged, and more rounds corners off."""
_SMOOTHED_SIDE = 4
"""Superpixels need this side for each unit of it, or their shape would ignore the image."""
_SHELTERED_CONTRAST = 110
"""Shelter has to outweigh an edge, so it is in proportion to contrast, and 1 at this."""
_ROUND, _SQUARE = 1.75, 125
"""The factors on the compactness prior that make superpixels round, and nearly square."""
_FREE = 1000
"""How many times that factor grows over the range of `compactness`."""


def smoothing_for(job: Job) -> float:
    """The factor on the boundary term that suits the image's noise and texture, in quarters."""
    wanted = sqrt(job.variation.roughness * job.scene.weights[0] / _USUAL_ROUGHNESS)
    wanted = min(wanted, sqrt(job.area / job.count) / _SMOOTHED_SIDE)
    return round(4 * min(max(wanted, _SMOOTHING[0]), _SMOOTHING[1])) / 4


def settings_of(job: Job) -> Settings:
    """The settings that suit the job's options and its image."""
    shelter = min(
        max(round(2 * job.variation.contrast / _SHELTERED_CONTRAST) / 2, 0.5), MOST_SHELTER
    )
    return settings_for(job.options, smoothing_for(job), shelter)


@lru_cache(maxsize=256)
def settings_for(options: Options, smoothing: float = 1.0, shelter: float = 1.0) -> Settings:
    """The preset, with the options that were given."""
    block_iterations, iterations = _SWEEPS[options.preset]
    iterations = iterations if options.iterations is None else options.iterations
    if options.compactness is None:
        compactness = _ROUND * (options.prior in ("compact", "combined"))
    else:
        compactness = _SQUARE * (_FREE**options.compactness - 1) / (_FREE - 1)
    regroup = options.levels is None and compactness <= _ROUND
    return Settings(
        prior=options.prior,
        levels=options.levels,
        block_iterations=block_iterations + (compactness > 0 or not regroup),
        iterations=iterations,
        means_iterations=iterations
        if options.means_iterations is None
        else options.means_iterations,
        shelter=shelter,
        smoothing=smoothing,
        compactness=compactness,
        texture=options.bins is None,
        regroup=regroup,
    )


def climber_for(compiled: bool, workspace: Workspace) -> MakeClimber:
    """The board to climb on."""
    if not compiled:
        return NumpyClimber
    from seedscv._engines.compiled import CompiledClimber

    return partial(CompiledClimber, workspace)


def climb_to(count: int, job: Job, settings: Settings, compiled: bool) -> Labels:
    """One climb to this count, from the job's `init` or else from a grid."""
    if compiled and job.is_plain:
        from seedscv._engines.compiled import one_call

        if one_call.can_climb(settings):
            return one_call.climb(job.scene, count, settings, job.workspace)
    start = make_start(job.scene, count, job.mask, job.init, settings.regroup)
    return _climb_on(start, job, settings, compiled)


def sweep_pixels(
    labels: Labels, count: int, mean_size: int, job: Job, settings: Settings, compiled: bool
) -> Labels:
    """Move only pixels, from `count` connected labels."""
    start = Start(Partition.of_pixels(labels), count, Lattice(*job.scene.shape, 1, 1), mean_size)
    return _climb_on(start, job, replace(settings, levels=1), compiled)


def _climb_on(start: Start, job: Job, settings: Settings, compiled: bool) -> Labels:
    """One climb from this start."""
    climber = climber_for(compiled, job.workspace)
    return last_labels(climb_from(job.scene, start, settings, job.deadline, climber))

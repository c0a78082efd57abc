"""Our own engine: the reference's climb, on its numpy board or on the compiled one."""

from functools import lru_cache, partial
from math import sqrt

from seedscv._core.options import Options
from seedscv._core.workspace import Workspace
from seedscv._engines.job import Job
from seedscv_reference.arrays import Labels
from seedscv_reference.climb import MakeClimber, NumpyClimber, climb_from, last_labels
from seedscv_reference.settings import Settings
from seedscv_reference.start import make_start

_SWEEPS = {"default": (2, 2), "accurate": (3, 4)}
"""Sweeps over each level of blocks, and over the pixels."""
_USUAL_ROUGHNESS = 12
"""That of a colour photograph. Smoothing grows as the root of the ratio to it."""
_SMOOTHING = (0.75, 3.0)
"""Its limits. Less leaves flat ground ragged, and more rounds corners off."""
_SQUARE = 125
"""The factor on the compactness prior at which superpixels are nearly square."""
_FREE = 1000
"""How many times that factor grows over the range of `compactness`."""


def smoothing_for(job: Job) -> float:
    """The factor on the boundary term that suits the image's noise and texture, in quarters."""
    wanted = sqrt(job.variation.roughness * job.scene.weights[0] / _USUAL_ROUGHNESS)
    return round(4 * min(max(wanted, _SMOOTHING[0]), _SMOOTHING[1])) / 4


@lru_cache(maxsize=256)
def settings_for(options: Options, smoothing: float = 1.0) -> Settings:
    """The preset, with the options that were given."""
    block_iterations, iterations = _SWEEPS[options.preset]
    iterations = iterations if options.iterations is None else options.iterations
    weight = options.compactness
    return Settings(
        prior=options.prior,
        levels=options.levels,
        block_iterations=block_iterations,
        iterations=iterations,
        means_iterations=iterations
        if options.means_iterations is None
        else options.means_iterations,
        shelter=True,
        smoothing=smoothing,
        compactness=None if weight is None else _SQUARE * (_FREE**weight - 1) / (_FREE - 1),
        texture=options.bins is None,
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
    start, climber = (
        make_start(job.scene, count, job.mask, job.init),
        climber_for(compiled, job.workspace),
    )
    return last_labels(climb_from(job.scene, start, settings, job.deadline, climber))

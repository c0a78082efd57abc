"""Our own engine: the reference's climb, on its numpy board or on the compiled one."""

from dataclasses import replace
from functools import partial

from seedscv._core.options import Options
from seedscv._core.workspace import Workspace
from seedscv._engines.job import Job
from seedscv_reference.arrays import Labels
from seedscv_reference.climb import MakeClimber, NumpyClimber, climb, last_labels
from seedscv_reference.settings import Settings

_PRESETS = {
    "default": Settings(iterations=2, shelter=True),
    # No shelter: what shrinks away is merged, and its label is better used elsewhere.
    "accurate": Settings(block_iterations=3, iterations=4, oversegment=1.75),
}
# A frame that starts from the last one's labels has less far to go. It needs no shelter, which
# would make it flicker: superpixels that shrink away are put to use elsewhere.
_PRESETS_FOLLOWING_ON = {
    "default": Settings(block_iterations=1, iterations=1),
    "accurate": Settings(iterations=3),
}


def settings_for(options: Options, follows_on: bool = False) -> Settings:
    """The preset, with the options that were given."""
    preset = (_PRESETS_FOLLOWING_ON if follows_on else _PRESETS)[options.preset]
    iterations = preset.iterations if options.iterations is None else options.iterations
    on_means = iterations if options.means_iterations is None else options.means_iterations
    return replace(
        preset,
        prior=options.prior,
        levels=options.levels,
        iterations=iterations,
        means_iterations=on_means,
    )


def climber_for(compiled: bool, workspace: Workspace) -> MakeClimber:
    """The board to climb on."""
    if not compiled:
        return NumpyClimber
    from seedscv._engines.compiled import CompiledClimber

    return partial(CompiledClimber, workspace)


def run(job: Job, compiled: bool) -> Labels:
    """Segment. Every option and every size is served."""
    settings, climber = settings_for(job.options), climber_for(compiled, job.workspace)
    return last_labels(
        climb(job.scene, job.count, settings, job.deadline, job.mask, job.init, climber)
    )

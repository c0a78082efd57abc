"""The presets on our own engine: one climb, or a fine climb, a merge and a last few sweeps."""

from dataclasses import replace

from seedscv._core.arrays import Labels
from seedscv._core.warning import warn
from seedscv._engines.climbing import climb_to, settings_of, sweep_pixels
from seedscv._engines.job import Job
from seedscv._merging.agglomeration import ACCURATE_MERGE_RATE
from seedscv._merging.ridges import cut_along_ridges
from seedscv._options.checked import Options

_LEAST_SURPLUS, _SPARE = 2, 1000
"""Fine superpixels for each one wanted, and so many more: the larger they are, the more it pays."""
_FINE_SIZE, _OVERHEAD = 80, 74_000
"""A large image affords one for every so many pixels, past those that pay for the call itself."""
_MOST_SURPLUS, _MANY, _LEAST_USEFUL_SIZE = 6, 2400, 64
"""There is no gain beyond this surplus, or at low counts beyond so many, of this many pixels."""
_SMALLEST_FINE_SIZE = 6
_BLOCK_SWEEPS, _PIXEL_SWEEPS = 2, 1
"""Sweeps over the fine start's blocks, and over pixels both before and after the merge."""
_LAST_SMOOTHING = 0.85
"""The factor on smoothing in that last sweep, which must do the work of several: recall."""
_ROUND_SURPLUS, _SQUARE_FROM = 1.75, 0.6
"""Merged regions are not round. The surplus under a compact prior, and where it ends."""


def fine_count(options: Options, count: int, area: int) -> int:
    """The superpixels to start from, for a merge to `count`."""
    wanted = max(_LEAST_SURPLUS * count + _SPARE, (area - _OVERHEAD) // _FINE_SIZE)
    wanted = min(wanted, max(_MOST_SURPLUS * count, min(_MANY, area // _LEAST_USEFUL_SIZE)))
    if options.compactness is not None:
        wanted = round(count * (wanted / count) ** max(1 - options.compactness / _SQUARE_FROM, 0))
    elif options.prior in ("compact", "combined"):
        wanted = round(count * _ROUND_SURPLUS)
    return min(wanted, area // _SMALLEST_FINE_SIZE)


def _warn_of_idle_score(job: Job) -> None:
    if job.init is not None:
        reason = "with init. merge_tree(image, init=..., score=...) merges given labels"
    elif (job.options.compactness or 0) >= _SQUARE_FROM:
        reason = f"at a compactness of {_SQUARE_FROM} or more"
    else:
        reason = "for superpixels this small or this compact"
    warn(f"score has no effect: it guides the merge, and nothing is merged {reason}.")


def fine_labels(job: Job, count: int, compiled: bool, sweeps: int = _PIXEL_SWEEPS) -> Labels:
    """So many superpixels to merge from. None is sheltered, as what shrinks away gets merged."""
    settings = settings_of(job)
    settings = replace(
        settings,
        block_iterations=_BLOCK_SWEEPS,
        iterations=min(settings.iterations, sweeps),
        means_iterations=min(settings.means_iterations, sweeps),
        shelter=False,
        oversegment=_MOST_SURPLUS,  # so that a deadline keeps time for the merge
    )
    return climb_to(count, job, settings, compiled)


def merged_and_refined(labels: Labels, count: int, job: Job, compiled: bool) -> Labels:
    """The job's superpixels from `count` fine ones, which a map of edges first cuts finer."""
    if job.scene.edges is not None:
        labels, count = cut_along_ridges(labels, job.scene.edges)
    labels, count = job.merged(job.fine(labels, count, compiled), ACCURATE_MERGE_RATE)
    settings = replace(settings_of(job), shelter=False)
    if job.options.iterations is None and settings.prior == "smooth" and not settings.compactness:
        settings = replace(
            settings,
            iterations=_PIXEL_SWEEPS,
            means_iterations=min(settings.means_iterations, _PIXEL_SWEEPS),
            smoothing=settings.smoothing * _LAST_SMOOTHING,
        )
    return sweep_pixels(labels, count, job.area // job.count, job, settings, compiled)


def run(job: Job, compiled: bool) -> Labels:
    """Segment. Every option and every size is served."""
    # Pixel moves alone cannot bring a boundary to a given edge from afar.
    is_guided = job.scene.edges is not None or job.options.score is not None
    if (job.options.preset == "accurate" or is_guided) and job.init is None:
        finer = fine_count(job.options, job.count, job.area)
        if finer > job.count:
            return merged_and_refined(fine_labels(job, finer, compiled), finer, job, compiled)
    if job.options.score is not None and job.count > 1:
        _warn_of_idle_score(job)
    return climb_to(job.count, job, settings_of(job), compiled)

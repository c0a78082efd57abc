"""The presets on our own engine: one climb, or a fine climb, a merge and a last few sweeps."""

from dataclasses import replace

from seedscv._core.arrays import Labels
from seedscv._core.options import Options
from seedscv._engines.climbing import climb_to, settings_of, sweep_pixels
from seedscv._engines.job import Job
from seedscv._merging.ridges import cut_along_ridges

_SURPLUS = 6
"""Fine superpixels for each one wanted: ASA against time."""
_FEWEST_FINE, _USUAL_FINE_SIZE = 2400, 64
"""A low count still starts from this many, if they have this many pixels each."""
_SMALLEST_FINE_SIZE = 6
_BLOCK_SWEEPS, _PIXEL_SWEEPS = 1, 2
"""Sweeps over the fine start's blocks, and over pixels both before and after the merge."""
_ROUND_SURPLUS, _SQUARE_FROM = 1.75, 0.6
"""Merged regions are not round. The surplus under a compact prior, and where it ends."""


def _fine_count(options: Options, count: int, area: int) -> int:
    wanted = max(_SURPLUS * count, min(_FEWEST_FINE, area // _USUAL_FINE_SIZE))
    if options.compactness is not None:
        wanted = round(count * (wanted / count) ** max(1 - options.compactness / _SQUARE_FROM, 0))
    elif options.prior in ("compact", "combined"):
        wanted = round(count * _ROUND_SURPLUS)
    return min(wanted, area // _SMALLEST_FINE_SIZE)


def fine_labels(job: Job, count: int, compiled: bool) -> Labels:
    """So many superpixels to merge from. None is sheltered, as what shrinks away gets merged."""
    settings = settings_of(job)
    settings = replace(
        settings,
        block_iterations=_BLOCK_SWEEPS,
        iterations=min(settings.iterations, _PIXEL_SWEEPS),
        means_iterations=min(settings.means_iterations, _PIXEL_SWEEPS),
        shelter=False,
        oversegment=_SURPLUS,  # so that a deadline keeps time for the merge
    )
    return climb_to(count, job, settings, compiled)


def merged_and_refined(labels: Labels, count: int, job: Job, compiled: bool) -> Labels:
    """The job's superpixels from `count` fine ones, which a map of edges first cuts finer."""
    if job.scene.edges is not None:
        labels, count = cut_along_ridges(labels, job.scene.edges)
    labels, count = job.merged(job.fine(labels, count, compiled))
    settings = replace(settings_of(job), shelter=False)
    if job.options.iterations is None and settings.prior == "smooth" and not settings.compactness:
        on_means = min(settings.means_iterations, _PIXEL_SWEEPS)
        settings = replace(settings, iterations=_PIXEL_SWEEPS, means_iterations=on_means)
    return sweep_pixels(labels, count, job.area // job.count, job, settings, compiled)


def run(job: Job, compiled: bool) -> Labels:
    """Segment. Every option and every size is served."""
    # Pixel moves alone cannot bring a boundary to a given edge from afar.
    if (job.options.preset == "accurate" or job.scene.edges is not None) and job.init is None:
        finer = _fine_count(job.options, job.count, job.area)
        if finer > job.count:
            return merged_and_refined(fine_labels(job, finer, compiled), finer, job, compiled)
    return climb_to(job.count, job, settings_of(job), compiled)

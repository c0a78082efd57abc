"""The library's own implementation of SEEDS superpixels: choosing its settings, and running it.

SEEDS (Van den Bergh et al.) is hill climbing. Blocks of pixels, from large to small, and then
single pixels move to the neighbouring superpixel that fits them best in colour and shape. A *level*
is one size of block, and a *sweep* is one pass through a level or through the pixels. The algorithm
is in `seedscv_reference`, "the reference", and `compiled=True` runs a numba version with the same
labels.

`optimise` makes the requested number of superpixels directly. The other route is to `oversegment`
into more, smaller *fine superpixels*, which the caller merges before `refine_after_merge`.

A `Job` is one image with its options and the requested count. Its `scene` is the image with its
histogram bins. A *neck* is a part of a superpixel that is one pixel wide. The *shelter* is a bonus
that keeps small superpixels from shrinking away. ASA is the achievable segmentation accuracy. The
label maps that are returned are new, connected and numbered from 0, with -1 outside the mask.
"""

from dataclasses import replace
from functools import partial

from seedscv._core.arrays import Ints, Labels
from seedscv._core.workspace import Workspace
from seedscv._engines.builtin_settings import settings_for_job, settings_for_options
from seedscv._engines.job import Job
from seedscv_reference import Settings
from seedscv_reference.extensions.counting import enforce_count
from seedscv_reference.extensions.main_loop import OptimiserFactory, final_labels, optimise_from
from seedscv_reference.extensions.numpy_optimiser import NumpyOptimiser
from seedscv_reference.extensions.start import Start, make_start
from seedscv_reference.hierarchy import Lattice, Partition

MAX_COMPACTNESS_FOR_MERGING = 0.6
"""The `compactness` from which nothing is merged, because merged regions are never square."""

_MIN_OVERSEGMENTATION_RATIO = 2
"""The fewest fine superpixels for each one wanted. More are slower and more accurate."""
_MAX_OVERSEGMENTATION_RATIO = 6
"""The most fine superpixels for each one wanted. More gain no accuracy."""
_EXTRA_FINE_SUPERPIXELS = 1000
"""Fine superpixels on top of the lowest ratio. They help low counts, which gain most by merging."""
_PIXELS_PER_FINE_SUPERPIXEL = 80
"""A large image gets one fine superpixel for this many pixels, since the merge is then a small part
of the time. Fewer pixels are slower and more accurate."""
_FIXED_COST_IN_PIXELS = 74_000
"""The fixed cost of a call, as a number of pixels. It is first subtracted from the area."""
_MAX_FINE_COUNT_FOR_LOW_COUNTS = 2400
"""A low count may exceed the highest ratio, up to this many fine superpixels."""
_MIN_FINE_SIZE_FOR_LOW_COUNTS = 64
"""A low count exceeds the highest ratio only while fine superpixels have this many pixels."""
_MIN_FINE_SIZE = 6
"""The fewest pixels in a mean fine superpixel. Smaller ones tell the merge only about noise."""
_COMPACT_OVERSEGMENTATION_RATIO = 1.75
"""The ratio under a compactness prior. More is more accurate, and less round."""
_GUIDED_OVERSEGMENTATION_RATIO = 1.5
"""The ratio under the learned preset. It is low because a watershed of the boundary map cuts the
superpixels into many more. A higher one is slower, and gives more ragged outlines."""
_MIN_GUIDED_FINE_COUNT = 800
"""The learned preset raises its ratio until it has this many fine superpixels. More help low
counts, and are slower."""

_MIN_MEAN_SIZE_WITHOUT_NECKS = 144
"""From this mean size in pixels, pixel moves may leave no necks. In smaller superpixels, that rule
forbids so many moves that the outlines of small objects become less accurate."""
_MIN_BLOCK_SWEEPS_WITHOUT_NECKS = 2
"""The fewest sweeps over each level of blocks, if pixel moves may leave no necks. Those moves can
then correct less. With one sweep, a call is 8% quicker and its ASA is 0.0003 lower."""
_SMOOTHING_FACTOR_WITHOUT_NECKS = 1.2
"""The factor on the smoothness prior in such a run. More is quicker, and lowers boundary recall."""

_FINE_BLOCK_SWEEPS = 2
"""Sweeps over each level of blocks in an oversegmentation."""
_PIXEL_SWEEPS_AROUND_MERGE = 1
"""Pixel sweeps before the merge, and by default after it. More are slower, and gain little."""
_FINAL_SMOOTHING_FACTOR = 0.85
"""The factor on the smoothness prior in the single sweep after the merge. Less finds more true
boundaries, and gives longer outlines."""


def optimise(job: Job, compiled: bool) -> Labels:
    """Segment directly into the job's count, starting from its `init` or else from a grid."""
    settings = settings_for_job(job)
    is_large_enough = job.area >= _MIN_MEAN_SIZE_WITHOUT_NECKS * job.count
    if is_large_enough and settings.prior != "none" and job.init is None:
        settings = replace(
            settings,
            avoid_necks=True,
            block_iterations=max(settings.block_iterations, _MIN_BLOCK_SWEEPS_WITHOUT_NECKS),
            smoothing=settings.smoothing * _SMOOTHING_FACTOR_WITHOUT_NECKS,
        )
    return _optimise_to_count(job, job.count, settings, compiled)


def oversegmentation_count(job: Job) -> int:
    """Choose the number of fine superpixels to merge down to the job's count."""
    options, count, area = job.options, job.count, job.area
    for_count = _MIN_OVERSEGMENTATION_RATIO * count + _EXTRA_FINE_SUPERPIXELS
    for_area = (area - _FIXED_COST_IN_PIXELS) // _PIXELS_PER_FINE_SUPERPIXEL
    low_count_limit = min(_MAX_FINE_COUNT_FOR_LOW_COUNTS, area // _MIN_FINE_SIZE_FOR_LOW_COUNTS)
    limit = max(_MAX_OVERSEGMENTATION_RATIO * count, low_count_limit)
    fine_count = min(max(for_count, for_area), limit)
    if job.image.boundaries is not None:
        guided_count = max(round(_GUIDED_OVERSEGMENTATION_RATIO * count), _MIN_GUIDED_FINE_COUNT)
        fine_count = min(fine_count, guided_count)
    if options.compactness is not None:
        # The ratio of fine to final superpixels falls geometrically, to 1 at the limit.
        exponent = max(1 - options.compactness / MAX_COMPACTNESS_FOR_MERGING, 0)
        fine_count = round(count * (fine_count / count) ** exponent)
    elif options.prior in ("compact", "combined"):
        fine_count = round(count * _COMPACT_OVERSEGMENTATION_RATIO)
    return min(fine_count, area // _MIN_FINE_SIZE)


def oversegment(job: Job, count: int, compiled: bool, will_be_refined: bool = True) -> Labels:
    """Oversegment into `count` superpixels, to be merged afterwards.

    The shelter is turned off, because the merge absorbs small superpixels. If pixel moves will
    follow the merge, most of the pixel sweeps are left for then.
    """
    settings = settings_for_job(job)
    pixel_sweeps = settings.iterations
    if will_be_refined:
        pixel_sweeps = min(pixel_sweeps, _PIXEL_SWEEPS_AROUND_MERGE)
    settings = replace(
        settings,
        block_iterations=_FINE_BLOCK_SWEEPS,
        iterations=pixel_sweeps,
        means_iterations=min(settings.means_iterations, max(pixel_sweeps, 1)),
        shelter=False,
        # Any value above 1 makes a time budget keep some time back for the merge.
        oversegment=_MAX_OVERSEGMENTATION_RATIO,
    )
    return _optimise_to_count(job, count, settings, compiled)


def refine_after_merge(job: Job, labels: Labels, count: int, compiled: bool) -> Labels:
    """Refine the boundaries of `count` merged superpixels by pixel moves."""
    settings = replace(settings_for_job(job), shelter=False)
    has_default_shape = settings.prior == "smooth" and not settings.compactness
    if job.options.iterations is None and has_default_shape:
        settings = replace(
            settings,
            iterations=_PIXEL_SWEEPS_AROUND_MERGE,
            means_iterations=min(settings.means_iterations, _PIXEL_SWEEPS_AROUND_MERGE),
            smoothing=settings.smoothing * _FINAL_SMOOTHING_FACTOR,
        )
    return _move_pixels(job, labels, count, job.area // job.count, settings, compiled)


def refine_tracked_labels(
    job: Job, labels: Labels, count: int, smoothing: float, size_divisor: int, compiled: bool
) -> Labels:
    """Refine `count` superpixels that were carried over from the last video frame, by pixel moves.

    The priors on size and shape act as if the mean superpixel were `size_divisor` times smaller.
    """
    settings = settings_for_options(job.options, smoothing)
    settings = replace(settings, compactness=(settings.compactness or 0) / size_divisor)
    mean_size = max(job.area // job.count // size_divisor, 1)
    return _move_pixels(job, labels, count, mean_size, settings, compiled)


def force_count(
    job: Job, labels: Ints, count: int, absorb_small_regions: bool
) -> tuple[Labels, int]:
    """Merge and split any label map, by colour, into `count` connected superpixels.

    Also return their number. It exceeds `count` only if the mask has more connected components.
    """
    return enforce_count(labels, job.scene, count, absorb_small_regions)


def optimiser_factory(compiled: bool, workspace: Workspace) -> OptimiserFactory:
    """Return the constructor of the optimiser's state, for the reference's main loop."""
    if not compiled:
        return NumpyOptimiser
    from seedscv._engines.compiled import CompiledOptimiser

    return partial(CompiledOptimiser, workspace)


def _optimise_to_count(job: Job, count: int, settings: Settings, compiled: bool) -> Labels:
    starts_from_full_grid = job.mask is None and job.init is None
    runs_uninterrupted = job.options.time_budget is None and job.workspace.thread_count == 1
    if compiled and starts_from_full_grid and runs_uninterrupted:
        from seedscv._engines.compiled import one_call

        if one_call.supports(settings):
            return one_call.optimise(job.scene, count, settings, job.workspace)
    start = make_start(job.scene, count, job.mask, job.init, settings.regroup)
    return _optimise_from(job, start, settings, compiled)


def _move_pixels(
    job: Job, labels: Labels, count: int, mean_size: int, settings: Settings, compiled: bool
) -> Labels:
    """Optimise `count` connected labels by pixel moves alone, with no block moves."""
    # The grid only defines the levels of blocks. None is used here, so one cell will do.
    single_cell = Lattice(*job.image.shape, 1, 1)
    start = Start(Partition.of_pixels(labels), count, single_cell, mean_size)
    return _optimise_from(job, start, replace(settings, levels=1), compiled)


def _optimise_from(job: Job, start: Start, settings: Settings, compiled: bool) -> Labels:
    make_optimiser = optimiser_factory(compiled, job.workspace)
    return final_labels(
        optimise_from(job.scene, start, settings, job.budget.deadline, make_optimiser)
    )

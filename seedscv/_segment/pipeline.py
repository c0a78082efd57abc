"""The path of a call of `segment`, from top to bottom.

1. `run_pipeline` checks the arrays, and shares the superpixels among the islands of a mask.
2. `prepare_job` reduces the image to a few 8-bit channels, and blurs it if it is very noisy.
3. `segment_job` runs an engine. OpenCV, and the built-in engine for the accurate and learned
   presets, make too many superpixels on purpose, and `merge_to_count` merges them by greedy
   agglomeration. Boundary maps act before, in and after that merge, as `guidance` explains. The
   labels are then snapped to flat regions or spots, if there are any, and `min_size` is enforced.
4. `run_pipeline` numbers the labels from `start_label`.

A *job* is the prepared image together with its count and its options. An *island* is a connected
component of the mask.

Video replaces step 3 with its own tracking. Tiles and merge trees call the steps that they need.

An *engine* is an implementation of SEEDS, either OpenCV's or the built-in one. It moves blocks and
then pixels to the neighbouring superpixel whose colours they fit best. *Fine* superpixels are those
before the merge. The option `score` is the merge model, a neural network that decides which of them
merge. To *snap* is to split the superpixels along the outlines of *zones*, which are areas of one
flat colour or small spots, and to merge within each zone until the count is restored.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Labels, area_of
from seedscv._core.checks import apply_start_label
from seedscv._core.prepared_image import PreparedImage
from seedscv._core.process_state import MERGES
from seedscv._core.warning import warn
from seedscv._core.workspace import Workspace
from seedscv._engines import builtin, opencv
from seedscv._engines.backends import should_use_compiled_code
from seedscv._engines.job import Job
from seedscv._engines.snapping.snap import snap_to_zones
from seedscv._engines.time_budget import TimeBudget
from seedscv._merging.agglomeration import ACCURATE_MERGE_RATE, FAST_MERGE_RATE
from seedscv._merging.min_size import check_min_size_fits, with_min_size
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv._options.checked import Options
from seedscv._options.region_size import count_for_region_size
from seedscv._prepare import calibrate, take_sample
from seedscv._prepare.blurring import blur
from seedscv._prepare.edges import edge_range, quantise_edges
from seedscv._prepare.islands import allocate_labels
from seedscv._prepare.sampling import square_sides
from seedscv._segment import guidance
from seedscv._segment.denoising import denoise
from seedscv._segment.inputs import ImageInputs, check_inputs

_MAX_REGIONS_MERGED_IN_NUMPY = 10_000
"""numpy merges up to this many regions in less time than the compiled merge takes to load."""


def run_pipeline(
    image: Any,
    mask: Any,
    init: Any,
    edges: Any,
    options: Options,
    workspace: Workspace,
    segment_prepared: Callable[[Job], Labels],
    region_size: float | None = None,
) -> Labels:
    """Segment an image in any form that users pass, and return the final label map.

    `segment_prepared` must return connected labels from 0, with -1 outside the mask. Under a mask,
    it gets only the bounding box of the islands that have more than one superpixel, and it is not
    called if there are none. A `region_size` replaces the count in `options`.
    """
    budget = TimeBudget(options.time_budget)
    inputs = check_inputs(image, mask, init, edges, options)
    height, width, _ = inputs.image.shape
    if region_size is not None:
        count = count_for_region_size(region_size, area_of((height, width), inputs.mask), ndim=2)
        options = replace(options, n_segments=count)

    def segment_part(part: ImageInputs, count: int) -> Labels:
        with workspace.threads(options.threads, part.image.shape[0] * part.image.shape[1]):
            return segment_prepared(prepare_job(part, count, options, budget, workspace))

    def segment_box(box: tuple[slice, ...], inside: Bools | None, count: int, out: Labels) -> None:
        out[...] = segment_part(inputs.crop(box, inside), count)

    if inputs.mask is None:
        labels = segment_part(inputs, min(options.n_segments, height * width))
    elif inputs.mask.any():
        allocation = allocate_labels(inputs.mask, options.n_segments, options.specks)
        if inputs.init is not None:
            # Starting labels keep their order and their islands only if the engine sees them all.
            allocation = allocation.all_for_engine()
        labels = allocation.labels(segment_box)
    else:
        labels = np.full((height, width), OUTSIDE, np.int32)
    return apply_start_label(options.start_label, labels)


def prepare_job(
    inputs: ImageInputs, count: int, options: Options, budget: TimeBudget, workspace: Workspace
) -> Job:
    """Convert checked inputs, whose mask is not empty, to the 8-bit form that the engines take."""
    image, mask, init, edges = inputs
    shape = image.shape[:2]
    area = area_of(shape, mask)
    if mask is None:  # Under a mask, this is checked later, when the islands' sizes are known.
        check_min_size_fits(options.min_size, count, area)
    if edges is not None:
        edges = quantise_edges(edges, mask, edge_range(edges, mask))

    sample = take_sample(image, mask, square_sides(shape, area / count))
    calibration = calibrate(sample, options.color)
    colours = calibration.colours(image, workspace)
    if options.sigma:
        blur(colours, (options.sigma, options.sigma), mask)

    prepared = PreparedImage(colours, calibration.weights, edges, mask)
    job = Job(prepared, count, init, options, budget, workspace)
    return job if calibration.is_photograph else denoise(job)


def segment_job(job: Job, try_opencv: bool) -> Labels:
    """Segment with OpenCV if it can serve this job, and otherwise with the built-in engine."""
    labels = segment_with_opencv(job) if try_opencv else None
    if labels is None:
        labels = _segment_with_builtin_engine(job)
    labels = snap_to_zones(job, labels)
    return with_min_size(labels, job.image.colours, job.options.min_size)


def segment_with_opencv(job: Job) -> Labels | None:
    """Oversegment with OpenCV and merge to the count. Return None if OpenCV cannot serve."""
    oversegmented = opencv.oversegment(job)
    if oversegmented is None:
        return None
    fine_labels, fine_count = oversegmented
    compiled = should_use_compiled_code(job, only_for_merging=True)
    fine_labels, _ = guidance.cut_along_boundaries(job, fine_labels, fine_count, compiled)
    labels, count = merge_to_count(job, fine_labels, fine_count, FAST_MERGE_RATE, compiled)
    if guidance.can_refine_by_vote(job):
        return guidance.refine_by_vote(job, labels, count, compiled)
    return labels


def _segment_with_builtin_engine(job: Job) -> Labels:
    """Oversegment, merge and refine if the options call for it. Otherwise optimise directly."""
    options = job.options
    compiled = should_use_compiled_code(job)
    job = guidance.with_predicted_boundaries(job, compiled)
    # A score acts only in the merge. An edge map needs the merge too, because pixel moves alone
    # cannot bring a boundary to a distant edge.
    wants_merge = (
        options.preset != "default" or options.score is not None or job.image.edges is not None
    )
    if wants_merge and job.init is None:
        fine_count = builtin.oversegmentation_count(job)
        if fine_count > job.count:
            fine_labels = builtin.oversegment(job, fine_count, compiled)
            return merge_and_refine(job, fine_labels, fine_count, compiled)
    if job.count > 1:
        _warn_of_unused_options(job)
    labels = builtin.optimise(job, compiled)
    if job.init is not None and guidance.can_refine_by_vote(job):
        return guidance.refine_by_vote(job, labels, int(labels.max()) + 1, compiled)
    return labels


def merge_and_refine(job: Job, fine_labels: Labels, fine_count: int, compiled: bool) -> Labels:
    """Merge fine superpixels to the job's count, and refine the result by pixel moves."""
    fine_labels, fine_count = guidance.cut_along_boundaries(job, fine_labels, fine_count, compiled)
    labels, count = merge_to_count(job, fine_labels, fine_count, ACCURATE_MERGE_RATE, compiled)
    if guidance.can_refine_by_vote(job):
        return guidance.refine_by_vote(job, labels, count, compiled)
    return builtin.refine_after_merge(job, labels, count, compiled)


def merge_to_count(
    job: Job, fine_labels: Labels, fine_count: int, merge_rate: float, compiled: bool
) -> tuple[Labels, int]:
    """Merge about `fine_count` superpixels to the job's count. Also return the number reached."""
    oversegmentation = build_region_graph(job, fine_labels, fine_count, compiled)
    labels, count, needs_repair = oversegmentation.merged(
        job.count, job.options.min_size, merge_rate
    )
    if needs_repair:  # There were too few regions to begin with, or tiny ones are left.
        return builtin.force_count(job, labels, job.count, absorb_small_regions=True)
    return labels, count


def build_region_graph(
    job: Job, fine_labels: Labels, fine_count: int, compiled: bool
) -> Oversegmentation:
    """Build the region adjacency graph of the fine superpixels, with its boundary features."""
    network = guidance.merge_score_for(job)
    if compiled and (next(MERGES) > 0 or fine_count > _MAX_REGIONS_MERGED_IN_NUMPY):
        from seedscv._merging.compiled.pixel_graph import compiled_oversegmentation

        return compiled_oversegmentation(fine_labels, job.image, fine_count, network)
    return Oversegmentation.from_labels(fine_labels, job.image, fine_count, network)


def _warn_of_unused_options(job: Job) -> None:
    """Warn if the options include a guide for the merge, in a job that merges nothing."""
    is_square = (job.options.compactness or 0) >= builtin.MAX_COMPACTNESS_FOR_MERGING
    if job.init is not None and job.image.boundaries is not None and not is_square:
        return  # The map guides the pixel moves instead.
    if job.options.score is not None:
        option = "score"
    elif job.options.preset == "learned" and is_square:
        option = "preset='learned'"
    else:
        return
    if job.init is not None:
        reason = "with init. To merge given labels, use merge_tree(image, init=..., score=...)"
    elif is_square:
        reason = f"at a compactness of {builtin.MAX_COMPACTNESS_FOR_MERGING} or more"
    else:
        reason = "for superpixels this small or this compact"
    warn(f"{option} has no effect: it guides the merge, and nothing is merged {reason}.")

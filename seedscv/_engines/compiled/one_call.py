"""The fast path of the compiled SEEDS optimiser, which runs all its sweeps in one numba call.

SEEDS moves blocks, from large to small, and then pixels between superpixels. A *sweep* is one pass
through the blocks of one size, or through the pixels. Here all the sweeps are encoded in advance as
one list of instructions, or *steps*, which the kernel in `program` interprets. Up to two calls come
before it: one sums the colours of the blocks, and one *regroups* them, which means that it greedily
merges similar blocks into the initial superpixels.

This serves runs that start from a grid, compare mean colours and not histograms, and need no
threads or deadline. A `Scene` is the image with its channel weights and edge map. A `KernelLayout`
gives the sizes of the arrays, and the steps. It does not depend on the pixels' values, so it is
cached between calls. For thumbnails, the work arrays are cached too. The labels are those that
`optimiser.CompiledOptimiser` would give.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bytes, Labels
from seedscv._core.workspace import Workspace
from seedscv._engines.compiled import program
from seedscv._engines.compiled.layout import KernelLayout, LayoutKey, layout_for
from seedscv._engines.compiled.optimiser import allocate_arrays
from seedscv._engines.compiled.regrouping import prepare_regrouping
from seedscv._engines.compiled.state import MARGIN
from seedscv._engines.compiled.steps import encode_steps
from seedscv._kernels.jit import Array
from seedscv_reference import Scene, Settings
from seedscv_reference.extensions.stages import plan_extended_stages
from seedscv_reference.extensions.start import make_start

_MAX_SWEEPS = 16
"""One call cannot stop early when nothing moves, so runs with more sweeps go sweep by sweep."""
_MAX_CACHED_RUNS = 128
"""The cache of plans is emptied when it holds this many, which bounds its memory."""
_MAX_CACHED_ELEMENTS = 2**16
"""A run is cached only if its starting labels and its layout have no more elements than this."""
_MAX_THUMBNAIL_VALUES = 48 * 48 * 3
"""Up to this many values in the image, setting up the arrays is much of the time of a call."""


def supports(settings: Settings) -> bool:
    """Check that the settings give a short run that compares only mean colours."""
    by_means = settings.texture and settings.iterations <= settings.means_iterations
    return by_means and 0 < settings.means_iterations <= _MAX_SWEEPS


def optimise(scene: Scene, count: int, settings: Settings, workspace: Workspace) -> Labels:
    """Return the labels that the reference's `optimise_from` gives for a start from a grid."""
    plan = _plan_run(scene, count, settings)
    if scene.colours.size > _MAX_THUMBNAIL_VALUES or scene.edges is not None:
        run = plan.bind(scene, workspace)
        return run()
    runner = plan.borrow_thumbnail_runner(scene)
    runner.colours[...] = scene.colours
    labels = runner.run()
    plan.idle_runners.append(runner)
    return labels


class _ThumbnailRunner(NamedTuple):
    """A run with arrays of its own. It segments whatever has been copied into `colours`."""

    colours: Bytes
    run: Callable[[], Labels]


@dataclass(frozen=True)
class _RunPlan:
    """All of a run that does not depend on the pixels' values."""

    layout: KernelLayout
    start_labels: Array
    """The starting labels with their margin, as they lie at the start of the `labels` array."""
    sum_blocks_steps: Array
    main_steps: Array
    idle_runners: list[_ThumbnailRunner] = field(default_factory=list)

    def bind(self, scene: Scene, workspace: Workspace) -> Callable[[], Labels]:
        """Allocate arrays, and return a function that segments the scene's current colours."""
        layout = self.layout
        arrays = allocate_arrays(layout, scene, workspace)
        scratch = workspace.array("scratch", (layout.scratch_size,), np.int32)
        moves = workspace.array("moves", (layout.moves_size,), np.int32)
        histograms = None
        thread = 0
        kernel_arguments = arrays, histograms, layout.has_priors or None, thread, scratch, moves
        calls: list[Callable[[], object]] = [
            partial(np.copyto, arrays.labels[: self.start_labels.size], self.start_labels),
            partial(arrays.sums.fill, 0),
            partial(arrays.positions.fill, 0),
        ]
        if layout.sum_blocks_steps:
            calls.append(partial(program.run_steps, self.sum_blocks_steps, *kernel_arguments))
        if layout.regrouping:
            calls.append(prepare_regrouping(arrays, workspace, *layout.regrouping))
        calls.append(partial(program.run_steps, self.main_steps, *kernel_arguments))
        final_labels = layout.pixel_level.inner_labels(arrays.labels)

        def run() -> Labels:
            for call in calls:
                call()
            return final_labels.astype(np.int32)

        return run

    def borrow_thumbnail_runner(self, scene: Scene) -> _ThumbnailRunner:
        """Take an idle runner, or make a new one if other threads are using them all."""
        try:
            return self.idle_runners.pop()
        except IndexError:
            workspace = Workspace()
            colours = workspace.array("colours", scene.colours.shape, np.uint8)
            unused_bin_tables = np.zeros((len(scene.weights), 256), np.int32)
            own_scene = Scene(colours, scene.weights, unused_bin_tables)
            return _ThumbnailRunner(colours, self.bind(own_scene, workspace))


_cached_plans: dict[tuple[object, ...], _RunPlan] = {}


def _plan_run(scene: Scene, count: int, settings: Settings) -> _RunPlan:
    """Return the plan for an image of this shape, from the cache if it is there."""
    cache_key = scene.colours.shape, scene.weights, scene.edges is None, count, settings
    plan = _cached_plans.get(cache_key)
    if plan is not None:
        return plan

    start = make_start(scene, count, None, None, settings.regroup)
    stages = plan_extended_stages(settings, start, scene)
    layout = layout_for(LayoutKey.for_run(scene, start, stages, thread_count=1))
    start_labels = np.pad(start.partition.labels, MARGIN, constant_values=OUTSIDE).ravel()
    plan = _RunPlan(
        layout,
        start_labels,
        encode_steps(layout.sum_blocks_steps),
        encode_steps(layout.whole_run_steps()),
    )
    if len(_cached_plans) >= _MAX_CACHED_RUNS:
        _cached_plans.clear()
    if start_labels.size + layout.array.size <= _MAX_CACHED_ELEMENTS:
        _cached_plans[cache_key] = plan
    return plan

"""Accuracy against time: SEEDS, the paper's baselines and SLIC, step by step.

A step is one sweep of SEEDS over a level, or some iterations of SLIC. The baselines SPH and SPM
move only pixels, by histograms and by mean colours. ASA is achievable segmentation accuracy.

Labels do not depend on timing, so the steps are timed in one pass and scored in another.
"""

import time
from dataclasses import replace
from functools import partial

from benchmarks.experiments import as_published, methods
from benchmarks.experiments.measuring import COUNT, by_key, median_ms, score_on, timed
from benchmarks.experiments.plots import score_panels
from benchmarks.experiments.report import ACCURACY, cells, timing_note
from seedscv._app.evaluation.scoring import mean_scores
from seedscv_reference import BASELINES

IMAGES = 50
PIXEL_SWEEPS = 16
SLIC_ITERATIONS = (1, 2, 3, 5, 10)
CONVERGED = 0.9
"""The share of its whole gain over the grid at which a method counts as converged."""


def _with_all_sweeps(settings):
    on_means = PIXEL_SWEEPS if settings.means_iterations else 0
    return replace(settings, iterations=PIXEL_SWEEPS, means_iterations=on_means)


SEEDS_VARIANTS = {
    "SEEDS": _with_all_sweeps(BASELINES["SEEDS"]),
    "SPH": _with_all_sweeps(BASELINES["SPH"]),
    "SPM": _with_all_sweeps(BASELINES["SPM"]),
    "Single block size": _with_all_sweeps(BASELINES["SINGLE_BLOCK"]),
}


def seeds_steps(settings, image):
    """Yield the labels at the start and after each sweep, with the time of a run ending there."""
    optimising_seconds = 0.0
    resumed = time.perf_counter()
    for progress in as_published.sweeps(image, COUNT, settings):
        paused = time.perf_counter()
        optimising_seconds += paused - resumed
        labels = progress.optimiser.label_map()
        yield labels, optimising_seconds + time.perf_counter() - paused
        resumed = time.perf_counter()


def slic_steps(name, image):
    """SLIC has no connected labels midway, so each number of iterations is a run of its own."""
    for iterations in SLIC_ITERATIONS:
        yield timed(methods.job(methods.near_count(name), COUNT, iterations=iterations), image)


def step_generators():
    slics = methods.installed([methods.OPENCV_SLIC, methods.FAST_SLIC])
    return {
        **{name: partial(seeds_steps, settings) for name, settings in SEEDS_VARIANTS.items()},
        **{name: partial(slic_steps, name) for name in slics},
    }


def time_steps(sample):
    return {
        name: [took for _, took in steps(sample.image)] for name, steps in step_generators().items()
    }


def score_steps(sample):
    return {
        name: [score_on(sample, labels) for labels, _ in steps(sample.image)]
        for name, steps in step_generators().items()
    }


def per_step(summarise, runs):
    """Summarise each step over the images. A run that ended early keeps its last value."""
    longest = max(map(len, runs))
    return [summarise([run[min(step, len(run) - 1)] for run in runs]) for step in range(longest)]


def first_time_at(asa, curve):
    return next((f"{ms:.1f}" for ms, scores in curve if scores.asa >= asa), "never")


def run(dataset, report):
    dataset = dataset.at_most(IMAGES)
    times = by_key(dataset.map_alone(time_steps), partial(per_step, median_ms))
    scores = by_key(dataset.map(score_steps), partial(per_step, mean_scores))
    curves = {name: list(zip(times[name], scores[name], strict=True)) for name in times}
    ticks = 1, 2, 5, 10, 20, 50, 100
    report.plot("time", score_panels(curves, ("UE", *ACCURACY), "Milliseconds", ticks))

    grid = scores["SEEDS"][0].asa  # The first step of SEEDS is its starting grid.
    slic = scores[methods.OPENCV_SLIC][-1].asa
    rows = []
    for name, curve in curves.items():
        total, last = curve[-1]
        converged = first_time_at(grid + CONVERGED * (last.asa - grid), curve)
        milliseconds = first_time_at(slic, curve), converged, f"{total:.1f}"
        rows.append([name, *cells(last, ("Count", *ACCURACY)), *milliseconds])
    report.table(
        "convergence",
        ["Method", "Count", *ACCURACY, "ms to match SLIC", "ms to converge", "ms in all"],
        rows,
        f"Scores after {PIXEL_SWEEPS} pixel sweeps or {SLIC_ITERATIONS[-1]} iterations of SLIC, on "
        f"{dataset}. To match SLIC is to reach the last ASA of OpenCV SLIC. To converge is to make "
        f"{CONVERGED:.0%} of the method's own gain in ASA over the grid. {timing_note()}"
        f"{methods.missing_note()}",
    )

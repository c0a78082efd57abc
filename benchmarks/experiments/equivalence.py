"""Bare OpenCV beside the reference: how much they differ for each prior, and why."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.experiments.measuring import COUNT, by_key
from benchmarks.experiments.opencv_model import Departures, move_pixels
from seedscv import metrics
from seedscv._engines.side_by_side import make_problem
from seedscv.testing import compare_with_opencv

PRIORS = range(6)
CAUSE_PRIORS = (0, 2)
CAUSE_IMAGES = 50
SETTINGS = {"levels": 4, "bins": 5, "iterations": 4}
RULE_CHANGES = {
    "copies_frame": "Outermost pixels move like others",
    "lets_vanish": "Superpixels have a minimum size",
    "counts_itself": "A pixel does not count itself",
    "favours_small": "Small superpixels are not favoured",
    "multiplies_prior": "The prior is added, as in the paper",
}
"""The title of the row in which each field of Departures is turned off."""
MIN_PRIOR = {"favours_small": 2, "multiplies_prior": 1}
"""The lowest prior at which a rule has any effect, where that is not 0."""


def compare_priors(sample):
    """For each prior, return the comparison's measures, and whether its assertion holds."""
    results = {}
    for prior in PRIORS:
        comparison = compare_with_opencv(
            sample.image, COUNT, truth=sample.segments, prior=prior, **SETTINGS
        )
        try:
            comparison.assert_equivalent()
        except AssertionError:
            results[prior] = comparison.measures, False
        else:
            results[prior] = comparison.measures, True
    return results


def column(results, who, name):
    """Collect one measure of one implementation over all images."""
    return np.array([measures[who][name] for measures, _ in results])


def mean_cells(results, who):
    count = column(results, "grid", "count")
    is_split = column(results, who, "components") > column(results, who, "count")
    return [
        f"{(column(results, who, 'H') / count).mean():.3f}",
        *(f"{column(results, who, name).mean():.3f}" for name in ("concentration", "density")),
        f"{column(results, who, 'asa').mean():.4f}",
        f"{column(results, who, 'recall').mean():.3f}",
        is_split.sum(),
    ]


def spread_cells(results):
    ranges = []
    for name in "concentration", "density", "asa", "recall":
        differences = column(results, "reference", name) - column(results, "opencv", name)
        ranges.append(f"{differences.min():+.3f} to {differences.max():+.3f}".replace("-", "−"))
    agreement = column(results, "reference", "agreement").mean()
    return [*ranges, f"{agreement:.2f}", sum(holds for _, holds in results)]


def report_priors(dataset, report):
    by_prior = by_key(dataset.map(compare_priors), list)
    rows = [["", "Starting grid", *mean_cells(by_prior[0], "grid")]]
    for prior, results in by_prior.items():
        rows.append([prior, "OpenCV", *mean_cells(results, "opencv")])
        rows.append(["", "Reference", *mean_cells(results, "reference")])
    report.table(
        "equivalence",
        ["Prior", "Labels", "H / K", "Concentration", "Density", "ASA", "Recall", "Split"],
        rows,
        f"Means over {dataset}, with `n_segments={COUNT}` and the other defaults. OpenCV's grid "
        f"then has K = {column(by_prior[0], 'grid', 'count').mean():.0f} superpixels. Split is the "
        "number of images with a label that is not connected.",
    )
    grid_agreement = np.mean(
        [column(results, "grid", "agreement") for results in by_prior.values()]
    )
    report.table(
        "equivalence-spread",
        ["Prior", "Concentration", "Density", "ASA", "Recall", "Agreement", "Equivalent"],
        [[prior, *spread_cells(results)] for prior, results in by_prior.items()],
        "The lowest and the highest value of the reference minus OpenCV on a single image, over "
        f"{dataset}. Agreement is a mean; that of the starting grid with OpenCV is "
        f"{grid_agreement:.2f}. Equivalent is the number of images that pass `assert_equivalent`.",
    )


def steps_to_reference(problem):
    """Yield a title and a label map for each step from OpenCV's algorithm to the reference's."""
    blocks_only = replace(problem, iterations=0)
    opencv_blocks = blocks_only.run_opencv()
    departures = Departures()
    yield "The model of OpenCV", move_pixels(problem, opencv_blocks, departures)
    for name, title in RULE_CHANGES.items():
        departures = departures._replace(**{name: False})
        if problem.prior >= MIN_PRIOR.get(name, 0):
            yield title, move_pixels(problem, opencv_blocks, departures)
    reference_blocks = blocks_only.run_reference()
    yield "The reference moves the blocks", move_pixels(problem, reference_blocks, departures)
    yield "The reference orders the pixels", problem.run_reference()


def measure_steps(prior, sample):
    problem = make_problem(sample.image, COUNT, prior=prior, **SETTINGS)
    opencv = problem.run_opencv()
    results = {}
    for title, labels in steps_to_reference(problem):
        is_split = not metrics.is_connected(labels)
        results[title] = (
            problem.energy_terms(labels).concentration,
            metrics.boundary_density(labels),
            metrics.asa(labels, sample.segments),
            metrics.boundary_recall(labels, sample.segments),
            is_split,
            np.array_equal(labels, opencv),
        )
    return results


def step_cells(measurements):
    concentration, density, asa, recall, is_split, is_identical = np.transpose(measurements)
    return [
        f"{concentration.mean():.3f}",
        f"{density.mean():.3f}",
        f"{asa.mean():.4f}",
        f"{recall.mean():.3f}",
        int(is_split.sum()),
        int(is_identical.sum()),
    ]


def report_causes(dataset, report):
    dataset = dataset.at_most(CAUSE_IMAGES)
    for prior in CAUSE_PRIORS:
        rows = by_key(dataset.map(partial(measure_steps, prior)), step_cells)
        report.table(
            f"equivalence-causes-{prior}",
            ["Step", "Concentration", "Density", "ASA", "Recall", "Split", "Identical"],
            [[title, *cells] for title, cells in rows.items()],
            f"Prior {prior}, on {dataset}. Identical is the number of images on which every label "
            "is the same as OpenCV's.",
        )


def run(dataset, report):
    report_priors(dataset, report)
    report_causes(dataset, report)

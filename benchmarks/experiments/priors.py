"""Measure how each value of the `prior` option changes accuracy and shape.

One table is for seedscv's built-in engine, and one for the paper's own configuration.
"""

import statistics
from dataclasses import replace
from functools import partial
from typing import get_args

import cv2
import numpy as np

import seedscv
from benchmarks.experiments import as_published, methods
from benchmarks.experiments.measuring import COUNT, by_key, score_on
from benchmarks.experiments.report import ACCURACY, cells
from seedscv._app.evaluation.scoring import mean_scores
from seedscv_reference import BASELINES
from seedscv_reference.plan import Prior

HEADINGS = ("UE", *ACCURACY, "Compactness")


def on_numba(prior):
    return methods.job(seedscv.segment, COUNT, prior=prior, backend="numba")


def as_in_paper(prior):
    settings = replace(BASELINES["SEEDS"], prior=prior)
    return methods.job(as_published.segment, COUNT, settings=settings)


TABLES = {"priors": on_numba, "paper-priors": as_in_paper}


def boundary_gradient(labels, lab):
    """Return the mean colour distance between neighbouring pixels that have different labels."""
    steps = []
    for ids, colours in (labels, lab), (labels.T, lab.swapaxes(0, 1)):
        crossing = ids[1:] != ids[:-1]
        steps.append(np.linalg.norm(colours[1:][crossing] - colours[:-1][crossing], axis=1))
    return float(np.concatenate(steps).mean())


def measure(make_job, sample):
    lab = cv2.cvtColor(sample.image.astype(np.float32) / 255, cv2.COLOR_RGB2Lab)
    results = {prior: make_job(prior)(sample.image) for prior in get_args(Prior)}
    return {
        prior: (score_on(sample, labels), boundary_gradient(labels, lab))
        for prior, labels in results.items()
    }


def summarise(measurements):
    scores, gradients = zip(*measurements, strict=True)
    return [*cells(mean_scores(scores), HEADINGS), f"{statistics.fmean(gradients):.2f}"]


def run(dataset, report):
    for table, make_job in TABLES.items():
        rows = by_key(dataset.map(partial(measure, make_job)), summarise)
        report.table(
            table,
            ["Prior", *HEADINGS, "Gradient"],
            [[f'`"{prior}"`', *row] for prior, row in rows.items()],
            f"{COUNT} superpixels on {dataset}. Gradient is the mean distance in CIE Lab between "
            "the two pixels on either side of a boundary.",
        )

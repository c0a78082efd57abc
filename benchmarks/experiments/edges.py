"""Measure how much the `edges` argument raises the achievable segmentation accuracy (ASA).

The maps are the ground truth's own boundaries, which show the most that a map can give, and the
results of the Sobel and Canny detectors.
"""

import cv2
import numpy as np

import seedscv
from benchmarks.experiments import methods
from benchmarks.experiments.measuring import by_key
from seedscv import metrics

COUNT = 100
_BLUR = 1.5
"""The sigma, in pixels, of the blur before each detector and of the true boundaries."""


def edge_maps(sample):
    drawn = np.mean([seedscv.boundaries(truth, thick=True) for truth in sample.segments], axis=0)
    blurred = cv2.GaussianBlur(sample.image, (0, 0), _BLUR)
    gradients = (cv2.Sobel(blurred, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    return {
        "None": None,
        "People's own boundaries, blurred": cv2.GaussianBlur(drawn, (0, 0), _BLUR),
        "Sobel": np.hypot(*gradients).sum(axis=2),
        "Canny": cv2.Canny(blurred, 40, 120),
    }


def measure(sample):
    return {
        name: [
            metrics.asa(method(sample.image, COUNT, edges=edges), sample.segments)
            for method in methods.OURS.values()
        ]
        for name, edges in edge_maps(sample).items()
    }


def run(dataset, report):
    means = by_key(dataset.map(measure), lambda rows: np.mean(rows, axis=0))
    report.table(
        "edges",
        ["`edges`", *map(methods.in_markdown, methods.OURS)],
        [[name, *(f"{asa:.4f}" for asa in row)] for name, row in means.items()],
        f"ASA at {COUNT} superpixels on {dataset}.",
    )

"""What a map of edges adds: a perfect one, and those of two simple detectors."""

import cv2
import numpy as np

import seedscv
from benchmarks.experiments import methods
from benchmarks.experiments.measuring import by_key
from seedscv import metrics

COUNT = 100
_BLUR = 1.5


def maps_of(sample):
    drawn = np.mean([seedscv.boundaries(truth, thick=True) for truth in sample.segments], axis=0)
    soft = cv2.GaussianBlur(sample.image, (0, 0), _BLUR)
    slopes = (cv2.Sobel(soft, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    return {
        "None": None,
        "People's own boundaries, blurred": cv2.GaussianBlur(drawn, (0, 0), _BLUR),
        "Sobel": np.hypot(*slopes).sum(axis=2),
        "Canny": cv2.Canny(soft, 40, 120),
    }


def measure(sample):
    return {
        name: [
            metrics.asa(method(sample.image, COUNT, edges=edges), sample.segments)
            for method in methods.OURS.values()
        ]
        for name, edges in maps_of(sample).items()
    }


def run(dataset, report):
    means = by_key(dataset.map(measure), lambda rows: np.mean(rows, axis=0))
    report.table(
        "edges",
        ["`edges`", *map(methods.in_markdown, methods.OURS)],
        [[name, *(f"{asa:.4f}" for asa in row)] for name, row in means.items()],
        f"ASA at {COUNT} superpixels on {dataset}.",
    )

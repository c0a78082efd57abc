"""What the learned preset gains on enlarged photographs, although its network knows one scale."""

import cv2
import numpy as np

from benchmarks.experiments import methods
from benchmarks.experiments.measuring import by_key
from seedscv import metrics

IMAGES = 20
FACTORS = (1, 1.5, 2, 3, 4)
COUNTS = (400, 2000)
NAMES = (methods.ACCURATE, methods.LEARNED)


def measure(sample):
    """Return the ASA of each method, for each factor and count."""
    results = {}
    for factor in FACTORS:
        image = cv2.resize(sample.image, None, fx=factor, fy=factor, interpolation=cv2.INTER_CUBIC)
        size = image.shape[1::-1]
        truths = [
            cv2.resize(truth.astype(np.uint16), size, interpolation=cv2.INTER_NEAREST_EXACT)
            for truth in sample.segments
        ]
        for count in COUNTS:
            label_maps = [methods.OURS[name](image, count) for name in NAMES]
            results[factor, count] = [metrics.asa(labels, truths) for labels in label_maps]
    return results


def run(dataset, report):
    dataset = dataset.at_most(IMAGES)
    means = by_key(dataset.map(measure), lambda rows: np.mean(rows, axis=0))
    header = [f"{methods.in_markdown(name)}, {count:,}" for count in COUNTS for name in NAMES]
    rows = [
        [f"{factor}×", *(f"{asa:.4f}" for count in COUNTS for asa in means[factor, count])]
        for factor in FACTORS
    ]
    report.table(
        "enlarged",
        ["Enlarged", *header],
        rows,
        f"ASA at two counts, on {dataset}. Each side is enlarged by bicubic interpolation, and the "
        "ground truth by repeating pixels.",
    )

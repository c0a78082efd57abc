"""Compare OpenCV's engine with the reference, in accuracy, energy, superpixel sizes and time.

The energy is the paper's colour term H, which is higher for superpixels of purer colour. The
largest and the smallest superpixel are given as multiples of the mean size.
"""

import statistics

import numpy as np

import seedscv
from benchmarks.experiments import as_published, methods
from benchmarks.experiments.measuring import COUNT, by_key, score_on, time_each
from benchmarks.experiments.report import ACCURACY, cells, timing_note
from seedscv._app.evaluation.scoring import mean_scores
from seedscv_reference import colour_term

BACKENDS = ("opencv", "reference")
HEADER = ("Backend", *ACCURACY, "H", "Largest", "Smallest", "Seconds")


def measure(sample):
    """Return each backend's measurements, and whether numba gives the reference's labels."""
    jobs = {name: methods.job(seedscv.segment, COUNT, backend=name) for name in BACKENDS}
    runs = time_each(jobs, sample)
    bins = as_published.scene_of(sample.image).bins
    results = {}
    for name, (labels, seconds) in runs.items():
        sizes = np.bincount(labels.ravel())
        extremes = sizes.max() / sizes.mean(), sizes.min() / sizes.mean()
        results[name] = score_on(sample, labels), colour_term(labels, bins), *extremes, seconds
    compiled = seedscv.segment(sample.image, COUNT, backend="numba")
    return results, np.array_equal(compiled, runs["reference"][0])


def summarise(measurements):
    scores, energies, largest, smallest, seconds = zip(*measurements, strict=True)
    return [
        *cells(mean_scores(scores), ACCURACY),
        f"{statistics.fmean(energies):.1f}",
        f"{statistics.fmean(largest):.2f}",
        f"{statistics.fmean(smallest):.2f}",
        f"{statistics.median(seconds):.3f}",
    ]


def run(dataset, report):
    per_image, identical = zip(*dataset.map_alone(measure), strict=True)
    report.table(
        "backends",
        HEADER,
        [[f'`"{name}"`', *row] for name, row in by_key(per_image, summarise).items()],
        f'{COUNT} superpixels on {dataset}. `"numba"` gave the labels of `"reference"` on '
        f"{sum(identical)} of them. {timing_note()}",
    )

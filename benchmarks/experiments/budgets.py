"""Measure the accuracy of the paper's SEEDS when it is stopped to keep a fixed frame rate.

Each rate is run with and without the means step, in which the last passes over the pixels compare
mean colours instead of histograms.
"""

import statistics
from dataclasses import replace

from benchmarks.experiments import as_published, methods
from benchmarks.experiments.measuring import COUNT, median_ms, score_and_time_jobs
from benchmarks.experiments.report import ACCURACY, cells, timing_note
from seedscv_reference import BASELINES

IMAGES = 50
# The paper has 15 and 30 Hz. A modern processor is cut short only at the higher rates.
RATES = (None, 15, 30, 60, 120)
SEEDS = BASELINES["SEEDS"]
MEANS_SWEEPS = 2
VARIANTS = {"no": SEEDS, "yes": replace(SEEDS, means_iterations=MEANS_SWEEPS)}
HEADINGS = ("Count", *ACCURACY)


def run(dataset, report):
    dataset = dataset.at_most(IMAGES)
    jobs = {
        (rate, means): methods.job(
            as_published.segment, COUNT, settings=settings, budget=1 / rate if rate else None
        )
        for means, settings in VARIANTS.items()
        for rate in RATES
    }
    scores, seconds = score_and_time_jobs(dataset, jobs)
    rows = [
        [
            f"{rate} Hz" if rate else "none",
            means,
            *cells(scores[rate, means], HEADINGS),
            f"{median_ms(taken):.1f}",
            f"{statistics.fmean(one <= 1 / rate for one in taken):.0%}" if rate else "",
        ]
        for (rate, means), taken in seconds.items()
    ]
    report.table(
        "budgets",
        ["Budget", "Means step", *HEADINGS, "ms", "In time"],
        rows,
        f"{COUNT} superpixels on {dataset}. With the means step, the last {MEANS_SWEEPS} of "
        f"{SEEDS.iterations} pixel sweeps compare mean colours. In time is the share of images "
        f"finished within the budget. {timing_note()}",
    )

"""Accuracy and time of our methods and other libraries, all asked for the same count.

Each time is the median over the images, divided by that of the usual call of OpenCV's SEEDS.
"""

from benchmarks.experiments import methods
from benchmarks.experiments.measuring import median_ms, score_and_time_jobs
from benchmarks.experiments.report import ACCURACY, cells, timing_note

TABLES = {"headline": 400, "headline-200": 200, "headline-100": 100}
NAMES = (
    *methods.OURS,
    methods.TREE,
    methods.PLAIN_RECIPE,
    methods.UNTUNED_FAST_SLIC,
    methods.FAST_SLIC,
    methods.SKIMAGE_SLIC,
)
HEADINGS = ("Count", *ACCURACY)


def run(dataset, report):
    for table, count in TABLES.items():
        names = methods.installed(NAMES)
        jobs = {name: methods.job(methods.as_asked(name), count) for name in names}
        scores, seconds = score_and_time_jobs(dataset, jobs)
        opencv_ms = median_ms(seconds[methods.PLAIN_RECIPE])
        rows = [
            [
                methods.in_markdown(name),
                *cells(scores[name], HEADINGS),
                f"{median_ms(seconds[name]) / opencv_ms:.2f}",
            ]
            for name in names
        ]
        report.table(
            table,
            ["Method", *HEADINGS, "Time"],
            rows,
            f"{count} superpixels asked, on {dataset}; the SLICs are tuned on train "
            "unless stated. Count is the number of 4-connected regions. BR allows an error of one "
            "pixel, and Density is "
            "the share of pixels on a boundary. "
            f"Time is a ratio to the plain OpenCV call's {opencv_ms:.1f} ms in the same run. "
            f"{timing_note()}{methods.missing_note()}",
        )

"""Measure how the accuracy of the paper's SEEDS depends on its histogram bins.

One table varies the number of bins for each channel, and one the colour space. Both compare bins
that are cut at the quantiles with bins of uniform width.
"""

from benchmarks.experiments import as_published, methods
from benchmarks.experiments.as_published import BINNINGS, COLOUR_SPACES
from benchmarks.experiments.measuring import COUNT, score_jobs
from benchmarks.experiments.report import ACCURACY, cells

IMAGES = 50
BINS = (2, 3, 4, 5, 6, 7, 9)


def compare(dataset, report, table, heading, option, values):
    """Report a row for each value of one option, with quantile and uniform bins side by side."""
    jobs = {
        (value, binning): methods.job(
            as_published.segment, COUNT, binning=binning, **{option: value}
        )
        for value in values
        for binning in BINNINGS
    }
    scores = score_jobs(dataset, jobs)
    report.table(
        table,
        [heading, *(f"{score}, {binning}" for binning in BINNINGS for score in ACCURACY)],
        [
            [value, *(cell for cut in BINNINGS for cell in cells(scores[value, cut], ACCURACY))]
            for value in values
        ],
        f"{COUNT} superpixels on {dataset}.",
    )


def run(dataset, report):
    dataset = dataset.at_most(IMAGES)
    compare(dataset, report, "bins", "Bins a channel", "bins", BINS)
    compare(dataset, report, "colour-spaces", "Colour space", "space", COLOUR_SPACES)

"""What `fit_score(preset="learned")` gains on unseen images. Rewrites its table in the docs.

This needs the `train` extra.
"""

import argparse
import warnings
from pathlib import Path

import cv2
import numpy as np
import torch

import seedscv
from benchmarks.doc_tables import ROOT, hardware
from benchmarks.experiments.report import Report
from benchmarks.learning import COUNT, timed
from seedscv import metrics
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample

_FITS = 2
HEADER = ["Set", "Fits kept", "`gain`", "As shipped", "Fitted", "Its range", "Fit"]


def mean_error(samples, **options):
    """Return 1 − ASA, averaged over the samples."""
    accuracies = [
        metrics.asa(seedscv.segment(sample.image, COUNT, **options), sample.segments)
        for sample in samples
    ]
    return 1 - np.mean(accuracies)


def fit_and_test(samples, first):
    """Fit on two images from opposite halves of a set, and test on all the others.

    Returns the fit's own `gain`, the shares of the accurate preset's error that the shipped and the
    fitted network remove, and the seconds that the fit took.
    """
    chosen = first, first + len(samples) // 2
    images = [samples[number].image for number in chosen]
    truths = [samples[number].segments[0] for number in chosen]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the shipped score is kept")
        fitted, seconds = timed(seedscv.fit_score, images, truths, preset="learned")
    others = [sample for number, sample in enumerate(samples) if number not in chosen]
    accurate_error = mean_error(others, preset="accurate")
    shipped_share = 1 - mean_error(others, preset="learned") / accurate_error
    fitted_share = 1 - mean_error(others, score=fitted) / accurate_error
    return fitted.gain, shipped_share, fitted_share, seconds


def row(name, samples):
    results = [fit_and_test(samples, first) for first in range(min(_FITS, len(samples) // 2))]
    gains, shipped, fitted, seconds = np.transpose(results)
    return [
        name,
        f"{np.count_nonzero(gains)} of {len(gains)}",
        f"{gains.mean():.0%}",
        f"{shipped.mean():.1%}",
        f"{fitted.mean():.1%}",
        f"{fitted.min():.1%} to {fitted.max():.1%}",
        f"{seconds.max():.0f} s",
    ]


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.fine_tuning", description=__doc__)
    parser.add_argument("domains", type=Path, help="a folder of sets, as for benchmarks.domains")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    rows = []
    for path in sorted(args.domains.iterdir()):
        if path.is_dir():
            entries = find_entries(path / "images", truth_folder=path / "truth")
            samples = [read_sample(entry) for entry in entries]
            mean_error(samples[:2], preset="learned")  # This compiles, so that no fit has to.
            rows.append(row(path.name, samples))
    caption = (
        f"The share of the accurate preset's error (1 − ASA) at {COUNT} superpixels that the "
        "learned preset removes, as shipped and after a fit on two images. It is measured on the "
        f"set's other images, over {_FITS} fits. `gain` is the fit's own estimate, against the "
        f"shipped network. The time is the longest fit's CPU time, on one thread ({hardware()})."
    )
    Report(ROOT).table("fine-tuning", HEADER, rows, caption)


if __name__ == "__main__":
    main()

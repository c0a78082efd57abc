"""What a fitted score gains on images that it has not seen. Rewrites its table in the docs."""

import argparse
import time
import warnings
from pathlib import Path

import cv2
import numpy as np

import seedscv
from benchmarks.doc_tables import ROOT, hardware
from benchmarks.experiments.report import Report
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._app.evaluation.scoring import mean_scores, score

COUNT, _FITS, _PHOTOGRAPHS = 400, 4, 14
WAYS = {
    "accurate": lambda image, **more: seedscv.segment(image, COUNT, preset="accurate", **more),
    "default": lambda image, **more: seedscv.segment(image, COUNT, **more),
    "tree": lambda image, **more: seedscv.merge_tree(image, **more).labels(COUNT),
}
HEADER = [
    "Set",
    "Fits kept",
    "`gain`",
    "Accurate",
    "Its range",
    "Density",
    "Default",
    "Tree",
    "Fit",
    "Segmenting",
]


def timed(call, *arguments, **options):
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start


def compared(way, samples, fitted):
    """The share of the error that a score removes, and its ratios of density and of time."""
    scores, seconds = ([], []), np.zeros((2, len(samples), 3))
    for number, sample in enumerate(samples):
        for repeat, side in np.ndindex(3, 2):
            labels, seconds[side, number, repeat] = timed(
                way, sample.image, score=(None, fitted)[side], threads=1
            )
            if not repeat:
                scores[side].append(score(labels, sample.segments, sample.image))
    before, after = map(mean_scores, scores)
    usual, slowed = seconds.min(axis=2).sum(axis=1)
    return 1 - after.cue / before.cue, after.density / before.density, slowed / usual


def row(name, samples):
    """Each fit takes two images from opposite halves of the set, and is scored on all others."""
    gains, seconds, results = [], [], {way: [] for way in WAYS}
    for first in range(min(_FITS, len(samples) // 2)):
        chosen = first, first + len(samples) // 2
        images = [samples[number].image for number in chosen]
        truths = [samples[number].segments[0] for number in chosen]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the shipped score is kept")
            fitted, took = timed(seedscv.fit_score, images, truths)
        gains.append(fitted.gain)
        seconds.append(took)
        others = [sample for number, sample in enumerate(samples) if number not in chosen]
        for way, call in WAYS.items():
            results[way].append(compared(call, others, fitted))
    accurate, default, tree = map(np.array, results.values())
    removed, density, slowed = accurate.T
    return [
        name,
        f"{np.count_nonzero(gains)} of {len(gains)}",
        f"{np.mean(gains):.0%}",
        f"{removed.mean():.1%}",
        f"{removed.min():.1%} to {removed.max():.1%}",
        f"{density.mean():.2f}×",
        f"{default[:, 0].mean():.1%}",
        f"{tree[:, 0].mean():.1%}",
        f"{max(seconds):.1f} s",
        f"{slowed.mean():.2f}×",
    ]


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.learning", description=__doc__)
    parser.add_argument("bsds", type=Path, metavar="BSDS500", help="the data set's folder")
    parser.add_argument("domains", type=Path, help="a folder of sets, as for benchmarks.domains")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    sets = {
        path.name: find_entries(path / "images", truth_folder=path / "truth")
        for path in sorted(args.domains.iterdir())
        if path.is_dir()
    } | {"BSDS500 val": find_entries(args.bsds, "val", limit=_PHOTOGRAPHS)}
    sets = {name: list(map(read_sample, entries)) for name, entries in sets.items()}
    WAYS["accurate"](sets["BSDS500 val"][0].image)  # compiles
    caption = (
        f"The share of the error (1 − ASA) at {COUNT} superpixels that a fit on two images removes "
        f"on the set's others, over {_FITS} fits; of BSDS500, the first {_PHOTOGRAPHS} images. "
        "Density of boundaries and time to segment are the accurate preset's, as ratios to the "
        f"shipped score's. Times are CPU time, and the fit's is the longest ({hardware()})."
    )
    Report(ROOT).table("learning", HEADER, [row(*each) for each in sets.items()], caption)


if __name__ == "__main__":
    main()

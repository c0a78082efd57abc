"""Measure accuracy on images other than colour photographs, for docs/measurements/domains.md.

Each preset and a plain grid get their achievable segmentation accuracy (ASA) on grey and noisy
versions of BSDS500 photographs, and on every data set in a folder.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np

from benchmarks.doc_tables import ROOT
from benchmarks.experiments import methods
from benchmarks.experiments.report import Report
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._app.evaluation.scoring import mean_scores, score

COUNT = 400
"""The number of superpixels for an image."""
CUBE_COUNT = 200
"""The number of superpixels for a hyperspectral cube, which is stored as an .npz file."""
_PHOTOGRAPHS = 50
"""The number of BSDS500 photographs in the grey set and in the noisy set."""
_NOISE = 15
"""The standard deviation of the added noise, in grey levels."""


def _pairs(entries):
    return [(sample.image, sample.segments) for sample in map(read_sample, entries)]


def load_sets(bsds, domains):
    """Map each data set's name to its number of superpixels and its (image, truths) pairs."""
    photographs = _pairs(find_entries(bsds, "val", limit=_PHOTOGRAPHS))
    rng = np.random.default_rng(0)

    def noisy(image):
        return (image + rng.normal(0, _NOISE, image.shape)).round().clip(0, 255).astype(np.uint8)

    sets = {
        "grey": (COUNT, [(cv2.cvtColor(i, cv2.COLOR_RGB2GRAY), t) for i, t in photographs]),
        "noisy": (COUNT, [(noisy(image), truths) for image, truths in photographs]),
    }
    for path in sorted(domains.iterdir()):
        if path.is_dir():
            entries = find_entries(path / "images", truth_folder=path / "truth")
            sets[path.name] = COUNT, _pairs(entries)
        elif path.suffix == ".npz":
            with np.load(path) as cube:
                sets[path.stem] = CUBE_COUNT, [(cube["image"], [cube["truth"]])]
    return sets


def _grid(image, count):
    return methods.as_asked(methods.GRID)(np.zeros((*image.shape[:2], 3), np.uint8), count)


def table(sets):
    compared = {methods.GRID: _grid} | methods.OURS
    rows = []
    for name, (count, pairs) in sets.items():
        scores = [
            mean_scores([score(method(image, count), truths, image) for image, truths in pairs])
            for method in compared.values()
        ]
        rows.append([name, len(pairs), count, *(f"{s.asa:.4f} ({s.density:.3f})" for s in scores)])
    return ["Set", "Images", "Count", *map(methods.in_markdown, compared)], rows


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.domains", description=__doc__)
    parser.add_argument("bsds", type=Path, metavar="BSDS500", help="the data set's folder")
    parser.add_argument("domains", type=Path, help="a folder of sets, as the page describes")
    args = parser.parse_args()
    caption = "ASA, and in brackets the share of pixels on a boundary."
    Report(ROOT).table("domains", *table(load_sets(args.bsds, args.domains)), caption)


if __name__ == "__main__":
    main()

"""Refit seedscv/_merging/score.json on BSDS500 train. It needs the `dev` extra.

The same seed gives the same file on the same machine, code and versions. Any change to the engines
changes the pairs that are met, so a refit need not repeat the shipped numbers.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from benchmarks.fitting.variants import Example, generated, variant_of
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._core.workspace import Workspace
from seedscv._engines import builtin, opencv
from seedscv._engines.job import Deadline
from seedscv._fitting.pairs import Pairs, pairs_of
from seedscv._fitting.training import rounded, trained
from seedscv._merging import score
from seedscv._merging.network import INPUTS, LOG_STEPS, ScoreNetwork, as_text
from seedscv._options.checked import Options
from seedscv._segment.inputs import check_inputs
from seedscv._segment.pipeline import build_region_graph, prepare_job

PASSES = ((0.2, 3), (1, 3), (1, 10))
"""Each pass's share of the photographs, and its epochs. Each merges by the last fit."""
_GENERATED_SHARE, _OPENCV_SHARE = 0.75, 0.35
_FINE_SIZES, _SUPERPIXEL_SIZES, _LAST_COUNTS = (40, 170), (300, 1600), (12, 100, 200)
_PAIRS_A_ROUND, _RATE = 400, 0.005


def by_colour():
    """The network to begin with: it goes by the differences of mean lightness and colour."""
    units = [0] * (INPUTS - 2) + [2, 1, -16 * LOG_STEPS]
    return ScoreNetwork([{"shift": 0, "units": [units]}])


def examples(entries, share, rng):
    for entry in tqdm(entries[:: round(1 / share)], leave=False, disable=None):
        sample = read_sample(entry)
        yield Example(sample.image, sample.segments)
        yield Example(sample.image[:, ::-1], [truth[:, ::-1] for truth in sample.segments])
        yield variant_of(sample.image, sample.segments, rng)
        if rng.random() < _GENERATED_SHARE:
            yield generated(rng)


def pairs_met(example, guide, rng):
    """In a merge by the guide, of fine superpixels from either engine."""
    options = Options(color=example.color, preset="accurate", score=guide)
    inputs = check_inputs(example.image, None, None, None, options)
    area = example.truths[0].size
    wanted = int(area / rng.uniform(*_SUPERPIXEL_SIZES))
    job = prepare_job(inputs, wanted, options, Deadline(), Workspace())
    found = opencv.oversegment(job) if rng.random() < _OPENCV_SHARE else None
    if found is None:
        count = int(area / rng.uniform(*_FINE_SIZES))
        found = builtin.oversegment(job, count, compiled=True), count
    fine = build_region_graph(job, *found, compiled=True)
    last = min(rng.choice(_LAST_COUNTS), fine.graph.count // 2)
    return pairs_of(fine, example.truths, last, _PAIRS_A_ROUND, rng)


def fit(entries, seed):
    rng, guide, met = np.random.default_rng(seed), by_colour(), []
    for share, epochs in PASSES:
        met += [pairs_met(example, guide, rng) for example in examples(entries, share, rng)]
        pairs = Pairs.joined(met)
        guide = rounded(trained(None, pairs, epochs * pairs.shares.size, _RATE, rng))
        print(f"Fitted on {pairs.shares.size:,} pairs", flush=True)
    return guide


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.fitting", description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="BSDS500", help="the data set's folder")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=score.FILE)
    args = parser.parse_args(arguments)
    cv2.setNumThreads(1)
    args.output.write_text(as_text(fit(find_entries(args.dataset, "train"), args.seed)))


if __name__ == "__main__":
    main()

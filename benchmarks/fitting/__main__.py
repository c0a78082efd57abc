"""Refit seedscv/_merging/score.json on BSDS500 train. It needs the `dev` extra."""

import argparse
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from benchmarks.fitting import network
from benchmarks.fitting.pairs import pairs_of
from benchmarks.fitting.variants import Example, generated, variant_of
from seedscv._core.network import INPUTS, LOG_STEPS, Network, as_text
from seedscv._evaluation.layout import find_entries
from seedscv._evaluation.samples import read_sample
from seedscv._merging import score

PASSES = ((0.2, 3), (1, 3), (1, 10))
"""Each pass's share of the photographs, and its epochs. Each merges by the last fit."""
_GENERATED_SHARE = 0.75


def by_colour():
    """The network to begin with: it goes by the differences of mean lightness and colour."""
    units = [0] * (INPUTS - 2) + [2, 1, -16 * LOG_STEPS]
    return Network([{"shift": 0, "units": [units]}])


def examples(entries, share, rng):
    for entry in tqdm(entries[:: round(1 / share)], leave=False, disable=None):
        sample = read_sample(entry)
        yield Example(sample.image, sample.segments)
        yield Example(sample.image[:, ::-1], [truth[:, ::-1] for truth in sample.segments])
        yield variant_of(sample.image, sample.segments, rng)
        if rng.random() < _GENERATED_SHARE:
            yield generated(rng)


def fit(entries, seed):
    rng, guide, pairs = np.random.default_rng(seed), by_colour(), []
    for share, epochs in PASSES:
        pairs += [pairs_of(example, guide, rng) for example in examples(entries, share, rng)]
        inputs, shares = map(np.concatenate, zip(*pairs, strict=True))
        layers = network.rounded(network.train(inputs, shares, epochs, rng))
        guide = Network(layers)
        print(f"Fitted on {len(shares):,} pairs", flush=True)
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

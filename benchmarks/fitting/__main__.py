"""Train seedscv/_merging/score.json again, on BSDS500 train. It needs the `dev` extra.

Training makes several passes. Each pass collects pairs of regions from merges that the previous
pass's network guides, and trains a new network on all the pairs so far.

The same seed gives the same file on the same machine, code and versions. Any change to the engines
changes the pairs that are collected, so a new fit need not repeat the shipped numbers.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from benchmarks.fitting.variants import TrainingImage, augmented, generated
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._core.workspace import Workspace
from seedscv._engines import builtin, opencv
from seedscv._engines.time_budget import TimeBudget
from seedscv._merging import score
from seedscv._merging.fitting.pairs import TrainingPairs, collect_training_pairs
from seedscv._merging.fitting.training import quantise, train
from seedscv._merging.network import INPUT_COUNT, STEPS_PER_DOUBLING, ScoreNetwork, to_json
from seedscv._options.checked import Options
from seedscv._segment.inputs import check_inputs
from seedscv._segment.pipeline import build_region_graph, prepare_job

PASSES = ((0.2, 3), (1, 3), (1, 10))
"""For each pass, the share of the photographs that it uses, and its number of epochs."""
_GENERATED_SHARE = 0.75
"""The mean number of generated images for each photograph."""
_OPENCV_SHARE = 0.35
"""The share of the oversegmentations that OpenCV makes. The built-in engine makes the others."""
_FINE_SIZES = (40, 170)
"""The range of the mean size, in pixels, of the built-in engine's fine superpixels."""
_SUPERPIXEL_SIZES = (300, 1600)
"""The range of the mean size, in pixels, of the superpixels that a call asks for."""
_FINAL_COUNTS = (12, 100, 200)
"""Each merge goes on to one of these counts."""
_PAIRS_PER_ROUND = 400
_LEARNING_RATE = 0.005


def colour_only_network():
    """Make the network for the first pass, which sees only differences in lightness and colour."""
    weights = [0] * (INPUT_COUNT - 2) + [2, 1, -16 * STEPS_PER_DOUBLING]
    return ScoreNetwork([{"shift": 0, "units": [weights]}])


def training_images(entries, share, rng):
    for entry in tqdm(entries[:: round(1 / share)], leave=False, disable=None):
        sample = read_sample(entry)
        yield TrainingImage(sample.image, sample.segments)
        yield TrainingImage(sample.image[:, ::-1], [truth[:, ::-1] for truth in sample.segments])
        yield augmented(sample.image, sample.segments, rng)
        if rng.random() < _GENERATED_SHARE:
            yield generated(rng)


def collect_pairs(example, guide, rng):
    """Oversegment with either engine, and collect the pairs of a merge by the guiding network."""
    options = Options(color=example.color, preset="accurate", score=guide)
    inputs = check_inputs(example.image, None, None, None, options)
    area = example.truths[0].size
    count = int(area / rng.uniform(*_SUPERPIXEL_SIZES))
    job = prepare_job(inputs, count, options, TimeBudget(), Workspace())
    oversegmented = opencv.oversegment(job) if rng.random() < _OPENCV_SHARE else None
    if oversegmented is None:
        fine_count = int(area / rng.uniform(*_FINE_SIZES))
        oversegmented = builtin.oversegment(job, fine_count, compiled=True), fine_count
    fine = build_region_graph(job, *oversegmented, compiled=True)
    final_count = min(rng.choice(_FINAL_COUNTS), fine.graph.count // 2)
    return collect_training_pairs(fine, example.truths, final_count, _PAIRS_PER_ROUND, rng)


def fit(entries, seed):
    rng = np.random.default_rng(seed)
    network = colour_only_network()
    batches = []
    for share, epochs in PASSES:
        for example in training_images(entries, share, rng):
            batches.append(collect_pairs(example, network, rng))
        pairs = TrainingPairs.concatenate(batches)
        network = quantise(train(None, pairs, epochs * pairs.targets.size, _LEARNING_RATE, rng))
        print(f"Fitted on {pairs.targets.size:,} pairs", flush=True)
    return network


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.fitting", description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="BSDS500", help="the data set's folder")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=score.FILE)
    args = parser.parse_args(arguments)
    cv2.setNumThreads(1)
    args.output.write_text(to_json(fit(find_entries(args.dataset, "train"), args.seed)))


if __name__ == "__main__":
    main()

"""Train the learned preset's merging score, for the maps of a given boundary network.

As in `benchmarks.fitting`, each pass collects pairs of regions from merges that the previous pass's
score guides, and trains a new score on all the pairs so far.
"""

import numpy as np
from tqdm import tqdm

from benchmarks.boundary_network.microscopy import generate_micrograph
from benchmarks.fitting.variants import TrainingImage, augmented, generated
from seedscv._core.workspace import Workspace
from seedscv._engines import builtin
from seedscv._engines.time_budget import TimeBudget
from seedscv._merging.fitting.pairs import TrainingPairs, collect_training_pairs
from seedscv._merging.fitting.training import quantise, train
from seedscv._merging.network import INPUT_COUNT, STEPS_PER_DOUBLING, ScoreNetwork
from seedscv._options.checked import Options
from seedscv._segment import guidance
from seedscv._segment.inputs import check_inputs
from seedscv._segment.pipeline import build_region_graph, prepare_job

PASSES = ((0.1, 3), (1, 1), (1, 3))
"""For each pass, the share of the photographs that it uses, and its number of epochs."""
_AUGMENTED_SHARE = 0.4
"""The mean number of grey, noisy or rescaled photographs for each plain one."""
_GENERATED_SHARE = 0.25
"""The mean number of images from each of the two sets of generators, for each photograph."""
_SUPERPIXEL_SIZES = (130, 1600)
"""The range of the mean size, in pixels, of the superpixels that a call asks for."""
_FINAL_COUNTS = (12, 100, 200)
"""Each merge goes on to one of these counts, so that the score also serves merge trees."""
_PAIRS_PER_ROUND = 500
_LEARNING_RATE = 0.005
_WEIGHT_DECAY = 0.1
"""This is ten times the default score's. With less, the score memorises the 200 photographs."""


def _first_score(weights):
    """Make the score for the first pass, which sees only the map's strength along a border."""
    strength_input = 15
    units = [0] * INPUT_COUNT + [-24 * STEPS_PER_DOUBLING]
    units[strength_input] = 3
    return ScoreNetwork([{"shift": 0, "units": [units]}], weights)


def _training_images(samples, share, rng):
    for sample in tqdm(samples[:: round(1 / share)], leave=False, disable=None):
        view = np.s_[:, :: rng.choice([1, -1])]
        photograph = TrainingImage(sample.image[view], [truth[view] for truth in sample.segments])
        yield photograph
        if rng.random() < _AUGMENTED_SHARE:
            yield augmented(photograph.image, photograph.truths, rng)
        if rng.random() < _GENERATED_SHARE:
            image, labels = generate_micrograph(rng)
            yield TrainingImage(image, [labels])
            yield generated(rng, (256, 256))


def _collect_pairs(example, guide, rng):
    """Oversegment and cut as the learned preset does, and collect the pairs of a guided merge."""
    options = Options(color=example.color, preset="learned", score=guide)
    inputs = check_inputs(example.image, None, None, None, options)
    count = int(example.truths[0].size / np.exp(rng.uniform(*np.log(_SUPERPIXEL_SIZES))))
    job = prepare_job(inputs, count, options, TimeBudget(), Workspace())
    job = guidance.with_predicted_boundaries(job, compiled=True)
    fine_count = builtin.oversegmentation_count(job)
    labels = builtin.oversegment(job, fine_count, compiled=True)
    labels, fine_count = guidance.cut_along_boundaries(job, labels, fine_count, compiled=True)
    fine = build_region_graph(job, labels, fine_count, compiled=True)
    final_count = min(rng.choice(_FINAL_COUNTS), fine.graph.count // 2)
    return collect_training_pairs(fine, example.truths, final_count, _PAIRS_PER_ROUND, rng)


def train_score(samples, weights, rng):
    """Return a score for the maps of the boundary network that has these weights."""
    score = _first_score(weights)
    batches = []
    for share, epochs in PASSES:
        for example in _training_images(samples, share, rng):
            batches.append(_collect_pairs(example, score, rng))
        pairs = TrainingPairs.concatenate(batches)
        draws = epochs * pairs.targets.size
        layers = train(None, pairs, draws, _LEARNING_RATE, rng, _WEIGHT_DECAY)
        score = ScoreNetwork(quantise(layers).layers, weights)
        print(f"Fitted the score on {pairs.targets.size:,} pairs", flush=True)
    return score

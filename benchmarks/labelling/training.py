"""Train the Labeller's fusion network with Adam, on a soft IoU loss with some cross-entropy."""

import json
from typing import NamedTuple

import numpy as np

from seedscv._labelling.evidence import collect_evidence
from seedscv._labelling.seeds import Seeds
from seedscv._labelling.softmax import softmax
from seedscv._labelling.strokes import find_marked_pixels

HIDDEN_UNITS = 48
STEPS = 40_000
_SUPERPIXELS_PER_CASE = 1200
"""About this many superpixels of each case are kept, with more from the small classes."""
_PARTS_PER_CASE = 4
"""A step uses one of this many parts of a case's superpixels."""
_CASES_PER_STEP = 4
_LEARNING_RATE = 0.008
_WARM_UP_STEPS = 100
_WEIGHT_DECAY = 0.02
_MAX_GRADIENT_NORM = 0.05
"""Each case's gradient is clipped to this length, so that a few hard cases do not dominate."""
_CROSS_ENTROPY_WEIGHT = 0.15
"""The weight of the cross-entropy beside the IoU, which alone has no gradient far from a tie."""
_STATISTICS_NOISE = 0.25
"""Noise on the statistics of a case, in standard deviations, so that they cannot identify it."""


class TrainingCase(NamedTuple):
    """The evidence of one painting at a sample of its superpixels, and their true classes."""

    local: np.ndarray
    """(classes, superpixels, inputs)"""
    per_class: np.ndarray
    """(classes, inputs)"""
    pixels: np.ndarray
    """The pixels of each true class that each superpixel stands for, as (classes, superpixels)."""


def training_case(superpixels, painting, rng):
    """Collect the evidence for a painting, and keep a sample of it."""
    truth = painting.truth
    seeds = Seeds.from_marked_pixels(
        find_marked_pixels(painting.strokes, truth.shape, 0), superpixels
    )
    local, per_class = collect_evidence(superpixels, seeds.counts)
    pixels = np.array(
        [
            np.bincount(superpixels.labels[truth == value], minlength=superpixels.count)
            for value in seeds.classes
        ]
    )
    chances = (pixels / pixels.sum(axis=1, keepdims=True) ** 0.5).sum(axis=0)
    chances = np.minimum(_SUPERPIXELS_PER_CASE * chances / chances.sum(), 1)
    kept = np.flatnonzero(rng.random(len(chances)) < chances)
    return TrainingCase(
        local[..., kept].transpose(0, 2, 1).astype(np.float32, order="C"),
        per_class,
        (pixels[:, kept] / chances[kept]).astype(np.float32),
    )


def _loss_gradient(logits, pixels):
    """Return the gradient of the loss with respect to the (classes, superpixels) logits."""
    probabilities = softmax(logits)
    sizes = pixels.sum(axis=0)
    class_sizes = pixels.sum(axis=1, keepdims=True)
    intersections = (probabilities * pixels).sum(axis=1, keepdims=True)
    unions = (probabilities * sizes).sum(axis=1, keepdims=True) + class_sizes - intersections + 1
    by_probability = ((sizes - pixels) * intersections / unions - pixels) / unions / len(pixels)
    of_iou = probabilities * (by_probability - (by_probability * probabilities).sum(axis=0))

    targets = pixels / np.sqrt(class_sizes + 1)
    targets /= targets.sum() + 1e-9
    of_cross_entropy = probabilities * targets.sum(axis=0) - targets
    return of_iou + _CROSS_ENTROPY_WEIGHT * of_cross_entropy


def _gradient(units, case, means, deviations, rng):
    """Backpropagate a random part of a case through the network on standardised inputs."""
    local_count = case.local.shape[-1]
    part = slice(rng.integers(_PARTS_PER_CASE), None, _PARTS_PER_CASE)
    pixels = case.pixels[:, part]
    local = (case.local[:, part] - means[:local_count]) / deviations[:local_count]
    per_class = (case.per_class - means[local_count:]) / deviations[local_count:]
    noise = rng.normal(size=per_class.shape[1]) + rng.normal(0, 0.5, per_class.shape)
    per_class += _STATISTICS_NOISE * noise

    biases = per_class @ units[:, local_count:-2].T + units[:, -2]
    hidden = np.maximum(local @ units[:, :local_count].T + biases[:, None], 0)
    logit_errors = _loss_gradient(hidden @ units[:, -1], pixels)
    hidden_errors = logit_errors[..., None] * units[:, -1] * (hidden > 0)
    bias_errors = hidden_errors.sum(axis=1)
    gradient = np.column_stack(
        [
            hidden_errors.reshape(-1, len(units)).T @ local.reshape(-1, local_count),
            bias_errors.T @ per_class,
            bias_errors.sum(axis=0),
            logit_errors.ravel() @ hidden.reshape(-1, len(units)),
        ]
    )
    return gradient / max(np.linalg.norm(gradient) / _MAX_GRADIENT_NORM, 1)


def train(cases, rng, steps=STEPS):
    """Return a row for each hidden unit: its input weights, its bias and its output weight."""
    local = np.concatenate([case.local[:, ::50].reshape(-1, case.local.shape[2]) for case in cases])
    per_class = np.concatenate([case.per_class for case in cases])
    means = np.concatenate([local.mean(axis=0), per_class.mean(axis=0)])
    deviations = np.concatenate([local.std(axis=0), per_class.std(axis=0)]) + np.float32(1e-3)
    units = rng.normal(0, means.size**-0.5, (HIDDEN_UNITS, means.size + 2)).astype(np.float32)
    momentum = np.zeros_like(units)
    variance = np.zeros_like(units)
    for step in range(1, steps + 1):
        batch = rng.integers(len(cases), size=_CASES_PER_STEP)
        gradient = sum(_gradient(units, cases[index], means, deviations, rng) for index in batch)
        momentum += 0.1 * (gradient - momentum)
        variance += 0.01 * (gradient**2 - variance)
        rate = _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1 - step / steps)
        units -= rate * (momentum / (np.sqrt(variance) + 1e-8) + _WEIGHT_DECAY * units)
    weights = units[:, :-2].astype(float) / deviations
    return np.column_stack([weights, units[:, -2] - weights @ means, units[:, -1]])


def to_json(units):
    """Return the text of the weights file, with a line for each unit."""
    text = json.dumps({"units": units.round(4).tolist()}, separators=(",", ":"))
    return text.replace("[[", "[\n[").replace("],[", "],\n[") + "\n"

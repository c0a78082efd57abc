"""A small network in numpy: training it, and rounding it to the whole numbers of the score."""

from itertools import pairwise

import numpy as np

from seedscv._core.network import LARGEST_ACTIVE, LOG_STEPS

HIDDEN = (31, 15)
"""With the unit that carries the bias, these fill whole vectors."""
_BATCH, _RATE, _WARM_UP, _DECAY = 512, 0.006, 100, 0.01
_LARGEST_INPUT = 32 * LOG_STEPS
_HIDDEN_STEPS = 64
_EXACT = 2**24


def train(inputs, shares, epochs, rng):
    """Adam on the cross-entropy. Returns each layer's weights and biases, for raw inputs."""
    mean, spread = inputs.mean(axis=0, dtype=float), inputs.std(axis=0, dtype=float) + 1
    inputs = (inputs - mean.astype("f4")) / spread.astype("f4")
    numbers = []
    for fan_in, fan_out in pairwise((inputs.shape[1], *HIDDEN, 1)):
        numbers += [
            rng.normal(0, fan_in**-0.5, (fan_in, fan_out)).astype("f4"),
            np.zeros(fan_out, "f4"),
        ]
    numbers[-1] -= 3  # most merges lose nothing
    means, squares = ([np.zeros_like(part) for part in numbers] for _ in range(2))
    steps = epochs * max(len(inputs) // _BATCH, 1)
    for step in range(1, steps + 1):
        batch = rng.integers(len(inputs), size=_BATCH)
        rate = np.float32(_RATE * min(step / _WARM_UP, 1 - step / steps))
        gradients = _gradients(numbers, inputs[batch], shares[batch])
        for part, gradient, first, second in zip(numbers, gradients, means, squares, strict=True):
            first += 0.1 * (gradient - first)
            second += 0.01 * (gradient**2 - second)
            part -= rate * (first / (np.sqrt(second) + 1e-7) + _DECAY * part)
    layers = [
        [w.astype(float), b.astype(float)] for w, b in zip(numbers[::2], numbers[1::2], strict=True)
    ]
    layers[0][0] /= spread[:, None]
    layers[0][1] -= mean @ layers[0][0]
    return layers


def _gradients(numbers, inputs, shares):
    active = [inputs]
    for weights, biases in zip(numbers[:-2:2], numbers[1:-2:2], strict=True):
        active.append(np.maximum(active[-1] @ weights + biases, 0))
    guesses = 0.5 + 0.5 * np.tanh((active[-1] @ numbers[-2] + numbers[-1]) / 2)
    error, gradients = (guesses - shares[:, None]) / len(inputs), []
    for weights, below in zip(numbers[-2::-2], active[::-1], strict=True):
        gradients = [below.T @ error, error.sum(axis=0), *gradients]
        error = error @ weights.T * (below > 0)
    return gradients


def rounded(layers):
    """The layers as `score.json` holds them, as finely as sums stay exact for any input."""
    result, unit, largest = [], 1, np.full(len(layers[0][0]), _LARGEST_INPUT)
    for depth, (weights, biases) in enumerate(layers, 1):
        is_last = depth == len(layers)
        steps = LOG_STEPS / np.log(2) if is_last else _HIDDEN_STEPS
        # The half makes the floor that follows round to the nearest.
        units = np.column_stack([weights.T / unit * steps, biases * steps + 0.5 * (not is_last)])
        if not is_last:
            units = np.vstack([units, np.eye(units.shape[1])[-1]])
        largest = np.append(largest, 1)[: units.shape[1]]
        shift = next(
            shift
            for shift in range(12, -1, -1)
            if (abs(np.rint(units * 2**shift)) @ largest).max() < _EXACT
        )
        whole = np.rint(units * 2**shift).astype(int)
        result.append({"shift": shift, "units": whole.tolist()})
        unit, largest = steps, np.full(len(units) - 1, LARGEST_ACTIVE)
    return result

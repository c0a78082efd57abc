"""A network in real numbers: training it, and the way to and from a score's whole numbers."""

from itertools import pairwise

import numpy as np

from seedscv._core.arrays import Floats
from seedscv._fitting.pairs import Pairs
from seedscv._merging.network import INPUTS, LOG_STEPS, MOST_SHIFT, ScoreNetwork, is_exact

Weights = list[Floats]
"""Each layer as (inputs + 1, units), with the biases in the last row. The output is log-odds."""

_HIDDEN = (31, 15)
"""With the unit that carries the bias, these fill whole vectors."""
_BATCH = 256
"""OpenBLAS would start threads for more."""
_WARM_UP, _DECAY = 100, 0.01
_HIDDEN_STEPS, _OUTPUT_STEPS = 64, LOG_STEPS / np.log(2)


def trained(
    start: Weights | None, pairs: Pairs, draws: int, rate: float, rng: np.random.Generator
) -> Weights:
    """Adam on the cross-entropy, from `start` or from chance. Pairs are drawn by their weights."""
    mean, spread = (each(pairs.inputs, axis=0, dtype=float) for each in (np.mean, np.std))
    spread += 1
    inputs = (pairs.inputs - mean.astype("f4")) / spread.astype("f4")
    layers = _by_chance(rng) if start is None else _for_inputs(start, spread, mean)
    # The layers are views of one array, so that a step is a few calls.
    numbers = np.concatenate([layer.ravel() for layer in layers]).astype("f4")
    parts = np.split(numbers, np.cumsum([layer.size for layer in layers[:-1]]))
    layers = [part.reshape(layer.shape) for part, layer in zip(parts, layers, strict=True)]
    first, second = np.zeros_like(numbers), np.zeros_like(numbers)
    limits, steps = pairs.weights.cumsum(dtype=float), _WARM_UP + draws // _BATCH
    for step in range(1, steps + 1):
        batch = limits[:-1].searchsorted(np.sort(rng.random(_BATCH)) * limits[-1], "right")
        gradient = _gradient(layers, inputs.take(batch, 0), pairs.shares.take(batch))
        first += 0.1 * (gradient - first)
        second += 0.01 * (gradient**2 - second)
        pace = np.float32(rate * min(step / _WARM_UP, 1 - step / steps))
        numbers -= pace * (first / (np.sqrt(second) + 1e-7) + _DECAY * numbers)
    return _for_inputs(layers, 1 / spread, -mean / spread)


def _by_chance(rng: np.random.Generator) -> Weights:
    layers: Weights = [
        np.vstack([rng.normal(0, fan_in**-0.5, (fan_in, units)), np.zeros(units)])
        for fan_in, units in pairwise((INPUTS, *_HIDDEN, 1))
    ]
    layers[-1][-1] = -3  # most merges lose nothing
    return layers


def _for_inputs(layers: Weights, scale: Floats, offset: Floats) -> Weights:
    """The network that gives at x what this one gives at ``x * scale + offset``."""
    weights, biases = layers[0][:-1], layers[0][-1]
    return [np.vstack([weights * scale[:, None], biases + offset @ weights]), *layers[1:]]


def _gradient(layers: Weights, inputs: Floats, shares: Floats) -> Floats:
    active = [inputs]
    for layer in layers[:-1]:
        active.append(np.maximum(active[-1] @ layer[:-1] + layer[-1], 0))
    guesses = 0.5 + 0.5 * np.tanh((active[-1] @ layers[-1][:-1] + layers[-1][-1]) / 2)
    error = (guesses - shares[:, None]) / len(inputs)
    parts: list[Floats] = []
    for layer, below in zip(layers[::-1], active[::-1], strict=True):
        parts = [(below.T @ error).ravel(), error.sum(axis=0), *parts]
        if below is not inputs:
            error = error @ layer[:-1].T * (below > 0)
    return np.concatenate(parts)


def rounded(layers: Weights) -> ScoreNetwork:
    """The network in whole numbers, as fine as keeps its sums exact for any input."""
    whole = []
    for depth, layer in enumerate(layers):
        is_last = depth == len(layers) - 1
        units = layer.T.astype(float) * (_OUTPUT_STEPS if is_last else _HIDDEN_STEPS)
        units[:, :-1] /= _HIDDEN_STEPS if depth else 1
        if not is_last:
            units[:, -1] += 0.5  # so that the floor that follows rounds to the nearest
            units = np.vstack([units, np.eye(units.shape[1])[-1]])
        shift = MOST_SHIFT
        while shift and not is_exact(np.rint(units * 2**shift), is_first=depth == 0):
            shift -= 1
        whole.append({"shift": shift, "units": np.rint(units * 2**shift).astype(int).tolist()})
    return ScoreNetwork(whole)


def unrounded(network: ScoreNetwork) -> Weights:
    """The reverse of `rounded`."""
    layers = []
    for depth, matrix in enumerate(network.matrices):
        is_last = depth == len(network.matrices) - 1
        units = (matrix if is_last else matrix[:-1]).astype(float)
        units[:, -1] -= 0 if is_last else 0.5
        units[:, :-1] *= _HIDDEN_STEPS if depth else 1
        layers.append(units.T / (_OUTPUT_STEPS if is_last else _HIDDEN_STEPS))
    return layers

"""Trains the multilayer perceptron that rates merges of superpixels, and quantises its weights.

For a pair of adjacent regions, the network predicts the share of the smaller one that a merge would
mislabel. The loss is the binary cross-entropy between the predicted and the true share.

The optimiser is Adam with decoupled weight decay, and without bias correction. Its learning rate
rises linearly at first, and then falls linearly to 0. The network is so small that numpy is enough.

Training uses floating point. The result is then rounded to a `ScoreNetwork`, the fixed-point form
in which the network is saved and run, so that it gives the same output on every processor.
"""

from itertools import pairwise

import numpy as np

from seedscv._core.arrays import Floats
from seedscv._merging.fitting.pairs import TrainingPairs
from seedscv._merging.network import (
    INPUT_COUNT,
    MAX_SHIFT,
    STEPS_PER_DOUBLING,
    ScoreNetwork,
    sums_are_exact,
)

FloatLayers = list[Floats]
"""A network before quantisation. Each layer is (inputs + 1, units), with the biases in its last
row. The output is the natural logarithm of the odds."""

_HIDDEN_UNITS = (31, 15)
"""The hidden layers of a new network. Quantisation adds a constant unit to each, for the biases."""
_INITIAL_LOG_ODDS = -3
"""The bias of a new network's output. It is low because most merges lose nothing."""
_BATCH_SIZE = 256
"""The pairs in one step. For more, OpenBLAS would start threads."""
_WARM_UP_STEPS = 100
"""The steps over which the learning rate rises. Fewer risk large early steps in poor directions."""

_WEIGHT_DECAY = 0.01
"""The share of each weight that a step removes, for a learning rate of 1. More overfits less, but
fits the training pairs less well."""

_FIRST_MOMENT_RATE = 0.1  # Adam's 1 − β₁.
_SECOND_MOMENT_RATE = 0.01  # Adam's 1 − β₂.
_EPSILON = 1e-7  # Adam's ε, which prevents a division by 0.

_FINE_TUNING_RATE = 0.002
"""The highest learning rate in fine-tuning. Higher adapts sooner, but forgets more."""

_FINE_TUNING_EPOCHS = 4
"""How often fine-tuning draws each pair, on average. More takes longer, and may overfit."""

_MAX_FINE_TUNING_SAMPLES = 1_000_000
"""The most pairs that fine-tuning draws. It bounds the time that a fit takes."""
_FINE_TUNING_SHARE = 0.7
"""Fine-tuning returns ``old + share × (trained - old)`` for each weight. A share of 1 gains nothing
on images like those it was trained on, and doubles the harm on other images."""

_HIDDEN_SCALE = 64
"""A quantised hidden unit counts this many steps for an activation of 1."""
_OUTPUT_SCALE = STEPS_PER_DOUBLING / np.log(2)
"""Converts a natural logarithm to the steps of the quantised output."""


def fine_tune(network: ScoreNetwork, pairs: TrainingPairs, rng: np.random.Generator) -> FloatLayers:
    """Adapt a trained network to new pairs, and stay close to it."""
    old_layers = dequantise(network)
    samples = min(_FINE_TUNING_EPOCHS * pairs.targets.size, _MAX_FINE_TUNING_SAMPLES)
    if not samples:
        return old_layers
    new_layers = train(old_layers, pairs, samples, _FINE_TUNING_RATE, rng)
    return [
        old + _FINE_TUNING_SHARE * (new - old)
        for old, new in zip(old_layers, new_layers, strict=True)
    ]


def average(networks: list[FloatLayers]) -> FloatLayers:
    """Average the weights. That works only for networks that were fine-tuned from the same one."""
    return [np.mean(layers, axis=0) for layers in zip(*networks, strict=True)]


def train(
    start: FloatLayers | None,
    pairs: TrainingPairs,
    samples: int,
    learning_rate: float,
    rng: np.random.Generator,
    weight_decay: float = _WEIGHT_DECAY,
) -> FloatLayers:
    """Train from `start`, or from random weights, on pairs drawn in proportion to their weights."""
    # Training sees standardised inputs. The scaling is folded into the first layer afterwards.
    mean = np.mean(pairs.inputs, axis=0, dtype=float)
    spread = np.std(pairs.inputs, axis=0, dtype=float) + 1  # An input may be constant.
    inputs = (pairs.inputs - mean.astype(np.float32)) / spread.astype(np.float32)
    layers = _random_layers(rng) if start is None else _fold_input_scaling(start, spread, mean)

    # The layers become views of one flat array, so that an update takes only a few numpy calls.
    parameters = np.concatenate([layer.ravel() for layer in layers]).astype(np.float32)
    views = np.split(parameters, np.cumsum([layer.size for layer in layers[:-1]]))
    layers = [view.reshape(layer.shape) for view, layer in zip(views, layers, strict=True)]

    first_moment = np.zeros_like(parameters)
    second_moment = np.zeros_like(parameters)
    cumulative_weights = pairs.weights.cumsum(dtype=float)
    step_count = _WARM_UP_STEPS + samples // _BATCH_SIZE
    for step in range(1, step_count + 1):
        # Draw pairs in proportion to their weights, by inverting the cumulative distribution.
        draws = np.sort(rng.random(_BATCH_SIZE)) * cumulative_weights[-1]
        batch = cumulative_weights[:-1].searchsorted(draws, "right")
        gradient = _loss_gradient(layers, inputs.take(batch, 0), pairs.targets.take(batch))
        first_moment += _FIRST_MOMENT_RATE * (gradient - first_moment)
        second_moment += _SECOND_MOMENT_RATE * (gradient**2 - second_moment)
        rate = np.float32(learning_rate * min(step / _WARM_UP_STEPS, 1 - step / step_count))
        update = first_moment / (np.sqrt(second_moment) + _EPSILON)
        parameters -= rate * (update + weight_decay * parameters)
    return _fold_input_scaling(layers, 1 / spread, -mean / spread)


def _random_layers(rng: np.random.Generator) -> FloatLayers:
    layers: FloatLayers = [
        np.vstack([rng.normal(0, fan_in**-0.5, (fan_in, units)), np.zeros(units)])
        for fan_in, units in pairwise((INPUT_COUNT, *_HIDDEN_UNITS, 1))
    ]
    layers[-1][-1] = _INITIAL_LOG_ODDS
    return layers


def _fold_input_scaling(layers: FloatLayers, scale: Floats, offset: Floats) -> FloatLayers:
    """Return the network that gives at x what this one gives at ``x * scale + offset``."""
    weights, biases = layers[0][:-1], layers[0][-1]
    return [np.vstack([weights * scale[:, None], biases + offset @ weights]), *layers[1:]]


def _loss_gradient(layers: FloatLayers, inputs: Floats, targets: Floats) -> Floats:
    """Backpropagate the mean cross-entropy of a batch. Returns one flat array for all layers."""
    activations = [inputs]
    for layer in layers[:-1]:
        activations.append(np.maximum(activations[-1] @ layer[:-1] + layer[-1], 0))
    log_odds = activations[-1] @ layers[-1][:-1] + layers[-1][-1]
    predictions = 0.5 + 0.5 * np.tanh(log_odds / 2)  # This form of the sigmoid cannot overflow.

    # The gradient of the cross-entropy with respect to the log-odds is prediction - target.
    error = (predictions - targets[:, None]) / len(inputs)
    gradients: list[Floats] = []
    for layer, layer_inputs in zip(layers[::-1], activations[::-1], strict=True):
        weight_gradient = layer_inputs.T @ error
        bias_gradient = error.sum(axis=0)
        gradients = [weight_gradient.ravel(), bias_gradient, *gradients]
        if layer_inputs is not inputs:
            error = error @ layer[:-1].T * (layer_inputs > 0)  # The factor is the ReLU's slope.
    return np.concatenate(gradients)


def quantise(layers: FloatLayers) -> ScoreNetwork:
    """Round the weights, to as many fractional bits as keep the sums exact for every input.

    A quantised layer has a row of whole numbers for each unit, with the bias last. The true weights
    are those times ``2**-shift``. A hidden layer gets an extra last unit that always outputs 1.
    """
    quantised = []
    for depth, layer in enumerate(layers):
        is_first, is_last = depth == 0, depth == len(layers) - 1
        # Each row is a unit's weights, and then its bias. Scale them to give the output in fixed
        # point, and undo the scale of the inputs that come from a hidden layer.
        units = layer.T.astype(float) * (_OUTPUT_SCALE if is_last else _HIDDEN_SCALE)
        if not is_first:
            units[:, :-1] /= _HIDDEN_SCALE
        if not is_last:
            units[:, -1] += 0.5  # The floor that follows then rounds to the nearest whole number.
            constant_unit = np.eye(units.shape[1])[-1]
            units = np.vstack([units, constant_unit])
        shift = MAX_SHIFT
        while shift and not sums_are_exact(np.rint(units * 2**shift), is_first):
            shift -= 1
        quantised.append({"shift": shift, "units": np.rint(units * 2**shift).astype(int).tolist()})
    return ScoreNetwork(quantised)


def dequantise(network: ScoreNetwork) -> FloatLayers:
    """Return the floating-point layers that `quantise` turns into this network."""
    layers = []
    for depth, matrix in enumerate(network.matrices):
        is_first, is_last = depth == 0, depth == len(network.matrices) - 1
        units = matrix.astype(float)
        if not is_last:
            units = units[:-1]
            units[:, -1] -= 0.5
        if not is_first:
            units[:, :-1] *= _HIDDEN_SCALE
        layers.append(units.T / (_OUTPUT_SCALE if is_last else _HIDDEN_SCALE))
    return layers

"""A multilayer perceptron with one hidden layer of ReLU units, and its training with Adam."""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._labelling.softmax import softmax

_HIDDEN_UNITS = 32
"""The fewest hidden units. There are two for each class if that is more. Each adds to the time."""
_STEPS = 1000
"""The steps of training. More fit the painted images better, but seldom the others."""
_BATCH_SIZE = 256
"""The examples in one step. More make the steps steadier and slower."""
_LEARNING_RATE = 0.01
"""The highest learning rate. More learns faster, but can diverge."""
_WARM_UP_STEPS = 20
"""The first steps, over which the learning rate rises to its highest value."""
_WEIGHT_DECAY = 0.1
"""How strongly the weights are drawn to 0. More guards against overfitting, but blurs classes."""
_INPUT_NOISE = 0.12
"""The noise that is added to each input in training, in standard deviations within a class. More
gives smoother decisions, which rely on many features."""
_MIN_WITHIN_CLASS_SHARE = 0.02
"""A feature's deviation within the classes counts as at least this share of its whole deviation."""
_PIXELS_PER_CHUNK = 4096
"""The activations of this many pixels fit in the processor's cache."""


class Perceptron(NamedTuple):
    """The float32 weights. Each matrix is (outputs, inputs)."""

    hidden_weights: Floats
    hidden_biases: Floats
    output_weights: Floats
    output_biases: Floats

    def probabilities(self, features: Floats) -> Floats:
        """Convert (features, pixels) to (classes, pixels)."""
        result = np.empty((len(self.output_biases), features.shape[1]), np.float32)
        for start in range(0, features.shape[1], _PIXELS_PER_CHUNK):
            chunk = slice(start, start + _PIXELS_PER_CHUNK)
            _, result[:, chunk] = self.forward(features[:, chunk])
        return result

    def forward(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the activations of the hidden units, and the probabilities of the classes."""
        hidden = self.hidden_weights @ features
        hidden += self.hidden_biases[:, None]
        np.maximum(hidden, 0, out=hidden)
        return hidden, softmax(self.output_weights @ hidden + self.output_biases[:, None])


def within_class_deviations(features: Floats, targets: Ints) -> Floats:
    """Estimate the standard deviation within the classes of (examples, features).

    It uses medians, because the pixels on a boundary and wrong pseudo-labels are outliers.
    """
    residuals = features.copy()
    for target in np.unique(targets):
        is_member = targets == target
        residuals[is_member] -= np.median(features[is_member], axis=0)
    floor = _MIN_WITHIN_CLASS_SHARE * features.std(axis=0, dtype=float) + 1e-3
    # A Gaussian's standard deviation is 1.48 times its median absolute deviation.
    deviations = 1.48 * np.median(abs(residuals), axis=0)
    return np.asarray(np.maximum(deviations, floor), np.float32)


def train_perceptron(
    features: Floats, targets: Ints, class_count: int, rng: np.random.Generator
) -> Perceptron:
    """Minimise the cross-entropy on (examples, features), whose classes are numbered from 0."""
    means = features.mean(axis=0, dtype=float).astype(np.float32)
    deviations = within_class_deviations(features, targets)
    inputs = (features - means) / deviations
    network = _random_perceptron(inputs.shape[1], class_count, rng)
    # A pool of noise is drawn once and reused, which is faster than drawing it for every batch.
    noise = _INPUT_NOISE * rng.standard_normal((16 * _BATCH_SIZE, inputs.shape[1]), np.float32)
    momenta = [np.zeros_like(weights) for weights in network]
    variances = [np.zeros_like(weights) for weights in network]
    for step in range(1, _STEPS + 1):
        batch = rng.integers(len(inputs), size=_BATCH_SIZE)
        noisy = inputs[batch] + noise[rng.integers(len(noise), size=_BATCH_SIZE)]
        gradients = _gradients(network, noisy, targets[batch])
        # The learning rate rises linearly during the warm-up, and then falls linearly to 0.
        rate = _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1 - step / _STEPS)
        for weights, gradient, momentum, variance in zip(
            network, gradients, momenta, variances, strict=True
        ):
            # Adam with β₁ = 0.9 and β₂ = 0.99, and decoupled weight decay (AdamW). Only the
            # variance is corrected for starting at 0.
            momentum += 0.1 * (gradient - momentum)
            variance += 0.01 * (gradient * gradient - variance)
            scale = np.sqrt(variance / (1 - 0.99**step)) + 1e-8
            weights -= rate * (momentum / scale + _WEIGHT_DECAY * weights)

    # Folding the standardisation into the first layer lets the network take the raw features.
    hidden_weights = network.hidden_weights / deviations
    hidden_biases = network.hidden_biases - hidden_weights @ means
    return network._replace(hidden_weights=hidden_weights, hidden_biases=hidden_biases)


def _random_perceptron(input_count: int, class_count: int, rng: np.random.Generator) -> Perceptron:
    unit_count = max(_HIDDEN_UNITS, 2 * class_count)
    return Perceptron(
        rng.normal(0, 0.5 / input_count**0.5, (unit_count, input_count)).astype(np.float32),
        np.zeros(unit_count, np.float32),
        rng.normal(0, 0.1, (class_count, unit_count)).astype(np.float32),
        np.zeros(class_count, np.float32),
    )


def _gradients(network: Perceptron, inputs: Floats, targets: Ints) -> list[Floats]:
    """Backpropagate the mean cross-entropy of a batch, to each array of the network in turn."""
    hidden, output_errors = network.forward(inputs.T)
    # The gradient at the logits is the probabilities minus the one-hot targets.
    output_errors[targets, np.arange(len(targets))] -= 1
    output_errors /= len(targets)
    hidden_errors = (network.output_weights.T @ output_errors) * (hidden > 0)
    return [
        hidden_errors @ inputs,
        hidden_errors.sum(axis=1),
        output_errors @ hidden.T,
        output_errors.sum(axis=1),
    ]

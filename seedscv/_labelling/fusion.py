"""The fusion network, which combines several classifiers of superpixels into class probabilities.

Its inputs, the *evidence*, are the outputs of a random walker, a seeded watershed, two ridge
regressions and a linear discriminant, all computed from a user's scribbles. `Evidence.local` holds
them as (classes, inputs, superpixels). `Evidence.per_class` holds statistics of each whole class,
as (classes, inputs).

It is a multilayer perceptron with one hidden layer of ReLU units. It computes the logit of one
class at a time with the same weights, so it serves any number of classes. A softmax follows. The
weights are in ``fusion.json``, and ``python -m benchmarks.labelling`` trains them again.
"""

import functools
import json
from pathlib import Path

import numpy as np

from seedscv._core.arrays import Floats
from seedscv._labelling.evidence import Evidence
from seedscv._labelling.softmax import softmax

WEIGHTS_FILE = Path(__file__).with_name("fusion.json")
_TEMPERATURE = 3
"""Softmax temperature. The network is trained on IoU, so its raw probabilities are too extreme."""
_SUPERPIXELS_PER_CHUNK = 2048
"""The activations of this many superpixels fit in the processor's cache."""


@functools.cache
def _hidden_units() -> Floats:
    """Load the weights, with a row for each hidden unit.

    The columns are the weights of the local inputs, the weights of the per-class inputs, the bias
    and the output weight.
    """
    return np.array(json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))["units"], np.float32)


def class_probabilities(evidence: Evidence) -> Floats:
    """Return the probability of each class, as (classes, superpixels)."""
    units = _hidden_units()
    class_count, local_count, superpixel_count = evidence.local.shape
    class_weights = units[:, local_count:-2]
    unit_biases = units[:, -2]
    # The inputs that describe a whole class are equal in all superpixels, so they act as biases.
    biases = evidence.per_class @ class_weights.T + unit_biases
    local_weights = units[:, :local_count].copy()
    output_weights = units[:, -1].copy()
    logits = np.empty((class_count, superpixel_count), np.float32)
    for inputs, bias, class_logits in zip(evidence.local, biases, logits, strict=True):
        for start in range(0, superpixel_count, _SUPERPIXELS_PER_CHUNK):
            chunk = slice(start, start + _SUPERPIXELS_PER_CHUNK)
            hidden = local_weights @ inputs[:, chunk]
            # Writing max(x + b, 0) as max(x, -b) + b saves a pass over the activations.
            class_logits[chunk] = output_weights @ np.maximum(hidden, -bias[:, None], out=hidden)
        class_logits += output_weights @ bias
    return softmax(logits / _TEMPERATURE)

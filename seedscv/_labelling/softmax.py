"""The softmax function, which every model of the classes ends with."""

import numpy as np

from seedscv._core.arrays import Floats

_MIN_LOGIT = -60
"""Lower logits are raised to this, because exp is very slow where its result underflows."""


def softmax(logits: Floats) -> Floats:
    """Convert logits to probabilities that add up to 1 along the first axis."""
    exponentials = np.exp(np.maximum(logits - logits.max(axis=0), _MIN_LOGIT))
    return np.asarray(exponentials / exponentials.sum(axis=0))

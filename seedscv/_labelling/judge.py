"""The fitted judge: a small network that weighs nearness against looks, one class at a time.

Its numbers are in ``judge.json``; ``python -m benchmarks.labelling`` refits them.
"""

import functools
import json
from pathlib import Path

import numpy as np

from seedscv._core.arrays import Floats
from seedscv._labelling.cues import Cues

FILE = Path(__file__).with_name("judge.json")
_AT_ONCE = 2048


@functools.cache
def _fitted() -> Floats:
    """A row for each hidden unit: its weights of the cues, its bias, and its own weight."""
    return np.array(json.loads(FILE.read_text(encoding="utf-8"))["units"], np.float32)


def scores(cues: Cues) -> Floats:
    """The log-odds of each class in each superpixel, but for a constant: (classes, superpixels)."""
    units, (classes, local, count) = _fitted(), cues.local.shape
    biases = cues.overall @ units[:, local:-2].T + units[:, -2]
    weights, outputs = units[:, :local].copy(), units[:, -1].copy()
    found = np.empty((classes, count), np.float32)
    for seen, bias, out in zip(cues.local, biases, found, strict=True):
        for first in range(0, count, _AT_ONCE):
            active = weights @ seen[:, first : first + _AT_ONCE]
            # max(x + b, 0) = max(x, −b) + b, which saves a pass.
            out[first : first + _AT_ONCE] = outputs @ np.maximum(active, -bias[:, None], out=active)
        out += outputs @ bias
    return found

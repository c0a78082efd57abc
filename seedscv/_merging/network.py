"""Checks, reads and writes the weights of the neural network that rates merges of superpixels.

This library calls that network the *score*, or the *merge model*. It is a multilayer perceptron
with fixed-point weights, stored as JSON. For two adjacent regions, it predicts how much of the
smaller one a merge would mislabel. With ``preset="learned"``, its inputs come partly from a
*boundary network*: a convolutional network that predicts a map of the boundaries in an image.

Compiled code reads the weights without bounds checks, and labels are the same on every processor
only if the network's sums are exact in float32. So a `ScoreNetwork` checks its shapes and the size
of its weights when it is made. The module `score` runs it, and `fitting.training` trains it.
"""

import errno
import json
import os
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._boundary_network.weights import BoundaryWeights
from seedscv._core.arrays import Floats

FORMAT = "seedscv score"
VERSION = 2
"""The newest version of the file. A change to the meaning of any input needs a new version.

A file of version 2 also holds a boundary network, and its merge model reads features of that
network's map. A merge model without one is still written as version 1, which older releases can
read.
"""

INPUT_COUNT = 23
"""The network's inputs, without the constant 1 that follows them. `score.py` lists them."""
STEPS_PER_DOUBLING = 16
"""Inputs and the output are logarithms to base 2, in steps of 1 / STEPS_PER_DOUBLING."""
MAX_ACTIVATION = 2047
"""Hidden units are clipped here, which bounds the sums. Real images stay below it."""
UNITS_PER_BATCH = 4
"""Compiled code sums this many units side by side, so hidden layers have a multiple of it."""
MAX_SHIFT = 12
"""The most fractional bits that a weight may have."""

_MAX_INPUT = 32 * STEPS_PER_DOUBLING
"""No input is larger, because each is a byte or the logarithm of a value below 2³²."""
_FLOAT32_EXACT_LIMIT = 2**24
"""float32 holds every whole number below this exactly."""
# These limits keep a damaged or foreign file from using much time or memory.
_MAX_LAYERS = 4
_MAX_UNITS = 128
_MAX_FILE_BYTES = 2**21

Layers = list[dict[str, Any]]
"""The network as its file holds it. Each layer has two keys.

``"units"`` has a list of whole-number weights for each unit, of which the last is its bias.
``"shift"`` scales them: the true weights are the whole numbers times ``2**-shift``.
The last unit of a hidden layer always outputs 1, and so feeds the biases of the next layer.
"""


class ScoreNetwork:
    """A network that is safe to run. Unsafe layers raise a ValueError that names the cause.

    A merge model for the learned preset has `boundary_weights`, the network whose map it was fitted
    to.
    """

    def __init__(self, layers: Layers, boundary_weights: BoundaryWeights | None = None) -> None:
        self.boundary_weights = boundary_weights
        if not isinstance(layers, list) or not 1 <= len(layers) <= _MAX_LAYERS:
            raise ValueError(f"it needs a list of 1 to {_MAX_LAYERS} layers")
        # The true weights of each layer, as float32 of shape (units, inputs).
        self.matrices: list[Floats] = []
        for depth, layer in enumerate(layers):
            fan_in = len(self.matrices[-1]) if depth else INPUT_COUNT + 1
            fault = _find_fault(layer, fan_in, depth == 0, depth == len(layers) - 1)
            if fault:
                raise ValueError(f"layer {depth + 1} {fault}")
            self.matrices.append(np.ldexp(np.array(layer["units"], np.float32), -layer["shift"]))
        self.layers = [{"shift": layer["shift"], "units": layer["units"]} for layer in layers]
        # Compiled code takes the number of units in each layer, and all the weights in one array.
        self.widths = np.array([len(matrix) for matrix in self.matrices])
        self.flat = np.concatenate([matrix.ravel() for matrix in self.matrices])

    def __getstate__(self) -> tuple[Layers, BoundaryWeights | None]:
        # Arrays can reach a Dask worker read-only, and the kernel would be compiled again for them.
        return self.layers, self.boundary_weights

    def __setstate__(self, state: tuple[Layers, BoundaryWeights | None]) -> None:
        ScoreNetwork.__init__(self, *state)


def sums_are_exact(units: Floats, is_first: bool) -> bool:
    """Check that no input can push a sum of a layer's whole-number weights beyond float32."""
    max_input = _MAX_INPUT if is_first else MAX_ACTIVATION
    # In the worst case, every input is at its maximum. The last column is the bias.
    max_sums = abs(units[:, :-1]).sum(axis=1) * max_input + abs(units[:, -1])
    return bool(max_sums.max() < _FLOAT32_EXACT_LIMIT)


def _find_fault(layer: Any, fan_in: int, is_first: bool, is_last: bool) -> str | None:
    """Return what is wrong with a layer, as words that follow "layer N", or None if it is sound."""
    if not isinstance(layer, dict) or not isinstance(layer.get("units"), list):
        return "has no list of units"
    units, shift = layer["units"], layer.get("shift")
    if type(shift) is not int or not 0 <= shift <= MAX_SHIFT:
        return f"needs a shift from 0 to {MAX_SHIFT}"
    if is_last and len(units) != 1:
        return f"is the last, and has {len(units)} units instead of 1"
    if not is_last and len(units) not in range(UNITS_PER_BATCH, _MAX_UNITS + 1, UNITS_PER_BATCH):
        return (
            f"has {len(units)} units, but needs a multiple of {UNITS_PER_BATCH}, up to {_MAX_UNITS}"
        )
    if not all(isinstance(unit, list) and len(unit) == fan_in for unit in units):
        return f"needs {fan_in} weights in each unit"
    if not all(type(weight) is int for unit in units for weight in unit):
        return "has weights that are not whole numbers"
    if not is_last and units[-1] != [0] * (fan_in - 1) + [2**shift]:
        return "does not end in a unit that is always 1"
    # The first test comes first because a huge Python integer cannot be converted to a float.
    max_weight = max(abs(weight) for unit in units for weight in unit)
    if max_weight >= _FLOAT32_EXACT_LIMIT or not sums_are_exact(np.array(units, float), is_first):
        return "has weights too large for exact sums"
    return None


def to_json(network: ScoreNetwork) -> str:
    """Return the text of a score file, which has a line for each unit."""
    content: dict[str, Any] = {
        "format": FORMAT,
        "version": 1 if network.boundary_weights is None else 2,
        "crc32": _checksum(network),
        "layers": network.layers,
    }
    if network.boundary_weights is not None:
        content["boundary_network"] = network.boundary_weights.encode()
    text = json.dumps(content, separators=(",", ":"))
    return text.replace("[[", "[\n[").replace("],[", "],\n[") + "\n"


def as_network(score: Any) -> ScoreNetwork:
    """Convert the `score` argument, a fitted model or the path of a saved one, to a network."""
    if isinstance(score, ScoreNetwork):
        return score
    if not isinstance(score, str | os.PathLike):
        raise TypeError(
            "score must be what fit_score() returned, or the path of a saved one; got "
            f"{type(score).__name__}"
        )
    path = Path(score)
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "no such score file", os.fspath(score))
    try:
        # Reading a pipe could wait for ever.
        if not path.is_file() or path.stat().st_size > _MAX_FILE_BYTES:
            raise ValueError("is not a score file; those are ordinary files of under a megabyte")
        return _from_json(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _checksum(network: ScoreNetwork) -> int:
    numbers = network.layers
    if network.boundary_weights is not None:
        numbers = numbers + network.boundary_weights.encode()
    return zlib.crc32(json.dumps(numbers, separators=(",", ":")).encode())


@lru_cache(maxsize=8)
def _from_json(content: bytes) -> ScoreNetwork:
    """Parse and check a score file.

    The result is cached by the file's content, so a loop checks a file once but notices a change.
    """
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in content or not content:
            raise ValueError(f"is truncated or damaged ({error}); copy or fit it again") from error
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError("is not a score file; those are JSON, from score.save() or `seedscv fit`")
    version = stored.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"is a score of version {version}, from a newer seedscv; this one reads up to "
            f"version {VERSION}. Upgrade seedscv, or fit the score again"
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError("it has no valid version")
        weights = BoundaryWeights.decode(stored.get("boundary_network")) if version > 1 else None
        network = ScoreNetwork(stored.get("layers", []), weights)
        if stored.get("crc32") != _checksum(network):
            raise ValueError("its numbers do not match its checksum")
    except ValueError as error:
        raise ValueError(f"is damaged ({error}); copy or fit it again") from error
    return network

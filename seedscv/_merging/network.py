"""The network of a merging score, and its file.

Compiled code reads a network without bounds checks, and labels repeat only if its sums are exact.
So a `ScoreNetwork` checks all its numbers when it is made.
"""

import errno
import json
import os
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._core.arrays import Floats

FORMAT, VERSION = "seedscv score", 1
"""A change to what the inputs mean takes a new version."""
INPUTS = 23
LOG_STEPS = 16
"""The steps of an input, and of the output, for each doubling."""
LARGEST_ACTIVE = 2047
"""The ceiling of a hidden unit, which bounds the sums. Real inputs stay below it."""
TOGETHER = 4
"""The units that compiled code sums side by side, so that none waits for its last addition."""
MOST_SHIFT = 12
_LARGEST_INPUT, _EXACT = 32 * LOG_STEPS, 2**24
_MOST_LAYERS, _MOST_UNITS, _MOST_BYTES = 4, 128, 2**21

Layers = list[dict[str, Any]]
"""Each has `units`: a row of whole weights for each unit, the last its bias. They count in steps
of 2^-`shift`. The last unit of a hidden layer stays 1, for the next one's bias."""


class ScoreNetwork:
    """Layers that are safe to run. Raises ValueError with the cause if they are not."""

    def __init__(self, layers: Layers) -> None:
        if not isinstance(layers, list) or not 1 <= len(layers) <= _MOST_LAYERS:
            raise ValueError(f"it needs a list of 1 to {_MOST_LAYERS} layers")
        self.matrices: list[Floats] = []
        for depth, layer in enumerate(layers):
            fan_in = len(self.matrices[-1]) if depth else INPUTS + 1
            if fault := _fault_of(layer, fan_in, depth == 0, depth == len(layers) - 1):
                raise ValueError(f"layer {depth + 1} {fault}")
            self.matrices.append(np.ldexp(np.array(layer["units"], "f4"), -layer["shift"]))
        self.layers = [{"shift": each["shift"], "units": each["units"]} for each in layers]
        self.widths = np.array([len(matrix) for matrix in self.matrices])
        self.flat = np.concatenate([matrix.ravel() for matrix in self.matrices])

    def __getstate__(self) -> Layers:
        # Arrays can reach a Dask worker read-only, and the kernel would be compiled again for them.
        return self.layers

    def __setstate__(self, layers: Layers) -> None:
        ScoreNetwork.__init__(self, layers)


def is_exact(units: Floats, is_first: bool) -> bool:
    """Whether float32 holds every sum of a layer's whole weights, whatever the input."""
    largest = _LARGEST_INPUT if is_first else LARGEST_ACTIVE
    return bool((abs(units[:, :-1]).sum(axis=1) * largest + abs(units[:, -1])).max() < _EXACT)


def _fault_of(layer: Any, fan_in: int, is_first: bool, is_last: bool) -> str | None:
    if not isinstance(layer, dict) or not isinstance(units := layer.get("units"), list):
        return "has no list of units"
    if type(shift := layer.get("shift")) is not int or not 0 <= shift <= MOST_SHIFT:
        return f"needs a shift from 0 to {MOST_SHIFT}"
    if is_last and len(units) != 1:
        return f"is the last, and has {len(units)} units instead of 1"
    if not is_last and len(units) not in range(TOGETHER, _MOST_UNITS + 1, TOGETHER):
        return f"has {len(units)} units, which is no multiple of {TOGETHER} up to {_MOST_UNITS}"
    if not all(isinstance(unit, list) and len(unit) == fan_in for unit in units):
        return f"needs {fan_in} weights in each unit"
    if not all(type(weight) is int for unit in units for weight in unit):
        return "has weights that are not whole numbers"
    if not is_last and units[-1] != [0] * (fan_in - 1) + [2**shift]:
        return "does not end in a unit that is always 1"
    is_small = max(abs(weight) for unit in units for weight in unit) < _EXACT
    if not (is_small and is_exact(np.array(units, float), is_first)):
        return "has weights too large for exact sums"
    return None


def _checksum(network: ScoreNetwork) -> int:
    return zlib.crc32(json.dumps(network.layers, separators=(",", ":")).encode())


def as_text(network: ScoreNetwork) -> str:
    """The file: JSON, with a line for each unit."""
    head = {"format": FORMAT, "version": VERSION, "crc32": _checksum(network)}
    text = json.dumps(head | {"layers": network.layers}, separators=(",", ":"))
    return text.replace("[[", "[\n[").replace("],[", "],\n[") + "\n"


@lru_cache(maxsize=8)  # by content, so that a loop checks a file once, and still sees it change
def _parsed(content: bytes) -> ScoreNetwork:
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
        network = ScoreNetwork(stored.get("layers", []))
        if stored.get("crc32") != _checksum(network):
            raise ValueError("its numbers do not match its checksum")
    except ValueError as error:
        raise ValueError(f"is damaged ({error}); copy or fit it again") from error
    return network


def as_network(score: Any) -> ScoreNetwork:
    """A fitted score, or the one in a file."""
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
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:  # a pipe would wait for ever
            raise ValueError("is not a score file; those are ordinary files of a few kilobytes")
        return _parsed(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error

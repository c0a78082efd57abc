"""The table of regions for arrays that are read by window.

A first pass finds each region's box. In the second, each tile measures the regions whose boxes
start in it, in a window that holds them whole. No partial sums are joined, and medians are exact.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from seedscv._prepare.missing_values import hidden_values
from seedscv._regions.columns import AXIS_COLUMNS, Columns, Table
from seedscv._regions.runs import Ints

Window = tuple[slice, ...]
Apply = Callable[[str, Callable[[Any], Table], list[Any]], Iterable[Table]]
"""Takes a pass's name, and maps a function over a list: in any place, and in any order."""

_TILE = {2: 2048, 3: 192}
"""Larger tiles take more memory, and measure less twice."""


def measure_tiles(
    labels: Any, values: Any, start_label: int, columns: Columns, apply: Apply
) -> Table:
    """What `region_stats` gives. `values` has its channels last, and may give masked arrays."""
    side = _TILE[len(labels.shape)]
    tiles = product(*([slice(at, at + side) for at in range(0, n, side)] for n in labels.shape))
    parts = apply("locating", partial(_boxes, labels, start_label), list(tiles))
    in_use, groups = _grouped(list(parts), side)
    groups = groups or [((slice(0, 1),) * len(labels.shape), in_use)]  # for the columns' names
    measure = partial(_rows, labels, values, start_label, columns)
    table: Table = {}
    for part in apply("measuring", measure, groups):
        table = table or {name: np.empty(in_use.size, part[name].dtype) for name in part}
        rows = in_use.searchsorted(part["label"])
        for name, column in part.items():
            table[name][rows] = column
    return table


def _boxes(labels: Any, start_label: int, tile: Window) -> Table:
    table = Columns().measure(labels[tile], start_label, corner=[part.start for part in tile])
    low, high = (
        np.transpose([table[n[end]] for n in AXIS_COLUMNS[-len(tile) :]]) for end in (1, 2)
    )
    return {"label": table["label"], "low": low, "high": high}


def _grouped(parts: list[Table], side: int) -> tuple[Ints, list[tuple[Window, Ints]]]:
    """All labels; and those that start in each tile, with the window that holds them."""
    in_use = np.unique(np.concatenate([part["label"] for part in parts]))
    if not in_use.size:
        return in_use, []
    shape = in_use.size, parts[0]["low"].shape[1]
    low, high = np.full(shape, np.iinfo(np.int64).max), np.zeros(shape, np.int64)
    for part in parts:
        rows = in_use.searchsorted(part["label"])
        low[rows] = np.minimum(low[rows], part["low"])
        high[rows] = np.maximum(high[rows], part["high"])
    homes = np.ravel_multi_index(tuple(low.T // side), low.max(axis=0) // side + 1)
    order = np.argsort(homes, kind="stable")
    return in_use, [
        (tuple(map(slice, low[rows].min(0).tolist(), high[rows].max(0).tolist())), in_use[rows])
        for rows in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1)
    ]


def _rows(
    labels: Any, values: Any, start_label: int, columns: Columns, group: tuple[Window, Ints]
) -> Table:
    window, wanted = group
    block, corner = values[window], [part.start for part in window]
    channels, hidden = np.asarray(block), hidden_values(block, len(window))
    table = columns.measure(labels[window], start_label, channels, hidden, corner)
    rows = table["label"].searchsorted(wanted)
    return {name: column[rows] for name, column in table.items()}

"""Computes the table of `region_stats` tile by tile, for arrays that do not fit in memory.

The first pass finds the bounding box of each region. In the second pass, each tile measures the
regions whose boxes start in it, from a window that is large enough to hold them whole. No partial
sums have to be combined, so every column is exact, the medians included.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from seedscv._prepare.missing_values import masked_values
from seedscv._regions.columns import AXIS_COLUMNS, Columns, Table
from seedscv._regions.runs import Int64s

MapTasks = Callable[[str, Callable[[Any], Table], list[Any]], Iterable[Table]]
"""``map_tasks(name, function, tasks)`` calls a function on each task, in any process and order.

The name identifies the pass in a progress display.
"""

_TILE_SIDE = {2: 2048, 3: 192}
"""The side of a tile in pixels, for 2-D and 3-D. Larger tiles overlap less, but use more memory."""


class _RegionGroup(NamedTuple):
    """The labels of the regions that start in one tile, and a window that holds them whole."""

    window: tuple[slice, ...]
    labels: Int64s


def measure_tiles(
    labels: Any, values: Any, start_label: int, columns: Columns, map_tasks: MapTasks
) -> Table:
    """Return the table of `region_stats` for two arrays that can be read by slicing.

    `values` has its channels last, and its slices may be masked arrays.
    """
    ndim = len(labels.shape)
    side = _TILE_SIDE[ndim]
    slices_per_axis = [
        [slice(start, start + side) for start in range(0, length, side)] for length in labels.shape
    ]
    tiles = list(product(*slices_per_axis))
    boxes = map_tasks("locating", partial(_find_bounding_boxes, labels, start_label), tiles)
    all_labels, groups = _group_by_tile(list(boxes), side)
    if not groups:  # Measure one pixel, so that the empty table still has its columns.
        groups = [_RegionGroup((slice(0, 1),) * ndim, all_labels)]

    measure = partial(_measure_group, labels, values, start_label, columns)
    table: Table = {}
    for part in map_tasks("measuring", measure, groups):
        if not table:
            table = {name: np.empty(all_labels.size, part[name].dtype) for name in part}
        rows = all_labels.searchsorted(part["label"])
        for name, column in part.items():
            table[name][rows] = column
    return table


def _find_bounding_boxes(labels: Any, start_label: int, tile: tuple[slice, ...]) -> Table:
    """Return a tile's labels, and the (regions, axes) starts and stops of their boxes in it."""
    origin = [axis_slice.start for axis_slice in tile]
    table = Columns().measure(labels[tile], start_label, origin=origin)
    axes = AXIS_COLUMNS[-len(tile) :]
    return {
        "label": table["label"],
        "start": np.transpose([table[axis.start] for axis in axes]),
        "stop": np.transpose([table[axis.stop] for axis in axes]),
    }


def _group_by_tile(tile_boxes: list[Table], side: int) -> tuple[Int64s, list[_RegionGroup]]:
    """Join the boxes that the tiles found. Return all labels, sorted, and their groups."""
    all_labels = np.unique(np.concatenate([boxes["label"] for boxes in tile_boxes]))
    if not all_labels.size:
        return all_labels, []
    shape = all_labels.size, tile_boxes[0]["start"].shape[1]
    starts = np.full(shape, np.iinfo(np.int64).max)
    stops = np.zeros(shape, np.int64)
    for boxes in tile_boxes:
        rows = all_labels.searchsorted(boxes["label"])
        starts[rows] = np.minimum(starts[rows], boxes["start"])
        stops[rows] = np.maximum(stops[rows], boxes["stop"])

    # Number the tile in which each region's box starts, and group the regions by that number.
    first_tile = np.ravel_multi_index(tuple(starts.T // side), starts.max(axis=0) // side + 1)
    order = np.argsort(first_tile, kind="stable")
    groups = []
    for rows in np.split(order, np.flatnonzero(np.diff(first_tile[order])) + 1):
        window = map(slice, starts[rows].min(axis=0).tolist(), stops[rows].max(axis=0).tolist())
        groups.append(_RegionGroup(tuple(window), all_labels[rows]))
    return all_labels, groups


def _measure_group(
    labels: Any, values: Any, start_label: int, columns: Columns, group: _RegionGroup
) -> Table:
    """Measure a group's window, and keep only the group's rows. Other regions may be cut off."""
    window = group.window
    window_values = values[window]
    missing = masked_values(window_values, len(window))
    origin = [axis_slice.start for axis_slice in window]
    table = columns.measure(labels[window], start_label, np.asarray(window_values), missing, origin)
    rows = table["label"].searchsorted(group.labels)
    return {name: column[rows] for name, column in table.items()}

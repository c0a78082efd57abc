"""A marker-based watershed on an 8-bit edge map, and a plain growing of labels into empty cells.

The watershed is Meyer's flooding algorithm, with a bucket queue that has one bucket for each
height. `mark_ridges` chooses the cells to flood, and `flood` labels them.

`labels` and `heights` are flat arrays with one cell of padding around the volume, where the label
is 0, as it is outside the mask. `steps` are the differences in flat index to a cell's neighbours.

A *cell* is a voxel or a block of voxels, and its *height* is its value in the edge map. A *ridge*
is made of the cells above a threshold. Their labels are negated while they wait to be flooded, and
the cells that keep a positive label are the markers.
"""

from typing import Any

from seedscv._kernels.jit import inlined, kernel
from seedscv._kernels.vectors import get, put
from seedscv._volume.kernels.cells import padded_row_start, padded_strides

HEIGHTS = 256
"""The number of different heights in an 8-bit map."""


@inlined
def _enqueue(queue: Any, tails: Any, height: int, index: int) -> None:
    put(queue, tails[height], index)
    tails[height] += 1


@inlined
def _lowest_neighbour(labels: Any, heights: Any, steps: Any, index: int) -> int:
    """Return the flat index of the lowest neighbour in the mask, or `index` if none is lower."""
    lowest = index
    for step in steps:
        if get(heights, index + step) < get(heights, lowest) and get(labels, index + step):
            lowest = index + step
    return lowest


@kernel
def mark_ridges(
    labels: Any, heights: Any, steps: Any, threshold: int, max_basin: int, histogram: Any
) -> None:
    """Negate the label of each cell higher than `threshold`, and count those cells by height.

    A local minimum lower than `max_basin` keeps its label, so that it becomes a marker.
    """
    for index in range(len(heights)):
        height = get(heights, index)
        label = get(labels, index)
        if (
            height > threshold
            and label
            and (height >= max_basin or _lowest_neighbour(labels, heights, steps, index) != index)
        ):
            put(labels, index, -label)
            histogram[height] += 1


@kernel
def flood(labels: Any, heights: Any, steps: Any, queue: Any, heads: Any, tails: Any) -> None:
    """Spread the positive labels over the negative cells, always from the lowest queued cell.

    The bucket of height h is ``queue[heads[h]:tails[h]]``, and all start empty. Each bucket is
    first in, first out, so a plateau is divided evenly. Cells that no label reaches stay negative.
    """
    # Start the queue with the negative cells whose lowest neighbour has a label.
    for index in range(len(heights)):
        if get(labels, index) < 0:
            label_below = get(labels, _lowest_neighbour(labels, heights, steps, index))
            if label_below > 0:
                put(labels, index, label_below)
                _enqueue(queue, tails, get(heights, index), index)
    height = 0
    while height < HEIGHTS:
        if heads[height] == tails[height]:
            height += 1
            continue
        index = get(queue, heads[height])
        heads[height] += 1
        for step in steps:
            neighbour = index + step
            if get(labels, neighbour) < 0:
                put(labels, neighbour, get(labels, index))
                _enqueue(queue, tails, get(heights, neighbour), neighbour)
                # The neighbour may lie lower, and its bucket must then be emptied first.
                height = min(height, get(heights, neighbour))


@kernel
def grow_labels(labels: Any, shape: Any, mask: Any, pending: Any) -> int:
    """Give each unlabelled cell in the mask its neighbours' highest label, until nothing changes.

    `mask` has no padding. Returns the number of cells that no label reached, and leaves their flat
    indices at the start of the scratch array `pending`.
    """
    plane_stride, row_stride, _ = padded_strides(shape)
    count = 0
    for z in range(shape[0]):
        for y in range(shape[1]):
            label_row = padded_row_start(shape, z, y)
            mask_row = (z * shape[1] + y) * shape[2]
            for x in range(shape[2]):
                # To avoid a branch, every index is written, and kept only if the count advances.
                put(pending, count, label_row + x)
                count += get(mask, mask_row + x) & (get(labels, label_row + x) == 0)
    # Each pass keeps the cells that are still unlabelled. Stop when a pass labels none.
    previous_count = count + 1
    while count < previous_count:
        previous_count = count
        count = 0
        for position in range(previous_count):
            index = get(pending, position)
            label = 0
            for step in (-1, 1, -row_stride, row_stride, -plane_stride, plane_stride):
                label = max(label, get(labels, index + step))
            put(labels, index, label)
            put(pending, count, index)
            count += label == 0
    return count

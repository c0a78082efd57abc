"""One sweep of boundary moves: each cell joins the adjacent supervoxel with the lowest energy.

A cell is a voxel or a block of voxels. Its energy in a supervoxel is the squared difference from
the supervoxel's mean value, plus the weighted squared distance from its centroid, plus a cost for
each face shared with a different label (a Potts term). Means and centroids stay fixed during a
sweep.

A move is refused unless the cell's neighbours with its old label stay 6-connected within the 3×3×3
cells around it. This local test guarantees that no supervoxel splits or vanishes.

The code uses SIMD. Most variables are vectors with one lane for each of `SIMD_WIDTH` consecutive
cells of a row, and ``to_bitmask(condition)`` is non-zero if the condition holds in any lane.
`labels` is flat, with one cell of padding around the volume. Label 0 marks the padding and the
cells outside the mask.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._kernels.jit import inlined, kernel
from seedscv._kernels.vectors import (
    SIMD_WIDTH,
    gather,
    lane_indices,
    load_int32x16,
    store,
    to_bitmask,
    to_floats,
    where,
)
from seedscv._volume.kernels.cells import padded_row_start, padded_strides

CENTROID_BITS = 10
"""A centroid is packed into one int32 as z, y and x, each modulo 2 to the power of this."""
_ABOVE_ALL_LABELS = 2**31 - 1

# A 3×3×3 neighbourhood is a set of 27 bits, in which the cell (z, y, x) is bit 9z + 3y + x.
# The centre, (1, 1, 1), is therefore bit 13.
_LEFT = 1 << 12
_CENTRE = 1 << 13
_RIGHT = 1 << 14
_FACE_NEIGHBOURS = sum(1 << (13 + step) for step in (-9, -3, -1, 1, 3, 9))
# One octal digit is one row. These masks remove the bits that a shift carries over an edge.
_NOT_FIRST_COLUMN = 0o666_666_666
_NOT_LAST_COLUMN = 0o333_333_333
_NOT_FIRST_ROW = 0o770_770_770
_NOT_LAST_ROW = 0o077_077_077


class SweepEnergy(NamedTuple):
    """The tables and weights that define the energy during one sweep."""

    means: NDArray[np.float32]
    """The mean value of each supervoxel, (channels, labels)."""
    centroids: NDArray[np.int32]
    """The packed centroid of each supervoxel."""
    cell_steps: tuple[int, int, int]
    """The side of a cell along each axis, in fixed-point units in which centroids wrap at 2³²."""
    distance_costs: tuple[np.float32, np.float32, np.float32]
    """The cost of a squared fixed-point unit of distance from the centroid, along each axis."""
    face_costs: tuple[np.float32, np.float32, np.float32]
    """The cost of a face shared with a different label, across each axis."""


@inlined
def stays_connected(same_label: Any) -> Any:
    """Return whether the centre of a neighbourhood can leave its supervoxel.

    `same_label` has a bit for each of the 27 cells that has the centre's label. The centre can
    leave if it has such a face neighbour, and a flood fill from one of them reaches all the others.
    """
    same_label = same_label & ~_CENTRE
    faces = same_label & _FACE_NEIGHBOURS
    reached = faces & (faces * -1)  # In two's complement, this keeps the lowest set bit.
    previous = faces * 0  # Multiplying by 0 makes a vector of zeros.
    # Dilate within the label, until each lane has reached all its faces or has stopped growing. A
    # shift by 1, 3 or 9 bits moves the whole set by one cell along x, y or z.
    while to_bitmask((reached != previous) & (reached & faces != faces)):
        previous = reached
        along_x = (reached << 1) & _NOT_FIRST_COLUMN | (reached >> 1) & _NOT_LAST_COLUMN
        reached = reached | along_x & same_label
        along_y = (reached << 3) & _NOT_FIRST_ROW | (reached >> 3) & _NOT_LAST_ROW
        reached = reached | along_y & same_label
        along_z = reached << 9 | reached >> 9
        reached = reached | along_z & same_label
    return (reached & faces == faces) & (faces != 0)


@inlined
def _apply_moves(labels: Any, strides: Any, index: int, current: Any, target: Any) -> None:
    """Change the cells from `index` on from their `current` labels to `target`, where that is safe.

    A cell must touch its target, and its old supervoxel must stay connected. Lanes past the end of
    the row are stored unchanged. In any volume that is large enough for threads, those lanes lie
    within the same padded plane, so no other thread writes them.
    """
    plane_stride, row_stride, _ = strides
    # Set a bit for each cell of the 3×3×3 neighbourhood that has the centre's label.
    same_label = current * 0
    for z in range(3):
        for y in range(3):
            row_index = index + (z - 1) * plane_stride + (y - 1) * row_stride - 1
            row_bit = 1 << (9 * z + 3 * y)
            for x in range(3):
                matches = load_int32x16(labels, row_index + x) == current
                same_label = where(matches, same_label | row_bit << x, same_label)
    touches_target = (
        (load_int32x16(labels, index - plane_stride) == target)
        | (load_int32x16(labels, index + plane_stride) == target)
        | (load_int32x16(labels, index - row_stride) == target)
        | (load_int32x16(labels, index + row_stride) == target)
    )
    updated = current
    # Two adjacent cells must not move at once, so the even lanes go first and then the odd ones.
    for parity in range(2):
        # The neighbours within the row are read again, since the even lanes may have moved.
        left = load_int32x16(labels, index - 1)
        right = load_int32x16(labels, index + 1)
        same_label = where(left == current, same_label | _LEFT, same_label & ~_LEFT)
        same_label = where(right == current, same_label | _RIGHT, same_label & ~_RIGHT)
        may_move = (lane_indices() & 1 == parity) & (target != current)
        may_move = may_move & (touches_target | (left == target) | (right == target))
        updated = where(stays_connected(where(may_move, same_label, 0)), target, updated)
        store(labels, index, updated)


@inlined
def _cell_energy(
    energy: SweepEnergy, values: Any, value_index: int, position: Any, neighbours: Any, label: Any
) -> Any:
    """Return the energy that each cell would have with this label."""
    # Positions are fixed-point numbers modulo 2³². Each coordinate of the centroid is shifted to
    # the top of the int32, so that the subtraction wraps around to the signed distance. The
    # coordinates that remain in the lower bits add less than one step of the centroid.
    centroid = gather(energy.centroids, label)
    dz = to_floats((centroid << (32 - 3 * CENTROID_BITS)) - position[0])
    dy = to_floats((centroid << (32 - 2 * CENTROID_BITS)) - position[1])
    dx = to_floats((centroid << (32 - CENTROID_BITS)) - position[2])
    costs = energy.distance_costs
    total = dz * dz * costs[0] + dy * dy * costs[1] + dx * dx * costs[2]
    for channel in range(len(values)):
        value = to_floats(load_int32x16(values[channel], value_index))
        difference = value - gather(energy.means[channel], label)
        total = total + difference * difference
    for face in range(6):
        axis = face // 2
        total = where(neighbours[face] != label, total + energy.face_costs[axis], total)
    return total


@inlined
def _neighbour_labels(labels: Any, strides: Any, index: int) -> Any:
    """Return the labels of each cell's six face neighbours: two along z, then y, then x."""
    plane_stride, row_stride, _ = strides
    return (
        load_int32x16(labels, index - plane_stride),
        load_int32x16(labels, index + plane_stride),
        load_int32x16(labels, index - row_stride),
        load_int32x16(labels, index + row_stride),
        load_int32x16(labels, index - 1),
        load_int32x16(labels, index + 1),
    )


@inlined
def _next_candidate(neighbours: Any, current: Any, limit: Any) -> Any:
    """Return each cell's highest neighbouring label below `limit`, other than its own, or 0.

    Passing the result back as `limit` visits each distinct neighbouring label once.
    """
    candidate = current * 0
    for face in range(6):
        label = neighbours[face]
        is_next = (label != current) & (label < limit) & (label > candidate)
        candidate = where(is_next, label, candidate)
    return candidate


@kernel
def sweep(
    values: Any,
    labels: Any,
    shape: Any,
    energy: SweepEnergy,
    parity: int,
    backwards: bool,
    start: int,
    stop: int,
) -> None:
    """Sweep the planes ``2 * i + parity`` for i from `start` to `stop`, changing `labels` in place.

    No two of these planes are adjacent, so threads can sweep them in any order. `values` is
    (channels, cells), without padding. `backwards` reverses the order of the rows.
    """
    _, height, width = shape
    strides = padded_strides(shape)
    steps = energy.cell_steps
    for z in range(2 * start + parity, 2 * stop + parity, 2):
        for row in range(height):
            y = height - 1 - row if backwards else row
            for x in range(0, width, SIMD_WIDTH):
                value_index = (z * height + y) * width + x
                index = padded_row_start(shape, z, y) + x
                columns = lane_indices() + x
                current = load_int32x16(labels, index)
                neighbours = _neighbour_labels(labels, strides, index)

                # A limit of 0 leaves no candidate for cells outside the mask or past the row's end.
                is_inside = (current != 0) & (columns < width)
                limit = where(is_inside, current * 0 + _ABOVE_ALL_LABELS, 0)
                candidate = _next_candidate(neighbours, current, limit)
                if not to_bitmask(candidate != 0):
                    continue

                position = z * steps[0], y * steps[1], columns * steps[2]  # In fixed-point units.
                best = current
                lowest = _cell_energy(energy, values, value_index, position, neighbours, current)
                while to_bitmask(candidate != 0):
                    cost = _cell_energy(
                        energy, values, value_index, position, neighbours, candidate
                    )
                    is_better = (cost < lowest) & (candidate != 0)
                    best = where(is_better, candidate, best)
                    lowest = where(is_better, cost, lowest)
                    candidate = _next_candidate(neighbours, current, candidate)
                if to_bitmask(best != current):
                    _apply_moves(labels, strides, index, current, best)

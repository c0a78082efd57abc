"""The climb: cells on a border move to the neighbouring supervoxel that suits them best."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._engines.compiled.jit import inlined, kernel
from seedscv._engines.compiled.vectors import lowest_bit
from seedscv._volume.kernels.cells import label_steps, row_start
from seedscv._volume.kernels.lanes import WIDTH, bits, counting, floats, lane, load, look_up, where

CENTRE_BITS = 10
"""A centre is three coordinates of this many bits in one word. They wrap around."""

# A 3×3×3 neighbourhood as 27 bits: bit 9z + 3y + x.
_CENTRE = 1 << 13
_FACES = sum(1 << (13 + step) for step in (-9, -3, -1, 1, 3, 9))
_NOT_FIRST_COLUMN, _NOT_LAST_COLUMN = 0o666_666_666, 0o333_333_333
_NOT_FIRST_ROW, _NOT_LAST_ROW = 0o770_770_770, 0o077_077_077


class Energy(NamedTuple):
    """What a cell pays to be in a supervoxel. It stays fixed during a sweep."""

    means: NDArray[np.float32]
    """(channels, labels)."""
    centres: NDArray[np.int32]
    strides: tuple[int, int, int]
    """How far a cell is from the next along each axis, where a centre wraps around at 2³²."""
    pulls: tuple[np.float32, np.float32, np.float32]
    """The cost of a squared distance from the centre, along each axis."""
    bonds: tuple[np.float32, np.float32, np.float32]
    """The cost of a face with another supervoxel, along each axis."""


@inlined
def stays_connected(same: int) -> bool:
    """Whether the centre's face neighbours among these 27 bits reach each other without it."""
    same &= ~_CENTRE
    faces = same & _FACES
    reached = faces & -faces
    while reached & faces != faces:
        along = (reached << 1) & _NOT_FIRST_COLUMN | (reached >> 1) & _NOT_LAST_COLUMN
        across = (reached << 3) & _NOT_FIRST_ROW | (reached >> 3) & _NOT_LAST_ROW
        grown = (reached | along | across | reached << 9 | reached >> 9) & same
        if grown == reached:
            return False
        reached = grown
    return faces != 0  # the last cell of a supervoxel stays


@inlined
def _move(labels: Any, steps: Any, at: int, target: int) -> None:
    """Relabel a cell, unless that would split its supervoxel or the target has just left."""
    own, same, touches = labels[np.uint64(at)], 0, False
    for z in range(3):
        for y in range(3):
            three = load(labels, at + (z - 1) * steps[0] + (y - 1) * steps[1] - 1)
            same |= (bits(three == own) & 7) << (9 * z + 3 * y)
    for step in steps:
        touches |= labels[np.uint64(at - step)] == target
        touches |= labels[np.uint64(at + step)] == target
    if touches and stays_connected(same):
        labels[np.uint64(at)] = target


@inlined
def _cost(energy: Energy, values: Any, cell: int, place: Any, faces: Any, label: Any) -> Any:
    """What each cell would pay under a label: for its place, its values and its border."""
    centre = look_up(energy.centres, label)
    z = floats((centre << (32 - 3 * CENTRE_BITS)) - place[0])
    y = floats((centre << (32 - 2 * CENTRE_BITS)) - place[1])
    x = floats((centre << (32 - CENTRE_BITS)) - place[2])
    cost = z * z * energy.pulls[0] + y * y * energy.pulls[1] + x * x * energy.pulls[2]
    for channel in range(len(values)):
        gap = floats(load(values[channel], cell)) - look_up(energy.means[channel], label)
        cost = cost + gap * gap
    for face in range(6):
        cost = where(faces[face] != label, cost + energy.bonds[face // 2], cost)
    return cost


@inlined
def _faces(labels: Any, steps: Any, at: int) -> Any:
    """The labels of each cell's six neighbours."""
    plane, row, _ = steps
    return (
        load(labels, at - plane),
        load(labels, at + plane),
        load(labels, at - row),
        load(labels, at + row),
        load(labels, at - 1),
        load(labels, at + 1),
    )


@inlined
def _next_rival(faces: Any, own: Any, below: Any) -> Any:
    """The highest label under `below` among each cell's neighbours but its own, or else 0."""
    rival = own * 0
    for face in range(6):
        label = faces[face]
        rival = where((label != own) & (label < below) & (label > rival), label, rival)
    return rival


@kernel
def sweep(
    values: Any,
    labels: Any,
    shape: Any,
    energy: Energy,
    parity: int,
    backwards: bool,
    first: int,
    end: int,
) -> None:
    """Offer a move to each cell of every other plane. Those planes do not see each other."""
    _, height, width = shape
    steps = label_steps(shape)
    for z in range(2 * first + parity, 2 * end + parity, 2):
        for turn in range(height):
            y = height - 1 - turn if backwards else turn
            for x in range(0, width, WIDTH):
                cell, at = (z * height + y) * width + x, row_start(shape, z, y) + x
                columns, own, faces = counting() + x, load(labels, at), _faces(labels, steps, at)
                above_all = where((own != 0) & (columns < width), own * 0 + (2**31 - 1), 0)
                rival = _next_rival(faces, own, above_all)
                if not bits(rival != 0):
                    continue
                place = z * energy.strides[0], y * energy.strides[1], columns * energy.strides[2]
                best, least = own, _cost(energy, values, cell, place, faces, own)
                while bits(rival != 0):
                    cost = _cost(energy, values, cell, place, faces, rival)
                    better = (cost < least) & (rival != 0)
                    best, least = where(better, rival, best), where(better, cost, least)
                    rival = _next_rival(faces, own, rival)
                movers = bits(best != own)
                while movers:
                    mover = lowest_bit(movers)
                    movers &= movers - 1
                    _move(labels, steps, at + mover, lane(best, mover))

"""The climb: cells on a border move to the neighbouring supervoxel that suits them best."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._kernels.jit import inlined, kernel
from seedscv._kernels.vectors import (
    WIDTH,
    bits,
    counting,
    floats,
    load_cells,
    look_up,
    store,
    where,
)
from seedscv._volume.kernels.cells import label_steps, row_start

CENTRE_BITS = 10
"""A centre is three coordinates of this many bits in one word. They wrap around."""

# A 3×3×3 neighbourhood as 27 bits: bit 9z + 3y + x.
_LEFT, _CENTRE, _RIGHT = 1 << 12, 1 << 13, 1 << 14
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
def stays_connected(same: Any) -> Any:
    """Whether the centre has face neighbours among these 27 bits, which meet without it."""
    same = same & ~_CENTRE
    faces = same & _FACES
    reached, before = faces & (faces * -1), faces * 0
    while bits((reached != before) & (reached & faces != faces)):
        before = reached
        along = (reached << 1) & _NOT_FIRST_COLUMN | (reached >> 1) & _NOT_LAST_COLUMN
        reached = reached | along & same
        across = (reached << 3) & _NOT_FIRST_ROW | (reached >> 3) & _NOT_LAST_ROW
        reached = reached | across & same
        reached = reached | (reached << 9 | reached >> 9) & same
    return (reached & faces == faces) & (faces != 0)


@inlined
def _move(labels: Any, steps: Any, at: int, own: Any, target: Any) -> None:
    """Relabel cells, unless that would split a supervoxel, end it, or start a new piece.

    Lanes past the row's end are stored unchanged. They lie within the plane and its frame wherever
    a volume is large enough for threads.
    """
    same = own * 0
    plane, row, _ = steps
    for z in range(3):
        for y in range(3):
            first, bit = at + (z - 1) * plane + (y - 1) * row - 1, 1 << (9 * z + 3 * y)
            for x in range(3):
                same = where(load_cells(labels, first + x) == own, same | bit << x, same)
    touches = (load_cells(labels, at - plane) == target) | (
        load_cells(labels, at + plane) == target
    )
    touches = (
        touches
        | (load_cells(labels, at - row) == target)
        | (load_cells(labels, at + row) == target)
    )
    now = own
    for turn in range(2):  # neighbours in the row must not move at once
        left, right = load_cells(labels, at - 1), load_cells(labels, at + 1)
        same = where(left == own, same | _LEFT, same & ~_LEFT)
        same = where(right == own, same | _RIGHT, same & ~_RIGHT)
        wants = (counting() & 1 == turn) & (target != own)
        wants = wants & (touches | (left == target) | (right == target))
        now = where(stays_connected(where(wants, same, 0)), target, now)
        store(labels, at, now)


@inlined
def _cost(energy: Energy, values: Any, cell: int, place: Any, faces: Any, label: Any) -> Any:
    """What each cell would pay under a label: for its place, its values and its border."""
    centre = look_up(energy.centres, label)
    z = floats((centre << (32 - 3 * CENTRE_BITS)) - place[0])
    y = floats((centre << (32 - 2 * CENTRE_BITS)) - place[1])
    x = floats((centre << (32 - CENTRE_BITS)) - place[2])
    cost = z * z * energy.pulls[0] + y * y * energy.pulls[1] + x * x * energy.pulls[2]
    for channel in range(len(values)):
        gap = floats(load_cells(values[channel], cell)) - look_up(energy.means[channel], label)
        cost = cost + gap * gap
    for face in range(6):
        cost = where(faces[face] != label, cost + energy.bonds[face // 2], cost)
    return cost


@inlined
def _faces(labels: Any, steps: Any, at: int) -> Any:
    """The labels of each cell's six neighbours."""
    plane, row, _ = steps
    return (
        load_cells(labels, at - plane),
        load_cells(labels, at + plane),
        load_cells(labels, at - row),
        load_cells(labels, at + row),
        load_cells(labels, at - 1),
        load_cells(labels, at + 1),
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
                columns, own, faces = (
                    counting() + x,
                    load_cells(labels, at),
                    _faces(labels, steps, at),
                )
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
                if bits(best != own):
                    _move(labels, steps, at, own, best)

"""The terms of the reference's score that the default does without."""

from typing import Any

from seedscv._engines.compiled import state as at
from seedscv._engines.compiled.state import MARGIN
from seedscv._kernels.jit import inlined
from seedscv._kernels.vectors import (
    absolute_difference,
    get,
    load_scores,
    sum_lanes,
    unsigned_divide,
)
from seedscv_reference.priors import EDGE_CONTRAST, FARTHEST

_FAINTEST, _STRONGEST = EDGE_CONTRAST


@inlined
def penalty(board: Any, level: int, row: int, column: int, label: int) -> int:
    """What compactness and the edge priors take off a cell's score in this superpixel."""
    layout, shapes = board.layout, board.shapes
    rows, columns = get(layout, level + at.ROW_EDGES) + row, get(layout, level + at.COLUMN_EDGES)
    down = get(shapes, label * at.SHAPE + at.CENTRE_ROW)
    down -= 2 * (get(layout, rows) + get(layout, rows + 1))
    across = get(shapes, label * at.SHAPE + at.CENTRE_COLUMN)
    across -= 2 * (get(layout, columns + column) + get(layout, columns + column + 1))
    away = get(layout, level + at.COMPACTNESS) * min(down * down + across * across, FARTHEST)
    taken: int = unsigned_divide(away, 16 * get(layout, level + at.MEAN_SIZE))

    snapping, steering = get(layout, level + at.SNAPPING), get(layout, level + at.STEERING)
    width, channels = get(layout, at.WIDTH), get(layout, at.CHANNELS)
    for side in range(4 if snapping or steering else 0):
        y, x = row + (side == 2) - (side == 0), column + (side == 1) - (side == 3)
        place = get(layout, level + at.ORIGIN) + y * (width + 2 * MARGIN) + x
        if get(board.labels, place) == label:
            here, there = row * width + column, y * width + x
            gap = absolute_difference(
                load_scores(board.colours, here * channels),
                load_scores(board.colours, there * channels),
            )
            contrast = sum_lanes(gap * load_scores(layout, level + at.WEIGHTS))
            taken += snapping * (min(max(contrast, _FAINTEST), _STRONGEST) - _FAINTEST)
            if steering:
                taken += steering * (get(board.edges, there) - get(board.edges, here))
    return taken

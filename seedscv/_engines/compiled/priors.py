"""Optional penalties on a move in SEEDS superpixels: compactness, edge snapping and an edge map.

SEEDS moves a *cell*, which is a block or a pixel, to the superpixel that scores highest for it.
This penalty is subtracted from the score of cell p in superpixel S:

    COMPACTNESS * |centre(p) - centre(S)|² / (mean area of a superpixel)
    + SNAPPING * sum(clip(contrast(p, q), MIN_EDGE_CONTRAST, MAX_EDGE_CONTRAST) - MIN_EDGE_CONTRAST)
    + EDGE_MAP_WEIGHT * sum(edges[q] - edges[p])

The sums run through those of p's four neighbours q that belong to S, and apply only to pixels. The
contrast is the weighted L1 distance between two colours, and `edges` is the user's edge map.

`layout` is a flat integer array. At the offset `level`, it holds the three weights and the grid of
the current size of cell. `geometry` holds each superpixel's centre. `get` reads a flat index.

The default settings use no penalty, and this code is then not compiled at all. The numpy versions
are in `seedscv_reference.priors` and in `NumpyOptimiser`.
"""

from seedscv._engines.compiled import fields
from seedscv._engines.compiled.state import (
    CENTRE_COLUMN,
    CENTRE_ROW,
    GEOMETRY_FIELDS,
    MARGIN,
    OptimiserArrays,
)
from seedscv._kernels.jit import inlined
from seedscv._kernels.vectors import (
    absolute_difference,
    get,
    load_int16x8,
    sum_lanes,
    unsigned_divide,
)
from seedscv_reference.priors import MAX_EDGE_CONTRAST, MAX_SQUARED_DISTANCE, MIN_EDGE_CONTRAST

_SQUARED_STEPS_PER_PIXEL = 16
"""Centres are in quarter pixels, so squared distances are in sixteenths."""
_NORTH, _EAST, _SOUTH, _WEST = range(4)


@inlined
def prior_penalty(arrays: OptimiserArrays, level: int, row: int, column: int, label: int) -> int:
    """Return what the priors subtract from a cell's score in the superpixel with this label."""
    layout, geometry = arrays.layout, arrays.geometry

    # Compactness penalises the squared distance from the cell to the superpixel's centre.
    row_edge = get(layout, level + fields.ROW_EDGES) + row
    column_edge = get(layout, level + fields.COLUMN_EDGES) + column
    # Twice the sum of two opposite edges is the cell's centre, in quarter pixels.
    cell_y = 2 * (get(layout, row_edge) + get(layout, row_edge + 1))
    cell_x = 2 * (get(layout, column_edge) + get(layout, column_edge + 1))
    dy = get(geometry, label * GEOMETRY_FIELDS + CENTRE_ROW) - cell_y
    dx = get(geometry, label * GEOMETRY_FIELDS + CENTRE_COLUMN) - cell_x
    squared_distance = min(dy * dy + dx * dx, MAX_SQUARED_DISTANCE)
    # Dividing by the mean size measures the distance in sides of a mean superpixel.
    penalty: int = unsigned_divide(
        get(layout, level + fields.COMPACTNESS) * squared_distance,
        _SQUARED_STEPS_PER_PIXEL * get(layout, level + fields.MEAN_SIZE),
    )

    # The other two look at the neighbours that have the label. Their weights are 0 for blocks.
    snapping = get(layout, level + fields.SNAPPING)
    edge_map_weight = get(layout, level + fields.EDGE_MAP_WEIGHT)
    width = get(layout, fields.WIDTH)
    channels = get(layout, fields.CHANNELS)
    for side in range(4 if snapping or edge_map_weight else 0):
        y = row + (side == _SOUTH) - (side == _NORTH)
        x = column + (side == _EAST) - (side == _WEST)
        index = get(layout, level + fields.ORIGIN) + y * (width + 2 * MARGIN) + x
        if get(arrays.labels, index) == label:
            pixel = row * width + column
            neighbour = y * width + x
            difference = absolute_difference(
                load_int16x8(arrays.colours, pixel * channels),
                load_int16x8(arrays.colours, neighbour * channels),
            )
            contrast = sum_lanes(difference * load_int16x8(layout, level + fields.CHANNEL_WEIGHTS))
            # Contrast below the minimum costs nothing, and above the maximum it costs no more.
            contrast = min(max(contrast, MIN_EDGE_CONTRAST), MAX_EDGE_CONTRAST)
            penalty += snapping * (contrast - MIN_EDGE_CONTRAST)
            if edge_map_weight:
                ascent = get(arrays.edges, neighbour) - get(arrays.edges, pixel)
                penalty += edge_map_weight * ascent
    return penalty

"""The optional priors of a move's score: compactness, snapping to edges, and a user's edge map.

The score says how well a cell, which is a block or a pixel, fits a superpixel. Each prior subtracts
a penalty. Compactness penalises the squared distance to the superpixel's centre. Snapping penalises
the contrast to neighbours in the superpixel, and the edge map its rise towards those neighbours.

The default settings use none of them, and this code is then not compiled at all. The numpy versions
are `centre_distance` and `enclosed_contrast` in `seedscv_reference.priors`, and the edge-map term
of the reference's `NumpyOptimiser`. `state` and `fields` describe the arrays.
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

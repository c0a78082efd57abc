"""The running sums of each superpixel, and the means that are computed from them.

A thread updates its own copy of the sums as soon as it has found a row's moves, while those pixels
are still in its cache. The means change only between phases, which are batches of moves that are
all decided against the same state. So the threads cannot affect each other's decisions. The numpy
version is `seedscv_reference.state.SuperpixelState.move`.

These helpers are compiled into the kernel in `program`. `state` and `fields` describe the arrays.
"""

from seedscv._engines.compiled import fields
from seedscv._engines.compiled.score_vectors import fixed_point_mean
from seedscv._engines.compiled.state import (
    CENTRE_COLUMN,
    CENTRE_ROW,
    GEOMETRY_FIELDS,
    SHELTER_LANE,
    SIZE,
)
from seedscv._kernels.jit import Array, inlined
from seedscv._kernels.vectors import (
    CHANNEL_LANES,
    get,
    last_lane,
    load_float64x8,
    load_int16x8,
    put,
    store,
    unsigned_divide,
    with_lane,
    zero_float64x8,
)


@inlined
def add_positions(
    layout: Array,
    positions: Array,
    slot: int,
    level: int,
    row: int,
    first_column: int,
    end_column: int,
    size: int,
) -> None:
    """Add the positions of the `size` pixels in some cells of a row, or subtract them if it is < 0.

    `slot` is ``thread * superpixel count + label``.
    """
    row_edge = get(layout, level + fields.ROW_EDGES) + row
    column_edges = get(layout, level + fields.COLUMN_EDGES)
    # The sum of two opposite edges is the centre between them, in half pixels.
    y = get(layout, row_edge) + get(layout, row_edge + 1)
    x = get(layout, column_edges + first_column) + get(layout, column_edges + end_column)
    # Each slot has two entries: the sum of the rows, and the sum of the columns.
    put(positions, 2 * slot, get(positions, 2 * slot) + size * y)
    put(positions, 2 * slot + 1, get(positions, 2 * slot + 1) + size * x)


@inlined
def update_means(
    layout: Array, sums: Array, positions: Array, means: Array, geometry: Array, level: int
) -> None:
    """Total each superpixel's sums over the threads, and compute its `means` and `geometry`."""
    count = get(layout, fields.SUPERPIXEL_COUNT)
    slot_count = count * get(layout, fields.THREAD_COUNT)
    # A stage that compares histograms gives the means a weight of 0.
    by_means = get(layout, level + fields.BY_MEANS)
    weights = load_int16x8(layout, level + fields.CHANNEL_WEIGHTS) * by_means
    shelter = get(layout, level + fields.SHELTER)
    shelter_size = get(layout, level + fields.SHELTER_SIZE)
    needs_centres = get(layout, level + fields.COMPACTNESS)
    for label in range(count):
        totals = zero_float64x8()
        y_total = x_total = 0
        slot = label
        while slot < slot_count:
            totals = totals + load_float64x8(sums, slot * CHANNEL_LANES)
            if needs_centres:
                y_total += get(positions, 2 * slot)
                x_total += get(positions, 2 * slot + 1)
            slot += count

        size = last_lane(totals)  # The last lane counts the pixels.
        record = label * GEOMETRY_FIELDS
        put(geometry, record + SIZE, size)
        if needs_centres:  # The factor converts half pixels to quarter pixels.
            put(geometry, record + CENTRE_ROW, unsigned_divide(2 * y_total, size))
            put(geometry, record + CENTRE_COLUMN, unsigned_divide(2 * x_total, size))

        # Shelter is a bonus for moving to a very small superpixel, which keeps it from vanishing.
        # The lane holds the part that is not earned, and that part adds to every colour distance.
        shortfall = shelter_size - size
        # The bonus falls linearly, from `shelter` at no pixels to 0 at `shelter_size` pixels.
        bonus = unsigned_divide(shelter * shortfall, shelter_size) if shortfall > 0 else 0
        mean = fixed_point_mean(totals, size) * weights
        store(means, label * CHANNEL_LANES, with_lane(mean, SHELTER_LANE, shelter - bonus))

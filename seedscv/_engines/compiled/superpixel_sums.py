"""numba helpers of the SEEDS optimiser: each superpixel's size, mean colour and centroid.

SEEDS moves *cells*, which are blocks or pixels, between superpixels. Each superpixel has running
sums, of its colours in `sums` and of its coordinates in `positions`. Each thread updates its own
copy of them, at the *slot* ``thread * superpixel count + label``. Between two batches of moves,
`update_means` adds up the copies, and writes the mean colours to `means`, and the sizes and
centroids to `geometry`. Moves are decided from these results and not from the sums, so threads
cannot affect each other's decisions.

All arrays are flat, and `get` and `put` index them. `sums` and `means` hold SIMD vectors of eight
lanes, with the channels first. `layout` has a record for each size of cell, and `level` is the
offset of the current one. The numpy version is `seedscv_reference.state.SuperpixelState.move`.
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
    # If histograms are compared, the mean colours get a weight of 0.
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
        # It is stored as a penalty, `shelter - bonus`, in a spare lane of the mean colour. A cell
        # has 0 in that lane, so the penalty is added to every L1 distance from this mean.
        shortfall = shelter_size - size
        # The bonus falls linearly, from `shelter` at no pixels to 0 at `shelter_size` pixels.
        bonus = unsigned_divide(shelter * shortfall, shelter_size) if shortfall > 0 else 0
        mean = fixed_point_mean(totals, size) * weights
        store(means, label * CHANNEL_LANES, with_lane(mean, SHELTER_LANE, shelter - bonus))

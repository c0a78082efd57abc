"""The inner loop of SEEDS superpixels, in numba: find the best move for each cell on a boundary.

A *cell* is a pixel or a block of pixels, and a *level* is one grid of cells. A cell moves to the
neighbouring superpixel with the highest score, if that is above its present score and its own
superpixel stays connected. The score of a superpixel for a cell is the integer

    colour similarity + smoothing * patch support - optional penalties for compactness and edges

The similarity is minus the weighted L1 distance between the mean colours, or else the intersection
of the colour histograms. The *patch support* is a weighted count of the superpixel's label in the
5×5 cells around the cell. A block that contains several labels has the label `MIXED`, and neither
it nor its neighbours move.

One call handles one *phase*, which is every other cell of every other row. No two of its cells
touch, so all can be decided against the same labels, in any order and on any thread.

All arrays are flat, and `get` and `put` index them. `layout` holds a record of sizes and weights
for each level, at the offset `level`. `labels` holds each level's label map, with a margin, in rows
of length `stride`. `sums`, `means` and `geometry` hold each superpixel's colour sums, mean colour,
and size and centre. The numpy version is `seedscv_reference.schedules.sweep`.
"""

import numpy as np

from seedscv._engines.compiled import fields
from seedscv._engines.compiled.cells import sum_cells
from seedscv._engines.compiled.histograms import histogram_intersection
from seedscv._engines.compiled.priors import prior_penalty
from seedscv._engines.compiled.score_vectors import fixed_point_mean, patch_support
from seedscv._engines.compiled.state import (
    GEOMETRY_FIELDS,
    MARGIN,
    MOVE_COLUMN,
    MOVE_FIELDS,
    MOVE_ROW,
    MOVE_TARGET,
    SIZE,
    SIZE_LANE,
    HistogramArrays,
    OptimiserArrays,
)
from seedscv._engines.compiled.superpixel_sums import add_positions
from seedscv._kernels.jit import Array, inlined
from seedscv._kernels.vectors import (
    CHANNEL_LANES,
    MASK_BITS,
    absolute_difference,
    equality_mask,
    get,
    last_lane,
    load_float64x8,
    load_int16x8,
    lowest_set_bit,
    put,
    store,
    sum_lanes,
    with_lane,
)
from seedscv_reference.extensions.mixed import MIXED
from seedscv_reference.moves import MEAN_STEPS

_EVERY_OTHER_BIT = np.uint64(0x5555555555555555)  # Selects the cells of one phase in a row.
_ONE_BIT = np.uint64(1)


@inlined
def _pinch_mask(labels: Array, index: int, ahead: int, aside: int) -> np.uint64:
    """Mark the pixels whose removal would turn their neighbour at the offset `ahead` into a neck.

    A neck is a pixel that is the only link between two parts of its superpixel. `aside` is the
    offset of a step at right angles to `ahead`. In each mask, bit i is set if the pixel
    ``index + i`` has the same label as the pixel at the position that is named.
    """
    near, far = index + ahead, index + 2 * ahead
    has_far = equality_mask(labels, index, far)
    near_left = equality_mask(labels, index, near - aside)
    near_right = equality_mask(labels, index, near + aside)
    bends_left = near_left & equality_mask(labels, index, index - aside)
    bends_left &= ~equality_mask(labels, index, far - aside)
    bends_right = near_right & equality_mask(labels, index, index + aside)
    bends_right &= ~equality_mask(labels, index, far + aside)
    # The neighbour would be the only link from left to right, or from one side to the far pixel.
    is_neck = (near_left & near_right & ~has_far) | (has_far & (bends_left | bends_right))
    mask: np.uint64 = equality_mask(labels, index, near) & is_neck
    return mask


@inlined
def _band_mask(labels: Array, index: int, ahead: int, aside: int, beyond: int) -> np.uint64:
    """Mark the pixels at which a band begins that is exactly three pixels wide along `ahead`.

    Both sides of such a band could move in the same phase, which would leave a neck. `beyond` is
    the offset of the first pixel after the band.
    """
    near = index + ahead
    mask = equality_mask(labels, index, near) & equality_mask(labels, index, near + ahead)
    mask &= equality_mask(labels, index, near - aside) & equality_mask(labels, index, near + aside)
    mask &= ~equality_mask(labels, index, index - ahead)
    mask &= ~equality_mask(labels, index, index + beyond)
    return np.uint64(mask)


@inlined
def _neck_mask(labels: Array, index: int, stride: int, is_last_row: bool) -> np.uint64:
    """Mark the pixels whose removal could leave their superpixel with a new neck of one pixel.

    The numpy version is `seedscv_reference.extensions.necks.leaves_neck`.
    """
    # No band begins in the last row, and three rows below it lies beyond the margin.
    three_rows = 0 if is_last_row else 3 * stride
    mask: np.uint64 = _pinch_mask(labels, index, stride, 1)
    mask |= _pinch_mask(labels, index, -stride, 1)
    mask |= _pinch_mask(labels, index, 1, stride) | _pinch_mask(labels, index, -1, stride)
    mask |= _band_mask(labels, index, stride, 1, three_rows)
    mask |= _band_mask(labels, index, 1, stride, 3)
    return mask


@inlined
def _list_candidates(
    layout: Array, labels: Array, level: int, row: int, first_column: int, candidates: Array
) -> int:
    """List the columns of a row's cells that may move in this phase, and return their number.

    A candidate lies on a boundary, and its superpixel stays connected without it. Both tests run on
    bit masks, for 64 cells at once. The numpy version is `seedscv_reference.moves.stays_connected`.
    """
    columns = get(layout, level + fields.COLUMNS)
    stride = columns + 2 * MARGIN
    row_start = get(layout, level + fields.ORIGIN) + row * stride
    is_last_row = row + 1 == get(layout, level + fields.ROWS)
    avoids_necks = get(layout, level + fields.AVOIDS_NECKS)
    count = 0
    left = first_column
    while left < columns:
        # In each mask, bit i is set if cell i has the same label as its neighbour on that side.
        index = row_start + left
        north = equality_mask(labels, index, index - stride)
        east = equality_mask(labels, index, index + 1)
        south = equality_mask(labels, index, index + stride)
        west = equality_mask(labels, index, index - 1)
        mask = ~(north & east & south & west) & _EVERY_OTHER_BIT

        # Going clockwise, the sides with the cell's label form chains, which are linked through the
        # corners. The superpixel stays connected if exactly one side is the end of a chain.
        ends_north = north & ~(east & equality_mask(labels, index, index - stride + 1))
        ends_east = east & ~(south & equality_mask(labels, index, index + stride + 1))
        ends_south = south & ~(west & equality_mask(labels, index, index + stride - 1))
        ends_west = west & ~(north & equality_mask(labels, index, index - stride - 1))
        # The exclusive or is set for an odd number of ends. Any three ends include north and east,
        # or south and west, so removing those cases leaves exactly one.
        one_or_three = ends_north ^ ends_east ^ ends_south ^ ends_west
        mask &= one_or_three & ~((ends_north & ends_east) | (ends_south & ends_west))
        if avoids_necks:
            mask &= ~_neck_mask(labels, index, stride, is_last_row)

        if columns - left < MASK_BITS:  # Clear the bits past the end of the row.
            mask &= (_ONE_BIT << np.uint64(columns - left)) - _ONE_BIT
        while mask:
            put(candidates, count, left + lowest_set_bit(mask))
            mask &= mask - _ONE_BIT  # Clear the lowest set bit.
            count += 1
        left += MASK_BITS
    return count


@inlined
def find_moves(
    arrays: OptimiserArrays,
    histograms: HistogramArrays | None,
    priors: bool | None,
    level: int,
    first_row: int,
    end_row: int,
    first_column: int,
    thread: int,
    candidates: Array,
    moves: Array,
) -> int:
    """List a phase's moves in `moves`, add them to the thread's sums, and return their number.

    The labels stay as they are. `candidates` is working space for one row.
    """
    layout, colours, _, block_sums, labels, sums, positions, means, geometry = arrays
    columns = get(layout, level + fields.COLUMNS)
    stride = columns + 2 * MARGIN
    channels = get(layout, fields.CHANNELS)
    is_pixels = get(layout, level + fields.IS_PIXELS)
    smoothing = get(layout, level + fields.SMOOTHING)
    min_size = get(layout, level + fields.MIN_SIZE)
    max_size = get(layout, level + fields.MAX_SIZE)
    by_means = get(layout, level + fields.BY_MEANS)
    # If histograms are compared, the mean colours get a weight of 0.
    weights = load_int16x8(layout, level + fields.CHANNEL_WEIGHTS) * by_means
    pixel_weights = weights * MEAN_STEPS  # Means are in fixed point, scaled by MEAN_STEPS.
    # Each thread has its own copy of every superpixel's sums, which starts at this slot.
    first_slot = thread * get(layout, fields.SUPERPIXEL_COUNT)

    move_count = 0
    row = first_row
    while row < end_row:
        row_start = get(layout, level + fields.ORIGIN) + row * stride
        first_move_of_row = move_count
        for candidate in range(
            _list_candidates(layout, labels, level, row, first_column, candidates)
        ):
            column = get(candidates, candidate)
            index = row_start + column
            cell = row * columns + column

            # Read the labels. A neighbour that cannot take the cell is given the cell's own label.
            own = get(labels, index)
            north, south = get(labels, index - stride), get(labels, index + stride)
            west, east = get(labels, index - 1), get(labels, index + 1)
            if (own | north | east | south | west) < 0:  # One of them is OUTSIDE or MIXED.
                if own < 0 or min(north, east, south, west) == MIXED:
                    continue
                north = own if north < 0 else north
                east = own if east < 0 else east
                south = own if south < 0 else south
                west = own if west < 0 else west

            # Find the cell's size and its weighted mean colour.
            if is_pixels:
                size = 1
                colour = load_int16x8(colours, cell * channels) * pixel_weights
            else:
                cell_sums = sum_cells(layout, colours, block_sums, level, row, column, column + 1)
                size = last_lane(cell_sums)
                colour = fixed_point_mean(cell_sums, size) * weights
            own_size = get(geometry, own * GEOMETRY_FIELDS + SIZE)
            if own_size - size < min_size:
                continue

            # Score the cell's own label. Its smoothing and colour terms are kept as a SIMD vector,
            # `own_terms`, which is subtracted from the terms of each rival (a neighbouring label).
            # All scores are thus relative to it, and `best_score` starts with only the other terms.
            own_terms = patch_support(labels, index, stride, own) * smoothing
            own_mean = load_int16x8(means, own * CHANNEL_LANES)
            own_terms = own_terms - absolute_difference(colour, own_mean)
            best = own
            best_score = 0
            if priors is not None:
                best_score -= prior_penalty(arrays, level, row, column, own)
            if histograms is not None and not by_means:
                best_score += histogram_intersection(
                    layout, histograms, level, cell, size, own, own_size, 1
                )

            # Score each other label among the neighbours. Of equal ones, the first from north
            # clockwise wins. Usually there is one rival, and picking it with conditional moves, not
            # with a loop over the sides, avoids mispredicted branches.
            while True:
                rival = south if south != own else west
                rival = east if east != own else rival
                rival = north if north != own else rival
                if rival == own:
                    break
                rival_size = get(geometry, rival * GEOMETRY_FIELDS + SIZE)
                rival_terms = patch_support(labels, index, stride, rival) * smoothing
                rival_mean = load_int16x8(means, rival * CHANNEL_LANES)
                rival_terms = rival_terms - absolute_difference(colour, rival_mean)
                score = sum_lanes(rival_terms - own_terms)
                if priors is not None:
                    score -= prior_penalty(arrays, level, row, column, rival)
                if histograms is not None and not by_means:
                    score += histogram_intersection(
                        layout, histograms, level, cell, size, rival, rival_size, 0
                    )
                wins = (score > best_score) & (rival_size <= max_size)
                best = rival if wins else best
                best_score = score if wins else best_score
                # Mark this rival as done, on every side that has it.
                north = own if north == rival else north
                east = own if east == rival else east
                south = own if south == rival else south
                west = own if west == rival else west

            # To avoid a branch, the record is always written, but counted only if it is a move.
            put(moves, move_count * MOVE_FIELDS + MOVE_ROW, row)
            put(moves, move_count * MOVE_FIELDS + MOVE_COLUMN, column)
            put(moves, move_count * MOVE_FIELDS + MOVE_TARGET, best)
            move_count += best != own

        # Transfer the sums of this row's moves, while its pixels are still in the cache.
        for move in range(first_move_of_row, move_count):
            column = get(moves, move * MOVE_FIELDS + MOVE_COLUMN)
            source = first_slot + get(labels, row_start + column)
            target = first_slot + get(moves, move * MOVE_FIELDS + MOVE_TARGET)
            if is_pixels:
                cell_sums = load_float64x8(colours, (row * columns + column) * channels)
                cell_sums = with_lane(cell_sums, SIZE_LANE, 1)
            else:
                cell_sums = sum_cells(layout, colours, block_sums, level, row, column, column + 1)
            source_at, target_at = source * CHANNEL_LANES, target * CHANNEL_LANES
            store(sums, source_at, load_float64x8(sums, source_at) - cell_sums)
            store(sums, target_at, load_float64x8(sums, target_at) + cell_sums)
            if priors is not None:
                size = last_lane(cell_sums)
                add_positions(layout, positions, source, level, row, column, column + 1, -size)
                add_positions(layout, positions, target, level, row, column, column + 1, size)
        row += 2
    return move_count

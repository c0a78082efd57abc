"""The loops of video tracking that visit every pixel or every run, compiled with numba.

`map_labels` renumbers a label map. `apply_cell_actions` moves it by motion compensation, with one
translation for each *cell*, a rectangle of a few pixels. `absorb_strays` makes each label connected
again, by joining its broken-off parts to the neighbours of the most similar colour.

Each of them has a numpy version at the point where it is called, which gives the same result. A run
is a sequence of equal labels in a row. A stray component is a connected component that does not
keep its label, and is marked by -1 in `new_labels`.
"""

import numpy as np

from seedscv._core.arrays import Bytes, Ints
from seedscv._kernels.jit import Array, kernel

_unsigned = np.uint64
"""With an index of this type, numba omits its check for negative indices."""


@kernel
def map_labels(table: Array, labels: Array, out: Array) -> None:
    """Write ``table[labels + 1]`` to `out`. All three arrays are flat."""
    for index in range(len(labels)):
        out[index] = table[_unsigned(labels[index] + 1)]


@kernel
def apply_cell_actions(
    labels: Array, actions: Array, shifts: Array, cell_rows: Array, column_bounds: Array, out: Array
) -> None:
    """Fill the (H, W) array `out` cell by cell, from the previous label map `labels`.

    A cell with an action of 0 or more copies `labels`, moved down and right by ``shifts[:,
    action]``. A cell with a negative action is filled with the label ``~action``. `cell_rows` gives
    each pixel row's row of cells, and `column_bounds` gives the pixel columns between the cells.
    """
    height, width = labels.shape
    top = 0
    while top < height:
        row_actions = actions[cell_rows[top]]
        bottom = top
        while bottom < height and cell_rows[bottom] == cell_rows[top]:
            bottom += 1
        first_cell = 0
        while first_cell < len(row_actions):
            # Adjacent cells with the same action are handled as one rectangle.
            action = row_actions[first_cell]
            stop_cell = first_cell + 1
            while stop_cell < len(row_actions) and row_actions[_unsigned(stop_cell)] == action:
                stop_cell += 1
            start = column_bounds[first_cell]
            stop = column_bounds[stop_cell]
            first_cell = stop_cell

            down = shifts[0, max(action, 0)]
            right = shifts[1, max(action, 0)]
            for row in range(top, bottom):
                target = out[_unsigned(row)]
                source = labels[_unsigned(min(max(row - down, 0), height - 1))]
                if action < 0:
                    target[start:stop] = ~action
                elif right <= start and stop - right <= width:
                    for column in range(start, stop):
                        target[_unsigned(column)] = source[_unsigned(column - right)]
                else:  # Part of the source lies outside the image.
                    for column in range(start, stop):
                        target[column] = source[min(max(column - right, 0), width - 1)]
        top = bottom


@kernel
def _measure_strays(
    width: int,
    run_bounds: Array,
    component_of_run: Array,
    pixels: Array,
    new_labels: Array,
    colour_sums: Array,
    pairs: Array,
) -> int:
    """Sum the colours of the stray components, and list the components that each one touches.

    A run's colour is that of its middle pixel. `pairs` receives rows of (stray, neighbour), with
    repeats, and their number is returned.
    """
    run_count = len(component_of_run)
    pair_count = 0
    # The runs are visited in raster order, so these three positions only ever advance.
    run_above = run_below = row_start = 0
    for run in range(run_count):
        component = component_of_run[run]
        if component < 0 or new_labels[_unsigned(component)] >= 0:
            continue  # The run is outside the mask, or is not part of a stray.
        start = run_bounds[run]
        stop = run_bounds[run + 1]
        middle = (start + stop) >> 1
        for channel in range(len(colour_sums)):
            colour_sums[channel, component] += pixels[middle, channel] * (stop - start)

        # Advance to the runs directly above and below this run's first pixel, and to its row.
        while run_bounds[_unsigned(run_above + 1)] <= start - width:
            run_above += 1
        while run_below < run_count and run_bounds[_unsigned(run_below + 1)] <= start + width:
            run_below += 1
        while row_start + width <= start:
            row_start += width
        # In each of three rows, the touching runs go from a first run up to a flat index.
        # In its own row, they begin with the run to the left, unless this run starts the row.
        same_row = run - (start > row_start), min(stop + 1, row_start + width)
        for other_run, limit in same_row, (run_above, stop - width), (run_below, stop + width):
            while other_run < run_count and run_bounds[_unsigned(other_run)] < limit:
                neighbour = component_of_run[_unsigned(other_run)]
                other_run += 1
                # To avoid a branch, every pair is written, and kept only if the count advances.
                pairs[_unsigned(pair_count), 0] = component
                pairs[_unsigned(pair_count), 1] = neighbour
                pair_count += (neighbour >= 0) & (neighbour != component)
    return pair_count


@kernel
def _join_nearest_colour(
    pairs: Array, colours: Array, label_colours: Array, new_labels: Array, best_keys: Array
) -> None:
    """Give each stray component the adjacent label of the closest colour, in rounds.

    A stray that touches only other strays waits for a later round. `best_keys` is scratch, filled
    with -1. A key is ``distance * label_count + label``, so that the lower label wins a tie.
    """
    label_count = label_colours.shape[1]
    has_progressed = True
    while has_progressed:
        has_progressed = False
        for pair in range(len(pairs)):
            stray = pairs[pair, 0]
            label = new_labels[pairs[pair, 1]]
            if new_labels[stray] < 0 and label >= 0:
                has_progressed = True
                key = label
                for channel in range(len(label_colours)):
                    difference = colours[channel, stray] - label_colours[channel, label]
                    key += label_count * abs(difference)
                if best_keys[stray] < 0 or key < best_keys[stray]:
                    best_keys[stray] = key
        for component in range(len(new_labels)):
            if new_labels[component] < 0 and best_keys[component] >= 0:
                new_labels[component] = best_keys[component] % label_count


def absorb_strays(
    width: int,
    run_bounds: Ints,
    component_of_run: Ints,
    sizes: Ints,
    pixels: Bytes,
    weights: tuple[int, ...],
    label_colours: Ints,
    new_labels: Ints,
) -> Ints:
    """Label the stray components in `new_labels`, and return their (C, components) colours.

    This is the compiled form of `LabelComponents.absorb_strays`. `pixels` is (H × W, C).
    """
    colour_sums = np.zeros((len(weights), new_labels.size), np.intp)
    # There are fewer than three touching pairs for each run, and each is listed at most twice.
    pairs = np.empty((6 * component_of_run.size + 1, 2), np.int32)
    pair_count = _measure_strays(
        width, run_bounds, component_of_run, pixels, new_labels, colour_sums, pairs
    )
    # Each stray's mean colour, times the channel weights. The other components get 0.
    colours: Ints = colour_sums * np.array(weights)[:, None] // sizes
    best_keys = np.full(new_labels.size, -1)
    _join_nearest_colour(pairs[:pair_count], colours, label_colours, new_labels, best_keys)
    return colours

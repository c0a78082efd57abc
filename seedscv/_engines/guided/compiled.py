"""The inner loops of `basins` and `voting`, compiled with numba. They give the same labels.

`follow_to_roots` is the last step of the watershed in `basins`. Each pixel points to its lowest
neighbour, and path compression finds the minimum at which each path ends.

`sweep` is one pass of the edge-aware majority filter in `voting`. A pixel on an outline has a
*rival*, the label of a neighbour in another superpixel. The pixels along eight short rays vote for
their own labels. At each step along a ray, the vote is multiplied by an edge-stopping weight, which
is near 0 on a boundary and 1 elsewhere. The array `transmissions` holds these weights. The pixel
moves if the rival's lead in votes outweighs its loss in colour similarity.

Votes and weights are fixed-point integers, with `TRANSMISSION_BITS` bits after the point. Labels
are flat arrays with a margin, so no ray needs a bounds check. Each ``load_TYPExN`` reads a SIMD
vector of N values.
"""

import numpy as np

from seedscv._core.arrays import OUTSIDE, Ints, Labels
from seedscv._engines.guided.voting import (
    COLOUR_LANES,
    RAY_LENGTH,
    TRANSMISSION_BITS,
    SweepInputs,
)
from seedscv._kernels.jit import Array, inlined, kernel
from seedscv._kernels.vectors import (
    SIMD_WIDTH,
    absolute_difference,
    get,
    lane_indices,
    load_float64x8,
    load_int16x8,
    load_int32x16,
    lowest_set_bit,
    put,
    store,
    sum_lanes,
    to_bitmask,
    where,
    with_lane,
    zero_float64x8,
)

# The columns of `SweepInputs.rays`, followed by their number.
_STEP, _TRANSMISSION_OFFSET, _VOTE, _RAY_FIELDS = range(4)


@kernel
def follow_to_roots(parents: Array) -> None:
    """Replace each parent by the end of its path, in place.

    A forward pass shortens all paths that lead up or left to one step, and a backward pass all
    that lead down or right. Two such passes leave so little that the rest can be walked.
    """
    last = len(parents) - 1
    for pixel in range(last + 1):
        put(parents, pixel, get(parents, get(parents, pixel)))
    for pixel in range(last, -1, -1):
        put(parents, pixel, get(parents, get(parents, pixel)))
    for pixel in range(last + 1):
        root = get(parents, get(parents, pixel))
        while get(parents, root) != root:
            put(parents, root, get(parents, get(parents, root)))
            root = get(parents, root)
        put(parents, pixel, root)


def sum_colours(labels: Labels, count: int, inputs: SweepInputs) -> Ints:
    """Return the sums of each label's channels, and its size, as `voting` does."""
    sums = np.zeros((count, COLOUR_LANES))
    _sum_colours(labels, inputs.colours, inputs.channels, sums)
    return sums.astype(np.int64)


@kernel
def _sum_colours(labels: Array, colours: Array, channels: int, sums: Array) -> None:
    """Sum the colours of each run of one label in a vector, whose last lane counts the pixels.

    The margin ends the last run.
    """
    run_sum = zero_float64x8()
    for pixel in range(len(labels) - 1):
        label = get(labels, pixel)
        if label >= 0:
            run_sum = run_sum + with_lane(
                load_float64x8(colours, pixel * channels), COLOUR_LANES - 1, 1
            )
            if get(labels, pixel + 1) != label:
                store(
                    sums, label * COLOUR_LANES, load_float64x8(sums, label * COLOUR_LANES) + run_sum
                )
                run_sum = zero_float64x8()


def sweep(
    labels: Labels, inputs: SweepInputs, neighbours: Ints, means: Ints, sizes: Ints, min_size: int
) -> int:
    """Make one sweep in place, as `voting` does, and return the number of proposed moves."""
    moves = np.empty((labels.size, 2), np.int32)  # Only the pages that are written take memory.
    lanes = np.empty(2 * SIMD_WIDTH, np.int32)
    shrinkable = (sizes > min_size).view(np.uint8)
    move_count = _find_moves(labels, inputs, neighbours, means, shrinkable, lanes, moves)
    # To match numpy, the moves are made in the order of the parities of their rows and columns.
    pixels = moves[:move_count, 0]
    parities = (pixels // inputs.width % 2 * 2 + pixels % inputs.width % 2).astype(np.uint8)
    ordered = moves.take(parities.argsort(kind="stable"), axis=0)
    _make_moves(labels, sizes, inputs.width, ordered)
    return move_count


@kernel
def _find_moves(
    labels: Array,
    inputs: SweepInputs,
    neighbours: Array,
    means: Array,
    may_shrink: Array,
    lanes: Array,
    moves: Array,
) -> int:
    """List the pixels that should move, with their rivals, in `moves`. Return their number.

    Votes are counted for 16 pixels at once. Colours are compared only for the pixels whose votes
    are close enough for a move. `lanes` is scratch space.
    """
    transmissions, rays = inputs.transmissions, inputs.rays
    max_distance = inputs.max_colour_distance
    channel_weights = load_int16x8(inputs.channel_weights, 0)
    zeros = lane_indices() * 0  # Adding a number to this vector puts it into every lane.
    reach = RAY_LENGTH * (inputs.width + 1)  # The flat offset of the farthest voter.
    move_count = 0
    for first in range(reach, len(labels) - reach - SIMD_WIDTH, SIMD_WIDTH):
        own = load_int32x16(labels, first)
        rivals = zeros + OUTSIDE
        for side in range(4):
            other = load_int32x16(labels, first + get(neighbours, side))
            rivals = where((other != own) & (other > OUTSIDE), other, rivals)
        candidates = to_bitmask((own | rivals) > OUTSIDE)  # Neither label is negative.
        if not candidates:
            continue

        leads = zeros
        for ray in range(0, rays.size, _RAY_FIELDS):
            votes = zeros + (get(rays, ray + _VOTE) << TRANSMISSION_BITS)
            voters = first
            for _ in range(RAY_LENGTH):
                weights_at = voters + get(rays, ray + _TRANSMISSION_OFFSET)
                edge_weights = load_int32x16(transmissions, weights_at)
                votes = (votes * edge_weights) >> TRANSMISSION_BITS
                voters += get(rays, ray + _STEP)
                choices = load_int32x16(labels, voters)
                leads = leads + where(choices == rivals, votes, 0) - where(choices == own, votes, 0)
        # Drop the pixels whose rival is so far behind that no gain in colour could make up for it.
        candidates &= to_bitmask(leads > (-max_distance << TRANSMISSION_BITS))

        store(lanes, 0, leads)
        store(lanes, SIMD_WIDTH, rivals)
        while candidates:
            lane = lowest_set_bit(candidates)
            candidates &= candidates - 1  # Clear the lowest set bit.
            pixel = first + lane
            label, rival = get(labels, pixel), get(lanes, SIMD_WIDTH + lane)
            colour = load_int16x8(inputs.colours, pixel * inputs.channels) * channel_weights
            loss = min(_distance(colour, means, rival), max_distance)
            loss -= min(_distance(colour, means, label), max_distance)
            is_better = (get(lanes, lane) >> TRANSMISSION_BITS) > loss
            # The move is always written, but counted only if it is better, which avoids a branch.
            put(moves, 2 * move_count, pixel)
            put(moves, 2 * move_count + 1, rival)
            move_count += is_better & get(may_shrink, label)
    return move_count


@inlined
def _distance(colour: Array, means: Array, label: int) -> int:
    """Return the L1 distance between a weighted colour and the mean colour of a label."""
    mean = load_int16x8(means, label * COLOUR_LANES)
    distance: int = sum_lanes(absolute_difference(colour, mean))
    return distance


@kernel
def _make_moves(labels: Array, sizes: Array, width: int, moves: Array) -> None:
    """Make, in order, those moves that keep both labels connected, and update the sizes.

    A pixel must touch its target, and the neighbours with its own label must form exactly one arc
    around it. This is the test for a simple point in digital topology.
    """
    for move in range(len(moves)):
        pixel, target = get(moves, 2 * move), get(moves, 2 * move + 1)
        own = get(labels, pixel)
        touches_target = False
        arcs = 0
        # Go clockwise from north, and count each arc at the last side that it covers.
        side, next_side = -width, 1
        for _ in range(4):
            beside = get(labels, pixel + side)
            touches_target |= beside == target
            arc_goes_on = get(labels, pixel + side + next_side) == own
            arc_goes_on &= get(labels, pixel + next_side) == own
            arcs += (beside == own) & (not arc_goes_on)
            side, next_side = next_side, -side
        # A refused move writes the old label back, which avoids a branch.
        new_label = target if touches_target & (arcs == 1) else own
        put(labels, pixel, new_label)
        put(sizes, own, get(sizes, own) - 1)
        put(sizes, new_label, get(sizes, new_label) + 1)

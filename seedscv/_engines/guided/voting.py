"""Pixel moves that smooth the outlines of superpixels and bring them onto a boundary map's ridges.

This is an edge-aware majority filter. A *boundary map* gives the strength of a boundary between
each two adjacent pixels. A pixel on an outline has a *rival*: the label of a neighbour in another
superpixel. The pixels along eight short rays from it vote for their own labels. A vote is
multiplied by an edge-stopping weight, as in anisotropic diffusion, for each step between the voter
and the pixel. The weight is near 1 where the map is weak and near 0 on its ridges. The pixel moves
if the rival's lead in votes outweighs any loss in similarity to the superpixel's mean colour.

A sweep first decides on all moves at once. It then makes those that keep both labels connected.
Everything is computed in integers, so the numba version in `compiled` gives the same labels.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import OUTSIDE, Bools, Bytes, Ints, Labels
from seedscv._core.boundary_map import BoundaryMap
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage

RAY_LENGTH = 3
"""The voters on each ray. More give smoother outlines, and round off more corners."""
TRANSMISSION_BITS = 8
"""Votes and edge-stopping weights are fixed-point numbers, with this many bits after the point.

A weight is the share of a vote that is transmitted between two pixels.
"""
COLOUR_LANES = 8
"""The columns of the table of mean colours. Compiled code reads a row as one vector."""

STRAIGHT_VOTE = 80
"""The weight of a vote along a row or a column, in units of colour distance. More gives smoother
outlines, which follow the colours less."""
DIAGONAL_VOTE = 30
"""The weight of a vote along a diagonal, in units of colour distance. More gives smoother outlines,
which follow the colours less."""
MAX_COLOUR_DISTANCE = 200
"""Colour distances are clipped here, so that colour cannot overrule the votes in strong texture."""
_RATIO_STEPS = 128
"""A boundary's relative strength is stored as a byte, with this many steps for a ratio of 1. More
steps are finer, but reach the byte's limit at a lower ratio."""

_BOTTOM_MARGIN = RAY_LENGTH + 4
"""The rows of padding below the image. The extra ones let compiled code read whole vectors."""
_PIXELS_AT_ONCE = 2**16
"""numpy decides on this many pixels at a time, which bounds the memory."""


class _Falloff(NamedTuple):
    """How the edge-stopping weight falls as a boundary gets stronger.

    It is ``1 / (1 + (ratio / half_ratio) ** exponent)``. The ratio is the boundary's strength over
    the sum of `floor` and the map's local mean.
    """

    window: int
    """The side, in pixels, of the window of the local mean."""
    floor: int
    """In levels of the map. The higher it is, the less the local mean matters."""
    half_ratio: float
    """Half of a vote passes at this ratio. Less finds more true boundaries, and smooths less."""
    exponent: int
    """A higher one makes the change from passing to blocking more abrupt."""


_FALLOFF_FOR_NETWORK = _Falloff(window=7, floor=120, half_ratio=0.185, exponent=4)
"""The network's strengths stand for probabilities, so they count mostly by their own value."""
_FALLOFF_FOR_GIVEN_EDGES = _Falloff(window=5, floor=16, half_ratio=0.8, exponent=6)
"""A user's map has no known scale, and its ridges may be wide. So only their crests block votes."""


class SweepInputs(NamedTuple):
    """What the sweeps over one image read. Its arrays are flat, and padded as the labels are."""

    width: int
    """The length of a padded row."""
    transmissions: Bytes
    """Three planes of edge-stopping weights: for a step to the right, down, and diagonally."""
    rays: Ints
    """A row for each ray: its step as a flat offset, the offset from a pixel to the edge-stopping
    weight of the step that leaves it, and the weight of its votes."""
    colours: Bytes
    channels: int
    channel_weights: Ints
    """The weight of each channel, padded with zeros to `COLOUR_LANES`."""
    max_colour_distance: int


def move_pixels_by_vote(
    labels: Labels,
    count: int,
    image: PreparedImage,
    boundaries: BoundaryMap,
    sweeps: int,
    min_size: int,
    compiled: bool,
) -> Labels:
    """Return `count` connected labels after some sweeps of moves. No label is lost or split.

    The boundary map must have the image's size. A superpixel that starts a sweep with no more than
    `min_size` pixels loses none in it.
    """
    sum_colours, sweep = _sum_colours, _sweep
    if compiled:
        from seedscv._engines.guided import compiled as kernels

        sum_colours, sweep = kernels.sum_colours, kernels.sweep
    inputs = _prepare_inputs(image, boundaries)
    padded = _pad(labels, OUTSIDE)
    flat = padded.ravel()

    sums = sum_colours(flat, count, inputs)
    sizes = sums[:, -1:]  # The last column counts the pixels.
    # Adding half the divisor rounds the weighted means to the nearest integer.
    means = ((sums * inputs.channel_weights + sizes // 2) // sizes).astype(np.int16)
    sizes = sizes[:, 0].copy()
    # If a pixel touches two other superpixels, its rival is the last one in the order of
    # `neighbours`. That order is reversed after each sweep, so that both get a chance.
    neighbours = np.array([-inputs.width, -1, 1, inputs.width])
    for _ in range(sweeps):
        if not sweep(flat, inputs, neighbours, means, sizes, min_size):
            break
        neighbours = -neighbours
    return padded[RAY_LENGTH:-_BOTTOM_MARGIN, RAY_LENGTH:-RAY_LENGTH].copy()


def _pad(plane: NDArray[Any], value: int = 0) -> NDArray[Any]:
    """Add a margin, so that no ray leaves the array."""
    cv2 = load_cv2()
    margins = RAY_LENGTH, _BOTTOM_MARGIN, RAY_LENGTH, RAY_LENGTH
    return np.asarray(cv2.copyMakeBorder(plane, *margins, cv2.BORDER_CONSTANT, value=value))


def _prepare_inputs(image: PreparedImage, boundaries: BoundaryMap) -> SweepInputs:
    """Compute the edge-stopping weights and the eight rays, and pad the colours."""
    falloff = _FALLOFF_FOR_NETWORK if image.edges is None else _FALLOFF_FOR_GIVEN_EDGES
    transmissions = _edge_stopping_weights(boundaries, falloff)
    _, height, width = transmissions.shape
    rays = []
    for down, across in np.ndindex(3, 3):
        down, across = down - 1, across - 1
        if down or across:
            plane = 2 if down and across else abs(down)  # 0 is right, 1 is down, 2 is diagonal.
            # A step's weight is stored at the top left of the pixels that the step spans.
            offset = (plane * height + min(down, 0)) * width + min(across, 0)
            vote = DIAGONAL_VOTE if down and across else STRAIGHT_VOTE
            rays.append((down * width + across, offset, vote))
    channels = len(image.weights)
    weights = np.zeros(COLOUR_LANES, np.int16)
    weights[:channels] = image.weights
    colours = _pad(image.colours).ravel()
    return SweepInputs(
        width,
        transmissions.ravel(),
        np.array(rays),
        colours,
        channels,
        weights,
        MAX_COLOUR_DISTANCE,
    )


def _edge_stopping_weights(boundaries: BoundaryMap, falloff: _Falloff) -> Bytes:
    """Return three padded planes of weights: for a step to the right, down, and diagonally."""
    cv2 = load_cv2()
    corners = boundaries.corner_strengths()
    local_mean = cv2.blur(boundaries.pixel_strengths, (falloff.window, falloff.window))
    divisors = cv2.add(local_mean, falloff.floor)
    # Tabulate the formula of `_Falloff` for each byte that a ratio can be stored as.
    ratios = np.arange(256) / (_RATIO_STEPS * falloff.half_ratio)
    table = np.rint(255 / (1 + ratios**falloff.exponent)).astype(np.uint8)
    planes = [
        _pad(cv2.LUT(cv2.divide(strengths, divisors, scale=_RATIO_STEPS), table))
        for strengths in (boundaries.right, boundaries.below, corners)
    ]
    return np.stack(planes)


def _sum_colours(labels: Labels, count: int, inputs: SweepInputs) -> Ints:
    """Return the sums of each label's channels, (count, COLOUR_LANES). The last is its size."""
    bins = np.add(labels, 1, dtype=np.intp)  # OUTSIDE goes to bin 0, which is dropped.
    sums = np.zeros((count, COLOUR_LANES), np.int64)
    for channel in range(inputs.channels):
        values = inputs.colours[channel :: inputs.channels]
        sums[:, channel] = np.bincount(bins, values, count + 1)[1:]
    sums[:, -1] = np.bincount(bins, minlength=count + 1)[1:]
    return sums


def _sweep(
    labels: Labels, inputs: SweepInputs, neighbours: Ints, means: Ints, sizes: Ints, min_size: int
) -> int:
    """Update the flat, padded labels and their sizes. Return the number of proposed moves."""
    may_shrink = sizes > min_size
    width = inputs.width
    pixel_batches, rival_batches = [], []
    end = labels.size - _BOTTOM_MARGIN * width
    for start in range(RAY_LENGTH * width, end, _PIXELS_AT_ONCE):
        pixels, rivals = _find_rivals(labels, start, min(start + _PIXELS_AT_ONCE, end), neighbours)
        own = labels.take(pixels)
        loss = _colour_distances(pixels, rivals, inputs, means)
        loss -= _colour_distances(pixels, own, inputs, means)
        is_proposed = (_lead_of_rivals(labels, pixels, rivals, inputs) > loss) & may_shrink[own]
        pixel_batches.append(pixels[is_proposed])
        rival_batches.append(rivals[is_proposed])
    pixels, rivals = np.concatenate(pixel_batches), np.concatenate(rival_batches)

    # Pixels of one parity in both row and column do not touch, so they can move at the same time.
    parities = pixels // width % 2 * 2 + pixels % width % 2
    for parity in range(4):
        movers, targets = pixels[parities == parity], rivals[parities == parity]
        is_safe = _keeps_labels_connected(labels, movers, targets, width)
        movers, targets = movers[is_safe], targets[is_safe]
        sizes -= np.bincount(labels[movers], minlength=sizes.size)
        sizes += np.bincount(targets, minlength=sizes.size)
        labels[movers] = targets
    return pixels.size


def _find_rivals(labels: Labels, start: int, stop: int, neighbours: Ints) -> tuple[Ints, Labels]:
    """Return the pixels in a range that touch another label, and the last such label for each."""
    own = labels[start:stop]
    rivals = np.full_like(own, OUTSIDE)
    for offset in neighbours:
        other = labels[start + offset : stop + offset]
        np.copyto(rivals, other, where=(other != own) & (other >= 0))
    found = np.flatnonzero((own | rivals) >= 0)  # Neither label is negative.
    return found + start, rivals.take(found)


def _lead_of_rivals(labels: Labels, pixels: Ints, rivals: Labels, inputs: SweepInputs) -> Ints:
    """Return the votes for each pixel's rival, minus the votes for its own label."""
    own = labels.take(pixels)
    lead = np.zeros(pixels.size, np.int32)
    for step, offset, weight in inputs.rays.tolist():
        votes = np.full(pixels.size, weight << TRANSMISSION_BITS, np.int32)
        voters = pixels
        for _ in range(RAY_LENGTH):
            votes *= inputs.transmissions.take(voters + offset)
            votes >>= TRANSMISSION_BITS  # A fixed-point product has twice the fractional bits.
            voters = voters + step
            choices = labels.take(voters)
            # The factor is 1 for a voter with the rival's label, -1 with the own label, or else 0.
            lead += votes * ((choices == rivals).view(np.int8) - (choices == own).view(np.int8))
    return lead >> TRANSMISSION_BITS


def _colour_distances(pixels: Ints, labels: Labels, inputs: SweepInputs, means: Ints) -> Ints:
    """Return the clipped, weighted L1 distance of each pixel from the mean colour of a label."""
    distances = np.zeros(pixels.size, np.int32)
    for channel in range(inputs.channels):
        values = inputs.colours.take(pixels * inputs.channels + channel).astype(np.int16)
        distances += abs(values * inputs.channel_weights[channel] - means[labels, channel])
    return np.minimum(distances, inputs.max_colour_distance)


def _keeps_labels_connected(labels: Labels, pixels: Ints, targets: Labels, width: int) -> Bools:
    """Check that each pixel touches its target, and that its own label stays in one component.

    The second holds if the label's pixels around it that touch it form exactly one arc.
    """
    own = labels.take(pixels)
    sides = (-width, 1, width, -1)
    touches_target = np.zeros(pixels.size, bool)
    arcs = np.zeros(pixels.size, np.int8)
    # Go clockwise, and count each arc at the last side that it covers.
    for side, next_side in zip(sides, sides[1:] + sides[:1], strict=True):
        beside = labels.take(pixels + side)
        touches_target |= beside == targets
        arc_goes_on = labels.take(pixels + side + next_side) == own
        arc_goes_on &= labels.take(pixels + next_side) == own
        arcs += (beside == own) & ~arc_goes_on
    return np.asarray(touches_target & (arcs == 1))

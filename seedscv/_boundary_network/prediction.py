"""Predicts an image's boundary map: the strength of a boundary between each two adjacent pixels.

The map comes from a small U-Net. This module fits any image to that network: it fills the outside
of a mask, passes the channels three at a time, and keeps the maximum of the resulting maps. A
strength is a byte, ``255 * sqrt(probability)``.

The network knows one scale, that of photographs of about 0.15 megapixels. A large image with large
superpixels is therefore reduced first. What is still large is processed in overlapping tiles, which
give exactly the numbers that one pass over the whole would give.
"""

import functools
import math
from collections.abc import Callable
from itertools import pairwise, product

import numpy as np

from seedscv._boundary_network import inference
from seedscv._boundary_network.architecture import COARSEST_STRIDE, MAX_ACTIVATION, NEUTRAL
from seedscv._boundary_network.weights import BoundaryWeights
from seedscv._core.arrays import Bools, Bytes, area_of
from seedscv._core.boundary_map import BoundaryMap
from seedscv._core.libraries.cv import load_cv2
from seedscv._core.prepared_image import PreparedImage
from seedscv._core.workspace import Workspace

_MAX_SUPERPIXEL_SIZE = 600
"""The image is halved while a mean superpixel has more pixels than this. Lower is faster, but
places the boundaries less exactly."""
_MIN_PIXELS_TO_HALVE = 400_000
"""An image with no more pixels than this is not halved, whatever the size of its superpixels."""
_MAX_TILE_SIDE = 768
"""The longest side of a tile, in pixels. Smaller tiles take less memory, and overlap more."""
_OVERLAP = 3 * COARSEST_STRIDE
"""The pixels around a tile that its result depends on: the reach of the receptive field."""
_ODDS_PER_STEP = 1.0157477085866857
"""The factor on the odds for one step of the network's output, exp(1 / ACTIVATION_STEPS)."""


def predict_boundaries(
    image: PreparedImage,
    count: int,
    weights: BoundaryWeights,
    workspace: Workspace,
    compiled: bool,
) -> BoundaryMap:
    """Return the boundary map of an image, at the scale that suits `count` superpixels."""
    predict = inference.predict_log_odds
    if compiled:
        from seedscv._boundary_network.compiled import predict_log_odds as predict
    halvings = choose_halvings(image, count)
    maps = (
        _predict_in_tiles(channels, functools.partial(predict, weights=weights), workspace)
        for channels in network_inputs(image, halvings)
    )
    right, below = functools.reduce(np.maximum, maps)
    return BoundaryMap(right, below, halvings)


def choose_halvings(image: PreparedImage, count: int) -> int:
    """Return how many times an image is halved before the network sees it."""
    area = area_of(image.shape, image.mask)
    halvings = 0
    # Each halving divides the area by 4.
    while area > 4**halvings * max(_MAX_SUPERPIXEL_SIZE * count, _MIN_PIXELS_TO_HALVE):
        halvings += 1
    return halvings


def network_inputs(image: PreparedImage, halvings: int) -> list[Bytes]:
    """Return the reduced image as (h, w, 3) inputs of the network, one for every three channels.

    The network expects lightness and two opponent colours, which a photograph already has. In any
    other image, the first band of each three is used as the lightness, and the other two as the
    colours, at half their contrast. A missing colour is filled with `NEUTRAL`, which means grey.
    """
    colours = image.colours if image.mask is None else _fill_outside(image.colours, image.mask)
    for _ in range(halvings):
        colours = _halve(colours)
    inputs = []
    for first in range(0, len(image.weights), 3):
        channels, weights = colours[..., first : first + 3], image.weights[first : first + 3]
        if len(set(weights)) == 1:  # Only a photograph weighs its channels differently.
            bands = channels
            channels = np.full((*bands.shape[:2], 3), NEUTRAL, np.uint8)
            channels[..., 0] = bands[..., 0]
            channels[..., 1 : len(weights)] = bands[..., 1:] // 2 + NEUTRAL // 2
        inputs.append(np.ascontiguousarray(channels))
    return inputs


def _fill_outside(colours: Bytes, mask: Bools) -> Bytes:
    """Give each pixel outside the mask the colour of the nearest one inside.

    The rim of the mask then looks like no boundary, and the values outside have no influence.
    """
    cv2 = load_cv2()
    outside = (~mask).view(np.uint8)
    # The pixels inside are numbered from 1, in raster order.
    _, nearest = cv2.distanceTransformWithLabels(
        outside, cv2.DIST_L1, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    nearest -= 1
    return np.asarray(colours[mask].take(nearest, axis=0, mode="clip"))


def _halve(colours: Bytes) -> Bytes:
    """Return the rounded means of 2×2 blocks. An odd side first repeats its last pixels."""
    height, width, _ = colours.shape
    if height % 2 or width % 2:
        colours = np.pad(colours, [(0, height % 2), (0, width % 2), (0, 0)], mode="edge")
    rows = np.add(colours[::2], colours[1::2], dtype=np.uint16)
    return np.asarray((rows[:, ::2] + rows[:, 1::2] + 2) >> 2, np.uint8)  # Divide by 4, and round.


def _predict_in_tiles(
    channels: Bytes, predict: Callable[[Bytes], inference.Activations], workspace: Workspace
) -> Bytes:
    """Return the strengths on the right and on the lower side of each pixel, as (2, h, w)."""
    cv2 = load_cv2()
    height, width, _ = channels.shape
    # Pad the bottom and the right up to a multiple of the stride.
    margins = 0, -height % COARSEST_STRIDE, 0, -width % COARSEST_STRIDE
    padded = cv2.copyMakeBorder(channels, *margins, cv2.BORDER_REPLICATE)
    strengths = np.empty((2, *padded.shape[:2]), np.uint8)
    tiles = list(product(*map(_tile_spans, padded.shape[:2])))

    def predict_tiles(start: int, stop: int) -> None:
        for (top, bottom), (left, right) in tiles[start:stop]:
            above, before = min(top, _OVERLAP), min(left, _OVERLAP)
            window = padded[top - above : bottom + _OVERLAP, left - before : right + _OVERLAP]
            inner = _to_strengths(predict(window))[:, above:, before:]
            strengths[:, top:bottom, left:right] = inner[:, : bottom - top, : right - left]

    workspace.in_bands(predict_tiles, len(tiles))
    return np.ascontiguousarray(strengths[:, :height, :width])


def _tile_spans(length: int) -> list[tuple[int, int]]:
    """Divide a side into nearly equal spans whose ends are multiples of `COARSEST_STRIDE`."""
    cells, tiles = length // COARSEST_STRIDE, math.ceil(length / _MAX_TILE_SIDE)
    return list(pairwise(cells * tile // tiles * COARSEST_STRIDE for tile in range(tiles + 1)))


def _to_strengths(log_odds: inference.Activations) -> Bytes:
    """Convert the network's (h, w, 8) output to the strengths of single pixels, (2, 2h, 2w)."""
    height, width, _ = log_odds.shape
    strengths = _strength_table().take(log_odds + np.int16(MAX_ACTIVATION))
    # The eight outputs are (side, row, column) of a 2×2 block, and are spread out to the pixels.
    # Two pixels that lie side by side are moved as one 16-bit number, which is quicker.
    pairs = strengths.view(np.uint16).reshape(height, width, 2, 2).transpose(2, 0, 3, 1)
    return np.ascontiguousarray(pairs).view(np.uint8).reshape(2, 2 * height, 2 * width)


@functools.cache
def _strength_table() -> Bytes:
    """Tabulate ``255 * sqrt(probability)`` for each output, from -`MAX_ACTIVATION` upward."""
    # Unlike np.exp, repeated multiplication gives the same bits on every processor.
    powers = np.full(MAX_ACTIVATION, _ODDS_PER_STEP).cumprod()
    odds = np.concatenate([1 / powers[::-1], [1], powers])
    return np.asarray(np.rint(255 * np.sqrt(odds / (1 + odds))), np.uint8)

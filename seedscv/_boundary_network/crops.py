"""Random crops of labelled images, as batches on which to train the boundary network.

The network predicts whether a boundary separates each pixel from its right and its lower neighbour.
Its input is lightness and two opponent colours. For data augmentation, each crop is rescaled,
flipped and transposed at random, and gets a random contrast, colour and noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seedscv._boundary_network.architecture import NEUTRAL
from seedscv._core.arrays import Bytes, Floats, Ints
from seedscv._core.libraries.cv import load_cv2

CROP_SIDE = 128
"""The side of a crop in pixels. It is about the width of the network's receptive field."""
_MAX_NOISE = 20
"""The largest standard deviation of added noise, in grey levels."""
_NOISE_PER_CHANNEL = np.array([0.75, 0.7, 0.65], np.float32)
"""The standard deviation in each input channel, if red, green and blue have independent noise with
a standard deviation of 1."""


class Augmentation(NamedTuple):
    """How the crops of an image are varied. A name that ends in `_rate` is a probability."""

    upside_down_rate: float
    transpose_rate: float
    rescale_rate: float
    scales: tuple[float, float]
    """The smallest and the largest factor by which a rescaled crop is enlarged."""
    contrast_spread: float
    """The standard deviation of the logarithm of the factors on contrast and on saturation."""
    recolour_rate: float = 0.0
    grey_rate: float = 0.0
    invert_rate: float = 0.0
    noise_rate: float = 0.0


class SegmentedImage(NamedTuple):
    """An image with its true segmentations."""

    channels: Bytes
    """The input of the network, (H, W, 3)."""
    truths: Ints
    """One label map for each annotator, (T, H, W). Unlabelled pixels are negative in all maps."""
    augmentation: Augmentation


class Batch(NamedTuple):
    """Crops to train on. All arrays are float32, with the channels last."""

    inputs: Floats
    """The channels minus `NEUTRAL`, (N, side, side, 3)."""
    targets: Floats
    """The share of annotators who drew each boundary, (N, side / 2, side / 2, 8)."""
    is_known: Floats
    """1 where both pixels of a target are labelled, and otherwise 0. It has the targets' shape."""


def draw_batch(images: Sequence[SegmentedImage], rng: np.random.Generator) -> Batch:
    """Return one random, augmented crop of each image."""
    inputs, targets, is_known = [], [], []
    for image in images:
        channels, truths = _random_crop(image, rng)
        inputs.append(_vary_colours(channels, image.augmentation, rng))
        here = truths[:, :-1, :-1]
        neighbours = np.stack([truths[:, :-1, 1:], truths[:, 1:, :-1]])
        targets.append(_in_output_layout((neighbours != here).mean(axis=1, dtype=np.float32)))
        is_known.append(_in_output_layout((neighbours[:, 0] >= 0) & (here[0] >= 0)))
    return Batch(np.stack(inputs), np.stack(targets), np.stack(is_known).astype(np.float32))


def _in_output_layout(planes: Floats) -> Floats:
    """Rearrange (2, side, side) values into the network's (side / 2, side / 2, 8) outputs."""
    half = CROP_SIDE // 2
    # The eight outputs are (right or lower side, row, column) within a block of 2×2 pixels.
    return planes.reshape(2, half, 2, half, 2).transpose(1, 3, 0, 2, 4).reshape(half, half, 8)


def _random_crop(image: SegmentedImage, rng: np.random.Generator) -> tuple[Bytes, Ints]:
    """Return a rescaled and reoriented crop, and its truths with one more row and column."""
    cv2, augmentation, side = load_cv2(), image.augmentation, CROP_SIDE + 1
    source_side = side
    if rng.random() < augmentation.rescale_rate:
        # The scale is drawn uniformly in its logarithm.
        source_side = round(side / np.exp(rng.uniform(*np.log(augmentation.scales))))
    channels, truths = _random_window(image, source_side, rng)
    if source_side != side:
        interpolation = cv2.INTER_AREA if source_side > side else cv2.INTER_CUBIC
        channels = cv2.resize(channels, (side, side), interpolation=interpolation)
        nearest = ((np.arange(side) + 0.5) * source_side / side).astype(int)
        truths = truths.take(nearest, axis=1).take(nearest, axis=2)
    if rng.random() < augmentation.upside_down_rate:
        channels, truths = cv2.flip(channels, 0), truths[:, ::-1]
    if rng.random() < augmentation.transpose_rate:
        channels, truths = cv2.transpose(channels), truths.swapaxes(1, 2)
    if rng.random() < 0.5:
        channels, truths = cv2.flip(channels, 1), truths[:, :, ::-1]
    return channels[:-1, :-1], np.ascontiguousarray(truths)


def _random_window(
    image: SegmentedImage, side: int, rng: np.random.Generator
) -> tuple[Bytes, Ints]:
    """Return a square window. Where the image is too small, the window is unlabelled padding."""
    height, width, _ = image.channels.shape
    # Positions are drawn past the borders and then clipped, or the borders would rarely be seen.
    top, left = (
        min(max(int(rng.integers(-side // 4, max(length - side, 0) + side // 4)), 0), limit)
        for length, limit in ((height, max(height - side, 0)), (width, max(width - side, 0)))
    )
    channels = image.channels[top : top + side, left : left + side]
    truths = image.truths[:, top : top + side, left : left + side]
    if channels.shape[:2] != (side, side):
        missing = [(0, side - length) for length in channels.shape[:2]]
        channels = np.pad(channels, [*missing, (0, 0)], mode="edge")
        truths = np.pad(truths, [(0, 0), *missing], constant_values=-1)
    return channels, truths


def _vary_colours(channels: Bytes, augmentation: Augmentation, rng: np.random.Generator) -> Floats:
    """Return the channels minus `NEUTRAL`, with random contrast, colour and noise."""
    contrast, saturation = np.exp(rng.normal(0, augmentation.contrast_spread, 2))
    # This matrix maps lightness and the two colours to their new values.
    mixing = contrast * np.diag([1, saturation, saturation])
    if rng.random() < augmentation.recolour_rate:
        angle = rng.uniform(0, 2 * np.pi)  # Rotating the two colours changes the hue.
        mixing[1:, 1:] @= [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        # In a multispectral image, every band shares some of the lightness.
        mixing[1:, 0] = rng.normal(0, 0.2, 2)
    if rng.random() < augmentation.invert_rate:
        mixing[0] *= -1
    is_grey = rng.random() < augmentation.grey_rate or (channels[..., 1] == NEUTRAL).all()
    if is_grey:
        mixing[1:] = 0
    centred = channels.astype(np.float32) - NEUTRAL
    brightness = rng.normal(0, 64 * augmentation.contrast_spread)
    varied = load_cv2().transform(centred, np.column_stack([mixing, [brightness, 0, 0]]))
    if rng.random() < augmentation.noise_rate:
        deviations = np.array([1, 0, 0], np.float32) if is_grey else _NOISE_PER_CHANNEL
        noise = rng.standard_normal(varied.shape, np.float32)
        varied += noise * (deviations * np.float32(rng.uniform(0, _MAX_NOISE)))
    return np.asarray(varied.clip(-NEUTRAL, NEUTRAL - 1))

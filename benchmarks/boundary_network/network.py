"""Train the boundary network from scratch, on photographs and generated micrographs."""

import cv2
import numpy as np
import torch
from tqdm import tqdm

from benchmarks.boundary_network.microscopy import generate_micrograph
from seedscv._boundary_network.crops import Augmentation, SegmentedImage, draw_batch
from seedscv._boundary_network.training import TrainableNetwork, train
from seedscv._prepare.quantisation.calibration import _LAB_FROM_RGB

_PEAK_RATE = 0.01
_BATCH_SIZE = 8
_MICROGRAPHS = 400
_MICROGRAPH_RATE = 0.11
"""The share of the crops that are generated. More would cost accuracy on photographs."""

_FOR_PHOTOGRAPHS = Augmentation(
    upside_down_rate=0,
    transpose_rate=0.25,
    rescale_rate=0.6,
    scales=(0.6, 1.35),
    contrast_spread=0.2,
    recolour_rate=0.25,
    grey_rate=0.15,
    invert_rate=0.06,
    noise_rate=0.2,
)
_FOR_MICROGRAPHS = _FOR_PHOTOGRAPHS._replace(
    upside_down_rate=0.5, transpose_rate=0.5, rescale_rate=0, recolour_rate=0.1, grey_rate=0.05
)


def _segmented_image(image, truths, augmentation):
    if image.ndim == 2:
        image = np.dstack([image] * 3)
    channels = cv2.transform(image, _LAB_FROM_RGB)
    return SegmentedImage(channels, np.array(truths, np.int16), augmentation)


def train_network(samples, steps, rng):
    """Return the integer weights of a network that is trained for `steps` batches."""
    torch.set_num_threads(1)
    photographs = [
        _segmented_image(sample.image, sample.segments, _FOR_PHOTOGRAPHS) for sample in samples
    ]
    micrographs = []
    for _ in range(_MICROGRAPHS):
        image, labels = generate_micrograph(rng)
        micrographs.append(_segmented_image(image, [labels], _FOR_MICROGRAPHS))

    def next_batch():
        sources = [
            micrographs if rng.random() < _MICROGRAPH_RATE else photographs
            for _ in range(_BATCH_SIZE)
        ]
        return draw_batch([images[rng.integers(len(images))] for images in sources], rng)

    torch.manual_seed(int(rng.integers(2**31)))
    network = TrainableNetwork()
    losses = train(network, next_batch, steps, _PEAK_RATE)
    for _ in tqdm(losses, total=steps, unit="batch", leave=False, disable=None):
        pass
    return network.export()

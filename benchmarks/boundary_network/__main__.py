"""Train the boundary network from scratch, on BSDS500 train and generated micrographs."""

import argparse
import json
import time
from pathlib import Path

import cv2
import numpy as np
import torch

from benchmarks.boundary_network.microscopy import generate_micrograph
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._boundary_network.crops import Augmentation, TrainingImage, draw_batch
from seedscv._boundary_network.training import TrainableNetwork, train
from seedscv._prepare.quantisation.calibration import _LAB_FROM_RGB

STEPS = 34_000
_PEAK_RATE = 0.01
_BATCH_SIZE = 8
_MICROGRAPHS = 400
_MICROGRAPH_RATE = 0.11
"""The share of the crops that are generated. More would cost accuracy on photographs."""

# Photographs are never turned upside down, so that the merge score can be fitted on such views.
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


def training_image(image, truths, augmentation):
    if image.ndim == 2:
        image = np.dstack([image] * 3)
    channels = cv2.transform(image, _LAB_FROM_RGB)
    return TrainingImage(channels, np.array(truths, np.int16), augmentation)


def train_network(entries, steps, rng, checkpoint):
    photographs = [
        training_image(sample.image, sample.segments, _FOR_PHOTOGRAPHS)
        for sample in map(read_sample, entries)
    ]
    micrographs = []
    for _ in range(_MICROGRAPHS):
        image, labels = generate_micrograph(rng)
        micrographs.append(training_image(image, [labels], _FOR_MICROGRAPHS))

    def next_batch():
        sources = [
            micrographs if rng.random() < _MICROGRAPH_RATE else photographs
            for _ in range(_BATCH_SIZE)
        ]
        return draw_batch([images[rng.integers(len(images))] for images in sources], rng)

    torch.manual_seed(int(rng.integers(2**31)))
    network, losses = TrainableNetwork(), []
    for step, loss in enumerate(train(network, next_batch, steps, _PEAK_RATE), 1):
        losses.append(loss)
        if step % 500 == 0 or step == steps:
            print(step, np.mean(losses[-500:]), time.process_time(), time.ctime(), flush=True)
            checkpoint.write_text(json.dumps(network.export().encode()))
            torch.save(network.state_dict(), checkpoint.with_suffix(".pt"))
    return network.export()


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.boundary_network", description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="BSDS500", help="the data set's folder")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--output", type=Path)
    args = parser.parse_args()
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    entries = find_entries(args.dataset, "train")
    train_network(entries, args.steps, np.random.default_rng(0), args.output)


if __name__ == "__main__":
    main()

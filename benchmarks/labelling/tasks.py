"""Labelling tasks to fit on: from BSDS500 train, generated scenes and generated volumes."""

import runpy
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage

import seedscv
from benchmarks import phantoms
from benchmarks.labelling import scenes

_EACH_SCENE, _EACH_VOLUME = 50, 8


class Task(NamedTuple):
    """`truth` has classes from 1, and 0 for void. A volume has a `spacing`."""

    kind: str
    values: np.ndarray
    truth: np.ndarray
    spacing: tuple | None = None

    def labeller(self, n_segments=None):
        if self.spacing is None:
            return seedscv.Labeller(self.values, n_segments)
        return seedscv.Labeller.of_volume(self.values, n_segments, spacing=self.spacing)


def load_brush(path):
    """The `scribbles` and `mean_iou` of the script that simulates strokes."""
    found = runpy.run_path(str(path))
    return found["scribbles"], found["mean_iou"]


def strokes_for(truth, seed, scribbles):
    """Simulated strokes; in a volume, on three evenly spaced slices."""
    if truth.ndim == 2:
        return scribbles(truth, seed)
    strokes = np.zeros(truth.shape, np.int32)
    for depth in np.arange(1, 4) * len(truth) // 4:
        strokes[depth] = scribbles(truth[depth], seed + depth)
    return strokes


def large_regions(regions, share):
    """Those over a share of the image, numbered from 1. The rest is void."""
    regions = regions.astype(np.intp) - regions.min() + 1
    return np.where(np.bincount(regions.ravel())[regions] > share * regions.size, regions, 0)


def careless(strokes, truth, rng):
    """As a hurried user would draw: a few strokes of each class, some with a wider brush."""
    kept, most = np.zeros_like(strokes), rng.choice([2, 3, 5, 8])
    for kind in np.unique(strokes[strokes > 0]):
        pieces, count = ndimage.label(strokes == kind)
        drawn = np.isin(pieces, 1 + rng.permutation(count)[: rng.integers(most // 2, most + 1)])
        kept[ndimage.maximum_filter(drawn, rng.choice([1, 1, 3, 5])) & (truth == kind)] = kind
    return kept


def all_tasks(samples, rng):
    photographs = [sample.image for sample in samples]
    for image, people in ((sample.image, sample.segments) for sample in samples):
        yield Task("regions", image, large_regions(people[0], 0.01))
        other = large_regions(people[rng.integers(1, len(people))], 0.001)[:, ::-1]
        image = (
            image[:, ::-1]
            if rng.random() < 0.7
            else cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)[:, ::-1]
        )
        shares = np.bincount(other.ravel()) / other.size
        objects = 1 + np.flatnonzero((shares[1:] > 0.03) & (shares[1:] < 0.5))
        if objects.size and rng.random() < 0.4:
            yield Task("cut-out", image, 1 + (other == rng.choice(objects)))
        elif np.count_nonzero(shares) < 20:
            yield Task("details", image, other)
    for scene in scenes.SCENES:
        for _ in range(_EACH_SCENE):
            yield Task(scene.__name__, *scene(rng, photographs))
    for seed in range(_EACH_VOLUME):
        for phantom in phantoms.ct, phantoms.nuclei, phantoms.membranes, phantoms.mri:
            values, truth, spacing = phantom(seed)
            truth = large_regions(truth > 0 if phantom is phantoms.nuclei else truth, 0.003)
            yield Task(phantom.__name__, values, truth, spacing)

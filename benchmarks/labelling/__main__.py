"""Refit seedscv/_labelling/fusion.json on BSDS500 train and generated data."""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from tqdm import tqdm

from benchmarks.labelling.tasks import all_tasks, careless, load_brush, strokes_for
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._labelling.evidence import collect_evidence
from seedscv._labelling.fusion import WEIGHTS_FILE
from seedscv._labelling.seeds import Seeds
from seedscv._labelling.strokes import find_marked_pixels

HIDDEN = 32
_SAMPLED, _PARTS, _TASKS_A_STEP = 1200, 4, 4
_STEPS, _RATE, _WARM_UP, _DECAY = 20_000, 0.008, 100, 0.02
_ENTROPY = 0.15
"""The weight of the cross-entropy beside the overlap, which alone has no slope far from a tie."""
_JITTER = 0.25
"""Noise on the cues of a whole task, in deviations, so that tasks are not known by them."""


class Case(NamedTuple):
    """Of some superpixels: the cues, (n, classes, cues), and the true pixels, (n, classes)."""

    kind: str
    cues: np.ndarray
    pixels: np.ndarray


def case_of(kind, superpixels, strokes, truth, rng):
    marks = Seeds.from_marked_pixels(find_marked_pixels(strokes, truth.shape, 0), superpixels)
    local, overall = collect_evidence(superpixels, marks.counts)
    pixels = [
        np.bincount(superpixels.labels[truth == c], None, superpixels.count) for c in marks.classes
    ]
    pixels = np.column_stack(pixels)
    chances = (pixels / np.sqrt(pixels.sum(axis=0))).sum(axis=1)
    chances = np.minimum(_SAMPLED * chances / chances.sum(), 1)
    rows = np.flatnonzero(rng.random(len(chances)) < chances)
    cues = np.dstack([local[..., rows].transpose(2, 0, 1), np.tile(overall, (rows.size, 1, 1))])
    return Case(kind, cues.astype("f2"), (pixels[rows] / chances[rows, None]).astype("f4"))


def cases_of(tasks, scribbles, rng):
    for seed, task in enumerate(tqdm(tasks, disable=None)):
        strokes = strokes_for(task.truth, seed, scribbles)
        if np.unique(strokes).size > 2:
            count = None if rng.random() < 0.85 else rng.integers(500, 5000)
            superpixels = task.labeller(count)._superpixels
            yield case_of(task.kind, superpixels, strokes, task.truth, rng)
            few = careless(strokes, task.truth, rng)
            yield case_of(f"{task.kind}, few strokes", superpixels, few, task.truth, rng)


def _slopes(scores, pixels):
    """Of the loss: minus the mean soft intersection over union, and some cross-entropy."""
    guesses = np.exp(scores - scores.max(axis=1, keepdims=True))
    guesses /= guesses.sum(axis=1, keepdims=True)
    sizes, common = pixels.sum(axis=1, keepdims=True), (guesses * pixels).sum(axis=0)
    union = (guesses * sizes).sum(axis=0) + pixels.sum(axis=0) - common + 1
    slopes = ((sizes - pixels) * common / union - pixels) / union / pixels.shape[1]
    slopes = guesses * (slopes - (slopes * guesses).sum(axis=1, keepdims=True))
    wanted = pixels / np.sqrt(pixels.sum(axis=0) + 1)
    wanted /= wanted.sum() + 1e-9
    return slopes + _ENTROPY * (guesses * wanted.sum(axis=1, keepdims=True) - wanted)


def train(cases, rng, steps=_STEPS):
    """Adam. Returns the units as `fusion.json` holds them."""
    some = np.concatenate([case.cues[::50].reshape(-1, case.cues.shape[2]) for case in cases])
    mean, spread = some.mean(axis=0, dtype=float), some.std(axis=0, dtype=float) + 1e-3
    centre, scale, inputs = mean.astype("f4"), spread.astype("f4"), len(mean)
    jitter = _JITTER * (cases[0].cues == cases[0].cues[0]).all(axis=(0, 1))
    seen = [(case.cues - centre) / scale for case in cases]
    units = rng.normal(0, inputs**-0.5, (HIDDEN, inputs + 2)).astype("f4")
    first, second = np.zeros((2, *units.shape), "f4")
    for step in range(1, steps + 1):
        gradient = np.zeros_like(units)
        for index in rng.integers(len(cases), size=_TASKS_A_STEP):
            part = slice(rng.integers(_PARTS), None, _PARTS)
            pixels = cases[index].pixels[part]
            noise = rng.normal(size=inputs) + rng.normal(0, 0.5, (pixels.shape[1], inputs))
            cues = (seen[index][part] + (jitter * noise).astype("f4")).reshape(-1, inputs)
            active = np.maximum(cues @ units[:, :-2].T + units[:, -2], 0)
            slopes = _slopes((active @ units[:, -1]).reshape(pixels.shape), pixels).ravel()
            below = slopes[:, None] * units[:, -1] * (active > 0)
            gradient += np.column_stack([below.T @ cues, below.sum(axis=0), slopes @ active])
        first += 0.1 * (gradient - first)
        second += 0.01 * (gradient**2 - second)
        rate = _RATE * min(step / _WARM_UP, 1 - step / steps)
        units -= rate * (first / (np.sqrt(second) + 1e-8) + _DECAY * units)
    weights = units[:, :-2] / spread
    return np.column_stack([weights, units[:, -2] - weights @ mean, units[:, -1]])


def as_text(units):
    """JSON with a line for each unit."""
    text = json.dumps({"units": units.round(4).tolist()}, separators=(",", ":"))
    return text.replace("[[", "[\n[").replace("],[", "],\n[") + "\n"


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.labelling", description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="BSDS500", help="the data set's folder")
    parser.add_argument("scribbles", type=Path, help="the script that simulates strokes")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    rng = np.random.default_rng(0)
    samples = [read_sample(entry) for entry in find_entries(args.dataset, "train")]
    cases = list(cases_of(all_tasks(samples, rng), load_brush(args.scribbles)[0], rng))
    WEIGHTS_FILE.write_text(as_text(train(cases, rng)))


if __name__ == "__main__":
    main()

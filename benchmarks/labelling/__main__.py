"""Train seedscv/_labelling/fusion.json again, on BSDS500 train and generated data."""

import argparse
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from benchmarks.labelling.tasks import load_simulator, training_tasks
from benchmarks.labelling.training import to_json, train, training_case
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._labelling.fusion import WEIGHTS_FILE

_OTHER_COUNT_SHARE = 0.12
"""The share of the tasks that get fewer superpixels than the default."""
_LEARNED_PRESET_SHARE = 0.2
"""The share of the images that are segmented with ``preset="learned"``."""


def cases_of(task, paintings, rng):
    """Return a training case for each painting of a task that has two classes or more."""
    count = rng.integers(500, 5000) if rng.random() < _OTHER_COUNT_SHARE else None
    is_learned = task.spacing is None and rng.random() < _LEARNED_PRESET_SHARE
    options = {"preset": "learned"} if is_learned else {}
    superpixels = task.labeller(count, **options)._superpixels
    usable = [each for each in paintings if np.unique(each.strokes[each.strokes > 0]).size > 1]
    return [training_case(superpixels, painting, rng) for painting in usable]


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.labelling", description=__doc__)
    parser.add_argument("dataset", type=Path, metavar="BSDS500", help="the data set's folder")
    parser.add_argument("scribbles", type=Path, help="the script that simulates strokes")
    args = parser.parse_args()
    cv2.setNumThreads(1)
    samples = [read_sample(entry) for entry in find_entries(args.dataset, "train")]
    scribbles = load_simulator(args.scribbles)["scribbles"]
    tasks = training_tasks(samples, scribbles, np.random.default_rng(0))
    cases = []
    for index, (task, paintings) in enumerate(tqdm(tasks, disable=None)):
        cases += cases_of(task, paintings, np.random.default_rng(index))
    WEIGHTS_FILE.write_text(to_json(train(cases, np.random.default_rng(0))))


if __name__ == "__main__":
    main()

"""Labelling from strokes, beside its peers. Rewrites docs/measurements/labelling.md."""

import argparse
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import color, feature, filters, segmentation
from sklearn.ensemble import RandomForestClassifier
from threadpoolctl import threadpool_limits

import seedscv
from benchmarks.doc_tables import ROOT, hardware
from benchmarks.experiments.report import Report
from benchmarks.labelling.tasks import Task, large_regions, load_brush, strokes_for
from benchmarks.sample import resized
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample

_PHOTOGRAPHS, _OF_A_DOMAIN = 30, 8
_CLASSES = {
    "streets": lambda truth: np.where(truth == 11, 0, truth + 1),
    "histology": lambda truth: 1 + (truth > 0),
    "em": lambda truth: 1 + (truth == 0),
    "ct_abdomen": lambda truth: large_regions(truth, 0.003),
    "mni_brain": lambda truth: large_regions(truth, 0),
    "nuclei": lambda truth: 1 + (truth > 0),
}
_BETAS = (130, 2000, 20_000)
OURS, FOREST = "`Labeller`", "Random forest"


def _channels(task):
    return None if task.values.ndim == task.truth.ndim else -1


def _lab(task):
    return task.values.astype(float) if _channels(task) is None else color.rgb2lab(task.values)


# Each method prepares a task, and gives a function of the strokes.
def random_walker(task, beta):
    options = {"beta": beta, "mode": "bf", "channel_axis": _channels(task)}
    return partial(_walked, _lab(task) / np.ptp(_lab(task)), options)


def _walked(values, options, strokes):
    classes, numbered = np.unique(strokes, return_inverse=True)
    return classes[segmentation.random_walker(values, numbered.reshape(strokes.shape), **options)]


def watershed(task):
    planes = [_lab(task)] if _channels(task) is None else np.moveaxis(_lab(task), -1, 0)
    gradient = np.sqrt(sum(filters.sobel(filters.gaussian(plane, 1)) ** 2 for plane in planes))
    return partial(segmentation.watershed, gradient)


def forest(task):
    values = task.values / np.float32(abs(task.values).max())
    features = feature.multiscale_basic_features(values, channel_axis=_channels(task), workers=1)

    def label(strokes):
        trees = RandomForestClassifier(50, random_state=0)
        trees.fit(features[strokes > 0], strokes[strokes > 0])
        return trees.predict(features.reshape(strokes.size, -1)).reshape(strokes.shape)

    return label


def grabcut(task):
    picture = np.dstack([task.values] * 3) if _channels(task) is None else task.values

    def label(strokes):
        start = np.array([cv2.GC_PR_BGD, cv2.GC_BGD, cv2.GC_FGD], np.uint8)[strokes]
        return 1 + cv2.grabCut(picture, start, None, None, None, 5, cv2.GC_INIT_WITH_MASK)[0] % 2

    return label


METHODS = {
    OURS: [Task.labeller],
    "Random walker, best of three β": [partial(random_walker, beta=beta) for beta in _BETAS],
    "Watershed": [watershed],
    FOREST: [forest],
    "GrabCut": [grabcut],
}


def load_sets(data):
    photographs = map(read_sample, find_entries(data / "bsds500", "val", limit=_PHOTOGRAPHS))
    sets = {"BSDS500": [Task("", s.image, large_regions(s.segments[0], 0.01)) for s in photographs]}
    for name in "streets", "histology", "em":
        images, truths = (
            [np.asarray(Image.open(path)) for path in sorted(folder.iterdir())[:_OF_A_DOMAIN]]
            for folder in (data / "domains" / name / part for part in ("images", "truth"))
        )
        pairs = zip(images, truths, strict=True)
        sets[name] = [
            Task(name, image, _CLASSES[name](truth.astype(int))) for image, truth in pairs
        ]
    return sets


def load_volumes(data):
    sets = {}
    for name in "ct_abdomen", "mni_brain", "nuclei":
        with np.load(data / "volumes" / f"{name}.npz") as found:
            truth = _CLASSES[name](found["truth"])
            sets[name] = [Task(name, found["image"], truth, tuple(found["spacing"]))]
    return sets


def accuracy(sets, methods, scribbles, mean_iou):
    columns = []
    for tasks in sets.values():
        drawn = [(task, strokes_for(task.truth, i, scribbles)) for i, task in enumerate(tasks)]
        columns.append([])
        for settings in map(METHODS.get, methods):
            if grabcut in settings and max(task.truth.max() for task in tasks) > 2:
                columns[-1].append("")
                continue
            scores = [
                [mean_iou(m(task)(marks), task.truth) for m in settings] for task, marks in drawn
            ]
            columns[-1].append(f"{np.mean(scores, axis=0).max():.3f}")
    return ["Mean IoU", *sets], list(zip(methods, *columns, strict=True))


def _seconds(method, task, strokes):
    """Of the first result, and of one more."""
    start = time.process_time()
    label = method(task)
    label(strokes)
    first = time.process_time()
    label(strokes)
    return first - start, time.process_time() - first


def speed(sets, scribbles):
    rows = []
    for name, tasks in sets.items():
        drawn = [(task, scribbles(task.truth, i)) for i, task in enumerate(tasks[:5])]
        _seconds(Task.labeller, *drawn[0])
        times = np.array([[_seconds(m, *each) for m in (Task.labeller, forest)] for each in drawn])
        ours, ratios = np.median(times[:, 0], 0), np.median(times[:, 1] / times[:, 0], 0)
        cells = [
            cell
            for t, r in zip(ours, ratios, strict=True)
            for cell in (f"{1000 * t:.0f} ms", f"{r:.1f}×")
        ]
        rows.append([name, "×".join(map(str, tasks[0].truth.shape)), *cells])
    return ["Set", "Size", "First result", "Forest takes", "A new stroke", "Forest takes"], rows


def scaling(volume, scribbles):
    small = resized((512, 512))
    strokes = scribbles(1 + seedscv.merge_tree(small).labels(20) % 4, 0).astype(np.uint8)
    cases = []
    for size in (512, 512), (1024, 1024), (2000, 1500), (4000, 3000):
        drawn = cv2.resize(strokes, size, interpolation=cv2.INTER_NEAREST)
        cases.append((Task("", resized(size), drawn), drawn))
    cases.append((volume, strokes_for(volume.truth, 0, scribbles)))
    rows = []
    for task, drawn in cases:
        tracemalloc.start()
        labeller = task.labeller()
        labeller(drawn)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        first, again = _seconds(Task.labeller, task, drawn)
        size, count = "×".join(map(str, drawn.shape)), f"{labeller._superpixels.count:,}"
        rows.append(
            [size, count, f"{first:.2f} s", f"{1000 * again:.0f} ms", f"{peak / 1e6:.0f} MB"]
        )
    return ["Size", "Superpixels", "First result", "A new stroke", "Peak of arrays"], rows


def guidance(sets, scribbles, mean_iou):
    """What five more dabs gain, where the confidence is lowest and anywhere."""
    rows, rng = [["Lowest confidence"], ["Random places"]], np.random.default_rng(0)
    for tasks in sets.values():
        gains = []
        for seed, task in enumerate(tasks):
            labeller, first = task.labeller(), scribbles(task.truth, seed)
            for is_guided in True, False:
                strokes = first.copy()
                before = mean_iou(labeller(strokes), task.truth)
                for _ in range(5):
                    sure = ndimage.uniform_filter(labeller.confidence, 15)
                    sure = sure if is_guided else rng.random(sure.shape)
                    y, x = np.unravel_index(np.where(task.truth, sure, 2).argmin(), sure.shape)
                    dab = np.s_[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4]
                    strokes[dab] = task.truth[dab]
                    after = mean_iou(labeller(strokes), task.truth)
                gains.append(after - before)
        for row, gain in zip(rows, np.reshape(gains, (-1, 2)).mean(axis=0), strict=True):
            row.append(f"{gain:+.3f}")
    return ["Five more dabs at", *sets], rows


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.strokes", description=__doc__)
    parser.add_argument("data", type=Path, help="holds bsds500, domains, volumes and scribbles.py")
    tables = ["accuracy", "volumes", "guidance", "speed", "scaling"]
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    args = parser.parse_args()
    cv2.setNumThreads(1)
    threadpool_limits(1)
    warnings.filterwarnings("ignore", "The probability range")
    brush, sets, volumes = (
        load_brush(args.data / "scribbles.py"),
        load_sets(args.data),
        load_volumes(args.data),
    )
    made = {
        "accuracy": (partial(accuracy, sets, list(METHODS), *brush), ""),
        "volumes": (partial(accuracy, volumes, [OURS, "Watershed", FOREST], *brush), ""),
        "guidance": (partial(guidance, sets, *brush), ""),
        "speed": (partial(speed, sets, brush[0]), f"Processor time on one thread ({hardware()})."),
        "scaling": (partial(scaling, volumes["ct_abdomen"][0], brush[0]), ""),
    }
    for name in args.only:
        measure, caption = made[name]
        Report(ROOT).table(f"strokes-{name}", *measure(), caption)


if __name__ == "__main__":
    main()

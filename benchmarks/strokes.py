"""Measure the Labeller and the Classifier beside peers. Rewrites docs/measurements/labelling.md."""

import argparse
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import cv2
import dask
import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

import seedscv
from benchmarks.doc_tables import ROOT, hardware
from benchmarks.experiments.report import Report
from benchmarks.labelling import classifying, painting, peers
from benchmarks.labelling.data_sets import load_images, load_volumes, read_domain
from benchmarks.labelling.tasks import Task, load_simulator, strokes_for
from benchmarks.sample import resized

OURS = "`Labeller`"
LEARNED = '`Labeller`, `preset="learned"`'
FOREST = "Random forest"
METHODS = {
    OURS: [Task.labeller],
    LEARNED: [partial(Task.labeller, preset="learned")],
    "Random walker, best of three β": [
        partial(peers.random_walker, beta=beta) for beta in (130, 2000, 20_000)
    ],
    "Watershed": [peers.watershed],
    FOREST: [peers.forest],
    "GrabCut": [peers.grabcut],
}
"""The settings of each method. A table shows the best setting on each set."""
_IMAGES_PER_STYLE = 8
"""The table of styles uses this many images of each set."""


def accuracy(sets, methods, simulator):
    """Score each method on each set, with the simulator's strokes."""
    columns = []
    for tasks in sets.values():
        strokes = [
            strokes_for(t.truth, seed, simulator["scribbles"]) for seed, t in enumerate(tasks)
        ]
        has_two_classes = max(task.truth.max() for task in tasks) == 2
        column = []
        for name in methods:
            if name == "GrabCut" and not has_two_classes:
                column.append("")
                continue
            scores = [
                [simulator["mean_iou"](method(task)(marks), task.truth) for method in METHODS[name]]
                for task, marks in zip(tasks, strokes, strict=True)
            ]
            column.append(f"{np.mean(scores, axis=0).max():.3f}")
        columns.append(column)
    return ["Mean IoU", *sets], list(zip(methods, *columns, strict=True))


def styles(sets, simulator):
    """Score each style of painting. A cell has the Labeller, and the best peer in brackets."""
    methods = [Task.labeller, peers.watershed, peers.forest]
    columns = []
    for tasks in sets.values():
        scores = []
        for seed, task in enumerate(tasks[:_IMAGES_PER_STYLE]):
            prepared = [method(task) for method in methods]
            for style in painting.STYLES:
                strokes = painting.paint(task.truth, style, np.random.default_rng(seed))
                scores += [simulator["mean_iou"](label(strokes), task.truth) for label in prepared]
        means = np.reshape(scores, (-1, len(painting.STYLES), len(methods))).mean(axis=0)
        columns.append([f"{ours:.3f} ({max(others):.3f})" for ours, *others in means])
    titles = [style.capitalize() for style in painting.STYLES]
    return ["Mean IoU (best peer)", *sets], list(zip(titles, *columns, strict=True))


def carving(tasks, simulator):
    """Score single cells, each from one dab in it and one in each neighbour. Membranes are void."""
    methods = {
        OURS: METHODS[OURS][0],
        LEARNED: METHODS[LEARNED][0],
        "Watershed of the inverted, blurred image": peers.dark_wall_watershed,
    }
    rows = []
    for name, method in methods.items():
        scores = []
        for task in tasks:
            label = method(task)
            for strokes, cell in simulator["carvings"](task.truth):
                found = (label(strokes) == 1) & (task.truth > 0)
                scores.append((found & cell).sum() / (found | cell).sum())
        rows.append([name, f"{np.mean(scores):.3f}"])
    return ["Method", "IoU with the cell"], rows


def _seconds(method, task, strokes):
    """Return the time to the first result, and that of one more call."""
    start = time.process_time()
    label = method(task)
    label(strokes)
    first = time.process_time()
    label(strokes)
    return first - start, time.process_time() - first


def speed(sets, simulator):
    """Time the Labeller and the forest in turn, on five images of each set."""
    rows = []
    for name, tasks in sets.items():
        painted = [(t, simulator["scribbles"](t.truth, seed)) for seed, t in enumerate(tasks[:5])]
        _seconds(Task.labeller, *painted[0])  # The first call loads the compiled code.
        methods = Task.labeller, peers.forest
        times = np.array([[_seconds(method, *each) for method in methods] for each in painted])
        ours = np.median(times[:, 0], axis=0)
        ratios = np.median(times[:, 1] / times[:, 0], axis=0)
        row = [name, "×".join(map(str, tasks[0].truth.shape))]
        for seconds, ratio in zip(ours, ratios, strict=True):
            row += [f"{1000 * seconds:.0f} ms", f"{ratio:.1f}×"]
        rows.append(row)
    return ["Set", "Size", "First result", "Forest takes", "A new stroke", "Forest takes"], rows


def scaling(volume, simulator):
    """Measure the Labeller's time and memory on ever larger photographs, and on a volume."""
    scribbles = simulator["scribbles"]
    classes = 1 + seedscv.merge_tree(resized((512, 512))).labels(20) % 4
    small_strokes = scribbles(classes, 0).astype(np.uint8)
    cases = []
    for size in (512, 512), (1024, 1024), (2000, 1500), (4000, 3000):
        strokes = cv2.resize(small_strokes, size, interpolation=cv2.INTER_NEAREST)
        cases.append((Task("", resized(size), strokes), strokes))
    cases.append((volume, strokes_for(volume.truth, 0, scribbles)))
    rows = []
    for task, strokes in cases:
        tracemalloc.start()
        labeller = task.labeller()
        labeller(strokes)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        first, again = _seconds(Task.labeller, task, strokes)
        size = "×".join(map(str, strokes.shape))
        count = f"{labeller._superpixels.count:,}"
        rows.append(
            [size, count, f"{first:.2f} s", f"{1000 * again:.0f} ms", f"{peak / 1e6:.0f} MB"]
        )
    return ["Size", "Superpixels", "First result", "A new stroke", "Peak of arrays"], rows


def guidance(sets, simulator):
    """Measure what five more dabs gain, where the confidence is lowest and at random places."""
    rng = np.random.default_rng(0)
    rows = [["Lowest confidence"], ["Random places"]]
    for tasks in sets.values():
        gains = []
        for seed, task in enumerate(tasks):
            labeller = task.labeller()
            for is_guided in True, False:
                strokes = simulator["scribbles"](task.truth, seed)
                before = simulator["mean_iou"](labeller(strokes), task.truth)
                for _ in range(5):
                    confidence = ndimage.uniform_filter(labeller.confidence, 15)
                    ranks = confidence if is_guided else rng.random(confidence.shape)
                    y, x = np.unravel_index(np.where(task.truth, ranks, 2).argmin(), ranks.shape)
                    dab = np.s_[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4]
                    strokes[dab] = task.truth[dab]
                    classes = labeller(strokes)
                gains.append(simulator["mean_iou"](classes, task.truth) - before)
        for row, gain in zip(rows, np.reshape(gains, (-1, 2)).mean(axis=0), strict=True):
            row.append(f"{gain:+.3f}")
    return ["Five more dabs at", *sets], rows


_TABLES = {
    "accuracy": lambda data: partial(accuracy, load_images(data), list(METHODS)),
    "volumes": lambda data: partial(accuracy, load_volumes(data), [OURS, "Watershed", FOREST]),
    "styles": lambda data: partial(styles, load_images(data)),
    "carving": lambda data: partial(carving, read_domain(data, "em")),
    "guidance": lambda data: partial(guidance, load_images(data)),
    "speed": lambda data: partial(speed, load_images(data)),
    "scaling": lambda data: partial(scaling, load_volumes(data)["ct_abdomen"][0]),
    "classifier": lambda data: partial(classifying.beside_forest, load_images(data)),
    "tiles": lambda data: partial(classifying.in_tiles, load_images(data)),
}
"""For each table, a function that loads its data and returns a function of the simulator."""
_TIMED_TABLES = ("speed", "classifier")


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.strokes", description=__doc__)
    parser.add_argument("data", type=Path, help="holds bsds500, domains, volumes and scribbles.py")
    parser.add_argument("--only", nargs="+", choices=list(_TABLES), default=list(_TABLES))
    args = parser.parse_args()
    cv2.setNumThreads(1)
    threadpool_limits(1)
    dask.config.set(scheduler="synchronous")
    warnings.filterwarnings("ignore", "The probability range")
    simulator = load_simulator(args.data / "scribbles.py")
    for name in args.only:
        header, rows = _TABLES[name](args.data)(simulator)
        caption = f"Processor time on one thread ({hardware()})." if name in _TIMED_TABLES else ""
        Report(ROOT).table(f"strokes-{name}", header, rows, caption)


if __name__ == "__main__":
    main()

"""Tables on the `Classifier`: its accuracy and time beside a forest's, and its memory in tiles."""

import time
import tracemalloc
from itertools import product

import dask.array as da
import numpy as np
import zarr

import seedscv
from benchmarks.labelling import peers
from benchmarks.labelling.data_sets import DOMAINS
from seedscv.large import classify_tiled

_PAINTED = (0, 4)
"""The indices of the images that get strokes. The others are classified."""


def _fit_ours(tasks, strokes):
    classifier = seedscv.fit_classifier([task.values for task in tasks], strokes)
    return lambda task: classifier(task.values)


def _timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def beside_forest(sets, simulator):
    """Paint two images of each domain, and classify the other six with both methods in turn."""
    columns = []
    for name in DOMAINS:
        painted = [sets[name][index] for index in _PAINTED]
        strokes = [simulator["scribbles"](sets[name][index].truth, index) for index in _PAINTED]
        _fit_ours(painted, strokes)  # The first call loads the compiled code.
        ours, fitting_time = _timed(_fit_ours, painted, strokes)
        forest = peers.fit_forest(painted, strokes)
        scores = []
        times = []
        for task in (task for index, task in enumerate(sets[name]) if index not in _PAINTED):
            results = [_timed(method, task) for method in (ours, forest)]
            scores.append([simulator["mean_iou"](classes, task.truth) for classes, _ in results])
            times.append([seconds for _, seconds in results])
        columns.append(
            [
                *(f"{score:.3f}" for score in np.mean(scores, axis=0)),
                *(f"{1000 * seconds:.0f} ms" for seconds in np.median(times, axis=0)),
                f"{fitting_time:.1f} s",
            ]
        )
    titles = [
        "Mean IoU of `Classifier`",
        "Mean IoU of the forest",
        "A new image with `Classifier`",
        "A new image with the forest",
        "`fit_classifier`",
    ]
    return ["", *DOMAINS], list(zip(titles, *columns, strict=True))


def in_tiles(sets, simulator):
    """Classify slides that repeat one image of histology, as Zarr and as Dask arrays."""
    task = sets["histology"][0]
    classifier = seedscv.fit_classifier([task.values], [simulator["scribbles"](task.truth, 0)])
    chunk = np.pad(task.values, [(0, 2048 - side) for side in task.truth.shape] + [(0, 0)], "wrap")
    rows = []
    for side in 4096, 8192:
        slide = zarr.zeros((side, side, 3), dtype=np.uint8, chunks=chunk.shape)
        for top, left in product(range(0, side, len(chunk)), repeat=2):
            slide[top : top + len(chunk), left : left + len(chunk)] = chunk
        row = [f"{side}×{side}"]
        for array in slide, da.from_zarr(slide):
            tracemalloc.start()
            classify_tiled(array, classifier).max().compute()
            row.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
            tracemalloc.stop()
        rows.append(row)
    return ["Peak of arrays", "From Zarr", "From Dask"], rows

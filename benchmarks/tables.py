"""Measure the speed and memory of region tables, and rewrite their two tables in the docs.

    python -m benchmarks.tables

The first gives the CPU time of `region_stats` as a ratio to scikit-image's `regionprops_table`. The
second gives the peak memory of measuring large generated arrays tile by tile.
"""

import math
import time
import tracemalloc
from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import measure

import seedscv
from benchmarks.doc_tables import ROOT, hardware, markdown_table, replace_table
from seedscv._app.files.raster import WindowedArray
from seedscv._regions.columns import BOUNDARY_COLUMN, Columns
from seedscv._regions.tiles import measure_tiles

COUNT = 10_000
"""The number of regions in the timed label maps."""
ROUNDS = 3
"""Each call is timed this often, and its shortest time counts."""
# Each tiled case is the shape of an array, and the side of its square or cubic regions.
TILED_CASES = [((5000,) * 2, 30), ((16000,) * 2, 30), ((16000,) * 2, 15)]
TILED_CASES += [((400,) * 3, 17), ((860,) * 3, 17)]
VALUE_STATISTICS = ["minimum", "maximum", "median", "count"]
USUAL_COLUMNS = ["label", "area", "centroid", "bbox", "intensity_mean", "intensity_std"]


def median(inside, values):
    return np.median(values[inside])


def count(inside, values):
    return np.isfinite(values[inside]).sum()


def photograph(size):
    with Image.open(ROOT / "examples" / "coffee.png") as photo:
        image = np.asarray(photo.convert("RGB").resize(size, Image.Resampling.BICUBIC))
    return image, seedscv.segment(image, COUNT, start_label=1)


def blobs(side, dtype):
    noise = np.random.default_rng(0).normal(0, 100, (side,) * 3).astype(np.float32)
    volume = (2000 + 100 * ndimage.gaussian_filter(noise, 4) + noise / 2).astype(dtype)
    return volume, seedscv.segment_volume(volume, COUNT, start_label=1)


CASES = {
    "1350×900, RGB": partial(photograph, (1350, 900)),
    "3000×2000, RGB": partial(photograph, (3000, 2000)),
    "128³, float32": partial(blobs, 128, np.float32),
    "256³, uint16": partial(blobs, 256, np.uint16),
}


def shortest_times(*calls):
    times = np.zeros((ROUNDS, len(calls)))
    for round_, which in np.ndindex(times.shape):
        start = time.process_time()
        calls[which]()
        times[round_, which] = time.process_time() - start
    return times.min(axis=0)


def rows():
    for name, make in CASES.items():
        image, labels = make()
        ours = partial(seedscv.region_stats, labels, image, start_label=1)
        theirs = partial(measure.regionprops_table, labels, image)
        border = ["perimeter"] * (labels.ndim == 2)  # scikit-image has no surface
        extra = [*VALUE_STATISTICS, *border]
        more = ["intensity_min", "intensity_max", *(f"{each}_crofton" for each in border)]
        usual, peer, full, full_peer, *surface = shortest_times(
            ours,
            partial(theirs, USUAL_COLUMNS),
            partial(ours, extra=extra, spacing=(0.5,) * labels.ndim),
            partial(theirs, USUAL_COLUMNS + more, extra_properties=[median, count]),
            *[partial(ours, extra=[*extra, "surface"])] * (not border),
        )
        ratios = [usual / peer, full / full_peer, *(each / full_peer for each in surface)]
        cells = [f"{ratio:.2f}" for ratio in ratios] + [""] * len(border)
        yield name, *cells, f"{1000 * (surface or [full])[0]:.0f} ms"


def boxes(shape, side, *window):
    """Return a window of a label map of boxes, whose `side` does not divide the tiles' side."""
    places = np.ogrid[window]
    counts = [length // side + 1 for length in shape]
    return sum(
        (at // side * math.prod(counts[axis + 1 :])).astype("i4") for axis, at in enumerate(places)
    )


def noise(*window):
    shape = [part.stop - part.start for part in window]
    return np.random.default_rng(0).integers(0, 4096, (*shape, 1), np.uint16)


def tiled_rows():
    for shape, side in TILED_CASES:
        labels = WindowedArray(shape, np.dtype("i4"), partial(boxes, shape, side))
        values = WindowedArray((*shape, 1), np.dtype("u2"), noise, has_channels=True)
        columns = Columns((*VALUE_STATISTICS, BOUNDARY_COLUMN[len(shape)]), (0.5,) * len(shape))
        tracemalloc.start()
        table = measure_tiles(labels, values, 0, columns, lambda _, *job: list(map(*job)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield "×".join(map(str, shape)), f"{len(table['label']):,}", f"{peak / 1e6:.0f} MB"


if __name__ == "__main__":
    header = ["Input", "Usual columns", "All that both have", "With `surface` too", "Time for all"]
    replace_table("region-tables", f"{markdown_table(header, rows())}\n\nOn {hardware()}.")
    replace_table("tiled-tables", markdown_table(["Pixels", "Labels", "Peak"], tiled_rows()))

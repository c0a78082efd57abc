"""`region_stats` beside scikit-image's `regionprops_table`: python -m benchmarks.tables"""

import time
from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import measure

import seedscv
from benchmarks.doc_tables import ROOT, hardware, markdown_table, replace_table

COUNT, ROUNDS = 10_000, 3
USUAL = ["label", "area", "centroid", "bbox", "intensity_mean", "intensity_std"]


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


def least_times(*calls):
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
        extra = ["minimum", "maximum", "median", "count", *border]
        more = ["intensity_min", "intensity_max", *(f"{each}_crofton" for each in border)]
        usual, peer, full, full_peer, *surface = least_times(
            ours,
            partial(theirs, USUAL),
            partial(ours, extra=extra, spacing=(0.5,) * labels.ndim),
            partial(theirs, USUAL + more, extra_properties=[median, count]),
            *[partial(ours, extra=[*extra, "surface"])] * (not border),
        )
        ratios = [usual / peer, full / full_peer, *(each / full_peer for each in surface)]
        cells = [f"{ratio:.2f}" for ratio in ratios] + [""] * len(border)
        print(name, cells, usual, peer, full, full_peer, flush=True)
        yield name, *cells, f"{1000 * (surface or [full])[0]:.0f} ms"


if __name__ == "__main__":
    header = ["Input", "Usual columns", "All that both have", "With `surface` too", "Time for all"]
    replace_table("region-tables", f"{markdown_table(header, rows())}\n\nOn {hardware()}.")

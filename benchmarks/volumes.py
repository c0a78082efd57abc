"""segment_volume beside SimpleITK's SLIC and scikit-image's: accuracy, time, threads and memory.

    python -m benchmarks.volumes path/to/volumes             # every table
    python -m benchmarks.volumes path/to/volumes --only growth

The folder holds .npz files with `image`, `truth` and `spacing`. Needs SimpleITK, the dev extra and,
for the memory, Linux. The tables are written to docs/measurements/volumes.md.
"""

import argparse
import math
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import SimpleITK
from skimage.measure import label as label_components
from skimage.segmentation import slic

import seedscv
from benchmarks import phantoms
from benchmarks.doc_tables import hardware, publish
from seedscv.metrics import asa

ASKED = {"ct_abdomen": 1000, "mni_brain": 2000, "em_vnc": 2000, "nuclei": 300}
"""The number of supervoxels that the other libraries are asked for, by file. seedscv is then asked
for the number of connected components that each really made."""
SOFT_TISSUE = (-160, 240)
"""The window for CT, in Hounsfield units."""
ITK_WEIGHTS = (15, 30)
"""The values of SimpleITK's spatial proximity weight that are tried."""
SKIMAGE_OPTIONS = {"compactness": 0.15, "sigma": 0.5, "min_size_factor": 0.1, "channel_axis": None}
TIMED_FROM_VOXELS = 2_000_000
GROWING_SHAPES = [(100, 256, 256), (100, 512, 512), (400, 512, 512)]
VOXELS_PER_SUPERVOXEL = 4096


def achievable_dice(labels, truth):
    """Return the mean Dice score of the classes above 0, if each supervoxel takes its commonest."""
    classes = int(truth.max()) + 1
    pairs = labels.ravel().astype(np.int64) * classes + truth.ravel()
    table = np.bincount(pairs, minlength=(int(labels.max()) + 1) * classes).reshape(-1, classes)
    assigned_class = table.argmax(axis=1)
    true_sizes = table.sum(axis=0)
    correct_sizes = np.bincount(assigned_class, table.max(axis=1), classes)
    assigned_sizes = np.bincount(assigned_class, table.sum(axis=1), classes)
    present = np.flatnonzero(true_sizes[1:]) + 1
    return float(np.mean(2 * correct_sizes[present] / (assigned_sizes + true_sizes)[present]))


def scores(labels, truth):
    return asa(labels, truth), achievable_dice(labels, truth)


def timed(function, *arguments, **options):
    began = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - began


def windowed(name, image):
    """Scale the values to 0..255, as the other libraries need. seedscv gets the raw values."""
    is_ct = name.startswith("ct")
    low, high = SOFT_TISSUE if is_ct else (image.min(), np.percentile(image, 99.9))
    return ((image.astype(np.float32) - low) * np.float32(255 / (high - low))).clip(0, 255)


def simpleitk(values, spacing, count, truth):
    """Run SimpleITK's SLIC with each weight. Return the labels and seconds of the most accurate."""
    side = (values.size * spacing.prod() / count) ** (1 / 3)
    steps = [max(round(side / length), 1) for length in spacing[::-1]]
    image = SimpleITK.GetImageFromArray(values)
    runs = [timed(SimpleITK.SLIC, image, steps, weight) for weight in ITK_WEIGHTS]
    runs = [(SimpleITK.GetArrayFromImage(labels), seconds) for labels, seconds in runs]
    return max(runs, key=lambda run: asa(run[0], truth))


def scikit_image(values, spacing, count, truth):
    return timed(slic, values, count, spacing=spacing / spacing.min(), **SKIMAGE_OPTIONS)


def compare(folder):
    """Return the rows of the tables of accuracy and of time."""
    SimpleITK.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    accuracy, speed, dice = [], [], {}
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as data:
            image, truth, spacing = data["image"], data["truth"], data["spacing"]
        values = windowed(path.stem, image)
        peers = {}
        for name, peer in ("SimpleITK", simpleitk), ("scikit-image", scikit_image):
            labels, seconds = peer(values, spacing, ASKED.get(path.stem, 1000), truth)
            labels, count = label_components(labels, background=-1, return_num=True, connectivity=1)
            ours = seedscv.segment_volume(image, count, spacing=spacing)
            both = np.array([scores(labels, truth), scores(ours, truth)])
            asa_cells = (f"{score:.4f}" for score in both[:, 0])
            dice_cells = (f"{score:.3f}" for score in both[:, 1])
            accuracy.append([path.stem, name, f"{count:,}", *asa_cells, *dice_cells])
            dice.setdefault(name, []).append(both[:, 1])
            peers[name] = count, seconds
        if image.size >= TIMED_FROM_VOXELS:
            count, itk = peers["SimpleITK"]
            one, two = (quickest(10, image, count, spacing=spacing, threads=n) for n in (1, 2))
            times = (f"{seconds:.2f} s" for seconds in (peers["scikit-image"][1], itk, one))
            speed.append([path.stem, *times, f"{one / itk:.3f}", f"{one / two:.2f}×"])
    for name, pairs in dice.items():
        accuracy.append(["Mean", name, "", "", "", *(f"{d:.3f}" for d in np.mean(pairs, axis=0))])
    return accuracy, speed


def quickest(runs, *arguments, **options):
    """Return the shortest time, in seconds, of several runs of `segment_volume`."""
    return min(timed(seedscv.segment_volume, *arguments, **options)[1] for _ in range(runs))


def _status_bytes(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure_growth(shape):
    """Return the seconds and the extra peak bytes for a CT phantom mirrored out to this shape."""
    phantom = phantoms.ct(0)[0]
    seedscv.segment_volume(phantom, 100)
    volume = np.pad(phantom, [(0, n) for n in np.subtract(shape, phantom.shape)], "symmetric")
    Path("/proc/self/clear_refs").write_text("5")  # This resets the peak memory, VmHWM.
    before = _status_bytes("VmRSS")
    count = volume.size // VOXELS_PER_SUPERVOXEL
    seconds = quickest(2, volume, count, threads=1)
    return seconds, _status_bytes("VmHWM") - before


def growth():
    rows = []
    for shape in GROWING_SHAPES:
        # A process for each, so that none reuses memory that another has freed.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, peak = pool.submit(measure_growth, shape).result()
        voxels = math.prod(shape)
        each = f"{seconds / voxels * 1e9:.0f}", f"{peak / voxels:.1f}"
        count = f"{voxels // VOXELS_PER_SUPERVOXEL:,}"
        rows.append(["×".join(map(str, shape)), count, f"{seconds:.2f} s", *each])
    return rows


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.volumes", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=["peers", "growth"])
    args = parser.parse_args()
    if args.only in (None, "peers"):
        if not any(args.folder.glob("*.npz")):
            parser.error(f"{args.folder} has no .npz files")
        accuracy, speed = compare(args.folder)
        header = ["Volume", "Peer", "Count", "Its ASA", "Our ASA", "Its Dice", "Our Dice"]
        publish("volume-accuracy", header, accuracy)
        header = ["Volume", "scikit-image", "SimpleITK", "seedscv", "÷ SimpleITK", "On two threads"]
        publish("volume-time", header, speed, f"\n\nMeasured on {hardware()}.")
    if args.only in (None, "growth"):
        header = ["Shape", "Count", "Time", "ns a voxel", "Peak bytes a voxel"]
        publish("volume-growth", header, growth())


if __name__ == "__main__":
    main()

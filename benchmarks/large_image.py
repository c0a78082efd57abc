"""Peak memory and CPU time of segment_tiled on generated images, against one 12 MP segment().

    python -m benchmarks.large_image               # 0.1 and 1 gigapixel
    python -m benchmarks.large_image 0.02 0.05     # other sizes

Each measurement has a process of its own, so that its peak memory is its own. The image is made
window by window as it is read, and the labels are dropped chunk by chunk once they are counted.
Making the image counts in the tiled run's time, and not in the single call's. Needs Linux or macOS.
"""

import argparse
import math
import multiprocessing
import re
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import seedscv
from benchmarks.doc_tables import markdown_table
from benchmarks.sample import sample_photograph
from seedscv.large import segment_tiled

SINGLE_SHAPE = (3000, 4000)


class MirroredArray:
    """A lazy array of any size that repeats a pattern by mirroring. The default is a photograph."""

    def __init__(self, shape, pattern=None):
        self.pattern = sample_photograph() if pattern is None else pattern
        self.shape = (*shape, *self.pattern.shape[len(shape) :])
        self.dtype = self.pattern.dtype

    def __getitem__(self, index):
        values = self.pattern
        for axis, part in reversed(list(enumerate(index))):
            side = values.shape[axis]
            places = np.arange(*part.indices(self.shape[axis])) % (2 * side)
            values = values.take(np.minimum(places, 2 * side - 1 - places), axis)
        return values


def peak_gigabytes():
    """Return the peak resident memory of this process."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss can be that of the parent process.
        return int(re.search(r"VmHWM:\s*(\d+) kB", status.read_text())[1]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def single(args):
    """Return the CPU seconds per pixel, peak memory and count of `segment` on one thread."""
    image = MirroredArray(SINGLE_SHAPE)[:, :]
    pixels = math.prod(SINGLE_SHAPE)
    count = round(pixels / args.region_size**2)
    seconds = []
    for _ in range(4):
        began = time.process_time()
        seedscv.segment(image, count, backend=args.backend, threads=1)
        seconds.append(time.process_time() - began)
    return statistics.median(seconds[1:]) / pixels, peak_gigabytes(), count  # the first warms up


def tiled(args, gigapixels):
    """Return the CPU seconds per pixel, peak memory and count of `segment_tiled` on a square."""

    def count(side):
        image = MirroredArray((side, side))
        labels = segment_tiled(image, args.region_size, tile=args.tile, backend=args.backend)
        return int(labels.max().compute(num_workers=args.workers)) + 1

    count(512)  # This warms up: it imports and compiles.
    side = round(math.sqrt(gigapixels * 1e9))
    began = time.process_time()
    found = count(side)
    return (time.process_time() - began) / side**2, peak_gigabytes(), found


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def row(name, seconds, gigabytes, count, single_call_seconds):
    return [
        name,
        f"{count:,}",
        f"{gigabytes:.2f}",
        f"{seconds * 1e9:.0f}",
        f"{seconds / single_call_seconds:.2f}",
    ]


def table(command_line=()):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("gigapixels", nargs="*", type=float, default=[0.1, 1.0])
    parser.add_argument("--region-size", type=int, default=32)
    parser.add_argument("--tile", type=int, default=2048)
    parser.add_argument("--workers", type=int, default=2, help="threads; memory grows with them")
    parser.add_argument("--backend", default="auto")
    args = parser.parse_args(command_line)

    before = in_new_process(single, args)
    rows = [row("`segment`, 12 MP", *before, single_call_seconds=before[0])]
    for size in args.gigapixels:
        # The single call is timed on both sides of each run, as a machine's speed drifts.
        measured = in_new_process(tiled, args, size)
        after = in_new_process(single, args)
        rows.append(row(f"`segment_tiled`, {size:g} GP", *measured, (before[0] + after[0]) / 2))
        before = after
    header = ["Run", "Superpixels", "Peak memory, GB", "CPU ns a pixel", "Ratio to one call"]
    return markdown_table(header, rows)


if __name__ == "__main__":
    print(table(sys.argv[1:]))

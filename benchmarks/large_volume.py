"""segment_volume_tiled beside one call: seams, accuracy, peak memory and CPU time.

    python -m benchmarks.large_volume                  # both tables of the docs
    python -m benchmarks.large_volume --only seams
    python -m benchmarks.large_volume --only growth --gigavoxels 0.2

"seams" compares the accuracy, and how visible the tiles' faces are, on generated volumes. "growth"
measures time and memory as the volume grows, each in a new process. Generating the volume counts
in the tiled run's time, and not in the single call's.
"""

import argparse
import math
import statistics
import time
from functools import partial

import numpy as np

import seedscv
from benchmarks import phantoms
from benchmarks.doc_tables import hardware, publish
from benchmarks.large_image import MirroredArray, in_new_process, peak_gigabytes, row
from seedscv.large import segment_volume_tiled
from seedscv.metrics import asa

SINGLE_SHAPE = (400, 400, 400)
SEAM_CASES = {
    "CT": (partial(phantoms.ct, 21, (160, 224, 224)), 10, 96),
    "Nuclei": (partial(phantoms.nuclei, 21, (160, 224, 224), radius=11.0, fill=0.3), 10, 96),
    "Folded tissue": (partial(phantoms.mri, 21, (160, 224, 224)), 10, 96),
    "Cells in thick slices": (partial(phantoms.membranes, 21, (32, 448, 448)), 10, (16, 192, 192)),
}
"""For each case: the function that generates it, `region_size` and `tile`."""


def face_ratios(labels, tile):
    """Yield, for each axis, the boundary share of the tiles' faces over that of other planes."""
    for axis, side in enumerate(np.broadcast_to(tile, 3)):
        planes = labels.swapaxes(0, axis)
        cut = (planes[1:] != planes[:-1]).mean(axis=(1, 2))
        if (is_face := np.arange(1, len(planes)) % side == 0).any():
            yield cut[is_face].mean() / cut[~is_face].mean()


def seams():
    for name, (make, region_size, tile) in SEAM_CASES.items():
        volume, truth, spacing = make()
        lazy = segment_volume_tiled(volume, region_size, tile=tile, spacing=spacing)
        labels = lazy.compute()
        whole = seedscv.segment_volume(volume, labels.max() + 1, spacing=spacing)
        scores = (f"{asa(each, truth):.4f}" for each in (whole, labels))
        ratios = (f"{max(face_ratios(each, tile)):.2f}" for each in (whole, labels))
        yield name, lazy.npartitions, *scores, *ratios


def mirrored_phantom(args, shape):
    return MirroredArray(shape, getattr(phantoms, args.phantom)(0, (90, 110, 130))[0])


def single(args):
    """Return the CPU seconds per voxel, peak memory and count of one call on one thread."""
    volume = mirrored_phantom(args, SINGLE_SHAPE)[:, :, :]
    seconds = []
    count = volume.size // args.region_size**3
    for part in volume[:64], volume, volume:  # the first warms up
        began = time.process_time()
        seedscv.segment_volume(part, count, threads=1)
        seconds.append(time.process_time() - began)
    return statistics.mean(seconds[1:]) / volume.size, peak_gigabytes(), count


def tiled(args, gigavoxels):
    """Return the CPU seconds per voxel, peak memory and count of a tiled run on a cube."""

    def count(side, **options):
        labels = segment_volume_tiled(
            mirrored_phantom(args, (side,) * 3), args.region_size, **options
        )
        return int(labels.max().compute(num_workers=args.workers)) + 1

    count(10 * args.region_size, tile=5 * args.region_size)  # This imports and compiles.
    side = math.ceil((gigavoxels * 1e9) ** (1 / 3))
    began = time.process_time()
    found = count(side)
    return (time.process_time() - began) / side**3, peak_gigabytes(), found


def growth(args):
    before = in_new_process(single, args)
    yield row("`segment_volume`, 64 million", *before, single_call_seconds=before[0])
    for size in args.gigavoxels:
        measured = in_new_process(tiled, args, size)
        after = in_new_process(single, args)
        yield row(f"In tiles, {size:g} billion", *measured, (before[0] + after[0]) / 2)
        before = after


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.large_volume", description=__doc__)
    parser.add_argument("--only", choices=["seams", "growth"])
    parser.add_argument("--gigavoxels", nargs="+", type=float, default=[0.4, 4.0])
    parser.add_argument("--phantom", choices=["nuclei", "ct", "mri"], default="nuclei")
    parser.add_argument("--region-size", type=int, default=16)
    parser.add_argument("--workers", type=int, default=2, help="threads; memory grows with them")
    args = parser.parse_args()
    if args.only != "growth":
        header = ["Volume", "Tiles", "ASA whole", "ASA in tiles", "Faces whole", "Faces in tiles"]
        publish("volume-seams", header, seams())
    if args.only != "seams":
        header = ["Voxels", "Supervoxels", "Peak memory, GB", "CPU ns a voxel", "Ratio to one call"]
        publish("volume-tiles", header, growth(args), f"\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()

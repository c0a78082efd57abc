"""Measure three features for volumes: the `edges` argument, `volume_tree`, and threads.

    python -m benchmarks.volume_options path/to/volumes      # three tables of the docs
    python -m benchmarks.volume_options --only threads       # on an idle machine

"edges" compares the accuracy with that of a watershed of the same map of membranes. "cuts" compares
the Dice score of a tree's labels with that of direct runs, on the folder's .npz files of `image`,
`truth` and `spacing`. "threads" measures the speed-up on two threads.
"""

import argparse
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

import seedscv
from benchmarks import phantoms
from benchmarks.doc_tables import hardware, publish
from benchmarks.large_image import MirroredArray
from benchmarks.volumes import achievable_dice, quickest
from seedscv._core.workspace import Workspace
from seedscv.metrics import asa

CELLS = {"Cubic": ((96, 160, 160), (1.0, 1.0, 1.0)), "Thick": ((20, 256, 256), (10.0, 1.0, 1.0))}
MAPS = {"good": {}, "broken": {"gaps": 0.7, "noise": 0.15}}
MARKER_BLURS = (2, 4)
"""The sigmas of the blur before the watershed's markers are found. More blur gives fewer."""
CUTS = (100, 300, 1000, 3000)
"""The numbers of supervoxels at which the tree is cut."""
THREADED_SHAPE = (256, 512, 512)


def flooded(edges, spacing, blur):
    """Run a watershed of the map. Its markers are the minima after a blur with the sigma `blur`."""
    smooth = ndimage.gaussian_filter(edges, blur / np.array(spacing))
    return watershed(edges, ndimage.label(smooth == ndimage.minimum_filter(smooth, 3))[0])


def with_edges():
    for voxels, (shape, spacing) in CELLS.items():
        volume, cells, _ = phantoms.membranes(31, shape, spacing, cells=True)
        for quality, faults in MAPS.items():
            edges = phantoms.membrane_map(cells, spacing, 31, **faults)
            for peer in (flooded(edges, spacing, blur) for blur in MARKER_BLURS):
                count = int(peer.max())
                ours = [
                    seedscv.segment_volume(values, count, spacing=spacing, edges=given)
                    for values, given in ((volume, edges), (edges, None), (volume, None))
                ]
                scores = (f"{asa(labels, cells):.3f}" for labels in (peer, *ours))
                yield f"{voxels}, {quality}", f"{count:,}", *scores


def cuts(folder):
    dice = []
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as data:
            image, truth, spacing = data["image"], data["truth"], data["spacing"]
        tree = seedscv.volume_tree(image, spacing=spacing)
        pairs = ((seedscv.segment_volume(image, n, spacing=spacing), tree.labels(n)) for n in CUTS)
        dice.append([[achievable_dice(each, truth) for each in both] for both in pairs])
        yield path.stem, *(f"{direct:.3f} / {cut:.3f}" for direct, cut in dice[-1])
    yield "Mean", *(f"{direct:.3f} / {cut:.3f}" for direct, cut in np.mean(dice, axis=0))


def serial_share(volume, count):
    """Return the share of a call's CPU time that is spent outside the work that threads share."""
    in_bands = Workspace.in_bands
    shared = []

    def watched(*arguments):
        began = time.process_time()
        results = in_bands(*arguments)
        shared.append(time.process_time() - began)
        return results

    with mock.patch.object(Workspace, "in_bands", watched):
        began = time.process_time()
        seedscv.segment_volume(volume, count, threads=1)
        return 1 - sum(shared) / (time.process_time() - began)


def threads():
    for make in phantoms.nuclei, phantoms.mri, phantoms.ct:
        volume = MirroredArray(THREADED_SHAPE, make(0)[0])[:, :, :]
        count = volume.size // 16**3
        # On a virtual machine, page faults can add a second to half the runs, so the best counts.
        rounds = [[quickest(3, volume, count, threads=n) for n in (1, 2)] for _ in range(2)]
        one, two = np.min(rounds, axis=0)
        share = serial_share(volume, count)
        yield make.__name__, f"{one:.2f} s", f"{one / two:.2f}×", f"{share:.0%}"


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.volume_options", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", choices=["edges", "cuts", "threads"])
    args = parser.parse_args()
    if args.only in (None, "cuts"):
        if not args.folder or not any(args.folder.glob("*.npz")):
            parser.error("the cuts need a folder of .npz files")
        publish("volume-cuts", ["Volume", *(f"{count:,}" for count in CUTS)], cuts(args.folder))
    if args.only in (None, "edges"):
        header = ["Voxels, map", "Count", "Watershed", "`edges=`", "Map as volume", "No map"]
        publish("volume-edges", header, with_edges())
    if args.only in (None, "threads"):
        header = ["Phantom", "One thread", "On two", "Serial share of the CPU time"]
        publish("volume-threads", header, threads(), f"\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()

"""The speed of each metric, beside that of the same quantity from scikit-image or scipy.

The image has BSDS500's size and, like a BSDS500 image, five ground truths.
"""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import measure, segmentation
from skimage.metrics import contingency_table

from seedscv import metrics
from seedscv._core.borders import boundary_pixels

PHOTO = Path(__file__).parent.parent / "examples" / "coffee.png"


@pytest.fixture(scope="module")
def data():
    image = np.array(Image.open(PHOTO).convert("RGB").crop((0, 0, 481, 321)))
    truths = [segmentation.slic(image, n).astype(np.uint16) for n in (10, 15, 20, 30, 40)]
    labels = segmentation.slic(image, 500).astype(np.int32)
    return SimpleNamespace(image=image, labels=labels, truth=truths)


def peer_asa(labels, truths):
    tables = (contingency_table(labels, truth) for truth in truths)
    return np.mean([table.max(axis=1).sum() for table in tables]) / labels.size


def peer_undersegmentation_error(labels, truths):
    tables = (contingency_table(labels, truth).tocoo() for truth in truths)
    areas = np.bincount(labels.ravel())
    return np.mean([areas[table.row].sum() for table in tables]) / labels.size - 1


def peer_boundary_recall(labels, truths):
    near = ndimage.binary_dilation(boundary_pixels(labels), np.ones((3, 3)))
    return np.mean([near[boundary_pixels(truth)].mean() for truth in truths])


def peer_boundary_density(labels):
    corner = {"footprint": [[0, 0, 0], [0, 1, 1], [0, 1, 0]], "mode": "nearest"}
    highest = ndimage.maximum_filter(labels, **corner)
    return np.mean(highest != ndimage.minimum_filter(labels, **corner))


def peer_compactness(labels):
    total = 0
    for region in measure.regionprops(labels):
        shape = np.pad(region.image, 1)
        total += (region.area / (np.diff(shape, axis=0).sum() + np.diff(shape, axis=1).sum())) ** 2
    return 4 * np.pi * total / labels.size


def peer_explained_variation(labels, image):
    channels = np.moveaxis(image, -1, 0)
    painted = [
        ndimage.mean(one, labels, range(1, labels.max() + 1))[labels - 1] for one in channels
    ]
    return np.var(painted, axis=(1, 2)).sum() / channels.var(axis=(1, 2)).sum()


def peer_is_connected(labels):
    return measure.label(labels, connectivity=1).max() == len(np.unique(labels))


PEERS = {
    "asa": (peer_asa, ["labels", "truth"]),
    "undersegmentation_error": (peer_undersegmentation_error, ["labels", "truth"]),
    "corrected_undersegmentation_error": (lambda *maps: 1 - peer_asa(*maps), ["labels", "truth"]),
    "boundary_recall": (peer_boundary_recall, ["labels", "truth"]),
    "boundary_density": (peer_boundary_density, ["labels"]),
    "compactness": (peer_compactness, ["labels"]),
    "explained_variation": (peer_explained_variation, ["labels", "image"]),
    "is_connected": (peer_is_connected, ["labels"]),
}


@pytest.mark.parametrize("who", ["seedscv", "peer"])
@pytest.mark.parametrize("name", PEERS)
def test_metric(benchmark, data, name, who):
    peer, needs = PEERS[name]
    ours = getattr(metrics, name)
    arguments = [getattr(data, need) for need in needs]
    assert ours(*arguments) == pytest.approx(peer(*arguments))
    benchmark.group = name
    benchmark.pedantic(ours if who == "seedscv" else peer, arguments, rounds=30)

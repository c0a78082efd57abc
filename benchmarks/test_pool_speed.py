"""`pool` beside upsampling a vision transformer's features and then averaging them."""

import cv2
import numpy as np
import pytest
from PIL import Image
from scipy import sparse

import seedscv
from benchmarks.doc_tables import ROOT

SIDE = 448
PATCH_SIDE = 14
CHANNELS = 384
_MAX_RESIZE_CHANNELS = 128
"""The most channels that OpenCV 5 resizes in one call."""


def upsample_first(features, labels):
    """The quickest way that we know without `pool`: OpenCV's resize and a sparse product."""
    pixels = np.arange(labels.size)
    membership = sparse.csr_array((np.ones(labels.size, np.float32), (labels.ravel(), pixels)))
    sums = []
    for first in range(0, CHANNELS, _MAX_RESIZE_CHANNELS):
        upsampled = cv2.resize(features[..., first : first + _MAX_RESIZE_CHANNELS], labels.shape)
        sums.append(membership @ upsampled.reshape(labels.size, -1))
    return np.hstack(sums) / np.bincount(labels.ravel())[:, None]


@pytest.mark.parametrize("method", [seedscv.pool, upsample_first], ids=["pool", "upsample first"])
@pytest.mark.parametrize("count", [200, 1000])
def test_pooling(benchmark, method, count):
    with Image.open(ROOT / "examples" / "coffee.png") as photo:
        labels = seedscv.segment(np.asarray(photo.resize((SIDE, SIDE))), count)
    cells = SIDE // PATCH_SIDE
    features = np.random.default_rng(0).random((cells, cells, CHANNELS), np.float32)
    benchmark.group = f"pooling {CHANNELS} channels over {count:,} superpixels"
    means = benchmark.pedantic(method, (features, labels), rounds=9, warmup_rounds=1)
    np.testing.assert_allclose(means, seedscv.pool(features, labels), atol=1e-4)

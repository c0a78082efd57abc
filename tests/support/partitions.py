"""Assertions that a label map has the promised count of consecutive, connected labels.

Connected components come from scikit-image, so that the checks share no code with seedscv.
"""

import importlib.util

import numpy as np
import pytest
from skimage.measure import label as label_components

needs_numba = pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs numba")
BACKENDS = [
    pytest.param("opencv", marks=pytest.mark.ximgproc),
    pytest.param("numba", marks=needs_numba),
    "reference",
]


def promised_count(inside, n_segments):
    """Return the number of labels that `segment` must give under the mask `inside`.

    It is `n_segments`, unless the mask has more connected components than that. Each then gets its
    share by area, and at least one.
    """
    areas = np.bincount(label_components(inside, connectivity=1).ravel())[1:]
    if areas.size <= n_segments:
        return min(n_segments, areas.sum())
    return int(np.maximum(np.floor(areas / (areas.sum() / n_segments) + 0.5), 1).sum())


def assert_partition(labels, n_segments, mask=None, start_label=0):
    """Assert that the labels are consecutive, connected and as many as promised."""
    inside = np.ones(labels.shape, bool) if mask is None else np.asarray(mask, bool)
    count = promised_count(inside, n_segments)
    assert labels.dtype == np.int32
    assert (labels[~inside] == start_label - 1).all()
    assert np.array_equal(np.unique(labels[inside]), np.arange(count) + start_label)
    assert label_components(labels, background=start_label - 1, connectivity=1).max() == count


def assert_consecutive_pieces(labels, inside=True, start=0):
    """Assert that the labels are consecutive and connected. A tiled run promises no exact count."""
    numbers = labels.astype(np.int64) - start
    assert ((numbers >= 0) == inside).all()
    assert numbers.min() >= -1
    assert len(np.unique(numbers[numbers >= 0])) == numbers.max() + 1
    assert label_components(numbers, background=-1, connectivity=1).max() == numbers.max() + 1


def plain_grid(shape, rows, columns):
    down, across = np.indices(shape[:2])
    return (down * rows // shape[0] * columns + across * columns // shape[1]).astype(np.int32)

"""The contract of a label map, checked with scikit-image so that it shares no code with us."""

import importlib.util

import numpy as np
import pytest
from skimage.measure import label as label_pieces

needs_numba = pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs numba")
BACKENDS = [
    pytest.param("opencv", marks=pytest.mark.ximgproc),
    pytest.param("numba", marks=needs_numba),
    "reference",
]


def promised_count(inside, n_segments):
    """Exact, unless there are more islands than that: then each has its share, and at least one."""
    areas = np.bincount(label_pieces(inside, connectivity=1).ravel())[1:]
    if areas.size <= n_segments:
        return min(n_segments, areas.sum())
    return int(np.maximum(np.floor(areas / (areas.sum() / n_segments) + 0.5), 1).sum())


def assert_partition(labels, n_segments, mask=None, start_label=0):
    inside = np.ones(labels.shape, bool) if mask is None else np.asarray(mask, bool)
    count = promised_count(inside, n_segments)
    assert labels.dtype == np.int32
    assert (labels[~inside] == start_label - 1).all()
    assert np.array_equal(np.unique(labels[inside]), np.arange(count) + start_label)
    assert label_pieces(labels, background=start_label - 1, connectivity=1).max() == count


def assert_consecutive_pieces(labels, inside=True, start=0):
    """The same for a tiled run, whose count is not promised."""
    numbers = labels.astype(np.int64) - start
    assert ((numbers >= 0) == inside).all()
    assert numbers.min() >= -1
    assert len(np.unique(numbers[numbers >= 0])) == numbers.max() + 1
    assert label_pieces(numbers, background=-1, connectivity=1).max() == numbers.max() + 1


def plain_grid(shape, rows, columns):
    down, across = np.indices(shape[:2])
    return (down * rows // shape[0] * columns + across * columns // shape[1]).astype(np.int32)

"""Connected components, in any number of dimensions."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import label

from seedscv._core.components import connected_components
from strategies import rngs


def in_reading_order(components):
    """Number from 0 by first pixel. scikit-image's order differs if an axis has length 1."""
    found = list(dict.fromkeys(components[components > 0].tolist()))
    numbers = np.full(len(found) + 1, -1)
    numbers[found] = np.arange(len(found))
    return numbers[components]


@given(rngs, st.lists(st.integers(1, 9), min_size=2, max_size=3), st.integers(1, 3), st.booleans())
def test_components_agree_with_scikit_image(rng, shape, kinds, is_mask):
    labels = rng.integers(-1, 1 if is_mask else kinds, shape)
    components, count = connected_components(labels == 0 if is_mask else labels)
    expected = label(labels, background=-1, connectivity=1)
    assert count == expected.max()
    assert np.array_equal(components, in_reading_order(expected))

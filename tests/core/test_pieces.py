"""Connected pieces, in any number of dimensions."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import label as label_pieces

from seedscv._core.pieces import connected_pieces
from strategies import rngs


@given(rngs, st.lists(st.integers(1, 9), min_size=2, max_size=3), st.integers(1, 3), st.booleans())
def test_pieces_agree_with_scikit_image(rng, shape, kinds, is_mask):
    labels = rng.integers(-1, 1 if is_mask else kinds, shape)
    pieces, count = connected_pieces(labels == 0 if is_mask else labels)
    expected = label_pieces(labels, background=-1, connectivity=1)
    assert count == expected.max()
    assert np.array_equal(pieces + 1, expected)

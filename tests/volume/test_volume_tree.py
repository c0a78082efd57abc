"""The cuts and contours of volume_tree."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import seedscv
from benchmarks import phantoms
from benchmarks.volume_options import achievable_dice
from partitions import assert_partition, needs_numba
from seedscv import segment_volume, volume_tree
from seedscv.metrics import asa

pytestmark = needs_numba

SIDES = st.sampled_from([1, 2, 5, 16, 23])


@pytest.mark.filterwarnings("ignore:mask has")
@settings(max_examples=60)
@given(
    shape=st.tuples(SIDES, SIDES, SIDES),
    count=st.none() | st.integers(1, 500),
    spacing=st.tuples(*[st.sampled_from([1, 1, 10])] * 3),
    kept=st.sampled_from([1, 0.9, 0.5]),
    has_edges=st.booleans(),
    start=st.integers(-1, 1),
)
def test_cuts_are_exact_connected_and_nested(shape, count, spacing, kept, has_edges, start):
    volume, edges, field = np.random.default_rng(count or 0).normal(size=(3, *shape))
    field = ndimage.gaussian_filter(field, 2)
    mask = field <= np.quantile(field, kept)
    options = {"spacing": spacing, "mask": mask, "edges": edges if has_edges else None}
    tree = volume_tree(volume, count, start_label=start, **options)
    counts = [max(tree.n_segments // divisor, ndimage.label(mask)[1]) for divisor in (1, 3, 40)]
    cuts = [tree.labels(n) for n in counts]
    for labels, n in zip(cuts, counts, strict=True):
        assert_partition(labels, n, mask, start)
    for fine, coarse in pairwise(cuts):
        assert len(set(zip(fine.flat, coarse.flat, strict=True))) == len(np.unique(fine))


FAILS_ON_SMALL_OBJECTS = pytest.mark.xfail(
    strict=True, reason="at 300, a cut lacks the last voxel moves"
)


@pytest.mark.parametrize(
    "make",
    [phantoms.ct, phantoms.membranes, pytest.param(phantoms.nuclei, marks=FAILS_ON_SMALL_OBJECTS)],
)
def test_a_cut_is_nearly_as_good_as_a_direct_run(make):
    volume, truth, spacing = make(41)
    tree = volume_tree(volume, spacing=spacing)
    for count in 100, 300, 1000:
        direct = segment_volume(volume, count, spacing=spacing)
        assert achievable_dice(tree.labels(count), truth) >= achievable_dice(direct, truth) - 0.02


def test_a_map_of_edges_gives_the_cells_at_their_own_count():
    volume, cells, spacing = phantoms.membranes(41, (48, 96, 96), (1, 1, 1), cells=True)
    tree = volume_tree(volume, edges=phantoms.membrane_map(cells, spacing))
    assert asa(tree.labels(len(np.unique(cells))), cells) > 0.95


def test_a_volume_tree_behaves_like_the_tree_of_an_image():
    volume = np.random.default_rng(0).normal(size=(10, 20, 24))
    volume[6:] += 30
    tree = volume_tree(volume, 30)
    assert type(tree) is type(seedscv.merge_tree(volume[0], 9))
    contours = tree.contours()
    assert np.array_equal(contours > 0, seedscv.boundaries(tree.labels(30)))
    assert np.array_equal(contours == contours.max(), np.indices(volume.shape)[0] == 5)
    with pytest.raises(ValueError, match=r"volume_tree\(volume, 31\)"):
        tree.labels(31)
    assert (volume_tree(volume, mask=volume > 99).labels(5) == -1).all()

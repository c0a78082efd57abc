"""Each kernel against the same thing done plainly."""

from collections import Counter

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label as label_pieces

numba = pytest.importorskip("numba")

from seedscv._core.workspace import Workspace  # noqa: E402
from seedscv._kernels import vectors  # noqa: E402
from seedscv._volume import grid  # noqa: E402
from seedscv._volume.board import Board  # noqa: E402
from seedscv._volume.energy import Weights  # noqa: E402
from seedscv._volume.kernels.moves import stays_connected  # noqa: E402

SHAPES = [(5, 7, 1), (3, 4, 15), (4, 3, 16), (6, 5, 17), (1, 9, 50), (2, 3, 64), (2, 3, 65)]


@numba.njit
def may_leave(same):
    return vectors.bits(stays_connected(vectors.counting() * 0 + same)) != 0


def as_bits(cube):
    return int(cube.ravel() @ 2 ** np.arange(27))


def board_of(shape, inside=None, channels=2):
    board = Board(grid.Level(shape), channels, inside, Workspace())
    board.values[...] = np.random.default_rng(1).integers(0, 256, (channels, *shape))
    return board


def scribbled(shape, count=5):
    """A board with labels in runs of any length, and some cells outside."""
    rng, board = np.random.default_rng(2), board_of(shape)
    runs = np.repeat(rng.integers(0, count + 1, 9999), rng.choice([1, 1, 2, 5, 40], 9999))
    board.labels[...], board.count = runs[: board.labels.size].reshape(shape), count
    return board


def test_the_split_test_never_allows_what_a_flood_fill_forbids():
    rng, allowed = np.random.default_rng(0), 0
    for _ in range(6000):
        solid = rng.random((5, 5, 5)) < rng.uniform(0.2, 0.9)
        solid[2, 2, 2] = True
        if may_leave(as_bits(solid[1:4, 1:4, 1:4])):
            allowed += 1
            before = ndimage.label(solid)[1]
            solid[2, 2, 2] = False
            assert ndimage.label(solid)[1] == before
    assert 1000 < allowed < 5000


def test_the_split_test_is_a_flood_fill_of_the_neighbourhood():
    rng = np.random.default_rng(0)
    for _ in range(6000):
        cube = rng.random((3, 3, 3)) < rng.random()
        cube[1, 1, 1] = True
        verdict, before = may_leave(as_bits(cube)), ndimage.label(cube)[1]
        cube[1, 1, 1] = False
        assert verdict == (ndimage.label(cube)[1] == before)


def test_sweeps_on_pure_noise_move_voxels_and_split_nothing():
    board, start = board_of((12, 18, 40)), grid.boxes((12, 18, 40), (3, 3, 8))
    board.start_from(start)
    weights, sides = Weights.following(0, np.ones(3), 0), np.array([4.0, 6, 5])
    for turn in range(6):
        board.sweep(weights.energy(board.tally(), board.level, board.level, sides), turn % 2 == 1)
        assert label_pieces(board.labels, connectivity=1).max() == 72
        assert len(np.unique(board.labels)) == 72
    assert (board.labels != start).mean() > 0.3


@pytest.mark.parametrize("shape", SHAPES)
def test_the_tally(shape):
    board = scribbled(shape)
    columns = np.ones(shape), *np.indices(shape), *board.values
    expected = [np.bincount(board.labels.ravel(), column.ravel(), 6) for column in columns]
    assert np.array_equal(board.tally(), np.transpose(expected))


def plain_borders(labels, areas):
    found = Counter()
    for axis, area in enumerate(areas):
        along = np.moveaxis(labels, axis, 0)
        for pair in zip(along[:-1].ravel().tolist(), along[1:].ravel().tolist(), strict=True):
            if 0 < min(pair) < max(pair):
                found[min(pair), max(pair)] += area
    return sorted((*pair, area) for pair, area in found.items())


@pytest.mark.parametrize(("shape", "count"), [*((s, 5) for s in SHAPES), ((30, 30, 90), 200)])
def test_the_borders(shape, count):
    board = scribbled(shape, count)  # 200 scattered labels overflow the first table
    found = sorted(map(tuple, np.transpose(board.borders((1, 10, 100))).tolist()))
    assert found == plain_borders(board.labels, (1, 10, 100))


@pytest.mark.parametrize("shape", [*SHAPES, (20, 30, 130)])  # more links than are made at once
def test_the_pieces(shape):
    board = scribbled(shape, 2)
    expected = label_pieces(board.labels, connectivity=1)
    board.separate_pieces()
    assert np.array_equal(board.labels, expected)
    assert board.count == expected.max()


@pytest.mark.parametrize("shifts", [(1, 1, 1), (0, 1, 1), (1, 0, 0)])
def test_blocks_average_their_inside_and_hand_down_their_labels(shifts):
    shape = 5, 6, 19
    inside = np.random.default_rng(0).random(shape) < 0.5
    fine = board_of(shape, inside)
    coarse = fine.coarser(grid.Level(grid.triple((np.add(shape, shifts)) >> shifts), shifts))
    cells = [index >> shift for index, shift in zip(np.indices(shape), shifts, strict=True)]
    block = np.ravel_multi_index(cells, coarse.level.shape)
    counts = np.bincount(block.ravel(), inside.ravel())
    sums = np.bincount(block.ravel(), (fine.values[1] * inside).ravel())
    assert np.array_equal(coarse.inside.ravel(), counts > 0)
    assert np.array_equal(coarse.values[1].ravel(), np.floor(sums / counts.clip(1) + 0.5))
    coarse.labels[...] = np.arange(counts.size).reshape(coarse.level.shape) + 1
    fine.inherit(coarse)
    assert np.array_equal(fine.labels, (block + 1) * inside)

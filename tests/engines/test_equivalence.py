"""OpenCV's SEEDS and the reference do the same job, on scenes whose regions are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seedscv
import seedscv_reference as reference
from partitions import assert_partition, plain_grid
from scenes import KINDS, make_scene
from seedscv._core.libraries.cv import create_seeds
from seedscv._segment import pipeline
from seedscv.metrics import asa, boundary_recall
from seedscv_reference import moves
from seedscv_reference.hill_climbing import seeds

pytestmark = pytest.mark.ximgproc

ROWS, COLUMNS = 6, 8
COUNT = ROWS * COLUMNS
# The most that two results may differ in ASA, boundary recall, and H for each superpixel. Bare
# OpenCV lets superpixels vanish and ours keeps them, which shows most in H.
WRAPPED = (0.025, 0.06, 0.08)
BARE = (0.025, 0.06, 0.18)
GAIN_OVER_GRID = (0.05, 0.4, 0.0)

scenes = st.builds(make_scene, st.sampled_from(KINDS), st.integers(0, 10_000))


def measure(labels, image, truth):
    bins = reference.make_scene(image, binning="uniform").bins
    energy = reference.energy(labels, bins) / len(np.unique(labels))
    return np.array([asa(labels, truth), boundary_recall(labels, truth), energy])


def assert_equivalent(one, other, image, truth, tolerance):
    grid = plain_grid(truth.shape, ROWS, COLUMNS)
    one, other, grid = (measure(labels, image, truth) for labels in (one, other, grid))
    assert (abs(one - other) <= tolerance).all(), "they disagree"
    assert (np.minimum(one, other) - grid > GAIN_OVER_GRID).all(), "no better than the grid"


def wrapped(image):
    """As segment() runs them, but for the exact cut of flat scenes, which would hide any fault."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "snap_to_zones", lambda _, labels: labels)
        return [seedscv.segment(image, COUNT, backend=name) for name in ("opencv", "reference")]


def bare_opencv(bins, bin_count, count, levels=4):
    theirs = create_seeds(bins.shape[1], bins.shape[0], 1, count, levels, 1, bin_count, False)
    theirs.iterate(((bins * 256 + 128) // bin_count).astype(np.uint8), 4)
    return theirs.getLabels()


def bare(image):
    """Both on the same bins and grid, with nothing but the lesson's own code."""
    scene = reference.make_scene(image, binning="uniform")
    return [bare_opencv(scene.bins, scene.bin_count, COUNT), seeds(scene, COUNT)]


@settings(max_examples=40)
@given(scenes)
def test_the_backends_agree(scene):
    results = wrapped(scene[0])
    for labels in results:
        assert_partition(labels, COUNT)
    assert_equivalent(*results, *scene, WRAPPED)


@settings(max_examples=40)
@given(scenes)
def test_the_reference_agrees_with_bare_opencv(scene):
    results = bare(scene[0])
    assert_partition(results[1], COUNT)
    assert_equivalent(*results, *scene, BARE)


@pytest.mark.parametrize(
    ("rows", "columns", "side", "levels"),
    [(6, 8, 16, 4), (4, 4, 24, 4), (8, 4, 12, 3), (10, 20, 8, 3)],
)
def test_the_starting_grids_are_identical_where_sizes_divide(rows, columns, side, levels):
    flat = np.zeros((rows * side, columns * side), int)  # nothing moves on it
    start = next(reference.steps(flat, rows * columns)).labels
    assert np.array_equal(start, bare_opencv(flat, 5, rows * columns, levels))


@pytest.mark.parametrize(("run", "tolerance"), [(wrapped, WRAPPED), (bare, BARE)])
@pytest.mark.parametrize("kind", KINDS)
class TestImpostorsAreRejected:
    def test_a_plain_grid(self, run, tolerance, kind):
        image, truth = make_scene(kind, 0)
        grid = plain_grid(truth.shape, ROWS, COLUMNS)
        with pytest.raises(AssertionError, match="they disagree"):
            assert_equivalent(run(image)[0], grid, image, truth, tolerance)
        with pytest.raises(AssertionError, match="no better than the grid"):
            assert_equivalent(grid, grid, image, truth, tolerance)

    def test_a_reversed_move_rule(self, run, tolerance, kind, monkeypatch):
        image, truth = make_scene(kind, 0)
        score = moves.colour_score
        monkeypatch.setattr(moves, "colour_score", lambda *arguments: -score(*arguments))
        results = run(image)
        with pytest.raises(AssertionError, match="they disagree"):
            assert_equivalent(*results, image, truth, tolerance)

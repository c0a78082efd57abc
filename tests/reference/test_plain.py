"""The plain file against the vectorised lesson: term by term, move by move, and as a whole."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seedscv_reference as reference
from faults import FAULTS
from partitions import assert_partition
from seedscv.metrics import boundary_density, is_connected
from seedscv_reference import hierarchy, hill_climbing, moves, plain, plan, priors, schedules
from seedscv_reference.colours import bin_rgb_image
from seedscv_reference.state import SuperpixelState
from strategies import rngs


@given(rngs, st.integers(1, 9), st.integers(1, 9), st.floats(0, 2))
@settings(max_examples=30)
def test_the_energies_are_equal(rng, height, width, gamma):
    labels, bins = rng.integers(0, 4, (2, height, width))
    assert plain.energy(labels, bins, gamma) == pytest.approx(reference.energy(labels, bins, gamma))


def test_the_connectivity_tests_agree_on_every_neighbourhood():
    for ring in itertools.product([0, 1], repeat=8):
        window = np.pad(np.insert(ring, 4, 1).reshape(3, 3), 1)
        assert plain.stays_connected(window) == moves.stays_connected(window), window


@given(rngs)
def test_the_smoothness_is_the_patch_support(rng):
    window = rng.integers(-1, 3, (5, 5))
    expected = priors.patch_support(window, np.arange(3))
    assert [plain.smoothness(window, label) for label in range(3)] == expected.tolist()


@pytest.mark.parametrize("shape", [(64, 96), (70, 101), (35, 50)])
def test_the_grids_and_levels_are_equal(shape):
    grid = hierarchy.Lattice(*shape, 4, 6)
    start = next(plain.hill_climb(np.zeros(shape, int), 4, 6))
    assert np.array_equal(start, hierarchy.starting_grid(grid, 24).label_map())
    expected = [(level.rows, level.columns) for level in hierarchy.block_levels(grid)]
    assert list(plain.block_levels(shape, 4, 6)) == expected


def test_proposed_moves_have_the_same_gain_at_every_level(coffee):
    image = bin_rgb_image(coffee[::6, ::6])
    grid = hierarchy.Lattice(*image.shape, 2, 3)
    stages = plan.plan_stages(plan.Choices(prior="none"), grid, image.bins.size // 6)
    state = SuperpixelState(image, hierarchy.starting_grid(grid, 6), 6, stages)
    levels_tested = set()
    for stage in hill_climbing.hill_climb(state, stages):
        labels = state.label_map()
        histograms = [plain.histogram(image.bins[labels == k], image.bin_count) for k in range(6)]
        proposals = schedules.proposals(state, np.random.default_rng(0))
        for cell, target in itertools.islice(proposals, 20):
            top, bottom, left, right = (edge[0] for edge in state.cell_bounds(cell))
            counts = plain.histogram(image.bins[top:bottom, left:right], image.bin_count)
            source = histograms[labels[top, left]]
            expected = plain.colour_gain(counts, source, histograms[target])
            # The integer score rounds down to a whole pixel of a superpixel, and to a score unit.
            smaller = min(source.sum() - counts.sum(), histograms[target].sum())
            rounding = 1 / smaller + 1 / moves.SCORE_SCALE
            gain = schedules.score_gain(state, cell, target) / moves.SCORE_SCALE
            assert gain == pytest.approx(expected, abs=rounding)
            levels_tested.add(stage.level)
    assert levels_tested == {4, 3, 2, 1, 0}


def test_the_priors_have_the_same_weight():
    weight = plan.PIXEL_SMOOTHING.histograms / moves.SCORE_SCALE
    assert weight == pytest.approx(plain.SMOOTHING, rel=0.05)


@given(rngs, st.integers(1, 24), st.integers(1, 24), st.integers(1, 5), st.integers(1, 5))
@settings(max_examples=25)
def test_every_sweep_gives_a_valid_partition(rng, height, width, rows, columns):
    rows, columns = min(rows, height), min(columns, width)
    bins = plain.colour_bins(rng.random((height, width, 2)), 2)
    for labels in plain.hill_climb(bins, rows, columns):
        assert_partition(labels.astype(np.int32), rows * columns)


def test_a_grid_finer_than_the_image_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        plain.seeds(np.eye(3), 4, 2)


@pytest.fixture(scope="module")
def photo_and_plain_labels(coffee):
    image = bin_rgb_image(coffee[::5, ::5])
    *_, labels = plain.hill_climb(image.bins, 4, 6)
    return image, labels


def assert_similar_results(image, plain_labels):
    """The two try moves in different orders, so only the measures of their results can agree."""
    labels = hill_climbing.seeds(image, 24)
    assert is_connected(labels)
    expected = plain.colour_term(plain_labels, image.bins)
    assert plain.colour_term(labels, image.bins) == pytest.approx(expected, rel=0.12)
    assert boundary_density(labels) == pytest.approx(boundary_density(plain_labels), rel=0.15)


def test_the_results_on_a_photograph_are_similar(photo_and_plain_labels):
    assert_similar_results(*photo_and_plain_labels)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_vectorised_lesson_is_caught(photo_and_plain_labels, fault, monkeypatch):
    fault(monkeypatch)
    with pytest.raises(AssertionError):
        assert_similar_results(*photo_and_plain_labels)

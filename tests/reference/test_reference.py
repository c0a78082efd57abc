"""The reference against the paper's definitions, worked out by brute force."""

import itertools

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.color import rgb2lab
from skimage.measure import label as label_components

import seedscv_reference as reference
from partitions import assert_partition, plain_grid
from processes import run_python
from scenes import make_scene
from seedscv.metrics import asa
from seedscv_reference import hierarchy, moves, priors, schedules
from seedscv_reference.extensions.components import connected_components
from seedscv_reference.extensions.deadline import Deadline
from seedscv_reference.extensions.main_loop import optimise
from seedscv_reference.extensions.stages import plan_extended_stages
from seedscv_reference.extensions.start import make_start
from seedscv_reference.moves import SCORE_SCALE
from seedscv_reference.state import SuperpixelState
from strategies import PRIORS, counts, images, masks, rngs, sides


def test_the_energy_of_a_case_worked_by_hand():
    labels = np.array([[0, 0, 1, 1], [0, 0, 1, 1]])
    bins = np.array([[0, 0, 0, 1], [0, 0, 1, 1]])
    assert reference.colour_histograms(labels, bins, 2, 2).tolist() == [[4, 0], [1, 3]]
    assert reference.colour_term(labels, bins) == 1 + (1 / 16 + 9 / 16)
    # A 2×2 square has 4 pixels in 9 patches each, 8 ordered pairs in 6, and 4 in 4.
    assert reference.boundary_term(labels) == pytest.approx(2 * (36 + 48 + 16) / 81)
    assert reference.energy(labels, bins, gamma=2) == pytest.approx(1.625 + 400 / 81)


@given(rngs, st.sampled_from([1, 3, 5]))
@settings(max_examples=20)
def test_the_boundary_term_is_the_sum_over_patches(rng, patch):
    labels = rng.integers(-1, 3, (6, 7))
    padded = np.pad(labels, patch - 1, constant_values=-1)
    expected = sum(
        (padded[top : top + patch, left : left + patch] == label).mean() ** 2
        for top, left, label in np.ndindex(5 + patch, 6 + patch, 3)
    )
    assert reference.boundary_term(labels, patch) == pytest.approx(expected)


def test_lab_agrees_with_scikit_image(coffee):
    expected = rgb2lab(coffee) * (2.55, 1, 1) + (0, 128, 128)
    assert abs(reference.make_scene(coffee).colours - expected).max() < 0.6


def test_floats_in_0_to_1_get_the_bins_of_the_same_bytes(coffee):
    dim = coffee[::4, ::4] // 2
    assert np.array_equal(reference.make_scene(dim / 255).bins, reference.make_scene(dim).bins)


def test_bins_are_uniform_or_at_the_quantiles():
    ramp = (np.linspace(0, 1, 10_000) ** 2 * 255).astype(np.uint8)[None]
    uniform = reference.make_scene(ramp, 4, "uniform").bins
    assert np.array_equal(uniform, ramp // 64)
    assert abs(np.bincount(reference.make_scene(ramp, 4).bins[0]) - 2500).max() < 100


def test_the_split_test_agrees_with_a_flood_fill():
    for ring in itertools.product([0, 1], repeat=8):
        without = np.insert(ring, 4, 0).reshape(3, 3)
        touched = set(ndimage.label(without)[0][[0, 1, 1, 2], [1, 0, 2, 1]]) - {0}
        window = np.pad(without, 1)
        window[2, 2] = 1
        is_enclosed = all(ring)  # such a cell has no neighbour to go to
        assert moves.stays_connected(window) == (len(touched) == 1 and not is_enclosed), without


@given(rngs)
def test_proposition_2_agrees_with_brute_force(rng):
    labels = rng.integers(0, 3, rng.integers(1, 8, 2))
    row, column = rng.integers(labels.shape)
    window = np.pad(labels, 2, constant_values=-1)[row : row + 5, column : column + 5]
    moved = labels.copy()
    moved[row, column] = (labels[row, column] + 1) % 3
    here, there = priors.patch_support(window, np.array([labels[row, column], moved[row, column]]))
    gain = reference.boundary_term(moved) - reference.boundary_term(labels)
    assert gain == pytest.approx(2 * (there - here) / 81)


@given(rngs)
def test_the_integer_intersection_is_the_papers(rng):
    superpixel, block = rng.integers(0, 90, 12) + 1, rng.integers(0, 5, 12) + 1
    expected = np.minimum(superpixel / superpixel.sum(), block / block.sum()).sum()
    shortfall = expected - moves.intersection(superpixel, block) / SCORE_SCALE
    assert -1e-12 <= shortfall <= 1 / superpixel.sum() + 1 / SCORE_SCALE


@given(sides, sides, counts)
def test_the_grid_has_the_count_and_the_levels_nest(height, width, count):
    count = min(count, height * width)
    grid = hierarchy.grid_lattice(height, width, count)
    assert_partition(hierarchy.starting_grid(grid, count).label_map(), count)
    for coarse, fine in itertools.pairwise([grid, *hierarchy.block_levels(grid)]):
        for axis in 0, 1:
            assert set(coarse.edges(axis)) <= set(fine.edges(axis))
            assert np.bincount(coarse.parent_indices(fine, axis)).max() <= 2


def test_summed_histograms_equal_counted_ones(coffee):
    scene = reference.make_scene(coffee[:101, :157])
    levels = hierarchy.block_levels(hierarchy.grid_lattice(101, 157, 13))
    summed = hierarchy.block_histograms(scene, levels)
    assert len(levels) == 4
    for level in levels:
        assert np.array_equal(summed[level], hierarchy.block_histograms(scene, [level])[level])


@st.composite
def runs_to_check(draw):
    image, schedule = draw(images(["u1"])), draw(st.sampled_from(["sweep", "sweep", "random"]))
    image = image[:20, :24] if schedule == "random" else image
    mask = draw(masks(image.shape).filter(lambda mask: mask is None or mask.any()))
    chosen = reference.Settings(
        prior=draw(st.sampled_from(PRIORS)),
        hierarchical=draw(st.booleans()),
        iterations=2,
        means_iterations=draw(st.integers(0, 2)),
        shelter=draw(st.booleans()),
        schedule=schedule,
    )
    return reference.make_scene(image, 3, mask=mask), draw(st.integers(1, 60)), chosen, mask


@given(runs_to_check())
@settings(max_examples=80)
def test_every_step_is_valid_and_its_totals_equal_recomputed_ones(case):
    scene, count, chosen, mask = case
    for progress in optimise(scene, count, chosen, Deadline(), mask):
        state, labels = progress.optimiser, progress.optimiser.label_map()
        islands = 1 if mask is None else ndimage.label(mask)[1]  # each gets a label, and no more
        assert_partition(labels, max(count, islands), mask)
        recounted = SuperpixelState(scene, hierarchy.Partition.of_pixels(labels), state.count, [])
        assert np.array_equal(state.moments, recounted.moments)
        if progress.level is not None and not state.stage.by_means:
            expected = reference.colour_histograms(labels, scene.bins, state.count, scene.bin_count)
            assert np.array_equal(state.histograms, expected)


@pytest.mark.parametrize("prior", ["none", "smooth"])
@pytest.mark.parametrize("seed", range(3))
def test_exact_acceptance_never_lowers_the_energy(prior, seed):
    scene = reference.make_scene(make_scene("noise", seed, (24, 32))[0], 3)
    chosen = reference.Settings(prior=prior, schedule="random", exact=True, seed=seed)
    start = make_start(scene, 6, None, None)
    stages = plan_extended_stages(chosen, start, scene)
    gamma, rng = moves.equivalent_gamma(stages[-1]), np.random.default_rng(seed)
    state = SuperpixelState(scene, start.partition, 6, stages)
    after_each_move = [reference.energy(state.label_map(), scene.bins, gamma)]
    for stage in stages:
        state.enter(stage)
        for accepted in schedules.at_random(state, rng, gamma):
            if accepted:
                after_each_move.append(reference.energy(state.label_map(), scene.bins, gamma))
    assert len(after_each_move) > 20
    assert (np.diff(after_each_move) > -1e-12).all()
    after_each_sweep = [
        reference.energy(step.labels, scene.bins, gamma)
        for step in reference.steps(scene, 6, chosen)
    ]
    assert (np.diff(after_each_sweep) > -1e-12).all()
    assert after_each_sweep[-1] > after_each_sweep[0]


def test_the_random_schedule_is_seeded_and_improves_on_the_grid():
    image, truth = make_scene("polygons", 0, (40, 48))
    runs = [reference.segment(image, 20, schedule="random", seed=seed) for seed in (1, 1, 2)]
    assert np.array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])
    assert asa(runs[0], truth) > asa(plain_grid(truth.shape, 4, 5), truth) + 0.08


def test_the_baselines_move_the_levels_that_they_should():
    image, _ = make_scene("polygons", 0)
    levels = {
        name: [
            level for level, _ in itertools.groupby(s.level for s in reference.steps(image, 48, b))
        ]
        for name, b in reference.BASELINES.items()
    }
    assert levels == {
        "GRID": [None],
        "SPH": [None, 0],
        "SPM": [None, 0],
        "SINGLE_BLOCK": [None, 1, 0],
        "SEEDS": [None, 3, 2, 1, 0],
    }
    grid, sph, spm = (
        reference.segment(image, 48, b) for b in list(reference.BASELINES.values())[:3]
    )
    assert np.array_equal(grid, plain_grid(image.shape, 6, 8))
    assert not np.array_equal(sph, spm)


def test_steps_count_their_moves_and_end_at_the_result():
    image, _ = make_scene("blobs", 0)
    steps = list(reference.steps(image, 30, levels=1))
    for before, after in itertools.pairwise(steps):
        assert after.moves == (before.labels != after.labels).sum() > 0
    assert np.array_equal(steps[-1].labels, reference.segment(image, 30, levels=1))


def test_an_image_of_many_channels_is_segmented_accurately():
    _, truth = make_scene("polygons", 0)
    cube = np.random.default_rng(0).random((8, 50))[truth]
    assert asa(reference.segment(cube, 48), truth) > 0.97


@given(rngs, sides, sides, st.integers(1, 4))
def test_connected_components_agree_with_scikit_image(rng, height, width, kinds):
    labels = (
        cv2.medianBlur(rng.integers(0, kinds + 1, (height, width), np.uint8), 3).astype(int) - 1
    )
    components, count = connected_components(labels)
    expected = label_components(labels, background=-1, connectivity=1)
    assert count == expected.max()
    assert np.array_equal(components + 1, expected)


@pytest.mark.parametrize(
    "options",
    [
        {"prior": "round"},
        {"exact": True},
        {"iterations": -1},
        {"bins": 0},
        {"binning": "other"},
        {"mask": np.ones((2, 2))},
        {"init": np.ones((2, 2), int)},
        {"n_segments": 0},
        {"time_budget": -1},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_error_for_a_bad_option_names_it(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        reference.steps(np.eye(9), **options)


def test_the_reference_imports_only_numpy():
    printed = run_python("""
        import sys, numpy as np, numpy.random
        before = set(sys.modules)
        sys.modules["cv2"] = None
        import seedscv_reference
        count = seedscv_reference.segment(np.eye(30), 7).max() + 1
        loaded = {name.split(".")[0] for name in set(sys.modules) - before}
        print(count, *sorted(loaded - sys.stdlib_module_names - {"numpy", "cv2"}))
    """)
    assert printed == "7 seedscv_reference"

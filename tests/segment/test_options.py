"""Each option of segment() does what it says."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

import seedscv
from partitions import assert_partition, plain_grid
from processes import run_python
from scenes import make_scene
from seedscv import metrics
from seedscv._core.object_pool import Pool
from seedscv._engines import opencv
from seedscv_reference.extensions import deadline


@pytest.fixture(scope="module")
def by_prior(coffee):
    photo = coffee[::2, ::2]
    priors = ["none", "smooth", "compact", "edge", "combined"]
    return photo, {p: seedscv.segment(photo, 150, prior=p, backend="reference") for p in priors}


def test_smooth_has_shorter_boundaries_than_none(by_prior):
    density = {prior: metrics.boundary_density(labels) for prior, labels in by_prior[1].items()}
    assert density["smooth"] < 0.8 * density["none"]


def test_compact_is_rounder_than_smooth(by_prior):
    roundness = {prior: metrics.compactness(labels) for prior, labels in by_prior[1].items()}
    assert min(roundness["compact"], roundness["combined"]) > 1.2 * roundness["smooth"]


def test_edge_lies_on_stronger_gradients_than_smooth(by_prior):
    photo, results = by_prior
    contrast = abs(np.diff(photo.astype(float), axis=1)).sum(axis=2)
    strength = {p: contrast[np.diff(labels, axis=1) != 0].mean() for p, labels in results.items()}
    assert strength["edge"] > 1.05 * strength["smooth"]
    assert strength["combined"] > 1.05 * strength["compact"]


def test_means_sweeps_make_colours_more_even(coffee):
    explained = [
        metrics.explained_variation(
            seedscv.segment(
                coffee[::2, ::2], 150, iterations=4, means_iterations=means, backend="reference"
            ),
            coffee[::2, ::2],
        )
        for means in (0, 2)
    ]
    assert explained[1] > explained[0]


def test_a_valid_init_keeps_its_numbering_and_improves():
    image, truth = make_scene("polygons", 1)
    init = np.random.default_rng(0).permutation(48)[plain_grid(image.shape, 6, 8)] * 3 + 7
    unmoved = seedscv.segment(image, 48, init=init, levels=1, iterations=0)
    assert np.array_equal(unmoved * 3 + 7, init)
    labels = seedscv.segment(image, 48, init=init, levels=1, iterations=6)
    assert (labels == unmoved).mean() > 0.6
    assert metrics.asa(labels, truth) > 0.99 > metrics.asa(init, truth)


@pytest.mark.parametrize("count", [3, 200])
def test_an_init_of_another_count_is_fitted(count):
    image, truth = make_scene("polygons", 1)
    labels = seedscv.segment(image, count, init=truth, levels=1, iterations=0)
    assert_partition(labels, count)
    finer, coarser = (labels, truth) if count > truth.max() else (truth, labels)
    assert metrics.asa(finer, coarser) == 1


@pytest.mark.parametrize("preset", ["default", "accurate"])
def test_a_budget_stops_the_climb_in_time_with_a_valid_partition(monkeypatch, preset):
    image, truth = make_scene("blobs", 2)
    accuracies = []
    for budget in 0, 14, 10_000:
        clock = itertools.count()  # each look at it takes a second
        monkeypatch.setattr(deadline, "perf_counter", clock.__next__)
        labels = seedscv.segment(image, 40, time_budget=budget, preset=preset, backend="reference")
        assert_partition(labels, 40)
        assert next(clock) - 1 <= max(budget, 4)
        accuracies.append(metrics.asa(labels, truth))
    assert accuracies[0] < accuracies[1] < accuracies[2]
    assert np.array_equal(labels, seedscv.segment(image, 40, preset=preset, backend="reference"))


@pytest.mark.parametrize(
    "option",
    [
        {"prior": "compact"},
        {"preset": "accurate"},
        {"means_iterations": 1},
        {"time_budget": 9},
        {"init": np.zeros((96, 128), int)},
    ],
    ids=lambda option: next(iter(option)),
)
def test_auto_serves_what_opencv_refuses(option):
    image, _ = make_scene("blobs", 0)
    with pytest.raises(ValueError, match=f"{next(iter(option))}.*'numba' or 'reference'"):
        seedscv.segment(image, 30, backend="opencv", **option)
    expected = seedscv.segment(image, 30, backend="reference", **option)
    assert np.array_equal(seedscv.segment(image, 30, **option), expected)


@pytest.mark.ximgproc
def test_opencv_does_the_default_work(coffee, monkeypatch):
    monkeypatch.setattr(opencv, "IDLE_SEEDS", Pool(0, 0))
    calls, create = [], opencv.create_seeds
    monkeypatch.setattr(opencv, "create_seeds", lambda *args: calls.append(args) or create(*args))
    for count in 1, 6, 400, 5000:
        seedscv.segment(coffee, count)
    seedscv.segment(coffee, 100, mask=ndimage.gaussian_filter(coffee[..., 0], 9) > 120)
    assert len(calls) == 5


@pytest.mark.ximgproc
@pytest.mark.parametrize("bins", [2, 7, 256])
def test_opencv_takes_any_number_of_bins(bins):
    image, truth = make_scene("polygons", 3)
    assert metrics.asa(seedscv.segment(image, 48, bins=bins, backend="opencv"), truth) > 0.97


def test_without_ximgproc_auto_works_and_warns_once():
    printed = run_python("""
        import warnings, cv2, numpy as np, seedscv
        vars(cv2).pop("ximgproc", None)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            counts = [int(seedscv.segment(np.eye(60), 9).max()) + 1 for _ in range(2)]
        print(counts, len(caught), "doctor" in str(caught[0].message), caught[0].filename)
    """)
    assert printed == "[9, 9] 1 True <string>"


def test_extras_are_neither_loaded_nor_needed():
    printed = run_python("""
        import sys, numpy as np, seedscv
        print({"numba", "scipy", "matplotlib", "dask", "zarr"} & set(sys.modules))
        sys.modules["numba"] = None
        print(seedscv.segment(np.eye(40), 9, prior="compact").max() + 1)
        try:
            seedscv.segment(np.eye(40), 9, backend="numba")
        except ImportError as error:
            print("'fast' extra" in str(error))
    """)
    assert printed.split() == ["set()", "9", "True"]


@pytest.mark.parametrize("preset", ["default", "accurate"])
def test_roundness_rises_steadily_with_compactness(coffee, preset):
    roundness = [
        metrics.compactness(seedscv.segment(coffee[::2, ::2], 150, compactness=c, preset=preset))
        for c in np.linspace(0, 1, 6)
    ]
    assert (np.diff(roundness) > 0.01).all()
    assert roundness[-1] > 0.95 * np.pi / 4  # that of a square


@pytest.mark.parametrize("preset", ["default", "accurate"])
def test_edges_reveal_boundaries_that_the_image_hides(preset):
    _, truth = make_scene("polygons", 1)
    image = np.random.default_rng(0).normal(128, 6, (*truth.shape, 3)).astype(np.uint8)
    edges = ndimage.gaussian_filter(seedscv.boundaries(truth, thick=True) * 1.0, 1.5)
    blind, constant, guided = (
        seedscv.segment(image, 24, preset=preset, edges=given)
        for given in (None, np.full(truth.shape, 7), edges)
    )
    assert np.array_equal(blind, constant)
    edges[0, 0] = 100  # a hot pixel
    spoilt = seedscv.segment(image, 24, preset=preset, edges=edges)
    assert metrics.asa(spoilt, truth) > metrics.asa(guided, truth) - 0.01
    assert metrics.asa(guided, truth) > metrics.asa(blind, truth) + 0.06


def test_edges_steer_pixel_moves_onto_their_ridge():
    columns = np.indices((20, 40))[1]
    edges, init = np.exp(-(((columns - 22.5) / 4) ** 2)), columns // 20
    labels = seedscv.segment(0 * columns, 2, init=init, levels=1, iterations=6, edges=edges)
    assert np.array_equal(labels, columns > 22)


@pytest.mark.parametrize("noise", [0, 15])
def test_smoothing_follows_the_noise(coffee, noise):
    grey = coffee.mean(axis=2) + np.random.default_rng(0).normal(0, noise, coffee.shape[:2])
    labels = seedscv.segment(grey[:321, :481].clip(0, 255).astype("u1"), 400, backend="reference")
    assert metrics.boundary_density(labels) < 0.18

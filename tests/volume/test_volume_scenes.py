"""Accuracy on scenes with known solids. A regular grid would fail each of these thresholds."""

import numpy as np
import pytest

from benchmarks import phantoms
from benchmarks.doc_examples import run_page
from partitions import needs_numba
from seedscv._volume import grid, segment_volume
from seedscv.metrics import asa

pytestmark = needs_numba

SHAPE = (40, 56, 64)


def solids(shape=SHAPE, spacing=(1, 1, 1)):
    """A ball, a slanted slab and a rod, as labels 1 to 3."""
    z, y, x = (index * step for index, step in zip(np.indices(shape), spacing, strict=True))
    truth = np.zeros(shape, int)
    truth[(z - 19) ** 2 + (y - 18) ** 2 + (x - 21) ** 2 < 13**2] = 1
    truth[abs(x + 0.3 * y + 0.2 * z - 62) < 5] = 2
    truth[((y - 44 + 0.1 * z) ** 2 + (x - 17) ** 2 < 6**2)] = 3
    return truth


def noise(deviation, shape=SHAPE):
    return np.random.default_rng(0).normal(0, deviation, shape)


def assert_better_than_a_grid(labels, truth, max_error_ratio, spacing=(1, 1, 1)):
    sides = grid.box_sides(truth.shape, np.array(spacing), truth.size / (labels.max() + 1))
    boxes = grid.box_labels(truth.shape, grid.box_counts(truth.shape, sides))
    assert 1 - asa(labels, truth) < max_error_ratio * (1 - asa(boxes, truth))


def extents(labels, spacing):
    """Return the mean standard deviation of a supervoxel along each axis, in physical units."""
    flat = labels.ravel()
    size = np.bincount(flat)
    coordinates = np.indices(labels.shape).reshape(3, -1)
    variances = [
        np.bincount(flat, p**2) / size - (np.bincount(flat, p) / size) ** 2 for p in coordinates
    ]
    return np.sqrt(np.add(variances, 1 / 12)).mean(axis=1) * spacing


def surface(labels):
    return sum(np.count_nonzero(np.diff(labels, axis=axis)) for axis in range(3))


@pytest.mark.parametrize(("deviation", "max_error_ratio"), [(0, 0.01), (0.1, 0.02), (1, 0.3)])
def test_solids_are_found_through_noise(deviation, max_error_ratio):
    truth = solids()
    assert_better_than_a_grid(
        segment_volume((truth > 0) + noise(deviation), 150), truth, max_error_ratio
    )


@pytest.mark.parametrize("padding", [-1000, -3024])
def test_soft_tissues_are_separated_between_air_and_bone(padding):
    truth = solids()
    scan = np.array([30, 70, 70, 1500])[truth] + noise(10)
    air = np.pad(scan, ((0, 0), (12, 12), (0, 0)), constant_values=-1000)
    air += noise(5, air.shape)
    whole = np.pad(air, ((0, 0), (0, 0), (8, 8)), constant_values=padding).astype(np.int16)
    tissue = segment_volume(whole, 250)[:, 12:-12, 8:-8]
    assert_better_than_a_grid(np.unique(tissue, return_inverse=True)[1].reshape(SHAPE), truth, 0.1)


def test_each_channel_counts_whatever_its_unit():
    truth = solids()
    bands = [((truth == n) + noise(0.1)) * unit for n, unit in ((1, 1e-3), (2, 1), (3, 4e4))]
    assert_better_than_a_grid(segment_volume(np.stack(bands), 150, channel_axis=0), truth, 0.05)


def test_solids_are_found_inside_a_mask():
    truth, mask = solids(), np.indices(SHAPE).sum(axis=0) % 50 > 4
    labels = segment_volume((truth > 0) + noise(0.1), 150, mask=mask, specks="extra")
    assert 1 - asa(labels[mask][None], truth[mask][None]) < 0.005


@pytest.mark.parametrize("axis", range(3))
def test_thick_slices_give_cubes_in_space(axis):
    spacing = np.roll([10, 1, 1], axis)
    shape = tuple(np.roll([16, 160, 160], axis))
    labels = segment_volume(noise(1, shape), 64, spacing=spacing)
    lengths = extents(labels, spacing)
    assert lengths.max() < 1.3 * lengths.min()


def test_solids_are_found_in_thick_slices():
    truth = solids((8, 112, 128), (5, 0.5, 0.5))
    labels = segment_volume((truth > 0) + noise(0.2, truth.shape), 150, spacing=(5, 0.5, 0.5))
    assert_better_than_a_grid(labels, truth, 0.1, (10, 1, 1))


def test_noise_does_not_make_borders_ragged():
    boxes = grid.box_labels(SHAPE, (4, 5, 6))
    assert surface(segment_volume(noise(1), 120)) < 1.8 * surface(boxes)


def test_compactness_and_sigma_shorten_the_borders():
    volume = phantoms.membranes(0, (40, 56, 64), (1.5, 1.5, 1.5))[0]
    surfaces = [surface(segment_volume(volume, 120, compactness=c)) for c in (0, 0.3, 0.6, 1)]
    assert surfaces == sorted(surfaces, reverse=True)
    assert surfaces[-1] < 1.15 * surface(grid.box_labels(SHAPE, (4, 5, 6)))
    blurred = segment_volume(volume, 120, sigma=3)
    assert surface(blurred) < 0.9 * surface(segment_volume(volume, 120))
    assert np.array_equal(segment_volume(volume, 120, sigma=6, spacing=(2, 2, 2)), blurred)
    assert np.array_equal(segment_volume(volume, 120, sigma=(3, 3, 3), spacing=(2, 2, 2)), blurred)


@pytest.mark.parametrize(("make", "count"), [(phantoms.ct, 1000), (phantoms.nuclei, 500)])
def test_phantoms_are_segmented_better_than_by_a_grid(make, count):
    volume, truth, _ = make(7)
    labels = segment_volume(volume, count)
    assert_better_than_a_grid(labels, truth, 0.6)
    assert np.bincount(labels.ravel()).max() < 5 * labels.size / count


@pytest.mark.parametrize(
    ("name", "count", "peer"), [("ct_abdomen", 948, 0.9147), ("nuclei", 325, 0.8248)]
)
def test_real_volumes_reach_the_asa_of_simpleitk(shared, name, count, peer):
    with np.load(shared / "volumes" / f"{name}.npz") as data:
        labels = segment_volume(data["image"], count, spacing=data["spacing"])
        assert asa(labels, data["truth"]) >= peer


def test_the_scan_how_to_finds_the_organ():
    page = run_page("docs/how-to/scan.md")
    assert_better_than_a_grid(page["labels"], page["organ"].astype(int), 0.1, (4, 1, 1))
    assert np.array_equal(page["labels"] >= 0, page["scan"] > -500)


def test_a_clean_edge_does_not_bend_the_supervoxels_beside_it():
    step = np.indices((40, 40, 40))[2] >= 17
    blurred, sharp = (segment_volume(step, 64, sigma=sigma) for sigma in (0.5, 0))
    assert surface(blurred) < 1.35 * surface(sharp)

"""Each volume kernel is compared with a simple numpy or scipy version of the same step."""

from collections import Counter

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label as label_components

numba = pytest.importorskip("numba")

from seedscv._core.workspace import Workspace  # noqa: E402
from seedscv._kernels import vectors  # noqa: E402
from seedscv._volume import grid  # noqa: E402
from seedscv._volume.energy import EnergyWeights  # noqa: E402
from seedscv._volume.kernels.moves import stays_connected  # noqa: E402
from seedscv._volume.partition import VolumePartition  # noqa: E402

SHAPES = [(5, 7, 1), (3, 4, 15), (4, 3, 16), (6, 5, 17), (1, 9, 50), (2, 3, 64), (2, 3, 65)]


@numba.njit
def centre_can_leave(same):
    return vectors.to_bitmask(stays_connected(vectors.lane_indices() * 0 + same)) != 0


def as_bits(cube):
    return int(cube.ravel() @ 2 ** np.arange(27))


def random_partition(shape, mask=None, channels=2):
    partition = VolumePartition(grid.VolumeLevel(shape), channels, mask, Workspace())
    partition.values[...] = np.random.default_rng(1).integers(0, 256, (channels, *shape))
    return partition


def randomly_labelled(shape, count=5):
    """Return a partition with random labels in runs of varied length, and some cells outside."""
    rng = np.random.default_rng(2)
    partition = random_partition(shape)
    runs = np.repeat(rng.integers(0, count + 1, 9999), rng.choice([1, 1, 2, 5, 40], 9999))
    partition.labels[...] = runs[: partition.labels.size].reshape(shape)
    partition.count = count
    return partition


def test_the_connectivity_test_never_allows_what_a_flood_fill_forbids():
    rng, allowed = np.random.default_rng(0), 0
    for _ in range(6000):
        solid = rng.random((5, 5, 5)) < rng.uniform(0.2, 0.9)
        solid[2, 2, 2] = True
        if centre_can_leave(as_bits(solid[1:4, 1:4, 1:4])):
            allowed += 1
            before = ndimage.label(solid)[1]
            solid[2, 2, 2] = False
            assert ndimage.label(solid)[1] == before
    assert 1000 < allowed < 5000


def test_the_connectivity_test_is_a_flood_fill_of_the_neighbourhood():
    rng = np.random.default_rng(0)
    for _ in range(6000):
        cube = rng.random((3, 3, 3)) < rng.random()
        cube[1, 1, 1] = True
        verdict, before = centre_can_leave(as_bits(cube)), ndimage.label(cube)[1]
        cube[1, 1, 1] = False
        assert verdict == (ndimage.label(cube)[1] == before)


def test_sweeps_on_pure_noise_move_voxels_and_split_nothing():
    partition = random_partition((12, 18, 40))
    start = grid.box_labels((12, 18, 40), (3, 3, 8))
    partition.set_initial_labels(start)
    weights = EnergyWeights.from_noise(0, np.ones(3), 0)
    sides = np.array([4.0, 6, 5])
    for turn in range(6):
        energy = weights.sweep_energy(
            partition.region_sums(), partition.level, partition.level, sides
        )
        partition.sweep(energy, backwards=turn % 2 == 1)
        assert label_components(partition.labels, connectivity=1).max() == 72
        assert len(np.unique(partition.labels)) == 72
    assert (partition.labels != start).mean() > 0.3


@pytest.mark.parametrize("shape", SHAPES)
def test_region_sums_match_bincount(shape):
    partition = randomly_labelled(shape)
    columns = np.ones(shape), *np.indices(shape), *partition.values
    expected = [np.bincount(partition.labels.ravel(), column.ravel(), 6) for column in columns]
    assert np.array_equal(partition.region_sums(), np.transpose(expected))


def count_faces(labels, areas):
    found = Counter()
    for axis, area in enumerate(areas):
        along = np.moveaxis(labels, axis, 0)
        for pair in zip(along[:-1].ravel().tolist(), along[1:].ravel().tolist(), strict=True):
            if 0 < min(pair) < max(pair):
                found[min(pair), max(pair)] += area
    return sorted((*pair, area) for pair, area in found.items())


@pytest.mark.parametrize(("shape", "count"), [*((s, 5) for s in SHAPES), ((30, 30, 90), 200)])
def test_border_areas_match_a_count_of_faces(shape, count):
    partition = randomly_labelled(shape, count)  # 200 scattered labels overflow the first table
    rows = np.vstack(partition.find_borders((1, 10, 100))).T
    found = sorted(map(tuple, rows.tolist()))
    assert found == count_faces(partition.labels, (1, 10, 100))


@pytest.mark.parametrize("shape", [*SHAPES, (20, 30, 130)])  # The last fills the buffer of links.
def test_connected_components_match_scikit_image(shape):
    partition = randomly_labelled(shape, 2)
    expected = label_components(partition.labels, connectivity=1)
    partition.split_components()
    assert np.array_equal(partition.labels, expected)
    assert partition.count == expected.max()


@pytest.mark.parametrize("shifts", [(1, 1, 1), (0, 1, 1), (1, 0, 0)])
def test_blocks_average_within_the_mask_and_pass_their_labels_down(shifts):
    shape = 5, 6, 19
    inside = np.random.default_rng(0).random(shape) < 0.5
    fine = random_partition(shape, inside)
    coarse = fine.downsample(
        grid.VolumeLevel(grid.triple((np.add(shape, shifts)) >> shifts), shifts)
    )
    cells = [index >> shift for index, shift in zip(np.indices(shape), shifts, strict=True)]
    block = np.ravel_multi_index(cells, coarse.level.shape)
    counts = np.bincount(block.ravel(), inside.ravel())
    sums = np.bincount(block.ravel(), (fine.values[1] * inside).ravel())
    assert np.array_equal(coarse.mask.ravel(), counts > 0)
    assert np.array_equal(coarse.values[1].ravel(), np.floor(sums / counts.clip(1) + 0.5))
    coarse.labels[...] = np.arange(counts.size).reshape(coarse.level.shape) + 1
    fine.upsample_labels_from(coarse)
    assert np.array_equal(fine.labels, (block + 1) * inside)

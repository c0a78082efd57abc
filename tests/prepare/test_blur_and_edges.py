"""`sigma`, and what engines are given for `edges`."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage.segmentation import find_boundaries, watershed

import seedscv
from scenes import fields, painted, slanted_edge
from seedscv._prepare.blurring import blur
from seedscv._segment import pipeline
from seedscv.large import _tasks, segment_tiled
from seedscv.metrics import asa


@pytest.mark.parametrize("is_masked", [False, True])
@pytest.mark.parametrize(
    ("shape", "sigmas"), [((30, 41), (2, 2)), ((1, 9), (5, 5)), ((7, 20, 23), (0.6, 0, 3))]
)
def test_the_blur_is_a_weighted_mean_of_the_inside(shape, sigmas, is_masked):
    rng = np.random.default_rng(0)
    colours = rng.integers(0, 256, (*shape, 2), np.uint8)
    mask = rng.random(shape) < (0.6 if is_masked else 1)

    def smoothed(values):
        return ndimage.gaussian_filter(values * 1.0, sigmas, mode="constant", truncate=3)[mask]

    expected = smoothed(colours[..., 1] * mask) / smoothed(mask)
    blur(colours, sigmas, mask if is_masked else None)
    assert abs(colours[..., 1][mask] - expected).max() < 0.51


def test_nothing_leaks_in_from_outside_the_mask(coffee):
    image, mask = coffee[::4, ::4] / 255, slanted_edge((100, 150))
    expected = seedscv.segment(image, 30, mask=mask, sigma=3)
    assert not np.array_equal(expected, seedscv.segment(image, 30, mask=mask))
    image[~mask] = np.nan
    assert np.array_equal(seedscv.segment(image, 30, mask=mask, sigma=3), expected)


def test_an_edge_is_found_in_heavy_noise():
    edge = slanted_edge()
    assert asa(seedscv.segment(painted(edge, [0, 1], 0.8, "f4"), 24, sigma=2), edge) > 0.98


@pytest.mark.parametrize("lazy", [False, True])
def test_tiles_are_blurred_as_the_whole_is(coffee, monkeypatch, lazy):
    image = coffee[:150, :200]
    pack_window, seen = _tasks.pack_window, {}

    def watched(tile, tiling, labels, names, colours):
        if colours is not None:  # a tile, and no seam
            seen[tiles, tile] = colours.copy()
        return pack_window(tile, tiling, labels, names, colours)

    monkeypatch.setattr(_tasks, "pack_window", watched)
    for tiles in 200, 64:
        given = da.from_array(image, 50) if lazy else image
        segment_tiled(given, 8, tile=tiles, sigma=2.5).compute()
    whole, *parts = seen.items()
    assert len(parts) == 6
    for (_, tile), colours in parts:
        assert abs(colours.astype(int) - whole[1][tile.slices]).max() <= 1


@pytest.fixture
def jobs(monkeypatch):
    snap, seen = pipeline.snap_to_zones, []
    monkeypatch.setattr(
        pipeline, "snap_to_zones", lambda job, *rest: seen.append(job) or snap(job, *rest)
    )
    return seen


RISING = np.arange(256).repeat(40).reshape(256, 40)


@pytest.mark.parametrize(
    "edges", [RISING, RISING / 255, (RISING - 128) * 1e306, np.float16(RISING), RISING.tolist()]
)
def test_edges_of_any_type_and_range_become_bytes(jobs, edges):
    seedscv.segment(np.zeros(RISING.shape), 10, edges=edges)
    assert jobs[0].image.edges.dtype == np.uint8
    assert np.array_equal(jobs[0].image.edges, RISING)


def test_edges_count_only_inside_the_mask(jobs):
    mask = (RISING >= 100) & (RISING <= 151)
    seedscv.segment(np.zeros(mask.shape), 10, mask=mask, edges=np.where(mask, RISING, np.nan))
    assert np.array_equal(jobs[0].image.edges, 5 * (RISING[100:152] - 100))


@pytest.mark.parametrize(("blur", "noise"), [(1, 0), (2, 0), (1, 0.08)])
def test_a_good_map_is_followed_as_well_as_by_a_watershed(blur, noise):
    rng, truth = np.random.default_rng(0), fields((256, 256), 60)
    edges = ndimage.gaussian_filter(find_boundaries(truth) * 1.0, blur)
    edges += rng.normal(0, noise, truth.shape)
    image = rng.normal(128, 10, truth.shape).astype("u1")
    least = max(asa(watershed(edges, 144), truth), 0.965)
    assert asa(seedscv.segment(image, 144, edges=edges), truth) >= least
    assert asa(seedscv.merge_tree(image, edges=edges).labels(144), truth) >= least


def test_a_constant_map_changes_nothing(coffee):
    image = coffee[::4, ::4]
    constant = np.full(image.shape[:2], 0.7)
    assert np.array_equal(seedscv.segment(image, 50, edges=constant), seedscv.segment(image, 50))


def test_all_tiles_have_one_scale_for_edges(jobs):
    edges = da.from_array(RISING / 7, 50)
    segment_tiled(np.zeros(RISING.shape), 8, tile=128, edges=edges).compute(scheduler="sync")
    tiles = sorted((job.image.edges for job in jobs[:2]), key=np.max)
    assert np.array_equal(np.concatenate(tiles), RISING)
    assert 90 < jobs[2].image.edges.max() < 170  # the seam

"""`preset="learned"` keeps the contract of `segment`, in every entry point that takes it."""

import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import seedscv
from partitions import BACKENDS, assert_consecutive_pieces, assert_partition, needs_numba
from processes import run_python
from scenes import KINDS, make_scene, slanted_edge
from seedscv import metrics
from seedscv._app.cli.main import main
from seedscv._boundary_network import prediction
from seedscv._core import workspace
from seedscv.large import segment_tiled
from strategies import counts, images, masks

pytestmark = pytest.mark.filterwarnings("error", "ignore:mask has")


@pytest.fixture(scope="module")
def photo(coffee):
    return np.ascontiguousarray(coffee[::3, ::3])


def learned(image, count, **options):
    return seedscv.segment(image, count, preset="learned", **options)


@needs_numba
@settings(max_examples=60)
@given(images(), counts, st.integers(2, 4), st.booleans(), st.data())
def test_any_image_gets_the_same_valid_labels_everywhere(image, count, threads, is_reduced, data):
    mask = data.draw(masks(image.shape))
    options = {"mask": mask, "channel_axis": 2}
    with pytest.MonkeyPatch.context() as patch:
        if is_reduced:
            patch.setattr(prediction, "_MIN_PIXELS_TO_HALVE", 100)
            patch.setattr(prediction, "_MAX_SUPERPIXEL_SIZE", 10)
        labels = learned(image, count, backend="reference", **options)
        assert_partition(labels, count, mask)

        # Treat the small image as a large one, and change the values outside the mask.
        patch.setattr(workspace, "_MIN_PIXELS_PER_THREAD", 1)
        patch.setattr(prediction, "_MAX_TILE_SIDE", 64)
        if mask is not None:
            image = np.where(mask[..., None], image, image[::-1, ::-1])
        compiled = learned(image, count, backend="numba", threads=threads, **options)
    assert np.array_equal(compiled, labels)


def test_the_labels_need_no_extra_and_no_simd_instructions(photo, tmp_path):
    np.save(tmp_path / "photo.npy", photo)
    printed = run_python(
        f"""
        import sys, zlib
        sys.modules.update(numba=None, scipy=None, torch=None)
        import cv2, numpy as np, seedscv
        cv2.setUseOptimized(False)
        photo = np.load({str(tmp_path / "photo.npy")!r})
        print(zlib.crc32(seedscv.segment(photo, 70, preset="learned")))
        """,
        OPENBLAS_CORETYPE="Nehalem",
    )
    assert int(printed) == zlib.crc32(learned(photo, 70))


def test_every_type_gives_the_same_labels(photo):
    labels = learned(photo, 70)
    assert np.array_equal(learned(photo / 255, 70), labels)
    assert np.array_equal(learned(photo * np.uint16(257), 70), labels)
    assert np.array_equal(learned(photo[..., ::-1], 70, color="bgr"), labels)


def test_the_outlines_are_smoother_than_those_of_the_accurate_preset(photo):
    labels = learned(photo, 70)
    accurate = seedscv.segment(photo, 70, preset="accurate")
    assert metrics.boundary_density(labels) < 0.9 * metrics.boundary_density(accurate)
    assert metrics.compactness(labels) > 1.2 * metrics.compactness(accurate)


@pytest.mark.parametrize("kind", KINDS)
def test_generated_scenes_are_outlined_by_superpixels_of_comparable_sizes(kind):
    image, truth = make_scene(kind, 0)
    labels = learned(image, 40)
    assert metrics.asa(labels, truth) > 0.99
    sizes = np.bincount(labels.ravel())
    assert sizes.mean() / 20 < sizes.min() < sizes.max() < 6 * sizes.mean()


def test_more_iterations_give_smoother_outlines(coffee):
    crop = coffee[:200, 350:]
    none, one, many = (
        metrics.boundary_density(learned(crop, 70, iterations=sweeps)) for sweeps in (0, 1, 8)
    )
    assert none > one > many


def test_a_given_edge_that_the_image_hides_is_followed(photo):
    rows, columns = np.indices(photo.shape[:2])
    distances = np.hypot(rows - 60, columns - 110) - 45
    edges = np.exp(-(distances**2) / 2)
    unaided, aided = (
        1 - metrics.asa(learned(photo, 70, edges=given), distances > 0) for given in (None, edges)
    )
    assert aided < unaided / 3


def test_a_minimum_size_and_a_time_budget_keep_the_count(photo):
    labels = learned(photo, 70, min_size=150)
    assert_partition(labels, 70)
    assert np.bincount(labels.ravel()).min() >= 150
    assert_partition(learned(photo, 70, time_budget=0), 70)


def test_opencv_cannot_run_the_preset(photo):
    with pytest.raises(ValueError, match="cannot honour preset='learned'"):
        learned(photo, 70, backend="opencv")


def test_square_superpixels_leave_the_preset_unused_and_say_so(photo):
    with pytest.warns(UserWarning, match="preset='learned' has no effect"):
        learned(photo, 70, compactness=1)


def test_batches_video_and_the_command_give_the_labels_of_segment(photo, tmp_path, monkeypatch):
    labels = learned(photo, 70)
    for batched in seedscv.segment_many([photo] * 3, 70, preset="learned", workers=2):
        assert np.array_equal(batched, labels)

    segmenter = seedscv.Segmenter(70, preset="learned")
    assert np.array_equal(segmenter(photo), labels)
    assert np.unique(segmenter(np.roll(photo, 2, axis=1))).size == 70

    monkeypatch.chdir(tmp_path)
    Image.fromarray(photo).save("photo.png")
    assert main(["segment", "photo.png", "-n", "70", "--preset", "learned", "-o", "out.npy"]) == 0
    assert np.array_equal(np.load(Path("out.npy")), labels)


def test_a_tree_is_nested_and_smooth(photo):
    tree = seedscv.merge_tree(photo, preset="learned")
    fine, coarse = tree.labels(70), tree.labels(9)
    assert_partition(fine, 70)
    assert_partition(coarse, 9)
    assert metrics.asa(fine, coarse) == 1
    usual = seedscv.merge_tree(photo, preset="accurate").labels(70)
    assert metrics.compactness(fine) > 1.05 * metrics.compactness(usual)


def test_tiles_are_connected_and_smooth(photo):
    labels, usual = (
        segment_tiled(photo, 12, tile=100, preset=preset).compute()
        for preset in ("learned", "accurate")
    )
    assert_consecutive_pieces(labels)
    assert metrics.compactness(labels) > 1.15 * metrics.compactness(usual)


@pytest.mark.parametrize("backend", BACKENDS)
def test_given_edges_guide_the_pixel_moves_of_the_other_presets_too(photo, backend):
    truth = slanted_edge(photo.shape[:2])
    labels = seedscv.segment(
        photo, 70, edges=seedscv.boundaries(truth, thick=True), backend=backend
    )
    assert metrics.asa(labels, truth) > 0.998
    unaided = seedscv.segment(photo, 70, backend=backend)
    assert metrics.boundary_density(labels) < 0.9 * metrics.boundary_density(unaided)

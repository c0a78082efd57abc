"""The shim where OpenCV crashes, refuses, misreads or is missing."""

import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest
from skimage.measure import label as label_pieces

import seedscv
from seedscv import compat, metrics
from seedscv._core.libraries import cv
from seedscv._engines.opencv_grid import predict_grid
from seedscv.compat import _fallback, createSuperpixelSEEDS

pytestmark = pytest.mark.filterwarnings("ignore:This OpenCV has no cv2.ximgproc")


def noise(*shape):
    return np.random.default_rng(0).integers(0, 256, shape, dtype=np.uint8)


NOISE = noise(40, 60, 3)


def small_seeds(**changes):
    arguments = {"image_width": 60, "image_height": 40, "image_channels": 3}
    return createSuperpixelSEEDS(**arguments | {"num_superpixels": 50, "num_levels": 2} | changes)


def connected_labels(seeds, frame):
    """Iterate, and check the promises that hold wherever OpenCV does not do the work."""
    count = seeds.getNumberOfSuperpixels()
    seeds.iterate(frame)
    labels = seeds.getLabels()
    assert labels.dtype == np.int32
    assert np.array_equal(np.unique(labels), np.arange(count))
    assert label_pieces(labels, background=-1, connectivity=1).max() == count
    assert seeds.getNumberOfSuperpixels() == count
    return labels


@pytest.fixture
def restored_cv2(monkeypatch):
    """Undo install() after the test."""
    module = getattr(cv2, "ximgproc", None)
    monkeypatch.setattr(cv2, "ximgproc", module, raising=False)
    monkeypatch.setitem(sys.modules, "cv2.ximgproc", module)
    if cv.has_seeds():
        monkeypatch.setattr(module, "createSuperpixelSEEDS", module.createSuperpixelSEEDS)


@pytest.fixture(params=["no module", "empty module"])
def without_seeds(request, monkeypatch, restored_cv2):
    cv2.ximgproc = type(cv2)("cv2.ximgproc")
    if request.param == "no module":
        monkeypatch.delattr(cv2, "ximgproc")
    _fallback.warn_once_of_missing_seeds.cache_clear()


@pytest.mark.parametrize(
    ("shape", "asked", "levels", "count"),
    [
        ((1, 1, 3), 10, 4, 1),
        ((5, 5, 3), 100, 4, 25),
        ((10, 10, 3), 100, 4, 100),
        ((32, 32, 3), 400, 4, 400),
        ((20, 1000, 3), 10, 4, 10),
        ((1000, 20, 3), 3, 4, 3),
        ((1, 500, 3), 50, 4, 50),
        ((1, 500, 3), 0, 4, 10),
        ((3, 90, 33), 50, 4, 50),
        ((64, 96, 3), 400, 40, 400),
        ((128, 128, 8), 100, 4, 64),
        ((64, 64, 200), 50, 2, 36),
    ],
)
def test_sizes_that_crash_or_hang_opencv(shape, asked, levels, count):
    seeds = createSuperpixelSEEDS(shape[1], shape[0], shape[2], asked, levels)
    assert seeds.getNumberOfSuperpixels() == count
    assert connected_labels(seeds, noise(*shape)).shape == shape[:2]


FOREIGN_FRAMES = {
    "float64": lambda image: image / 255,
    "int16": lambda image: image.astype(np.int16) * 10 - 1000,
    "negative float32": lambda image: image.astype(np.float32) - 128,
    "huge float32": lambda image: image.astype(np.float32) * 1e20,
    "list of bands": lambda image: list(cv2.split(image)),
    "tuple of bands": cv2.split,
    "nested lists": lambda image: image.tolist(),
    "UMat": cv2.UMat,
}


def shapes():
    truth = np.zeros((40, 60), np.uint8)
    cv2.circle(truth, (22, 19), 13, 1, -1)
    cv2.circle(truth, (47, 24), 10, 2, -1)
    return np.array([[20, 40, 200], [230, 30, 30], [40, 220, 90]], np.uint8)[truth], truth


def assert_follows_the_image(labels, truth):
    grid = predict_grid(60, 40, 50, 2).labels(60, 40)
    assert 1 - metrics.asa(labels, truth) < (1 - metrics.asa(grid, truth)) / 3


@pytest.mark.parametrize("form", FOREIGN_FRAMES)
def test_frames_that_opencv_refuses_or_crashes_on(form):
    image, truth = shapes()
    assert_follows_the_image(connected_labels(small_seeds(), FOREIGN_FRAMES[form](image)), truth)


def test_more_channels_than_opencv_can_hold():
    connected_labels(createSuperpixelSEEDS(12, 12, 600, 10, 2, 2, 1), noise(12, 12, 600))


def test_more_channels_than_seedscv_can_hold():
    with pytest.raises(cv2.error, match="channels"):
        createSuperpixelSEEDS(4, 4, 100_000, 10, 2).iterate(noise(4, 4, 100_000))


@pytest.mark.parametrize("iterations", [-1, 2**31 - 1])
def test_the_fallback_takes_any_number_of_iterations(iterations):
    seeds = createSuperpixelSEEDS(3, 3, 1, 9, 2)
    seeds.iterate(noise(3, 3), iterations)
    assert len(np.unique(seeds.getLabels())) == 9


def test_bins_that_overflow_opencvs_arithmetic():
    frame = noise(12, 12).astype(np.uint16) * 257
    connected_labels(createSuperpixelSEEDS(12, 12, 1, 10, 2, histogram_bins=65536), frame)


@pytest.mark.ximgproc
def test_an_allocation_that_fails(monkeypatch):
    def fail(*_):
        raise cv2.error("Insufficient memory")

    monkeypatch.setattr("seedscv.compat._seeds.create_seeds", fail)
    connected_labels(small_seeds(), NOISE)


def test_byte_order_does_not_matter():
    frame = np.random.default_rng(0).integers(0, 65536, (40, 60, 3), dtype=np.uint16)
    native, swapped = small_seeds(), small_seeds()
    native.iterate(frame)
    swapped.iterate(frame.astype(frame.dtype.newbyteorder()))
    assert np.array_equal(native.getLabels(), swapped.getLabels())


@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_editing_the_labels_leaves_the_object_alone(dtype):
    seeds = small_seeds()
    seeds.iterate(NOISE.astype(dtype))
    before = seeds.getLabels().copy()
    seeds.getLabels()[:] = -1
    assert np.array_equal(seeds.getLabels(), before)


def test_threads_can_share_an_object(coffee):
    seeds = createSuperpixelSEEDS(300, 200, 3, 100, 3)
    frame = coffee[::2, ::2]

    def labels_of_frame(_):
        seeds.iterate(frame)
        return seeds.getLabels()

    expected = labels_of_frame(None)
    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(got, expected) for got in pool.map(labels_of_frame, range(8)))


def with_value(value, dtype):
    frame = (NOISE / 255).astype(dtype)
    frame[7, 9, 1] = value
    return frame


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("histogram_bins", 0, ValueError),
        ("image_width", 0, ValueError),
        ("image_height", -1, ValueError),
        ("image_channels", 0, ValueError),
        ("image_width", 2**30, ValueError),
        ("num_superpixels", 2**31, ValueError),
        ("num_superpixels", 50.0, TypeError),
        ("num_levels", "4", TypeError),
        ("num_levels", [4], TypeError),
        ("prior", True, TypeError),
        ("double_step", "yes", TypeError),
    ],
)
def test_meaningless_arguments(name, value, kind):
    small_seeds()  # 50.0 equals 50, and must not pass for having been seen before.
    with pytest.raises(cv2.error, match=name) as caught:
        small_seeds(**{name: value})
    assert isinstance(caught.value, kind)
    assert name in caught.value.msg


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (with_value(np.nan, np.float32), "NaN.*mask"),
        (with_value(np.nan, np.float64), "NaN.*mask"),
        (with_value(np.inf, np.float32), "infinity"),
        (with_value(-np.inf, np.float32), "infinity"),
        (NOISE.transpose(1, 0, 2), r"shape \(60, 40, 3\).*image_height=40"),
        (NOISE[..., 0], "image_channels=3"),
        (NOISE[:0], "shape"),
        (None, "None.*imread"),
        ("photo.png", "real numbers, got str"),
        (NOISE.astype(complex), "complex"),
        ([NOISE[..., 0], NOISE[1:, :, 1]], "bands of one size"),
    ],
)
def test_meaningless_frames_are_refused_and_change_nothing(frame, cause):
    seeds = small_seeds()
    seeds.iterate(NOISE)
    before = seeds.getLabels()
    with pytest.raises(cv2.error, match=cause):
        seeds.iterate(frame)
    assert np.array_equal(seeds.getLabels(), before)


@pytest.mark.parametrize("method", ["getLabels", "getLabelContourMask"])
def test_results_before_iterate(method):
    with pytest.raises(cv2.error, match=rf"{method}\(\) was called before iterate"):
        getattr(small_seeds(), method)()


def test_saving_where_there_is_no_folder(tmp_path):
    with pytest.raises(cv2.error, match="cannot be written"):
        small_seeds().save(str(tmp_path / "absent" / "seeds.yml"))


def test_errors_cross_process_boundaries():
    with pytest.raises(cv2.error) as caught:
        small_seeds(histogram_bins=0)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy)) == (caught.type, str(caught.value))


@pytest.mark.ximgproc
@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (NOISE.astype(np.float32), "above 1"),
        (with_value(360, np.float32), "above 1"),
        (np.dstack([np.ones((40, 60, 2), np.float32), -NOISE[..., 0].astype("f") / 255]), "negat"),
        (NOISE.astype(np.uint16) * 16, "one bin.*uint16"),
        (NOISE // 8, "one bin.*uint8"),
        (NOISE.astype(np.float32) / 65535, "one bin.*float32"),
    ],
)
def test_a_misread_warns_once_at_the_callers_line(frame, cause):
    seeds = small_seeds()
    with pytest.warns(RuntimeWarning, match=cause) as caught:
        [seeds.iterate(frame) for _ in range(3)]
    assert [warning.filename for warning in caught] == [__file__]


def one_bright_pixel():
    frame = NOISE // 8
    frame[1, 1, 2] = 255
    return frame


@pytest.mark.parametrize(
    "frame",
    [NOISE, NOISE * 0, one_bright_pixel(), with_value(1.00001, np.float32), NOISE / 1.0],
)
def test_frames_that_are_read_well_do_not_warn(frame):
    seeds = small_seeds()
    with warnings.catch_warnings(action="error"):
        seeds.iterate(frame)


def test_without_ximgproc_it_warns_once_and_keeps_the_count(without_seeds):
    image, truth = shapes()
    with warnings.catch_warnings(record=True, action="always") as caught:
        labels = connected_labels(small_seeds(), image)
        connected_labels(createSuperpixelSEEDS(5, 5, 3, 100, 4), noise(5, 5, 3))
    assert [warning.filename for warning in caught] == [__file__]
    assert "seedscv doctor" in str(caught[0].message)
    assert labels.max() + 1 == predict_grid(60, 40, 50, 2).count
    assert_follows_the_image(labels, truth)


def test_without_ximgproc_it_starts_from_opencvs_grid(without_seeds):
    seeds = createSuperpixelSEEDS(47, 29, 1, 30, 3, prior=0)
    seeds.iterate(np.zeros((29, 47), np.uint8), 0)
    assert np.array_equal(seeds.getLabels(), predict_grid(47, 29, 30, 3).labels(47, 29))


def test_install_provides_the_missing_function(without_seeds):
    compat.install()
    compat.install()
    from cv2.ximgproc import createSuperpixelSEEDS as imported

    assert imported is cv2.ximgproc.createSuperpixelSEEDS is createSuperpixelSEEDS
    assert not cv.has_seeds()
    connected_labels(imported(60, 40, 3, 50, 2), NOISE)


@pytest.mark.ximgproc
def test_install_keeps_opencvs_own_function_in_use(restored_cv2):
    theirs = cv2.ximgproc.createSuperpixelSEEDS(60, 40, 3, 50, 2)
    theirs.iterate(NOISE)
    segmented = seedscv.segment(NOISE, 20, backend="opencv")
    compat.install()
    compat.install()
    ours = cv2.ximgproc.createSuperpixelSEEDS(60, 40, 3, 50, 2)
    ours.iterate(NOISE)
    assert isinstance(ours, compat.SuperpixelSEEDS)
    assert np.array_equal(ours.getLabels(), theirs.getLabels())
    assert type(cv.create_seeds(60, 40, 3, 50, 2, 2, 5, False)) is type(theirs)
    assert np.array_equal(seedscv.segment(NOISE, 20, backend="opencv"), segmented)


def test_importing_neither_loads_nor_patches_cv2():
    program = """
import sys, seedscv, seedscv.compat
assert "cv2" not in sys.modules
seedscv.compat.createSuperpixelSEEDS(60, 40, 3, 50, 2)
import cv2
found = getattr(getattr(cv2, "ximgproc", None), "createSuperpixelSEEDS", None)
assert found is not seedscv.compat.createSuperpixelSEEDS
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
def test_a_short_sweep_of_random_calls():
    sweep = [
        sys.executable,
        Path(__file__).parents[1] / "support" / "compat_sweep.py",
        "--calls",
        "300",
    ]
    result = subprocess.run(sweep, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "served by the fallback: 0" not in result.stdout

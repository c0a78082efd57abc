"""Wherever OpenCV is safe, the shim gives what OpenCV gives."""

import cv2
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from seedscv._core.libraries.cv import create_seeds
from seedscv._engines.opencv_grid import predict_grid
from seedscv.compat import createSuperpixelSEEDS
from seedscv.compat._contours import contour_mask

pytestmark = [pytest.mark.ximgproc, pytest.mark.filterwarnings("ignore:.*img .*:RuntimeWarning")]

ARGUMENTS = (60, 40, 3, 20, 3, 2, 5, False)
NOISE = np.random.default_rng(0).integers(0, 256, (40, 60, 3), dtype=np.uint8)

RANGES = [
    (np.uint8, 0, 255),
    (np.uint8, 100, 104),
    (np.uint16, 0, 65535),
    (np.uint16, 0, 4095),
    (np.float32, 0, 1),
    (np.float32, -0.003, 1.2),
    (np.float32, 0, 360),
]
LAYOUTS = [
    lambda frame: frame,
    lambda frame: frame[::-1, ::-1, ::-1],
    lambda frame: np.repeat(frame, 2, axis=1)[:, ::2],
    lambda frame: np.broadcast_to(frame[:1], frame.shape),
    lambda frame: frame[..., 0] if frame.shape[2] == 1 else frame,
    np.asfortranarray,
]


@st.composite
def safe_arguments(draw):
    width, height = draw(st.integers(4, 130)), draw(st.integers(4, 130))
    count = draw(st.integers(-1, max(width * height // 5, 10)))
    levels = draw(st.integers(-1, 6) | st.integers(7, 32))
    channels = draw(st.integers(1, 4))
    bins = draw(st.integers(1, {1: 300, 2: 20, 3: 8, 4: 5}[channels]))
    assume(predict_grid(width, height, count, levels))
    prior = draw(st.integers(-1, 7))
    return width, height, channels, count, levels, prior, bins, draw(st.booleans())


def draw_frame(draw, width, height, channels):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    patch = draw(st.sampled_from([1, 3, 11]))
    colours = rng.random((height, width, channels))
    unit = colours[np.ix_(np.arange(height) // patch, np.arange(width) // patch)]
    dtype, low, high = draw(st.sampled_from(RANGES))
    return draw(st.sampled_from(LAYOUTS))((low + unit * (high - low)).astype(dtype))


def assert_same_array(ours, theirs):
    assert type(ours) is type(theirs)
    if isinstance(ours, cv2.UMat):
        ours, theirs = ours.get(), theirs.get()
    np.testing.assert_array_equal(ours, theirs, strict=True)


def assert_same_results(ours, theirs):
    assert ours.getNumberOfSuperpixels() == theirs.getNumberOfSuperpixels()
    assert_same_array(ours.getLabels(), theirs.getLabels())
    for thick in (False, True):
        assert_same_array(
            ours.getLabelContourMask(thick_line=thick), theirs.getLabelContourMask(thick_line=thick)
        )


def run_both(frame, arguments=ARGUMENTS):
    both = createSuperpixelSEEDS(*arguments), create_seeds(*arguments)
    for seeds in both:
        seeds.iterate(frame)
    return both


@settings(max_examples=300)
@given(safe_arguments(), st.data())
def test_results_are_identical_over_a_run_of_frames(arguments, data):
    ours, theirs = createSuperpixelSEEDS(*arguments), create_seeds(*arguments)
    assert ours.getNumberOfSuperpixels() == theirs.getNumberOfSuperpixels()
    for _ in range(data.draw(st.integers(1, 3))):
        frame, iterations = draw_frame(data.draw, *arguments[:3]), data.draw(st.integers(-1, 6))
        assert ours.iterate(frame, iterations) is theirs.iterate(frame, iterations)
        assert_same_results(ours, theirs)


@settings(max_examples=60)
@given(safe_arguments(), st.data())
def test_our_contours_are_opencvs_on_its_labels(arguments, data):
    theirs = create_seeds(*arguments)
    theirs.iterate(draw_frame(data.draw, *arguments[:3]))
    for thick in (False, True):
        expected = theirs.getLabelContourMask(None, thick)
        assert_same_array(contour_mask(theirs.getLabels(), thick), expected)


@pytest.mark.parametrize("conversion", [cv2.COLOR_RGB2BGR, cv2.COLOR_RGB2HSV, cv2.COLOR_RGB2Lab])
def test_a_photograph(coffee, conversion):
    frame = cv2.cvtColor(coffee, conversion)
    assert_same_results(*run_both(frame, (600, 400, 3, 400, 4, 2, 5, False)))


def test_twenty_levels_and_twenty_bins(coffee):
    frame = cv2.cvtColor(coffee[::5, ::5], cv2.COLOR_RGB2HSV)
    assert_same_results(*run_both(frame, (120, 80, 3, 25, 20, 5, 20, True)))


@pytest.mark.parametrize(("channel", "value"), [(0, -0.19), (1, -0.3), (2, -2.0), (0, 4e8)])
def test_stray_floats_that_opencv_survives(channel, value):
    frame = (NOISE / 255).astype(np.float32)
    frame[3, 3] = 0.9
    frame[3, 3, channel] = value
    assert_same_results(*run_both(frame))


def test_a_frame_that_opencv_cannot_take_leaves_no_trace():
    ours = createSuperpixelSEEDS(*ARGUMENTS)
    ours.iterate(NOISE[::-1])
    ours.iterate(NOISE.astype(np.float32) - 128)
    ours.iterate(NOISE)
    assert_same_results(ours, run_both(NOISE)[1])


def test_defaults_keywords_and_none():
    names = ("image_width", "image_height", "image_channels", "num_superpixels", "num_levels")
    required = dict(zip(names, np.array(ARGUMENTS[:5]), strict=True))
    for optional in (
        {},
        {"prior": None, "histogram_bins": None, "double_step": None},
        {"prior": np.uint8(4), "histogram_bins": 3, "double_step": 1},
    ):
        for iterations in ({}, {"num_iterations": None}, {"num_iterations": 1}):
            ours = createSuperpixelSEEDS(**required, **optional)
            theirs = cv2.ximgproc.createSuperpixelSEEDS(**required, **optional)
            ours.iterate(img=NOISE, **iterations)
            theirs.iterate(img=NOISE, **iterations)
            assert_same_results(ours, theirs)


OUTPUTS = {
    "None": lambda: None,
    "False": lambda: False,
    "True": lambda: True,
    "uint8": lambda: np.full((40, 60), 7, np.uint8),
    "int32": lambda: np.full((40, 60), 7, np.int32),
    "one channel": lambda: np.full((40, 60, 1), 7, np.uint8),
    "three channels": lambda: np.full((40, 60, 3), 7, np.uint8),
    "too small": lambda: np.full((4, 6), 7, np.uint8),
    "part of an array": lambda: np.full((40, 90), 7, np.uint8)[:, :60],
    "UMat": lambda: cv2.UMat(np.full((40, 60), 7, np.uint8)),
}


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("method", ["getLabels", "getLabelContourMask"])
@pytest.mark.parametrize("served_by", ["opencv", "fallback"])
def test_output_arrays(monkeypatch, served_by, method, output):
    ours, theirs = run_both(NOISE)
    if served_by == "fallback":
        monkeypatch.setattr("seedscv.compat._fallback.segment", lambda *_, **__: theirs.getLabels())
        ours.iterate(NOISE.astype(np.float64))
    our_output, their_output = OUTPUTS[output](), OUTPUTS[output]()
    our_result = getattr(ours, method)(our_output)
    their_result = getattr(theirs, method)(their_output)
    assert_same_array(our_result, their_result)
    assert_same_array(our_output, their_output)
    assert (our_result is our_output) == (their_result is their_output)


def test_the_methods_of_algorithm(tmp_path):
    def behaviour(seeds):
        seeds.save(str(tmp_path / "seeds.yml"))
        storage = cv2.FileStorage(".yml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
        return [
            [name for name in dir(seeds) if not name.startswith("_")],
            (bool(seeds), seeds.clear(), seeds.empty(), seeds.getDefaultName()),
            (seeds.read(cv2.FileNode()), seeds.write(storage), seeds.write(storage, "name")),
            (storage.releaseAndGetString(), (tmp_path / "seeds.yml").read_text()),
            seeds.getLabels().tolist(),
        ]

    ours, theirs = run_both(NOISE)
    assert behaviour(ours) == behaviour(theirs)

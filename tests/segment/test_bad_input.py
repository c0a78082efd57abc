"""Bad input gets an error that names the argument and the remedy."""

import numpy as np
import pytest

import seedscv

IMAGE = np.zeros((20, 30, 3))


def with_value(value):
    image = IMAGE.copy()
    image[19, 29, 2] = value
    return image


@pytest.mark.parametrize(
    ("image", "error", "words"),
    [
        (None, TypeError, "image is None.*imread"),
        ("photo.jpg", TypeError, "not a file name"),
        (np.zeros((0, 5)), ValueError, "image is empty"),
        (np.zeros((5, 5, 0)), ValueError, "image is empty"),
        (np.zeros(5), ValueError, r"image must have shape \(H, W\)"),
        (np.zeros((2, 5, 5, 3)), ValueError, "segment_many"),
        (np.zeros((3, 40, 50)), ValueError, "channel_axis=0"),
        (np.zeros((13, 64, 64)), ValueError, "channel_axis=0"),
        (np.zeros((5, 5), complex), TypeError, "image must hold.*complex"),
        ([["a"]], TypeError, "image must hold"),
        ([[1, 2], [3]], ValueError, "image could not be made into an array"),
        (with_value(np.nan), ValueError, "NaN.*mask"),
        (with_value(np.inf), ValueError, "infinite.*mask"),
        (np.broadcast_to(np.uint8(0), (30_000, 30_000)), ValueError, "limit.*segment_tiled"),
        (np.broadcast_to(np.uint8(0), (20, 20, 10**7)), ValueError, "channels"),
    ],
)
def test_bad_images(image, error, words):
    with pytest.raises(error, match=words):
        seedscv.segment(image)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("n_segments", 0, ValueError),
        ("n_segments", 2.5, TypeError),
        ("n_segments", True, TypeError),
        ("n_segments", None, TypeError),
        ("n_segments", np.array([3, 4]), TypeError),
        ("mask", np.ones((30, 20)), ValueError),
        ("mask", np.ones((20, 30, 3)), ValueError),
        ("mask", np.full((20, 30), np.nan), ValueError),
        ("init", np.zeros((2, 3), int), ValueError),
        ("init", np.zeros((20, 30)), TypeError),
        ("channel_axis", 3, ValueError),
        ("channel_axis", None, ValueError),
        ("start_label", 2**31 - 2, ValueError),
        ("color", "lab", ValueError),
        ("preset", "best", ValueError),
        ("prior", 2, ValueError),
        ("backend", "gpu", ValueError),
        ("bins", 0, ValueError),
        ("levels", 0, ValueError),
        ("iterations", -1, ValueError),
        ("iterations", 10**9, ValueError),
        ("means_iterations", 1.5, TypeError),
        ("time_budget", -1, ValueError),
        ("time_budget", float("nan"), ValueError),
        ("time_budget", "1", TypeError),
        ("threads", 0, ValueError),
        ("edges", np.ones((30, 20)), ValueError),
        ("edges", np.full((20, 30), np.nan), ValueError),
        ("specks", "keep", ValueError),
        ("compactness", 10, ValueError),
        ("compactness", -0.1, ValueError),
        ("compactness", "high", TypeError),
        ("sigma", -1, ValueError),
        ("sigma", float("nan"), ValueError),
    ],
)
def test_bad_options(name, value, error):
    with pytest.raises(error, match=name):
        seedscv.segment(IMAGE, **{name: value})


def test_a_lazy_array_is_refused_before_it_is_loaded():
    class Lazy:
        shape = (100_000, 100_000, 3)

        def __array__(self, *args, **kwargs):
            raise AssertionError("loaded")

    with pytest.raises(ValueError, match="limit"):
        seedscv.segment(Lazy())


def test_numpy_integers_do_not_wrap():
    labels = seedscv.segment(IMAGE, np.uint8(200), start_label=np.int8(100))
    assert (labels.min(), labels.max()) == (100, 299)

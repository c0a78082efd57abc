"""boundaries and overlay."""

import numpy as np
import pytest
from PIL import Image
from skimage.segmentation import find_boundaries

import seedscv


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[::4, ::4]


@pytest.fixture(scope="module")
def labels(photo):
    return seedscv.segment(photo, 40)


def test_thick_boundaries_match_scikit_image(labels):
    np.testing.assert_array_equal(seedscv.boundaries(labels, thick=True), find_boundaries(labels))


def test_thin_boundaries_mark_the_upper_left_side_and_the_edge_of_a_mask():
    labels = [[0, 0, 1], [0, 0, 1], [-1, -1, 1]]
    assert seedscv.boundaries(labels).tolist() == [[0, 1, 0], [1, 1, 0], [0, 1, 0]]
    assert seedscv.boundaries([[7]]).tolist() == [[False]]


@pytest.mark.parametrize("thick", [False, True])
def test_overlay_changes_only_the_boundaries_of_a_copy(photo, labels, thick):
    dim = photo // 8
    drawn = seedscv.overlay(dim, labels, line_color=(1, 2, 250), thick=thick)
    marked = seedscv.boundaries(labels, thick=thick)
    np.testing.assert_array_equal(drawn, np.where(marked[..., None], (1, 2, 250), photo // 8))
    np.testing.assert_array_equal(dim, photo // 8)
    assert drawn.dtype == np.uint8
    assert drawn.flags.c_contiguous  # OpenCV's video writer needs this.


@pytest.mark.parametrize(
    "convert",
    [
        lambda rgb: rgb / 255,
        lambda rgb: rgb.astype(np.float32),
        lambda rgb: (rgb * np.uint16(257)).astype(">u2"),
        lambda rgb: np.dstack([rgb, np.full(rgb.shape[:2], 255, np.uint8)]),
        lambda rgb: np.dstack([rgb / 255, 5000.0 + rgb[..., 0]]),
        lambda rgb: np.repeat(rgb, 10, axis=2),
        np.asfortranarray,
        Image.fromarray,
        np.ndarray.tolist,
    ],
    ids=["0..1", "0..255", "uint16", "alpha", "depth", "bands", "fortran", "pil", "list"],
)
def test_one_picture_in_any_form_gives_one_overlay(photo, labels, convert):
    expected = seedscv.overlay(photo, labels)
    np.testing.assert_array_equal(seedscv.overlay(convert(photo), labels), expected)


def test_overlay_accepts_channels_first(photo, labels):
    drawn = seedscv.overlay(photo.transpose(2, 0, 1), labels, channel_axis=0)
    np.testing.assert_array_equal(drawn, seedscv.overlay(photo, labels))


def test_grey_gets_coloured_lines(photo, labels):
    grey = photo[..., 1]
    expected = seedscv.overlay(np.dstack([grey] * 3), labels)
    for image in (grey, grey[..., None], photo[..., 1:]):
        np.testing.assert_array_equal(seedscv.overlay(image, labels), expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("junk", [np.nan, np.inf])
def test_missing_values_do_not_hide_the_rest(photo, labels, junk):
    heights = photo[..., 1] * 3.0 - 2000
    heights[:40] = junk
    drawn = seedscv.overlay(heights, labels)[..., 2]
    clear = ~seedscv.boundaries(labels) & np.isfinite(heights)
    assert np.corrcoef(drawn[clear], heights[clear])[0, 1] > 0.99
    assert np.ptp(drawn[clear]) > 200


@pytest.mark.parametrize("line_color", ["red", (1.0, 0.0, 0.0), (256, 0, 0), (-1, 0, 0), (1, 2)])
def test_a_bad_colour_is_named(photo, labels, line_color):
    with pytest.raises(ValueError, match="line_color"):
        seedscv.overlay(photo, labels, line_color=line_color)


def test_swapped_arguments_are_noticed(photo, labels):
    with pytest.raises(ValueError, match="labels"):
        seedscv.overlay(labels, photo)

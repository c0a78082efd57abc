import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import interface
import seedscv
from partitions import needs_numba
from scenes import fields, painted, slanted_edge
from seedscv import Labeller

ROWS, COLUMNS = np.indices((120, 160))
HALVES = slanted_edge((120, 160))
IMAGE = painted(HALVES, [(40, 60, 200), (200, 60, 40)], 6, np.uint8)


@pytest.fixture(scope="module")
def labeller():
    return Labeller(IMAGE, 800)


def two_strokes(left=1, right=2, dtype=np.int32):
    strokes = np.zeros(HALVES.shape, dtype)
    strokes[40:80, 10:13], strokes[40:80, 140:143] = left, right
    return strokes


def iou(one, other):
    return (one & other).sum() / (one | other).sum()


@pytest.mark.parametrize(
    ("left", "right", "dtype"),
    [(1, 2, np.uint8), (255, 7, np.uint8), (-3, 9, np.int8), (2**63 + 1, 2**63, np.uint64)],
)
def test_classes_have_the_strokes_values_and_type(labeller, left, right, dtype):
    classes = labeller(two_strokes(left, right, dtype))
    assert classes.dtype == dtype
    assert (classes == np.array([left, right], dtype)[HALVES * 1]).mean() > 0.995


def test_position_separates_objects_of_the_same_appearance():
    truth = 1 + (np.hypot(ROWS - 60, COLUMNS - 40) < 30) + 2 * (abs(COLUMNS - 120) < 20)
    strokes = np.zeros(truth.shape, int)
    strokes[50:70, 39:42], strokes[40:70, 119:122] = 2, 3
    strokes[5:8, 10:50] = strokes[60:100, 84:87] = strokes[30:70, 150:153] = 1
    classes = Labeller(painted(truth, [0, 60, 190, 190], 8, np.uint8))(strokes)
    assert (classes == truth).mean() > 0.98


def test_appearance_finds_every_nucleus_from_a_few():
    rows, columns = np.indices((240, 280))
    nuclei = np.hypot(rows % 40 - 20, columns % 40 - 20) < 10
    strokes = np.zeros(nuclei.shape, int)
    for row, column in (20, 20), (100, 180), (220, 100):
        strokes[row - 1 : row + 2, column - 5 : column + 5] = 2
        strokes[row - 20 : row - 17, column - 10 : column + 20] = 1
    image = painted(nuclei, [(230, 170, 200), (90, 50, 140)], 15, np.uint8)
    assert iou(Labeller(image)(strokes) == 2, nuclei) > 0.9


def test_one_band_of_many_can_decide():
    truth = fields((90, 120), 24) % 2
    bands = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(90, 120, 40)), (1, 1, 0))
    bands[..., 17] += 2 * truth
    strokes = np.where(ROWS[:90, :120] % 30 == 15, truth + 1, 0)
    assert (Labeller(bands, 1500)(strokes) == truth + 1).mean() > 0.85


@pytest.mark.parametrize("wall", [30, 230])
def test_a_dab_fills_its_cell_up_to_a_dark_or_bright_wall(wall):
    rows, columns = np.indices((150, 200))
    cells = (rows + columns // 4) // 50 * 10 + columns // 50
    walls = seedscv.boundaries(cells)
    image = painted(ndimage.binary_dilation(walls), [130, wall], 12, np.uint8)
    strokes = np.zeros(cells.shape, int)
    for row, column in (22, 60), (60, 10), (100, 45), (62, 125), (110, 90), (10, 110), (100, 140):
        strokes[row : row + 4, column : column + 4] = 2
    strokes[42:46, 62:66] = 1
    assert iou(Labeller(image)(strokes) == 1, cells == cells[42, 62]) > 0.85


def test_unpainted_members_of_a_rare_class_are_found():
    rows, columns = np.indices((200, 300))
    truth = 1 + rows // 70
    truth[np.hypot(rows % 50 - 25, columns % 75 - 40) < 4.5] = 4
    colours = [(0, 0, 0), (70, 100, 160), (190, 180, 140), (70, 130, 70), (220, 120, 30)]
    strokes = np.where(abs(columns - 10) < 3, truth, 0)
    strokes[24:27, 39:42] = strokes[124:127, 189:192] = 4
    assert iou(Labeller(painted(truth, colours, 6, np.uint8))(strokes) == 4, truth == 4) > 0.85


def test_textures_are_told_apart_by_their_direction_alone():
    noise = np.random.default_rng(0).normal(size=(200, 200))
    truth = 1 + (np.indices(noise.shape) // 67).sum(axis=0) % 2
    lying, standing = (ndimage.gaussian_filter(noise, sigma) for sigma in [(1, 6), (6, 1)])
    strokes = np.zeros(truth.shape, int)
    strokes[30:33, 10:55], strokes[30:33, 78:122] = 1, 2
    strokes[100:103, 78:122], strokes[100:103, 10:55] = 1, 2
    assert (Labeller(np.where(truth == 1, lying, standing))(strokes) == truth).mean() > 0.85


@settings(max_examples=25)
@given(
    st.integers(1, 30), st.integers(2, 30), st.sampled_from([1, 2, 40, None]), st.integers(0, 99)
)
def test_marked_pixels_keep_their_class_for_any_strokes(height, width, count, seed):
    rng = np.random.default_rng(seed)
    shape = (height, width)
    image = rng.integers(rng.choice([1, 256]), size=shape).astype(np.uint8)
    strokes = rng.integers(1, 6, shape) * (rng.random(shape) < rng.random())
    strokes[0, :2] = 1, 2
    labeller = Labeller(image, count)
    classes = labeller(strokes)
    np.testing.assert_array_equal(classes[strokes > 0], strokes[strokes > 0])
    assert set(classes.ravel()) == set(strokes.ravel()) - {0}
    assert 0 <= labeller.confidence.min() <= labeller.confidence.max() <= 1


def test_two_classes_in_one_superpixel_split_it_by_the_nearest_stroke():
    strokes = np.zeros((20, 30), int)
    strokes[:, 4], strokes[:, 15] = 1, 2
    classes = Labeller(np.zeros((20, 30)), 1)(strokes)
    np.testing.assert_array_equal(classes, 1 + (COLUMNS[:20, :30] > 9))


def test_a_result_depends_on_its_strokes_alone(labeller):
    strokes = two_strokes()
    first = labeller(strokes)
    labeller(np.where(ROWS == 3, 5, strokes))
    np.testing.assert_array_equal(labeller(strokes), first)
    np.testing.assert_array_equal(strokes, two_strokes())


def test_confidence_is_lowest_on_what_no_stroke_explains():
    thirds = (COLUMNS > 50) + (COLUMNS > 110) * 1
    labeller = Labeller(painted(thirds, [40, 120, 200], 3, np.uint8), 800)
    assert not labeller.confidence.any()
    strokes = two_strokes()
    labeller(strokes)
    before = labeller.confidence
    assert before.dtype == np.float32
    assert (before[strokes > 0] == 1).all()
    assert before[thirds == 1].mean() < before[thirds != 1].mean() - 0.2
    strokes[40:80, 80:83] = 1
    labeller(strokes)
    assert labeller.confidence[thirds == 1].mean() > before[thirds == 1].mean() + 0.2


def test_a_line_without_data_is_no_boundary():
    mask = ROWS != COLUMNS
    classes = Labeller(IMAGE[..., 0], mask=mask)(two_strokes())
    assert (classes == HALVES + 1)[mask].mean() > 0.99


def test_a_mask_leaves_0_and_an_island_without_strokes_is_labelled_by_appearance():
    mask, strokes = abs(ROWS - 92) > 9, two_strokes()
    strokes[95, 5] = 3
    classes = Labeller(IMAGE, 800, mask=mask)(strokes)
    np.testing.assert_array_equal(classes[~mask], strokes[~mask])
    assert (classes == HALVES + 1)[102:].mean() > 0.95


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (np.moveaxis(IMAGE, 2, 0), {"channel_axis": 0}),
        (xr.DataArray(np.moveaxis(IMAGE, 2, 0), dims=("band", "y", "x")), {}),
        (IMAGE[..., 0] * 1e-9, {}),
        (np.where((ROWS == 3)[..., None], np.nan, IMAGE), {"mask": ROWS != 3}),
        (np.ma.masked_equal(IMAGE, 60), {"gaps": "fill"}),
        (IMAGE, {"preset": "learned"}),
        (IMAGE, {"preset": "accurate", "min_size": 30, "edges": seedscv.boundaries(HALVES * 1)}),
    ],
)
def test_images_and_options_as_for_segment(image, options):
    assert (Labeller(image, 300, **options)(two_strokes()) == HALVES + 1).mean() > 0.98


@needs_numba
def test_a_volume_follows_strokes_on_one_slice():
    z, y, x = np.indices((16, 48, 48))
    ball = np.hypot(np.hypot(3 * z - 24, y - 24), x - 24) < 18
    strokes = np.zeros(ball.shape, np.uint8)
    strokes[8, 18:30, 23:26], strokes[8, 1:3, 5:40] = 2, 1
    scan = painted(ball, [100, 400], 40, np.int16)
    labeller = Labeller.of_volume(scan, 1500, spacing=(3, 1, 1))
    assert iou(labeller(strokes) == 2, ball) > 0.9
    assert labeller.confidence.shape == ball.shape
    with pytest.raises(ValueError, match="volume's shape"):
        labeller(strokes[8])


@pytest.mark.parametrize(
    ("strokes", "error", "words"),
    [
        (two_strokes(0, 0), ValueError, "no strokes"),
        (two_strokes(4, 4), ValueError, "only one class, 4"),
        (two_strokes().T, ValueError, r"\(120, 160\).*got shape \(160, 120\)"),
        (IMAGE, ValueError, "no channels"),
        (two_strokes(dtype=float), TypeError, "integers"),
        (ROWS * 160 + COLUMNS, ValueError, "limit of 255"),
    ],
)
def test_bad_strokes_are_refused_with_the_cause(labeller, strokes, error, words):
    with pytest.raises(error, match=words):
        labeller(strokes)


def test_the_public_names():
    assert {name for name in interface.names() if "Labeller" in name} == {
        f"seedscv.Labeller{member}"
        for member in ("", ".__call__", ".confidence", ".of_volume", ".probabilities")
    }


def test_bad_arguments_are_refused_with_the_cause(monkeypatch):
    with pytest.raises(ValueError, match="mask leaves no pixels"):
        Labeller(IMAGE, mask=ROWS < 0)
    with pytest.raises(ValueError, match="n_segments"):
        Labeller(IMAGE, 0)
    with pytest.raises(TypeError, match="'beta' is not an option"):
        Labeller(IMAGE, beta=3)
    monkeypatch.setitem(sys.modules, "scipy.sparse", None)
    with pytest.raises(ImportError, match="'label' extra"):
        Labeller(IMAGE)


def test_unmarked_lets_0_be_a_class(labeller):
    strokes = np.choose(two_strokes(), [255, 0, 12]).astype(np.uint8)
    np.testing.assert_array_equal(
        labeller(strokes, unmarked=255), 12 * labeller(two_strokes()) - 12
    )
    mask = ROWS > 9
    assert (Labeller(IMAGE, 300, mask=mask)(strokes, unmarked=255)[~mask] == 255).all()
    with pytest.raises(ValueError, match="from 0 to 255 for uint8; got -1"):
        labeller(strokes, unmarked=-1)


def test_a_value_that_covers_nearly_everything_gets_a_warning(labeller):
    with pytest.warns(UserWarning, match=r"255 covers 98\.8%.*unmarked=255"):
        labeller(np.choose(two_strokes(), [255, 0, 12]))


def test_probabilities_follow_the_sorted_classes_and_agree_with_the_result():
    mask = ROWS > 9
    labeller = Labeller(IMAGE, 800, mask=mask)
    assert labeller.probabilities.shape == (120, 160, 0)
    strokes = two_strokes(9, 4)
    classes = labeller(strokes)
    probabilities = labeller.probabilities
    assert probabilities.dtype == np.float32
    np.testing.assert_allclose(probabilities.sum(axis=-1), mask, atol=1e-6)
    assert (probabilities[strokes == 9] == (0, 1)).all()
    assert (np.array([4, 9])[probabilities.argmax(axis=-1)] == classes)[mask].mean() > 0.99


def test_too_many_classes_times_superpixels_are_refused(labeller, monkeypatch):
    monkeypatch.setattr("seedscv._labelling.seeds.MAX_CLASSES_TIMES_SUPERPIXELS", 1599)
    with pytest.raises(ValueError, match="2 classes times 800 superpixels is over the limit"):
        labeller(two_strokes())

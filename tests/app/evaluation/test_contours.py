import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from PIL import Image
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from skimage import morphology

from seedscv._app.evaluation import contours
from seedscv._app.evaluation.matching import BoundaryMatcher
from seedscv._app.evaluation.samples import read_berkeley
from seedscv._app.evaluation.thinning import thin


def columns(*positions):
    """Vertical lines on an image whose diagonal of 500 gives a matching distance of 3.75."""
    lines = np.zeros((300, 400), bool)
    lines[:, list(positions)] = True
    return lines


@given(arrays(bool, (9, 11)))
def test_thinning_agrees_with_scikit_image(marked):
    assert np.array_equal(thin(marked), morphology.thin(marked))


@pytest.mark.parametrize("density", [0.02, 0.1, 0.3])
def test_matching_is_as_large_and_as_short_as_a_dense_assignment(density):
    true, found, others = np.random.default_rng(0).random((3, 50, 70)) < density

    def best(candidates):
        distances = cdist(np.argwhere(true), candidates)
        costs = np.where(distances <= 2.5, np.rint(100 * distances), 1e7)
        links = costs[linear_sum_assignment(costs)]
        return np.count_nonzero(links < 1e7), links[links < 1e7].sum()

    matched = BoundaryMatcher(true, found | others, 2.5).match(found)
    size, length = best(np.argwhere(found))
    assert found.ravel()[matched].all()
    assert len(set(matched)) == len(matched) == size
    assert best(np.column_stack(np.unravel_index(matched, found.shape))) == (size, length)


@pytest.mark.parametrize(
    ("found", "people", "expected"),
    [
        ([103], [[100]], [300, 300, 300, 300]),
        ([104], [[100]], [0, 300, 0, 300]),
        ([98, 102], [[100]], [300, 300, 300, 600]),
        ([100], [[99], [101]], [600, 600, 300, 300]),
        ([100, 200], [[100], [200]], [600, 600, 600, 600]),
        ([0], [[399]], [0, 300, 0, 300]),
        ([], [[100]], [0, 300, 0, 0]),
        ([100], [[]], [0, 0, 0, 300]),
    ],
)
def test_counts_worked_by_hand(found, people, expected):
    boundaries = [columns(*person) for person in people]
    counts = contours.count_matches(columns(*found) * 0.5, boundaries, [0.5])
    assert counts.tolist() == [expected]


def test_each_image_gets_its_own_threshold_in_ois():
    first = [[10, 10, 10, 10], [0, 10, 0, 0]]
    second = [[10, 10, 10, 30], [10, 10, 10, 10]]
    scores = contours.summarise(np.array([first, second]), [0.25, 0.75])
    assert scores.recall.tolist() == scores.precision[::-1].tolist() == [1, 0.5]
    assert scores.ois.f == 1
    assert (scores.best_threshold, scores.ods.f) == pytest.approx((0.5, 0.75))
    assert scores.average_precision == pytest.approx(51 * 0.75 / 100)


def test_finding_nothing_scores_zero():
    scores = contours.summarise([contours.count_matches(columns() * 1.0, [columns(5)])])
    assert (scores.ods.f, scores.ois.f, scores.average_precision) == (0, 0, 0)


def test_contour_map_averages_twelve_scales_from_6_to_600():
    asked = []

    def segmenter(image, n):
        asked.append(n)
        return [[0, 1, 1 + (len(asked) <= 3)]]

    assert contours.contour_map(np.zeros((1, 3, 3)), segmenter).tolist() == [[1, 0.25, 0]]
    assert (len(set(asked)), min(asked), max(asked)) == (12, 6, 600)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"segmenter returned shape \(1, 1\)"):
        contours.contour_map(np.zeros((4, 4)), lambda image, n: [[0]])
    with pytest.raises(ValueError, match=r"strength .* to 255"):
        contours.count_matches(columns(3) * 255, [columns(3)])
    with pytest.raises(ValueError, match=r"boundaries has shapes \[\(400, 300\)\]"):
        contours.count_matches(columns(3) * 1.0, [columns(3).T])
    with pytest.raises(ValueError, match="at least one image"):
        contours.summarise([])


def test_the_berkeley_example_is_reproduced(shared):
    folder = shared / "contour-check"
    thresholds = np.arange(1, 6) / 6
    counts = []
    for path in sorted((folder / "png").glob("*.png")):
        people = read_berkeley(folder / "groundTruth" / f"{path.stem}.mat")
        strength = np.asarray(Image.open(path)) / 255
        counts.append(
            contours.count_matches(strength, [p.boundaries() for p in people], thresholds)
        )
    scores = contours.summarise(counts, thresholds)

    curve = np.column_stack([scores.thresholds, scores.recall, scores.precision, scores.f])
    assert curve == pytest.approx(np.loadtxt(folder / "expected/eval_bdry_thr.txt"), abs=0.01)
    points = [*vars(scores.ods).values(), *vars(scores.ois).values()]
    assert [scores.best_threshold, *points, scores.average_precision] == pytest.approx(
        np.loadtxt(folder / "expected/eval_bdry.txt"), abs=0.01
    )

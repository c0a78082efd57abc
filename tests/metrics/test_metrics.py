"""The quality measures, against worked examples and direct versions of their definitions."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage
from skimage import measure

from seedscv import metrics
from seedscv._core.borders import dilate_by_distance
from seedscv.metrics._counting import split_into_components

LABELS = np.array([[0, 0, 1, 1], [0, 0, 1, 1], [2, 2, 3, 3], [2, 2, 3, 3]])
TRUTH = np.array([[7, 7, 7, 8], [7, 7, 8, 8], [7, 7, 8, 8], [9, 7, 8, 8]])
PAIRED = [
    metrics.asa,
    metrics.undersegmentation_error,
    metrics.corrected_undersegmentation_error,
    metrics.boundary_recall,
]
ALONE = [metrics.boundary_density, metrics.compactness, metrics.is_connected]


def all_scores(labels, truth, image, mask=None):
    return [
        *(metric(labels, truth, mask=mask) for metric in PAIRED),
        *(metric(labels, mask=mask) for metric in ALONE),
        metrics.explained_variation(labels, image, mask=mask),
    ]


def test_overlap_scores_worked_by_hand():
    # Superpixels 1 and 2 each hold one stray pixel: 1 wrong pixel, and 1 + 3 pixels of leak.
    assert metrics.asa(LABELS, TRUTH) == 14 / 16
    assert metrics.corrected_undersegmentation_error(LABELS, TRUTH) == 2 / 16
    assert metrics.undersegmentation_error(LABELS, TRUTH) == 8 / 16


def test_undersegmentation_error_can_exceed_one():
    assert metrics.undersegmentation_error(np.zeros((4, 4), int), TRUTH) == 2


def test_boundary_scores_worked_by_hand():
    # True boundary: (0,2) (1,1) (2,0) (2,1) (3,0) (3,1). Ours: row 1 and column 1.
    assert metrics.boundary_recall(LABELS, TRUTH, tolerance=1) == 3 / 6
    assert metrics.boundary_recall(LABELS, TRUTH) == 1
    assert metrics.boundary_density(LABELS) == 7 / 16


@pytest.mark.parametrize(("tolerance", "recall"), [(2, 0), (2.01, 1), (math.inf, 1)])
def test_tolerance_is_strict(tolerance, recall):
    assert metrics.boundary_recall([[0, 1, 1, 1]], [[0, 0, 0, 1]], tolerance) == recall


def test_recall_when_a_map_has_no_boundary():
    flat = np.zeros((4, 4), int)
    assert metrics.boundary_recall(LABELS, flat) == 1
    assert metrics.boundary_recall(flat, TRUTH, tolerance=1e300) == 0


def test_compactness_worked_by_hand():
    assert metrics.compactness(LABELS) == pytest.approx(math.pi / 4)
    ring = np.pad([[1]], 1)
    assert metrics.compactness(ring) == pytest.approx(4 * math.pi * (8 * 8 / 16**2 + 1 / 4**2) / 9)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e300])
def test_explained_variation_worked_by_hand(scale):
    image = np.array([[0, 2, 4, 6]]) * scale
    assert metrics.explained_variation([[0, 0, 1, 1]], image) == pytest.approx(16 / 20)


@pytest.mark.parametrize("colour", [(0, 0, 0), (0.1, 0.7, 0.3)])
def test_a_constant_image_is_fully_explained(colour):
    assert metrics.explained_variation(np.eye(7, dtype=int), np.full((7, 7, 3), colour)) == 1


def test_corners_and_masked_pixels_do_not_connect():
    assert metrics.is_connected(LABELS) is True
    assert metrics.is_connected([[-1, 1], [2, -1]]) is False
    assert metrics.is_connected([[4, 4, 4]], mask=[[True, False, True]]) is False


def scores_by_definition(labels, truth, image, mask, tolerance):
    def boundary(of):
        return [
            tuple(here)
            for here in np.argwhere(mask)
            for ahead in here + np.eye(of.ndim, dtype=int)
            if (ahead < of.shape).all() and mask[*ahead] and of[*ahead] != of[*here]
        ]

    superpixels = [mask & (labels == k) for k in np.unique(labels[mask])]
    segments = [mask & (truth == i) for i in np.unique(truth[mask])]
    ours, true = set(boundary(labels)), set(boundary(truth))
    hits = [any(math.dist(p, q) < tolerance for q in ours) for p in true]
    outlines = [np.pad(s, 1) for s in superpixels]
    perimeters = np.array([sum(np.diff(s, axis=a).sum() for a in range(s.ndim)) for s in outlines])
    areas = np.array([s.sum() for s in superpixels])
    if labels.ndim == 2:
        roundness = 4 * math.pi * areas / perimeters**2
    else:
        roundness = 36 * math.pi * areas**2 / perimeters**3
    residual = sum(image[s].var(axis=0).sum() * s.sum() for s in superpixels)
    total = image[mask].var(axis=0).sum() * mask.sum()
    leaks = [[(s & ~g).sum() for g in segments if (s & g).any()] for s in superpixels]
    return [
        sum(max((s & g).sum() for g in segments) for s in superpixels) / mask.sum(),
        sum(map(sum, leaks)) / mask.sum(),
        sum(map(min, leaks)) / mask.sum(),
        np.mean(hits) if hits else 1,
        len(ours) / mask.sum(),
        np.average(roundness, weights=areas),
        all(ndimage.label(s)[1] == 1 for s in superpixels),
        1 - residual / total if total else 1,
    ]


@pytest.mark.parametrize(("axes", "side"), [(2, 9), (3, 5)])
@given(st.data(), st.booleans(), st.floats(0.5, 13) | st.sampled_from([1, 1.5, 2, 3]))
def test_metrics_follow_their_definitions(axes, side, data, masked, tolerance):
    shape = data.draw(st.tuples(*[st.integers(1, side)] * axes))
    labels = data.draw(arrays(np.int64, shape, elements=st.sampled_from([-3, 0, 1, 2, 2**40])))
    truth = data.draw(arrays(np.int8, shape, elements=st.integers(-2, 2)))
    truth = truth.copy(order=data.draw(st.sampled_from("CF")))
    image = data.draw(arrays(np.uint8, (*shape, 2)))
    inside = data.draw(arrays(bool, shape).filter(np.any)) if masked else np.ones(shape, bool)
    mask = inside if masked else None

    scores = all_scores(labels, truth, image, mask)
    scores[3] = metrics.boundary_recall(labels, truth, tolerance, mask=mask)
    assert scores == pytest.approx(scores_by_definition(labels, truth, image, inside, tolerance))


@pytest.mark.parametrize(
    "names",
    [
        np.array([-128, 127, 0, -1], np.int8),
        np.array([-(2**63), 2**63 - 1, 2**63 - 2, 0], np.int64),
        np.array([2**63 - 2, 2**63 - 1, 2**63, 2**63 + 1], np.uint64),
        np.array([2**64 - 1, 2**64 - 2, 0, 5], np.uint64),
        np.array([9, 300, 2, 1], ">u2"),
    ],
)
def test_label_values_do_not_matter(names):
    labels, truth = (np.kron(one, np.ones((5, 5), int)) for one in (LABELS, TRUTH - 7))
    renamed = np.asfortranarray(names[labels])
    assert all_scores(renamed, names[truth], truth) == pytest.approx(
        all_scores(labels, truth, truth)
    )


@pytest.mark.parametrize("metric", PAIRED)
@pytest.mark.parametrize("collect", [list, tuple, np.stack])
def test_several_truths_are_averaged(metric, collect):
    labels, truths = np.array([[0, 1, 1, 1, 1]]), [[[0, 0, 0, 0, 1]], [[0, 1, 1, 1, 1]]]
    apart = [metric(labels, truth) for truth in truths]
    assert apart[0] != apart[1]
    assert metric(labels, collect(truths)) == pytest.approx(np.mean(apart))


@pytest.mark.parametrize("collect", [list, np.stack, lambda truths: np.array(truths).tolist()])
def test_a_volume_is_one_truth_and_a_collection_is_several(collect):
    labels = np.stack([LABELS, LABELS + 4])
    truths = [np.stack([TRUTH, TRUTH]), labels]
    assert metrics.asa(labels, collect(truths[0])) == 14 / 16
    assert metrics.asa(labels, collect(truths)) == 15 / 16


@pytest.mark.parametrize("tolerance", [1, 1.5, 2, 2.3, 3, 4.2])
def test_near_is_a_ball_in_a_volume(tolerance):
    marked = np.random.default_rng(0).random((9, 10, 11)) < 0.005
    expected = ndimage.distance_transform_edt(~marked) < tolerance
    np.testing.assert_array_equal(dilate_by_distance(tolerance, marked), expected)


@pytest.mark.parametrize("seed", range(5))
def test_components_of_a_volume_match_a_flood_fill(seed):
    labels = np.random.default_rng(seed).integers(0, 4, (6, 7, 8))
    expected, count = measure.label(labels, connectivity=1, return_num=True)
    np.testing.assert_equal(split_into_components(labels, labels > 0), (expected - 1, count))


def test_a_rectangular_mask_scores_like_a_crop():
    mask = np.pad(np.full((4, 4), 255, np.uint8), 2)
    image = np.pad(TRUTH.astype(float), 2, constant_values=np.nan)
    masked = all_scores(np.pad(LABELS, 2), np.pad(TRUTH, 2), image, mask)
    assert masked == pytest.approx(all_scores(LABELS, TRUTH, TRUTH))


def test_memory_does_not_grow_as_labels_times_regions():
    labels = np.arange(200 * 200).reshape(200, 200)
    tracemalloc.start()
    try:
        scores = all_scores(labels * 10**9, labels.T, labels)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert scores[:4] == [1, 0, 0, 1]
    assert peak < 300 * labels.size


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"labels": LABELS / 2}, TypeError, "labels must be .* integers, got float64"),
        ({"labels": None}, TypeError, "labels must be .* got None"),
        ({"labels": LABELS[:0]}, ValueError, r"labels must be .* got shape \(0, 4\)"),
        ({"labels": [[0, 1], [2]]}, ValueError, "labels could not be made into an array"),
        ({"truth": TRUTH[1:]}, ValueError, r"truth has shape \(3, 4\) but labels has \(4, 4\)"),
        ({"truth": [TRUTH, TRUTH[1:]]}, ValueError, r"truth\[1\] has shape \(3, 4\)"),
        ({"truth": np.dstack([TRUTH] * 3)}, ValueError, "colour-coded"),
        ({"truth": []}, ValueError, "truth is empty"),
        ({"mask": LABELS < 0}, ValueError, "mask selects no pixel"),
        ({"mask": LABELS / 2}, TypeError, "mask has dtype float64"),
        ({"mask": [[True]]}, ValueError, r"mask has shape \(1, 1\)"),
    ],
)
@pytest.mark.parametrize("metric", PAIRED)
def test_bad_arrays_are_named(metric, changes, error, message):
    with pytest.raises(error, match=message):
        metric(**{"labels": LABELS, "truth": TRUTH, **changes})


@pytest.mark.parametrize("tolerance", [0, -1, math.nan, "2", None])
def test_bad_tolerance_is_named(tolerance):
    with pytest.raises((TypeError, ValueError), match="tolerance is"):
        metrics.boundary_recall(LABELS, TRUTH, tolerance)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros((3, 4, 4)), "channels on the last axis"),
        (np.zeros((4, 4), complex), "image must hold .* complex128"),
        (np.where(LABELS, 1, np.nan), "NaN or infinity"),
        (np.where(LABELS, 1, -np.inf), "NaN or infinity"),
    ],
)
def test_bad_image_is_named(image, message):
    with pytest.raises((TypeError, ValueError), match=message):
        metrics.explained_variation(LABELS, image)

"""`fit_score`: what it learns, when it declines, and what it refuses."""

import pickle

import numpy as np
import pytest
import xarray as xr

import seedscv
from partitions import assert_partition, plain_grid
from scenes import fields, shaded_tints
from seedscv import metrics
from seedscv._fitting import fit
from seedscv._fitting.inputs import check_examples
from seedscv._fitting.trials import training_pairs_from
from seedscv._merging.fitting.pairs import _ContingencyTable
from seedscv._merging.fitting.training import dequantise, quantise
from seedscv._merging.network import INPUT_COUNT
from seedscv._merging.score import default_network
from seedscv._options.checked import Options

COUNT = 16
(IMAGE_1, TRUTH_1), (IMAGE_2, TRUTH_2), (UNSEEN, UNSEEN_TRUTH) = map(shaded_tints, (0, 1, 5))


@pytest.fixture(autouse=True)
def _few_orientations(monkeypatch):
    monkeypatch.setattr(fit, "ORIENTATIONS", 2)


def fitted(images=(IMAGE_1, IMAGE_2), labels=(TRUTH_1, TRUTH_2), **options):
    return seedscv.fit_score(images, labels, **{"n_segments": COUNT, **options})


def error(score):
    labels = seedscv.segment(UNSEEN, COUNT, preset="accurate", score=score)
    assert_partition(labels, COUNT)
    return 1 - metrics.asa(labels, UNSEEN_TRUTH)


def test_a_fit_helps_on_an_image_that_it_has_not_seen(tmp_path):
    score = fitted()
    assert 0.2 < score.gain < 1
    assert f"{score.gain:.0%}" in repr(score)
    grid_error = 1 - metrics.asa(plain_grid(UNSEEN_TRUTH.shape, 4, 4), UNSEEN_TRUTH)
    assert error(score) < 0.7 * min(error(None), grid_error)
    assert score.widths.tolist() == default_network().widths.tolist()  # so it takes as long

    score.save(tmp_path / "new" / "score.json")
    assert error(tmp_path / "new" / "score.json") == error(score)
    copy = pickle.loads(pickle.dumps(score))  # as Dask and data loaders do
    assert (copy.gain, copy.layers) == (score.gain, score.layers)


def test_one_image_is_enough():
    assert error(fitted([IMAGE_1], [TRUTH_1])) < 0.7 * error(None)


def test_the_ways_to_leave_pixels_unlabelled_give_one_fit():
    labels, is_blank = np.stack([TRUTH_1, TRUTH_2]) + 1, np.indices((2, *TRUTH_1.shape))[2] > 60
    expected = fitted(labels=np.where(is_blank, -1, labels))
    assert error(expected) < 0.7 * error(None)
    assert fitted(labels=labels * ~is_blank, ignore_label=0).layers == expected.layers
    assert fitted(labels=np.where(is_blank, np.nan, labels)).layers == expected.layers
    assert fitted(labels=np.ma.array(labels * 2**40, mask=is_blank)).layers == expected.layers


def test_masked_and_named_arrays_are_accepted():
    first, second = (image.transpose(2, 0, 1) for image in (IMAGE_1, IMAGE_2))
    bands = np.ma.array(first / 255, mask=np.indices(first.shape)[1] < 9)
    named = xr.DataArray(second.astype("u2") * 257, dims=("band", "y", "x"))
    turned = xr.DataArray(TRUTH_2.T > 0, dims=("x", "y"))
    assert fitted(iter([bands, named]), iter([TRUTH_1, turned]), channel_axis=0).gain > 0.2


def test_a_fit_that_harms_held_out_labels_is_dropped():
    shadows = fields(TRUTH_2.shape, 40, 51)  # the opposite of what the first image teaches
    with pytest.warns(UserWarning, match="shipped score is kept: on labels that were held out"):
        score = fitted(labels=[TRUTH_1, shadows])
    assert (score.gain, score.layers) == (0, default_network().layers)


@pytest.mark.parametrize(
    ("image", "labels", "count"),
    [
        (IMAGE_1, np.pad([[1]], (0, 95), constant_values=-1) + np.pad([[3]], (95, 0)), COUNT),
        (IMAGE_1, TRUTH_1, 10**6),
        (IMAGE_1[:1, :2, 0], [[0, 1]], 1),
    ],
    ids=["far apart", "no merge", "two pixels"],
)
def test_labels_that_no_merge_crosses_keep_the_shipped_score(image, labels, count):
    with pytest.warns(UserWarning, match="nothing to learn"):
        assert fitted([image], [labels], n_segments=count).layers == default_network().layers


@pytest.mark.parametrize(
    ("images", "labels", "options", "cause"),
    [
        ([], [], {}, "images is empty"),
        (IMAGE_1, TRUTH_1, {}, "For one image"),
        (IMAGE_1[..., 0], [TRUTH_1], {}, "For one image"),
        ("folder", [TRUTH_1], {}, "images must be a list"),
        ([IMAGE_1], None, {}, "labels must be a list"),
        ([IMAGE_1, IMAGE_2], [TRUTH_1], {}, "only 1 labels"),
        ([IMAGE_1], [TRUTH_1, TRUTH_2], {}, "only 1 images"),
        ([IMAGE_1, IMAGE_2], [TRUTH_1, TRUTH_2[1:]], {}, r"(?s)height and width.*labels\[1\]"),
        ([IMAGE_1], [np.dstack([TRUTH_1] * 3)], {}, "no channels"),
        ([IMAGE_1], ["labels.png"], {}, "not a file name"),
        ([IMAGE_1], [TRUTH_1 * 0.5], {}, "whole numbers"),
        ([IMAGE_1], [np.where(TRUTH_1, np.inf, 0)], {}, "whole numbers"),
        ([IMAGE_1], [TRUTH_1 * 0], {}, "no boundary"),
        ([IMAGE_1], [TRUTH_1 - 2], {}, "no boundary"),
        ([IMAGE_1], [TRUTH_1], {"ignore_label": 0}, "no boundary"),
        ([np.ma.array(IMAGE_1, mask=True)], [TRUTH_1], {}, "no boundary"),
        ([IMAGE_1 * np.nan], [TRUTH_1], {}, "NaN"),
        ([IMAGE_1], [TRUTH_1], {"ignore_label": "0"}, "ignore_label must be a whole number"),
        ([IMAGE_1], [TRUTH_1], {"n_segments": 0}, "n_segments must be at least 1"),
    ],
)
def test_bad_input_is_refused_with_the_cause(images, labels, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fitted(images, labels, **options)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([40], [{1, 2, 4, 8}]),
        ([40, 40], [{2}, {8}]),
        ([10] * 8, [{1}, {1}, {2}, {2}, {4}, {4}, {8}, {8}]),
        ([90, 0, 2], [{1, 2, 4, 8}, {8}]),
    ],
)
def test_whole_images_are_held_out_where_there_are_several(rows, expected):
    labels = [np.where(np.indices(TRUTH_1.shape)[0] < count, TRUTH_1, -1) for count in rows]
    examples = check_examples([IMAGE_1] * len(rows), labels, None, Options())
    assert [set(example.folds[example.truth >= 0].tolist()) for example in examples] == expected


def test_no_fit_sees_the_fold_that_tests_it():
    def learnt_from(labels):
        (example,) = check_examples([IMAGE_1], [labels], None, Options())
        options = Options(COUNT, channel_axis=2, preset="accurate")
        return training_pairs_from(example, options, 500, np.random.default_rng(0))

    spoilt = TRUTH_1.copy()
    spoilt[:24] = np.random.default_rng(0).integers(2, size=(24, 96))
    clean, noisy = learnt_from(TRUTH_1), learnt_from(spoilt)
    assert not np.array_equal(clean.without_fold(2).targets, noisy.without_fold(2).targets)
    assert np.array_equal(clean.without_fold(1).targets, noisy.without_fold(1).targets)


def test_the_loss_of_a_merge_is_that_of_a_full_table():
    rng = np.random.default_rng(0)
    regions, segments = rng.integers(1, 30, 200), rng.integers(9, size=200)
    table = np.zeros((32, 9))
    np.add.at(table, (regions, segments), 1)
    left, right = np.triu_indices(32, 1)
    expected = table[left].max(1) + table[right].max(1) - (table[left] + table[right]).max(1)
    assert np.array_equal(
        _ContingencyTable(regions, segments, None, 32).merge_loss(left, right), expected
    )


def test_a_fit_starts_from_exactly_the_shipped_score():
    start = dequantise(default_network())
    assert len(start[0]) == INPUT_COUNT + 1
    assert quantise(start).layers == default_network().layers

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
from seedscv._fitting.examples import examples_of
from seedscv._fitting.pairs import _Overlaps
from seedscv._fitting.training import rounded, unrounded
from seedscv._merging.network import INPUTS
from seedscv._merging.score import default_network
from seedscv._options.checked import Options

COUNT = 16
(ONE, ITS), (OTHER, OTHERS), (UNSEEN, TRUTH) = map(shaded_tints, (0, 1, 5))


@pytest.fixture(autouse=True)
def _few_sides(monkeypatch):
    monkeypatch.setattr(fit, "SIDES", 2)


def fitted(images=(ONE, OTHER), labels=(ITS, OTHERS), **options):
    return seedscv.fit_score(images, labels, **{"n_segments": COUNT, **options})


def error(score):
    labels = seedscv.segment(UNSEEN, COUNT, preset="accurate", score=score)
    assert_partition(labels, COUNT)
    return 1 - metrics.asa(labels, TRUTH)


def test_a_fit_helps_on_an_image_that_it_has_not_seen(tmp_path):
    score = fitted()
    assert 0.2 < score.gain < 1
    assert f"{score.gain:.0%}" in repr(score)
    of_a_grid = 1 - metrics.asa(plain_grid(TRUTH.shape, 4, 4), TRUTH)
    assert error(score) < 0.7 * min(error(None), of_a_grid)
    assert score.widths.tolist() == default_network().widths.tolist()  # so it takes as long

    score.save(tmp_path / "new" / "score.json")
    assert error(tmp_path / "new" / "score.json") == error(score)
    copy = pickle.loads(pickle.dumps(score))  # as Dask and data loaders do
    assert (copy.gain, copy.layers) == (score.gain, score.layers)


def test_one_image_is_enough():
    assert error(fitted([ONE], [ITS])) < 0.7 * error(None)


def test_the_ways_to_leave_pixels_unlabelled_give_one_fit():
    labels, is_blank = np.stack([ITS, OTHERS]) + 1, np.indices((2, *ITS.shape))[2] > 60
    expected = fitted(labels=np.where(is_blank, -1, labels))
    assert error(expected) < 0.7 * error(None)
    assert fitted(labels=labels * ~is_blank, ignore_label=0).layers == expected.layers
    assert fitted(labels=np.where(is_blank, np.nan, labels)).layers == expected.layers
    assert fitted(labels=np.ma.array(labels * 2**40, mask=is_blank)).layers == expected.layers


def test_images_of_any_form():
    one, other = (image.transpose(2, 0, 1) for image in (ONE, OTHER))
    bands = np.ma.array(one / 255, mask=np.indices(one.shape)[1] < 9)
    named = xr.DataArray(other.astype("u2") * 257, dims=("band", "y", "x"))
    turned = xr.DataArray(OTHERS.T > 0, dims=("x", "y"))
    assert fitted(iter([bands, named]), iter([ITS, turned]), channel_axis=0).gain > 0.2


def test_a_fit_that_harms_held_out_labels_is_dropped():
    shadows = fields(OTHERS.shape, 40, 51)  # the opposite of what the first image teaches
    with pytest.warns(UserWarning, match="shipped score is kept: on labels that were held out"):
        score = fitted(labels=[ITS, shadows])
    assert (score.gain, score.layers) == (0, default_network().layers)


@pytest.mark.parametrize(
    ("image", "labels", "count"),
    [
        (ONE, np.pad([[1]], (0, 95), constant_values=-1) + np.pad([[3]], (95, 0)), COUNT),
        (ONE, ITS, 10**6),
        (ONE[:1, :2, 0], [[0, 1]], 1),
    ],
    ids=["far apart", "no merge", "two pixels"],
)
def test_labels_that_no_merge_meets(image, labels, count):
    with pytest.warns(UserWarning, match="nothing to learn"):
        assert fitted([image], [labels], n_segments=count).layers == default_network().layers


@pytest.mark.parametrize(
    ("images", "labels", "options", "cause"),
    [
        ([], [], {}, "images is empty"),
        (ONE, ITS, {}, "For one image"),
        (ONE[..., 0], [ITS], {}, "For one image"),
        ("folder", [ITS], {}, "images must be a list"),
        ([ONE], None, {}, "labels must be a list"),
        ([ONE, OTHER], [ITS], {}, "only 1 labels"),
        ([ONE], [ITS, OTHERS], {}, "only 1 images"),
        ([ONE, OTHER], [ITS, OTHERS[1:]], {}, r"(?s)height and width.*labels\[1\]"),
        ([ONE], [np.dstack([ITS] * 3)], {}, "no channels"),
        ([ONE], ["labels.png"], {}, "not a file name"),
        ([ONE], [ITS * 0.5], {}, "whole numbers"),
        ([ONE], [np.where(ITS, np.inf, 0)], {}, "whole numbers"),
        ([ONE], [ITS * 0], {}, "no boundary"),
        ([ONE], [ITS - 2], {}, "no boundary"),
        ([ONE], [ITS], {"ignore_label": 0}, "no boundary"),
        ([np.ma.array(ONE, mask=True)], [ITS], {}, "no boundary"),
        ([ONE * np.nan], [ITS], {}, "NaN"),
        ([ONE], [ITS], {"ignore_label": "0"}, "ignore_label must be a whole number"),
        ([ONE], [ITS], {"n_segments": 0}, "n_segments must be at least 1"),
    ],
)
def test_bad_input(images, labels, options, cause):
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
    labels = [np.where(np.indices(ITS.shape)[0] < count, ITS, -1) for count in rows]
    examples = examples_of([ONE] * len(rows), labels, None, Options())
    assert [set(each.parts[each.truth >= 0].tolist()) for each in examples] == expected


def test_no_fit_sees_the_part_that_checks_it():
    def learnt_from(labels):
        (example,) = examples_of([ONE], [labels], None, Options())
        options = Options(COUNT, channel_axis=2, preset="accurate")
        return fit._pairs(example, options, 500, np.random.default_rng(0))

    spoilt = ITS.copy()
    spoilt[:24] = np.random.default_rng(0).integers(2, size=(24, 96))
    one, other = learnt_from(ITS), learnt_from(spoilt)
    assert not np.array_equal(one.outside(2).shares, other.outside(2).shares)
    assert np.array_equal(one.outside(1).shares, other.outside(1).shares)


def test_the_loss_of_a_merge_is_that_of_a_full_table():
    rng = np.random.default_rng(0)
    regions, segments = rng.integers(1, 30, 200), rng.integers(9, size=200)
    table = np.zeros((32, 9))
    np.add.at(table, (regions, segments), 1)
    one, other = np.triu_indices(32, 1)
    expected = table[one].max(1) + table[other].max(1) - (table[one] + table[other]).max(1)
    assert np.array_equal(_Overlaps(regions, segments, None, 32).lost(one, other), expected)


def test_a_fit_starts_from_exactly_the_shipped_score():
    start = unrounded(default_network())
    assert len(start[0]) == INPUTS + 1
    assert rounded(start).layers == default_network().layers

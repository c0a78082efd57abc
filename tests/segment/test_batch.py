import itertools

import numpy as np
import pytest

import seedscv
from partitions import BACKENDS


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("workers", [1, 3])
def test_gives_what_segment_gives_in_order(coffee, backend, workers):
    images = [coffee[:side, :side] for side in (160, 30, 90, 8, 120, 50, 60)]
    results = seedscv.segment_many(
        iter(images), 20, workers=workers, backend=backend, start_label=1
    )
    for labels, image in zip(results, images, strict=True):
        assert np.array_equal(labels, seedscv.segment(image, 20, backend=backend, start_label=1))


def test_reads_only_a_few_images_ahead():
    taken = itertools.count()
    endless = (np.eye(20) for _ in taken)
    assert len(list(itertools.islice(seedscv.segment_many(endless, 4, workers=2), 5))) == 5
    assert next(taken) <= 5 + 4


def test_a_bad_image_is_named_after_the_results_before_it():
    results = seedscv.segment_many([np.eye(20), None], 4, workers=2)
    assert next(results).shape == (20, 20)
    with pytest.raises(TypeError, match=r"images\[1\]"):
        next(results)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"workers": 0}, ValueError),
        ({"roundness": 9}, TypeError),
        ({"prior": "edge", "backend": "opencv"}, ValueError),
    ],
)
def test_bad_options_raise_at_once(options, error):
    with pytest.raises(error, match=next(iter(options))):
        seedscv.segment_many([], **options)


def test_a_failing_source_loses_no_earlier_result():
    def source():
        yield from [np.eye(20)] * 3
        raise OSError("unreadable")

    results = seedscv.segment_many(source(), 4, workers=2)
    assert len(list(itertools.islice(results, 3))) == 3
    with pytest.raises(OSError, match="unreadable"):
        next(results)


def test_one_image_is_no_batch(coffee):
    with pytest.raises(ValueError, match="one image"):
        seedscv.segment_many(coffee)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_batch_with_its_channels_first(axis):
    batch = np.random.default_rng(0).random((2, 3, 40, 60))
    results = list(seedscv.segment_many(batch, 20, channel_axis=axis, workers=2))
    assert np.array_equal(results, [seedscv.segment(image, 20, channel_axis=0) for image in batch])


def test_thumbnails_keep_their_place_among_large_images(coffee):
    images = [coffee[:200, :200], coffee[:20, :20], coffee[200:, :200], coffee[20:40, :20]] * 2
    for labels, image in zip(seedscv.segment_many(images, 9, workers=2), images, strict=True):
        assert np.array_equal(labels, seedscv.segment(image, 9))

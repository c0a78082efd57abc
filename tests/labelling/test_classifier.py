import json
import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from partitions import needs_numba
from seedscv import Classifier, fit_classifier
from seedscv._labelling.classifier import blocks
from seedscv.large import classify_tiled

COLOURS = np.array([(0, 0, 0), (60, 90, 160), (200, 80, 60), (90, 170, 80)])


def blobs(seed, shape=(96, 128), class_count=3):
    """Return a map of smooth regions, with classes from 1."""
    noise = np.random.default_rng(seed).normal(size=(class_count, *shape))
    return 1 + np.argmax([ndimage.gaussian_filter(field, 7) for field in noise], axis=0)


def picture(truth, colours=COLOURS, noise=10):
    values = colours[truth] + np.random.default_rng(0).normal(0, noise, colours[truth].shape)
    return values.clip(0, 255).astype(np.uint8)


def strokes_on(truth):
    strokes = np.zeros(truth.shape, np.uint8)
    strokes[..., 8::20, :] = truth[..., 8::20, :]
    return strokes


TRUTH, NEW_TRUTH = blobs(0), blobs(1, (200, 230))
IMAGE, NEW_IMAGE, STROKES = picture(TRUTH), picture(NEW_TRUTH), strokes_on(TRUTH)


@pytest.fixture(scope="module")
def classifier():
    return fit_classifier([IMAGE], [STROKES])


def test_an_unpainted_image_is_classified(classifier):
    classes = classifier(NEW_IMAGE)
    assert classes.dtype == np.uint8
    assert (classes == NEW_TRUTH).mean() > 0.97
    probabilities = classifier.probabilities(NEW_IMAGE)
    np.testing.assert_allclose(probabilities.sum(axis=-1), 1, atol=1e-5)
    np.testing.assert_array_equal(classifier.classes[probabilities.argmax(axis=-1)], classes)
    np.testing.assert_array_equal(classifier(NEW_IMAGE.transpose(2, 0, 1), channel_axis=0), classes)


def test_an_image_that_lacks_a_class_gets_none_of_it():
    greys = np.array([0, 100, 112, 240])
    classifier = fit_classifier(picture(TRUTH, greys, 3), STROKES)
    for number in 1, 2, 3:
        assert (classifier(picture(np.full((60, 60), number), greys, 3)) == number).all()


def test_each_image_may_have_strokes_of_only_some_classes():
    truths = [blobs(seed) for seed in range(4)]
    painted_classes = [(1, 2), (1, 2), (3,), ()]
    strokes = [
        np.where(np.isin(truth, classes), strokes_on(truth) - 1, 255).astype(np.uint8)
        for truth, classes in zip(truths, painted_classes, strict=True)
    ]
    classifier = fit_classifier(map(picture, truths), strokes, unmarked=255)
    assert classifier.classes.tolist() == [0, 1, 2]
    assert (classifier(NEW_IMAGE) == NEW_TRUTH - 1).mean() > 0.93
    assert (classifier(NEW_IMAGE, mask=NEW_TRUTH > 1)[NEW_TRUTH == 1] == 255).all()


def test_values_outside_the_mask_have_no_influence(classifier):
    mask = blobs(5, NEW_TRUTH.shape) > 1
    probabilities = classifier.probabilities(NEW_IMAGE, mask=mask)
    with_nan = np.where(mask[..., None], NEW_IMAGE, np.nan)
    np.testing.assert_allclose(
        classifier.probabilities(with_nan, mask=mask), probabilities, atol=1e-5
    )
    assert not probabilities[~mask].any()
    assert (1 + probabilities.argmax(axis=-1) == NEW_TRUTH)[mask].mean() > 0.97
    with pytest.raises(ValueError, match="NaN"):
        classifier(with_nan)


def test_blocks_do_not_change_the_result(classifier, monkeypatch):
    whole = classifier.probabilities(NEW_IMAGE)
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 1_500_000)
    np.testing.assert_allclose(classifier.probabilities(NEW_IMAGE), whole, atol=1e-4)


@pytest.mark.parametrize("wrap", [np.asarray, lambda array: da.from_array(array, 37)])
def test_tiles_give_the_result_of_the_whole_image(classifier, wrap):
    mask = blobs(5, NEW_TRUTH.shape) > 1
    tiled = classify_tiled(
        wrap(NEW_IMAGE), classifier, tile=100, mask=wrap(mask), probabilities=True
    )
    assert tiled.chunks == ((100, 100), (100, 100, 30), (3,))
    whole = classifier.probabilities(NEW_IMAGE, mask=mask)
    np.testing.assert_allclose(tiled.compute(), whole, atol=1e-4)

    with_holes = (NEW_IMAGE * mask[..., None]).transpose(2, 0, 1)
    classes = classify_tiled(wrap(with_holes), classifier, tile=50, nodata=0, channel_axis=0)
    assert (classes.compute() == classifier(NEW_IMAGE, mask=mask)).mean() > 0.9999


def test_only_the_tiles_that_are_asked_for_are_read(classifier):
    class Slide:
        shape, dtype, reads = (20_000, 20_000, 3), np.dtype(np.uint8), []

        def __getitem__(self, index):
            self.reads.append(index)
            return np.broadcast_to(np.uint8(COLOURS[2]), self.shape)[index]

    classes = classify_tiled(Slide(), classifier, tile=200)
    assert (classes[1000:1100, 1000:1100].compute() == 2).all()
    assert len(Slide.reads) == 1


@needs_numba
def test_a_volume_is_classified_whole_and_in_tiles(tmp_path):
    greys = np.array([0, 80, 150])
    truth, new_truth = blobs(0, (10, 48, 48), 2), blobs(1, (40, 30, 130), 2)
    strokes = strokes_on(truth) * (np.arange(10) % 4 == 1)[:, None, None]
    fitted = fit_classifier([picture(truth, greys)], [strokes], spacing=(4, 1, 1))
    fitted.save(tmp_path / "model.json")
    classifier = Classifier.load(tmp_path / "model.json")
    volume = picture(new_truth, greys)
    assert (classifier(volume) == new_truth).mean() > 0.95
    tiled = classify_tiled(volume, classifier, tile=(20, 64, 64), probabilities=True)
    assert tiled.numblocks == (2, 1, 3, 1)
    np.testing.assert_allclose(tiled.compute(), fitted.probabilities(volume), atol=1e-4)
    with pytest.raises(ValueError, match="is for volumes"):
        classifier(volume[0])
    with pytest.raises(ValueError, match="Check its unit"):
        classifier(volume, spacing=(0.004, 0.001, 0.001))


def test_a_saved_or_pickled_classifier_gives_the_same_result(classifier, tmp_path):
    classifier.save(tmp_path / "model.json")
    for copy in Classifier.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(classifier)):
        np.testing.assert_allclose(
            copy.probabilities(IMAGE), classifier.probabilities(IMAGE), atol=1e-5
        )
        assert copy(IMAGE).dtype == np.uint8


@pytest.mark.parametrize("kind", ["images", "volumes"])
def test_a_classifier_of_format_version_1_gives_the_same_result_as_when_it_was_saved(kind):
    folder = Path(__file__).with_name("released")
    classifier = Classifier.load(folder / f"version-1-{kind}.json")
    with np.load(folder / "version-1-results.npz") as stored:
        probabilities = classifier.probabilities(stored[kind], mask=stored[f"{kind}_mask"])
        np.testing.assert_allclose(probabilities, stored[f"{kind}_probabilities"], atol=0.005)


def test_every_damaged_field_is_refused(classifier, tmp_path):
    path = tmp_path / "model.json"
    classifier.save(path)
    text = path.read_text()
    fields = json.loads(text)
    for name, value in fields.items():
        shortened = [value[:-1]] if isinstance(value, list) else []
        for damaged in [{}, [[1], 2], float("nan"), *shortened]:
            path.write_text(json.dumps(fields | {name: damaged}))
            with pytest.raises(ValueError, match=r"model\.json is (damaged|not a seedscv)"):
                Classifier.load(path)
    for content, message in [
        (text[: len(text) // 2].encode(), "is damaged"),
        (pickle.dumps(classifier), "not valid JSON"),
        (json.dumps(fields | {"version": 2}).encode(), "newer.*Update seedscv"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            Classifier.load(path)


def test_the_wrong_bands_or_units_are_reported(classifier):
    for apply in classifier, lambda image: classify_tiled(image, classifier):
        with pytest.raises(ValueError, match="fitted on 3 channels, but this image has 1"):
            apply(IMAGE[..., 0])
    with pytest.warns(UserWarning, match="does not rescale"):
        classifier(IMAGE / 255)


@pytest.mark.parametrize(
    ("images", "strokes", "options", "message"),
    [
        ([], [], {}, "images is empty"),
        ([IMAGE, IMAGE], [STROKES], {}, "one entry for each of the 2 images"),
        ([IMAGE, NEW_IMAGE], [STROKES] * 2, {}, "image 1: strokes must have the image's height"),
        ([IMAGE, IMAGE[..., :2]], [STROKES] * 2, {}, "image 1: its number of channels is 2"),
        ([IMAGE], [STROKES.clip(0, 1)], {}, "only one class"),
        ([IMAGE], [np.arange(TRUTH.size).reshape(TRUTH.shape)], {}, "limit of 255 classes"),
        ([IMAGE], [STROKES], {"mask": TRUTH > 1}, "Pass masks"),
        ([IMAGE], [STROKES], {"spacing": (2, 1, 1)}, "spacing is for volumes"),
        ([IMAGE] * 2, [1 * (STROKES == 1), 2 * (STROKES == 2)], {"beta": 3}, "not an option"),
        ([IMAGE], [picture(STROKES)], {}, "one integer a pixel"),
    ],
)
def test_bad_training_data_is_refused(images, strokes, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_classifier(images, strokes, **options)

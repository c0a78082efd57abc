import cv2
import numpy as np
import pytest

from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._app.evaluation.scoring import mean_scores, score

IMAGE = [[0, 1, 2, 3]]


def test_scattered_labels_are_scored_as_their_connected_components():
    scores = score([[-1, 5, 5, -1]], [[1, 2, 2, 3]], IMAGE)
    assert (scores.n_components, scores.asa, scores.ue, scores.cue) == (3, 1, 0, 0)


def test_masked_pixels_are_not_counted_as_a_superpixel():
    scores = score([[-1, 5, 5, 6]], [[1, 2, 2, 2]], IMAGE, mask=[[0, 1, 1, 1]])
    assert (scores.n_components, scores.density) == (2, 1 / 3)


def test_an_ignored_band_does_not_cut_a_superpixel():
    scores = score([[0, 0, 0, 0]], [[1, 255, 2, 2]], IMAGE, ignore_label=255)
    assert (scores.n_components, scores.asa) == (1, 2 / 3)


def test_a_truth_that_is_all_ignored_is_refused():
    with pytest.raises(ValueError, match="nothing but the ignored label 9"):
        score([[0, 0, 0, 0]], [[9, 9, 9, 9]], IMAGE, ignore_label=9)


@pytest.mark.ximgproc
def test_plain_opencv_gets_its_known_scores_on_bsds500(shared):
    scores = []
    for sample in map(read_sample, find_entries(shared / "bsds500", "val")):
        height, width, channels = sample.image.shape
        seeds = cv2.ximgproc.createSuperpixelSEEDS(width, height, channels, 400, 4)
        seeds.iterate(cv2.cvtColor(np.array(sample.image), cv2.COLOR_RGB2Lab), 4)
        scores.append(score(seeds.getLabels(), sample.segments, sample.image))
    mean = mean_scores(scores)
    assert (len(scores), round(mean.n_components)) == (100, 261)
    assert (mean.asa, mean.recall, mean.density) == pytest.approx((0.9387, 0.604, 0.116), abs=5e-4)

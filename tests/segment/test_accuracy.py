"""The accuracy that we promise on BSDS500 val."""

from functools import cache

import numpy as np
import pytest

import seedscv
from partitions import needs_numba
from seedscv import metrics
from seedscv._app.evaluation.layout import find_entries
from seedscv._app.evaluation.samples import read_sample
from seedscv._app.evaluation.scoring import mean_scores, score

pytestmark = [needs_numba, pytest.mark.ximgproc]


@cache
def scores(shared, count, **options):
    samples = map(read_sample, find_entries(shared / "bsds500", "val"))
    return mean_scores(
        [score(seedscv.segment(s.image, count, **options), s.segments, s.image) for s in samples]
    )


@pytest.mark.parametrize(
    ("count", "options", "asa", "recall", "density"),
    [
        (400, {"backend": "opencv"}, 0.962, 0.76, 0.165),
        (200, {"backend": "opencv"}, 0.952, 0.65, 0.135),
        (400, {"backend": "numba"}, 0.963, 0.76, 0.165),
        (400, {"preset": "accurate"}, 0.968, 0.81, 0.155),
        (200, {"preset": "accurate"}, 0.960, 0.65, 0.155),
    ],
)
def test_targets(shared, count, options, asa, recall, density):
    measured = scores(shared, count, **options)
    assert measured.n_components == count
    assert measured.asa >= asa
    assert measured.recall >= recall
    assert measured.density <= density


def test_the_learned_preset(shared):
    measured = scores(shared, 400, preset="learned")
    assert measured.asa >= 0.9705
    assert measured.recall >= 0.795
    assert measured.density <= 0.12
    assert measured.compactness >= 0.365


def test_the_backends_agree(shared):
    opencv, own = (scores(shared, 400, backend=backend) for backend in ("opencv", "numba"))
    assert abs(opencv.asa - own.asa) <= 0.004


def test_the_tree(shared):
    targets, reached = {400: 0.966, 200: 0.957, 100: 0.944}, []
    for sample in map(read_sample, find_entries(shared / "bsds500", "val")):
        tree = seedscv.merge_tree(sample.image)
        reached.append([metrics.asa(tree.labels(count), sample.segments) for count in targets])
    assert (np.mean(reached, axis=0) >= list(targets.values())).all()

"""The accuracy that we promise on BSDS500 val."""

from functools import cache

import pytest

import seedscv
from partitions import needs_numba
from seedscv._evaluation.layout import find_entries
from seedscv._evaluation.samples import read_sample
from seedscv._evaluation.scoring import mean_scores, score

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
        (400, {"backend": "opencv"}, 0.956, 0.74, 0.18),
        (200, {"backend": "opencv"}, 0.941, 0.65, 0.135),
        (400, {"backend": "numba"}, 0.957, 0.76, 0.18),
        (400, {"preset": "accurate"}, 0.961, 0.82, 0.19),
        (200, {"preset": "accurate"}, 0.947, 0.65, 0.19),
    ],
)
def test_targets(shared, count, options, asa, recall, density):
    measured = scores(shared, count, **options)
    assert measured.pieces == count
    assert measured.asa >= asa
    assert measured.recall >= recall
    assert measured.density <= density


def test_the_backends_agree(shared):
    opencv, own = (scores(shared, 400, backend=backend) for backend in ("opencv", "numba"))
    assert abs(opencv.asa - own.asa) <= 0.004

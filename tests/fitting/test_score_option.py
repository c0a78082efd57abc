"""`score=` reaches every merge."""

import numpy as np
import pytest

import seedscv
from partitions import assert_consecutive_pieces, needs_numba
from seedscv._merging.network import INPUTS, ScoreNetwork, as_text
from seedscv._merging.score import FILE
from seedscv.large import segment_tiled

BLIND = ScoreNetwork([{"shift": 0, "units": [[0] * (INPUTS + 1)]}])
STROKES = np.repeat([[1] * 150, [0] * 150, [19] * 150], [5, 90, 5], axis=0)
CALLS = {
    "default": lambda image, **more: seedscv.segment(image, 20, **more),
    "accurate": lambda image, **more: seedscv.segment(image, 20, preset="accurate", **more),
    "video": lambda image, **more: seedscv.Segmenter(20, **more)(image),
    "tree": lambda image, **more: seedscv.merge_tree(image, 200, **more).labels(20),
    "batch": lambda image, **more: next(iter(seedscv.segment_many([image], 20, **more))),
    "strokes": lambda image, **more: seedscv.Labeller(image, 200, **more)(STROKES),
}


@pytest.fixture
def image(coffee):
    return coffee[::4, ::4]


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_score_or_its_file_guides_the_merge(call, image, tmp_path):
    (tmp_path / "blind.json").write_text(as_text(BLIND))
    blind = call(image, score=BLIND)
    assert blind.max() == 19
    assert not np.array_equal(blind, call(image, score=FILE))
    assert np.array_equal(blind, call(image, score=str(tmp_path / "blind.json")))


def test_the_shipped_score_is_the_default(image):
    assert np.array_equal(CALLS["accurate"](image), CALLS["accurate"](image, score=FILE))


def test_tiles_with_two_scores_are_told_apart_in_one_graph(image):
    one, other = (segment_tiled(image, 10, tile=80, score=score) for score in (BLIND, FILE))
    assert (one != other).any().compute()
    assert_consecutive_pieces(one.compute())


@needs_numba
def test_both_engines_agree_on_a_network_of_another_shape(image):
    one, other = (
        seedscv.segment(image, 20, score=BLIND, backend=b) for b in ("numba", "reference")
    )
    assert np.array_equal(one, other)


@pytest.mark.parametrize("options", [{"compactness": 0.9}, {"init": np.eye(40, dtype=int)}])
def test_a_score_that_nothing_uses_is_warned_of(image, options):
    with pytest.warns(UserWarning, match="score has no effect"):
        seedscv.segment(image[:40, :40], 4, score=BLIND, backend="reference", **options)

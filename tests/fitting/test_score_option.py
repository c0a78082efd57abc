"""`score=` reaches every merge."""

import numpy as np
import pytest

import seedscv
from partitions import assert_consecutive_pieces, needs_numba
from seedscv._merging.network import INPUT_COUNT, ScoreNetwork, to_json
from seedscv._merging.score import FILE
from seedscv.large import segment_tiled

BLIND = ScoreNetwork([{"shift": 0, "units": [[0] * (INPUT_COUNT + 1)]}])
STROKES = np.repeat([[1] * 150, [0] * 150, [19] * 150], [5, 90, 5], axis=0)
CALLS = {
    "default": lambda image, **options: seedscv.segment(image, 20, **options),
    "accurate": lambda image, **options: seedscv.segment(image, 20, preset="accurate", **options),
    "video": lambda image, **options: seedscv.Segmenter(20, **options)(image),
    "tree": lambda image, **options: seedscv.merge_tree(image, 200, **options).labels(20),
    "batch": lambda image, **options: next(iter(seedscv.segment_many([image], 20, **options))),
    "strokes": lambda image, **options: seedscv.Labeller(image, 200, **options)(STROKES),
}


@pytest.fixture
def image(coffee):
    return coffee[::4, ::4]


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_score_or_its_file_guides_the_merge(call, image, tmp_path):
    (tmp_path / "blind.json").write_text(to_json(BLIND))
    blind = call(image, score=BLIND)
    assert blind.max() == 19
    assert not np.array_equal(blind, call(image, score=FILE))
    assert np.array_equal(blind, call(image, score=str(tmp_path / "blind.json")))


def test_the_shipped_score_is_the_default(image):
    assert np.array_equal(CALLS["accurate"](image), CALLS["accurate"](image, score=FILE))


def test_tiles_with_two_scores_are_told_apart_in_one_graph(image):
    first, second = (segment_tiled(image, 10, tile=80, score=score) for score in (BLIND, FILE))
    assert (first != second).any().compute()
    assert_consecutive_pieces(first.compute())


@needs_numba
def test_both_engines_agree_on_a_network_of_another_shape(image):
    first, second = (
        seedscv.segment(image, 20, score=BLIND, backend=b) for b in ("numba", "reference")
    )
    assert np.array_equal(first, second)


@pytest.mark.parametrize("options", [{"compactness": 0.9}, {"init": np.eye(40, dtype=int)}])
def test_a_score_that_nothing_uses_is_warned_of(image, options):
    with pytest.warns(UserWarning, match="score has no effect"):
        seedscv.segment(image[:40, :40], 4, score=BLIND, backend="reference", **options)

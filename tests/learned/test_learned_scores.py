"""Scores under the learned preset: files of version 2, which hold a network, and of version 1."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import seedscv
from partitions import assert_partition, plain_grid
from scenes import shaded_tints
from seedscv import metrics
from seedscv._merging.network import as_network, to_json

RELEASED = Path(__file__).parents[1] / "fitting" / "released"
VERSION_1, VERSION_2 = RELEASED / "version-1.json", RELEASED / "version-2.json"
IMAGE, TRUTH = shaded_tints(5)


def error(score):
    labels = seedscv.segment(IMAGE, 16, preset="learned", score=score)
    assert_partition(labels, 16)
    return 1 - metrics.asa(labels, TRUTH)


@pytest.mark.parametrize("path", [VERSION_1, VERSION_2], ids=["version 1", "version 2"])
def test_a_released_score_knows_its_boundaries_without_pytorch(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert error(path) < 0.7 * error(None)
    assert to_json(as_network(path)) == path.read_text()


@pytest.mark.parametrize("preset", ["default", "accurate"])
def test_a_score_with_a_network_selects_the_learned_preset(preset):
    expected = seedscv.segment(IMAGE, 16, preset="learned", score=VERSION_2)
    assert np.array_equal(seedscv.segment(IMAGE, 16, preset=preset, score=VERSION_2), expected)


def test_opencv_cannot_run_a_score_with_a_network():
    with pytest.raises(ValueError, match="cannot honour a score that was fitted with preset="):
        seedscv.segment(IMAGE, 16, score=VERSION_2, backend="opencv")


@pytest.mark.filterwarnings("error")
def test_a_score_with_a_network_refines_given_labels():
    grid = plain_grid(TRUTH.shape, 4, 4)
    fitted, shipped = (
        metrics.asa(seedscv.segment(IMAGE, 16, preset="learned", init=grid, score=score), TRUTH)
        for score in (VERSION_2, None)
    )
    assert fitted > shipped


def test_a_time_budget_may_leave_the_network_out():
    assert_partition(seedscv.segment(IMAGE, 16, score=VERSION_2, time_budget=0), 16)


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("kernels", lambda text: text[8:], "convolution 2 cannot be read"),
        ("kernels", lambda text: "?" + text[1:], "convolution 2 cannot be read"),
        ("kernels", lambda text: text[8:] + text[:8], "checksum|too large"),
        ("biases", lambda biases: biases[1:], "convolution 2 cannot be read"),
        ("biases", lambda biases: [2**40, *biases[1:]], "convolution 2"),
        ("biases", lambda biases: [2**24, *biases[1:]], "too large for exact sums"),
        ("biases", lambda biases: [biases[0] + 1, *biases[1:]], "checksum"),
        ("shifts", lambda shifts: [-1, *shifts[1:]], "needs shifts from 0"),
        ("shifts", lambda shifts: None, "convolution 2 cannot be read"),
    ],
)
def test_a_damaged_network_is_refused_with_the_cause(tmp_path, key, change, cause):
    stored = json.loads(VERSION_2.read_text())
    layer = stored["boundary_network"][1]
    layer[key] = change(layer[key])
    (tmp_path / "score.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=rf"score\.json: is damaged .*({cause})"):
        error(tmp_path / "score.json")


def test_a_file_of_version_2_needs_its_network(tmp_path):
    (tmp_path / "score.json").write_text(
        VERSION_1.read_text().replace('"version":1', '"version":2')
    )
    with pytest.raises(ValueError, match="boundary network needs a list"):
        error(tmp_path / "score.json")


def test_fitting_without_pytorch_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match="'train' extra"):
        seedscv.fit_score([IMAGE], [TRUTH], preset="learned")

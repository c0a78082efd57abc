"""A score's file: released ones keep opening, and no faulty one reaches an engine."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import seedscv
from scenes import shaded_tints
from seedscv import metrics
from seedscv._merging.network import as_network, to_json

VERSION_1 = Path(__file__).with_name("released") / "version-1.json"
TEXT = VERSION_1.read_text()
IMAGE, TRUTH = shaded_tints(5)


def segmented(score):
    return seedscv.segment(IMAGE, 16, preset="accurate", score=score)


def test_a_score_of_version_1_still_knows_its_boundaries():
    fitted, usual = (1 - metrics.asa(segmented(score), TRUTH) for score in (VERSION_1, None))
    assert fitted < 0.7 * usual


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_reformatted_still_opens(tmp_path, encoding):
    text = json.dumps(json.loads(TEXT), indent=2, sort_keys=True).replace("\n", "\r\n")
    (tmp_path / "score.json").write_bytes(text.encode(encoding))
    assert to_json(as_network(tmp_path / "score.json")) == TEXT


def changed(*keys, to):
    stored = part = json.loads(TEXT)
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = to(part[keys[-1]]) if callable(to) else to
    return json.dumps(stored)


WEIGHT = "layers", 1, "units", 2, 3
FAULTS = {
    "empty": ("", "truncated"),
    "cut": (TEXT[:-40], "truncated"),
    "deep": ("[" * 10**5, "not a score file"),
    "large": (" " * 2**22, "not a score file"),
    "a list": ("[1]", "not a score file"),
    "other JSON": ('{"type": "FeatureCollection"}', "not a score file"),
    "a pickle": ("\x80\x04K\x01.", "not a score file"),
    "newer": (changed("version", to=3), "version 3, from a newer seedscv"),
    "no version": (changed("version", to="1"), "no valid version"),
    "one digit": (changed(*WEIGHT, to=lambda weight: weight + 1), "checksum"),
    "NaN": (changed(*WEIGHT, to=np.nan), "layer 2 has weights that are not whole"),
    "infinity": (changed(*WEIGHT, to=np.inf), "not whole"),
    "null": (changed(*WEIGHT, to=None), "not whole"),
    "inexact": (changed(*WEIGHT, to=2**20), "too large"),
    "beyond floats": (changed(*WEIGHT, to=10**400), "too large"),
    "short unit": (changed(*WEIGHT[:-1], to=lambda unit: unit[1:]), "weights in each unit"),
    "lost unit": (changed("layers", 0, "units", to=lambda units: units[1:]), "multiple of 4"),
    "no bias": (changed("layers", 0, "units", to=lambda units: units[::-1]), "always 1"),
    "lost output": (changed("layers", to=lambda layers: layers[:-1]), "instead of 1"),
    "lost input": (changed("layers", to=lambda layers: layers[1:]), "weights in each unit"),
    "no layers": (changed("layers", to=[]), "list of 1 to"),
    "no units": (changed("layers", 0, to=3), "no list of units"),
    "shift": (changed("layers", 0, "shift", to=-200), "needs a shift"),
}


@pytest.mark.parametrize(("text", "cause"), FAULTS.values(), ids=FAULTS)
def test_a_faulty_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    (tmp_path / "score.json").write_bytes(text.encode("latin-1"))
    with pytest.raises(ValueError, match=rf"score\.json: .*{cause}"):
        segmented(tmp_path / "score.json")


def test_a_score_that_is_no_ordinary_file_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such score file"):
        segmented(tmp_path / "absent.json")
    with pytest.raises(ValueError, match="ordinary files"):
        segmented(tmp_path)
    with pytest.raises(TypeError, match="what fit_score"):
        segmented(json.loads(TEXT))
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(ValueError, match="ordinary files"):
            segmented(tmp_path / "pipe")


def test_a_file_that_changes_is_read_again(tmp_path):
    (path := tmp_path / "score.json").write_text(TEXT)
    segmented(str(path))
    path.write_text(TEXT[:-40])
    with pytest.raises(ValueError, match="truncated"):
        segmented(str(path))

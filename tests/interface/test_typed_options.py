"""A type checker accepts a user's correct calls, and rejects each mistake."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import seedscv
from seedscv._options.checked import Options
from seedscv._options.keywords import SegmentKeywords, SegmentVolumeKeywords

ROOT = Path(__file__).parents[2]
ENTRY_POINTS = [
    "segment(image, 9",
    "segment_many([image], 9",
    "merge_tree(image, 9",
    "Segmenter(9",
    "Labeller(image, 9",
    "large.segment_tiled(image, 9",
    "segment_volume(image, 9",
    "volume_tree(image, 9",
    "Labeller.of_volume(image, 9",
    "large.segment_volume_tiled(image, 9",
]
CORRECT = [
    *(f"seedscv.{call}, compactness=0.5, mask=image > 0, gaps='fill')" for call in ENTRY_POINTS),
    "tree: seedscv.MergeTree = seedscv.merge_tree(image, preset='accurate', score='a.json')",
    "score: seedscv.Score = seedscv.fit_score([image], [image])",
    "seedscv.segment(image, score=score).max()",
    "seedscv.segment_many([image], region_size=16)",
    "seedscv.volume_tree(image, spacing=(3, 1, 1), sigma=(0, 1, 1)).labels(3)",
    "seedscv.large.segment_tiled(dask.array.Array.__new__(dask.array.Array), 9).chunksize",
]
MISTAKES = [
    *(f"seedscv.{call}, compactnes=1)" for call in ENTRY_POINTS),
    *(f"seedscv.{call}, gaps='ignore')" for call in ENTRY_POINTS),
    "seedscv.Segmenter(9, min_size=5)",
    "seedscv.volume_tree(image, preset='accurate')",
    "seedscv.large.segment_tiled(image, 9, time_budget=1)",
    "seedscv.large.segment_tiled(image, 9).chunk_size",
    "seedscv.large.segment_tiles(image, 9)",
    "seedscv.segmnet(image)",
]
# Dask's own types take long to check, so a stub stands in for them.
DASK_STUB = "class Array:\n    shape: tuple[int, ...]\n    dtype: object\n    chunksize: object\n"
DASK_STUB += "    def __getitem__(self, index: object) -> Array: ...\n"


def test_mypy_rejects_exactly_the_mistakes_in_a_users_script(tmp_path):
    pytest.importorskip("mypy")
    start = ["import dask.array, numpy as np, seedscv", "image = np.zeros((9, 9))"]
    lines = [*start, *CORRECT, *MISTAKES]
    (tmp_path / "script.py").write_text("\n".join(lines) + "\n")
    (tmp_path / "dask").mkdir()
    (tmp_path / "dask" / "__init__.pyi").touch()
    (tmp_path / "dask" / "array.pyi").write_text(DASK_STUB)
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {ROOT},{ROOT / 'reference'}\nfollow_imports = silent\n"
        "[mypy-numba.*,llvmlite.*,scipy.*,distributed.*,torch.*,cv2.*,PIL.*]\n"
        "follow_imports = skip\nfollow_imports_for_stubs = True\n"
    )
    result = subprocess.run(
        [sys.executable, "-m", "mypy", "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    rejected = {int(number) for number in re.findall(r"script.py:(\d+): error", result.stdout)}
    assert [lines[number - 1] for number in sorted(rejected)] == MISTAKES, result


@pytest.mark.parametrize(
    ("function", "declared"),
    [(seedscv.segment, SegmentKeywords), (seedscv.segment_volume, SegmentVolumeKeywords)],
)
def test_the_declared_options_are_those_of_the_signature(function, declared):
    parameters = inspect.signature(function).parameters.values()
    in_signature = {
        parameter.name: eval(parameter.annotation, function.__globals__)
        for parameter in parameters
        if parameter.kind is parameter.KEYWORD_ONLY
        # region_size replaces the count, and the other entry points do not take it as an option.
        and parameter.name != "region_size"
    }
    assert in_signature == declared.__annotations__


def test_every_entry_point_has_the_defaults_of_segment():
    parameters = inspect.signature(seedscv.segment).parameters
    for field in dataclasses.fields(Options):
        assert field.default == parameters[field.name].default, field.name


def test_help_opens_with_a_readable_signature():
    for name in "segment", "segment_many", "merge_tree", "segment_volume", "fit_score":
        assert len(str(inspect.signature(getattr(seedscv, name)))) < 800, name

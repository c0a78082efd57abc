"""The lesson stands alone, gives the package's labels, and its exercises can be solved."""

import ast
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import exercises
import seedscv_reference as reference
from seedscv_reference import schedules
from seedscv_reference.colours import bin_rgb_image
from seedscv_reference.hill_climbing import seeds
from seedscv_reference.moves import Rules
from seedscv_reference.plan import Choices
from strategies import PRIORS

PACKAGE = Path(reference.__file__).parent
LESSON = {path.stem for path in PACKAGE.glob("*.py")} - {"__init__"}


def imports_of(path):
    """Each (module, name, level) that a file imports from."""
    nodes = [node for node in ast.walk(ast.parse(path.read_text())) if type(node) is ast.ImportFrom]
    return [(node.module, name.name, node.level) for node in nodes for name in node.names]


def test_the_readme_lists_the_lesson_and_it_imports_only_itself():
    page = (Path(__file__).parents[2] / "reference" / "README.md").read_text()
    assert set(re.findall(r"^\| \[`(\w+)\.py`\]", page, re.MULTILINE)) == LESSON
    for name in LESSON:
        found = imports_of(PACKAGE / f"{name}.py")
        assert {module or name for module, name, level in found if level} <= LESSON


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[::5, ::5]


@pytest.mark.parametrize(
    "choices",
    [
        *({"prior": prior} for prior in PRIORS),
        {"means_iterations": 2},
        {"hierarchical": False},
        {"levels": 1, "iterations": 3, "means_iterations": 3},
    ],
)
def test_the_lesson_gives_the_labels_of_the_package(photo, choices):
    expected = reference.segment(photo, 23, **choices)
    assert np.array_equal(seeds(bin_rgb_image(photo), 23, Choices(**choices)), expected)


def test_exercise_1_purity():
    labels, bins = np.array([[0, 0, 0, 1, 1, 1]] * 4), np.array([[0, 0, 0, 0, 1, 1]] * 4)
    histograms = reference.colour_histograms(labels, bins, 2, 2)
    assert exercises.purity(histograms) == pytest.approx([1, 2 / 3])
    assert exercises.purity(np.array([[1, 1, 2]])) == pytest.approx([1 / 2])


def test_exercise_2_a_prior_for_level_boundaries(photo):
    def upright_share(**rules):
        schedule = partial(schedules.sweep, rules=Rules(**rules))
        labels = seeds(bin_rgb_image(photo), 24, schedule=schedule)
        level, upright = (np.count_nonzero(np.diff(labels, axis=axis)) for axis in (0, 1))
        return upright / (level + upright)

    assert upright_share(score=exercises.layered_score) < upright_share() - 0.08


def test_exercise_3_a_limit_on_size(photo):
    def largest(**rules):
        schedule = partial(schedules.sweep, rules=Rules(**rules))
        return np.bincount(seeds(bin_rgb_image(photo), 24, schedule=schedule).ravel()).max() / 400

    assert largest(allowed=exercises.allowed_if_small) < 1.5 < largest()

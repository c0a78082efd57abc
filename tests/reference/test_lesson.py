"""The lesson stands alone, gives the package's labels, and its exercises can be solved."""

import ast
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import seedscv_reference as reference
from benchmarks.doc_examples import python_blocks
from seedscv_reference import moves, plain
from seedscv_reference.colours import bin_rgb_image
from seedscv_reference.hill_climbing import seeds
from seedscv_reference.plan import Choices
from strategies import PRIORS

PACKAGE = Path(reference.__file__).parent
LESSON = {path.stem for path in PACKAGE.glob("*.py")} - {"__init__"}
FOLDER = Path(__file__).parents[2] / "reference"


def imported_names(source):
    """Return the dotted name of everything that the source imports, with any leading dots."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = [node.module] if node.module else []
            names |= {"." * node.level + ".".join([*module, alias.name]) for alias in node.names}
    return names


def package_modules(source):
    """Return the first name under the package of everything that the source imports from it."""
    found = (re.match(r"(seedscv_reference)?\.(\w+)", name) for name in imported_names(source))
    return {match[2] for match in found if match}


def test_the_page_lists_the_modules_of_the_lesson():
    page = (FOLDER / "README.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\]\(seedscv_reference/(\w+)\.py\)", page)) == LESSON


@pytest.mark.parametrize("name", sorted(LESSON))
def test_a_module_of_the_lesson_imports_no_extension(name):
    assert package_modules((PACKAGE / f"{name}.py").read_text(encoding="utf-8")) <= LESSON


def test_the_walkthrough_runs_only_the_lesson():
    code = "\n".join(python_blocks("reference/README.md"))
    assert {"plain", "hill_climbing"} <= package_modules(code) <= LESSON
    assert "seedscv_reference" not in imported_names(code)


def test_the_plain_file_imports_only_numpy():
    names = imported_names((PACKAGE / "plain.py").read_text(encoding="utf-8"))
    assert {name.split(".")[0] for name in names} == {"collections", "typing", "numpy"}


@pytest.mark.parametrize(
    "choices",
    [
        *({"prior": prior} for prior in PRIORS),
        {"means_iterations": 2},
        {"hierarchical": False},
        {"levels": 1, "iterations": 3, "means_iterations": 3},
    ],
)
def test_the_lesson_gives_the_labels_of_the_package(coffee, choices):
    photo = coffee[::5, ::5]
    expected = reference.segment(photo, 23, **choices)
    assert np.array_equal(seeds(bin_rgb_image(photo), 23, Choices(**choices)), expected)


@pytest.fixture(scope="module")
def checker():
    return runpy.run_path(str(FOLDER / "exercises" / "check.py"))


@pytest.mark.parametrize(
    ("answers", "outcome", "status"),
    [("exercises.py", "not solved yet", 4), ("solutions.py", "passed", 0)],
)
def test_the_exercises_start_unsolved_and_the_solutions_pass(
    checker, capsys, answers, outcome, status
):
    assert checker["main"](FOLDER / "exercises" / answers) == status
    assert capsys.readouterr().out.count(f": {outcome}\n") == 4


@pytest.mark.parametrize(
    ("exercise", "wrong_answer"),
    [
        ("purity", reference.concentration),
        ("layered_prior", plain.smoothness),
        ("layered_score", moves.score),
        ("allowed_if_small", moves.allowed),
        ("allowed_if_small", lambda state, cells: moves.allowed(state, cells) & False),
    ],
)
def test_a_wrong_answer_fails_its_check(checker, exercise, wrong_answer):
    with pytest.raises(AssertionError):
        checker["CHECKS"][exercise](wrong_answer)

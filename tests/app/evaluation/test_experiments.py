"""The command behind the docs' accuracy tables, run on a tiny data set drawn here."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import seedscv
from seedscv import metrics

ROOT = Path(__file__).parents[3]
PAGES = ("docs/measurements/accuracy.md", "docs/paper.md")
TABLE = re.compile(r"<!-- table: (\S+) -->(.*?)<!-- end -->", re.DOTALL)

pytestmark = pytest.mark.ximgproc
for needed in "matplotlib", "numba", "scipy", "skimage":
    pytest.importorskip(needed)


def run_command(*arguments):
    command = [sys.executable, "-m", "benchmarks.experiments", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", check=False)


def drawn_sample():
    """Noisy, slanted patches of colour, and their labels."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices((96, 128))
    truth = ((rows + columns // 3) // 45 * 4 + (columns + rows // 4) // 40).astype(np.uint8)
    image = rng.integers(30, 226, (16, 3))[truth] + rng.normal(0, 12, (*truth.shape, 3))
    return image.clip(0, 255).astype(np.uint8), truth


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    root = tmp_path_factory.mktemp("dataset")
    for split in "train", "val":
        for folder, array in zip(("images", "groundTruth"), drawn_sample(), strict=True):
            (root / folder / split).mkdir(parents=True)
            Image.fromarray(array).save(root / folder / split / "patches.png")
    return root


@pytest.fixture(scope="module")
def output(dataset, tmp_path_factory):
    """The docs after a run that began with every table emptied."""
    root = tmp_path_factory.mktemp("output")
    (root / "docs" / "measurements").mkdir(parents=True)
    for page in PAGES:
        emptied = TABLE.sub(r"<!-- table: \1 -->\n<!-- end -->", read(ROOT / page))
        (root / page).write_text(emptied, encoding="utf-8")
    result = run_command(dataset, "--output", root, "--workers", 2)
    assert result.returncode == 0, result.stderr
    return root


def read(page):
    return page.read_text(encoding="utf-8")


def rows_of(page, name):
    """A table as {first cell: {heading: cell}}."""
    lines = dict(TABLE.findall(read(page)))[name].splitlines()
    header, _, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith("|"))
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


@pytest.mark.parametrize("page", PAGES)
def test_every_table_and_plot_is_made_and_the_prose_is_kept(output, page):
    text = read(output / page)
    assert TABLE.sub("", text) == TABLE.sub("", read(ROOT / page))
    tables, plots = TABLE.findall(text), re.findall(r"\]\((?:\.\./)?(images/\S+\.png)\)", text)
    assert tables
    assert plots
    for name, body in tables:
        assert rows_of(output / page, name), name
        assert not re.search(r"\b(nan|inf)\b", body), name
    for plot in plots:
        assert np.asarray(Image.open(output / "docs" / plot)).std() > 0


def test_the_headline_holds_what_segment_scores(output):
    image, truth = drawn_sample()
    labels = seedscv.segment(image, 400)
    row = rows_of(output / "docs/measurements/accuracy.md", "headline")["`segment()`"]
    assert row["Count"] == "400"
    assert row["ASA"] == f"{metrics.asa(labels, truth):.4f}"
    assert row["Density"] == f"{metrics.boundary_density(labels):.3f}"


def test_tuning_prints_a_choice_for_the_peers(dataset):
    result = run_command(dataset, "--tune", "--workers", 1)
    assert result.returncode == 0, result.stderr
    assert "BSDS500 train" in result.stdout
    assert result.stdout.count("Choice(settings={") >= 4  # fast-slic is optional


def test_a_trial_may_not_overwrite_the_docs(dataset):
    result = run_command(dataset, "--limit", 1)
    assert result.returncode == 2
    assert "--output" in result.stderr


def test_a_missing_data_set_is_named(tmp_path):
    result = run_command(tmp_path / "absent", "--output", tmp_path / "docs")
    assert result.returncode == 1
    assert "absent: no such folder" in result.stderr
    assert "Traceback" not in result.stderr

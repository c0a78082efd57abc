"""Each how-to opens with a picture and a short example, which does what the page says."""

import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import sobel
from skimage.segmentation import watershed

import seedscv
from benchmarks import gallery
from benchmarks.doc_examples import python_blocks, run_page
from benchmarks.doc_tables import ROOT
from partitions import assert_partition
from seedscv import metrics

NAMES = sorted(page.stem for page in ROOT.glob("docs/how-to/*.md"))


def run(name):
    """Run the page, and draw its picture too, so that the two cannot drift apart."""
    page = run_page(f"docs/how-to/{name}.md")
    assert np.std(gallery.picture(getattr(gallery, name), page)) > 0
    return page


@pytest.mark.parametrize("name", NAMES)
def test_it_opens_with_a_picture_and_at_most_fifteen_lines(name):
    text = (ROOT / f"docs/how-to/{name}.md").read_text(encoding="utf-8")
    opening = re.match(rf"# .+\n\n!\[.+\]\(images/{name}\.jpg\)\n\n```python\n([^`]+)```", text)
    assert len(opening[1].splitlines()) <= 15
    assert getattr(gallery, name) in gallery.DRAWINGS


def test_photograph():
    page = run("photograph")
    assert_partition(page["labels"], 400)
    assert len(page["results"]) == 2

    def pixels_on_the_wrong_side(labels):
        stats = seedscv.region_stats(labels, page["raised"])
        return (np.minimum(stats["mean_0"], 1 - stats["mean_0"]) * stats["area"]).sum()

    with_depth, without = map(pixels_on_the_wrong_side, (page["surfaces"], page["labels"]))
    assert with_depth < without / 4
    assert np.isfinite(seedscv.region_stats(page["surfaces"], page["depth"])["mean_0"]).all()


def test_mask():
    page = run("mask")
    assert len(page["stats"]["area"]) == 150
    assert (page["labels"][~page["mask"]] == -1).all()


def test_scan():
    page = run("scan")
    assert np.array_equal(page["labels"] >= 0, page["body"])
    assert page["sizes"].sum() == 4 * page["body"].sum()
    shares = seedscv.region_stats(page["labels"], page["organ"])["mean_0"]
    found = page["body"] & (shares > 0.5)[page["labels"]]
    assert (found != page["organ"]).sum() < 0.1 * page["organ"].sum()


def test_satellite():
    page = run("satellite")
    assert_partition(page["labels"], 100)
    assert metrics.asa(page["labels"], page["fields"]) > 0.98
    assert len(page["outlines"]) == len(page["spectra"]["mean_11"]) == 100
    np.testing.assert_allclose(page["hectares"], np.bincount(page["covers"].ravel()) / 100, 0.05)


def test_microscopy():
    page = run("microscopy")
    assert len(page["per_image"]) == 3
    assert page["per_image"]["count"].between(28, 35).all()
    np.testing.assert_allclose(page["per_image"]["median"], np.pi * 15**2, rtol=0.1)
    assert page["per_image"]["count"].iloc[-1] < len(page["table"]) == 35


def test_slide():
    assert_partition(run("slide")["labels"].compute(), 1536)


def test_video():
    page = run("video")
    ball, tracked = page["balls"][-1], np.isin(page["labels"][-1], page["marked"])
    assert (ball & tracked).sum() > 0.8 * (ball | tracked).sum()


def test_strokes():
    page = run("strokes")
    image, found = page["image"], page["classes"] == 1
    markers = np.select([image < 30, image > 150], [1, 2])
    coins = ndimage.binary_fill_holes(watershed(sobel(image), markers) == 2)
    assert (coins & found).sum() > 0.8 * (coins | found).sum()  # Only two of 24 were painted.


def test_migration():
    # In a process of its own, because it calls install(). The examples assert what they show.
    code = "\n".join(python_blocks("docs/how-to/migration.md"))
    result = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_counts():
    page = run("counts")
    assert_partition(page["fine"], 400)
    assert_partition(page["coarse"], 20)
    assert metrics.asa(page["fine"], page["coarse"]) == 1


def test_learning():
    page = run("learning")
    assert page["score"].gain > 0.2
    assert_partition(page["labels"], 16)
    assert metrics.asa(page["labels"], page["truth"]) > metrics.asa(page["before"], page["truth"])


def test_graphs():
    page = run("graphs")
    edges = page["edge_index"]
    assert (page["x"].shape, page["pos"].shape) == ((150, 3), (150, 2))
    assert (edges.dtype, edges.shape) == (np.int64, (2, page["edge_weight"].size))
    weights = np.zeros((150, 150))
    weights[tuple(edges)] = page["edge_weight"]
    assert (weights == weights.T).all()
    assert weights.any(axis=1).all()
    assert np.unique(page["segmentation_fn"](page["image"])).tolist() == list(range(50))

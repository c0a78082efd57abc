import numpy as np
import pytest

import seedscv
from pages import run_page


@pytest.fixture(scope="module")
def recipes():
    return run_page("docs/recipes.md")


def test_scikit_image_sees_every_superpixel(recipes):
    assert recipes["shapes"].label.tolist() == list(range(1, 401))
    assert (recipes["marked"][seedscv.boundaries(recipes["labels"])] == (1, 1, 0)).all(1).any()


def test_the_explanation_is_where_the_model_looks(recipes):
    assert np.unique(recipes["segments"]).tolist() == list(range(50))
    assert recipes["explanation"][180:220, 280:320].any()


def test_the_graph_is_undirected_and_reaches_every_node(recipes):
    edges = recipes["edge_index"]
    assert (recipes["x"].shape, recipes["pos"].shape) == ((400, 6), (400, 2))
    assert (edges.dtype, edges.shape) == (np.int64, (2, recipes["edge_weight"].size))
    weights = np.zeros((400, 400))
    weights[tuple(edges)] = recipes["edge_weight"]
    assert (weights == weights.T).all()
    assert weights.any(axis=1).all()


def test_depth_adds_boundaries_that_colour_lacks(recipes):
    def pixels_on_the_wrong_side(labels):
        stats = seedscv.region_stats(labels, recipes["raised"])
        return (np.minimum(stats["mean_0"], 1 - stats["mean_0"]) * stats["area"]).sum()

    with_depth, without = map(pixels_on_the_wrong_side, (recipes["surfaces"], recipes["nodes"]))
    assert with_depth < without / 4
    assert np.isfinite(recipes["distances"]).all()


def test_the_regions_page_runs():
    page = run_page("docs/regions.md")
    assert len(page["table"]) == 400
    np.testing.assert_array_equal(page["colours"], page["image"][page["rows"], page["columns"]])

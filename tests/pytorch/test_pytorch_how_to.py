"""The PyTorch how-to runs, and does what the page says."""

import multiprocessing

import numpy as np
import pytest

from benchmarks import gallery
from benchmarks.doc_examples import run_page

torch = pytest.importorskip("torch")


@pytest.fixture(scope="module")
def page():
    return run_page("docs/how-to/pytorch.md")


def test_the_first_example_has_the_shapes_in_its_comments(page):
    assert page["nodes"].shape == (655, 64)
    assert page["pixel_scores"].shape == (512, 512, 5)
    assert page["pixel_scores"].requires_grad
    assert np.std(gallery.picture(gallery.pytorch, page)) > 0


def test_the_network_learns_through_the_pooling(page):
    assert page["accuracy"] > 0.95
    assert page["backbone"][0].weight.grad.abs().sum() > 0


def test_an_image_gets_the_same_scores_alone_and_in_a_batch(page):
    samples = [page["Blobs"]()[index] for index in range(3)]
    torch.testing.assert_close(page["predict"](samples)[2], page["predict"](samples[2:])[0])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_forked_workers_give_the_same_superpixels(page):
    images = torch.utils.data.Subset(page["Blobs"](), range(4))
    loader = torch.utils.data.DataLoader(
        images, batch_size=None, num_workers=2, multiprocessing_context="fork", timeout=120
    )
    for index, sample in enumerate(loader):
        assert torch.equal(sample["labels"], images[index]["labels"])

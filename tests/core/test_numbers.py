"""Numbers and arrays as people compute them."""

import numpy as np
import pytest

import seedscv
from seedscv.large import segment_tiled

IMAGE = np.random.default_rng(0).random((3, 40, 50), np.float32)


@pytest.mark.parametrize("number", [float, np.float32, np.float64, lambda n: np.array(n, float)])
def test_whole_floats_are_integers(number):
    whole = {"channel_axis": 0, "start_label": 1, "bins": 4, "levels": 2, "iterations": 3}
    floats = {name: number(value) for name, value in whole.items()}
    labels = seedscv.segment(IMAGE, 12, **whole)
    assert np.array_equal(seedscv.segment(IMAGE, number(12), **floats), labels)
    many = seedscv.segment_many([IMAGE], number(12), workers=number(2), **floats)
    assert np.array_equal(next(many), labels)
    assert segment_tiled(IMAGE, number(5), tile=number(30), **floats).chunksize == (30, 30)
    ink = [number(255), 0, 0]
    drawn = seedscv.overlay(IMAGE, labels, line_color=ink, channel_axis=0.0)
    assert (drawn[seedscv.boundaries(labels)] == ink).all()


@pytest.mark.parametrize("value", [12.5, np.inf, np.nan, np.True_])
def test_other_numbers_are_not(value):
    with pytest.raises(TypeError, match="n_segments must be a whole number"):
        seedscv.segment(IMAGE[0], value)


def test_an_option_that_passed_once_does_not_let_its_equal_pass():
    seedscv.segment(IMAGE[0], 1)
    with pytest.raises(TypeError, match="n_segments"):
        seedscv.segment(IMAGE[0], True)


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch")


def test_tensors(torch):
    tensor, labels = torch.from_numpy(IMAGE), seedscv.segment(IMAGE, 12, channel_axis=0)
    tracked = tensor.clone().requires_grad_() * 1
    for form in tracked, torch.nn.Parameter(tensor), tensor.to_sparse(), tracked.double():
        assert np.array_equal(seedscv.segment(form, torch.tensor(12.0), channel_axis=0), labels)
    for dtype in torch.bfloat16, torch.float16, torch.float8_e4m3fn:
        coarse = tracked.to(dtype)
        expected = seedscv.segment(coarse.detach().float().numpy(), 12, channel_axis=0)
        assert np.array_equal(seedscv.segment(coarse, 12, channel_axis=0), expected)
    batch = seedscv.segment_many(torch.stack([tracked] * 2), 12, channel_axis=0)
    assert np.array_equal(list(batch), [labels] * 2)
    assert seedscv.segment(tracked[0], 9, mask=tensor[1] > -1, edges=tracked[2]).max() == 8
    assert seedscv.overlay(tracked, torch.from_numpy(labels), channel_axis=0).shape == (40, 50, 3)
    assert seedscv.mean_color(tracked.bfloat16(), labels, channel_axis=0).shape == IMAGE.shape
    assert segment_tiled(tracked, 10, channel_axis=0).compute().max() == 19
    for unreadable in tensor.to("meta"), list(tracked):
        with pytest.raises(TypeError, match="image could not be made into an array"):
            seedscv.segment(unreadable, 12, channel_axis=0)


class Tensor:
    """What of a tracked bfloat16 tensor matters here, for where torch is not installed."""

    is_quantized, shape = False, IMAGE.shape

    def __init__(self, is_tracked=True, dtype="torch.bfloat16"):
        self.is_tracked, self.dtype = is_tracked, dtype

    def detach(self):
        return Tensor(False, self.dtype)

    def float(self):
        return Tensor(self.is_tracked, "torch.float32")

    def cpu(self):
        return self

    to_dense = is_floating_point = cpu

    def __array__(self, dtype=None, copy=None):
        if self.is_tracked or self.dtype != "torch.float32":
            raise RuntimeError("numpy cannot take this tensor")
        return IMAGE


def test_a_tensor_is_detached_and_widened():
    expected = seedscv.segment(IMAGE, 12, channel_axis=0)
    assert np.array_equal(seedscv.segment(Tensor(), 12, channel_axis=0), expected)

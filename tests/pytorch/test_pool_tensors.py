"""`pool` on PyTorch tensors: their values, types, devices and gradients."""

import subprocess
import sys

import numpy as np
import pytest

import seedscv

torch = pytest.importorskip("torch")


def random_labels(shape, count=7):
    """Labels with pixels outside the mask, and with one label that is not used."""
    labels = np.random.default_rng(0).integers(-1, count, shape)
    return np.where(labels == 2, 3, labels)


def random_features(*shape):
    generator = torch.Generator().manual_seed(0)
    return torch.randn(*shape, dtype=torch.float64, generator=generator).requires_grad_()


@pytest.mark.parametrize(
    ("grid", "shape", "mode"),
    [((3, 5), (40, 37), "bilinear"), ((2, 3, 4), (7, 12, 9), "trilinear")],
)
def test_the_mean_and_its_gradient_are_those_of_upsampling_first(grid, shape, mode):
    labels = random_labels(shape).clip(3)
    features = random_features(4, *grid)
    upsampled = torch.nn.functional.interpolate(features[None], shape, mode=mode)[0]
    expected = torch.stack([upsampled[:, labels == label].mean(dim=1) for label in range(3, 7)])
    pooled = seedscv.pool(features, torch.from_numpy(labels), channel_axis=0, start_label=3)
    torch.testing.assert_close(pooled, expected)
    gradients = [torch.autograd.grad((rows**2).sum(), features) for rows in (pooled, expected)]
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize("reduce", ["mean", "max"])
@pytest.mark.parametrize(
    ("grid", "shape"), [((3, 4), (9, 10)), ((4, 5), (4, 5)), ((2, 2, 3), (4, 5, 6))]
)
def test_gradients_agree_with_finite_differences(reduce, grid, shape):
    labels = random_labels(shape)
    features = random_features(*grid, 2)
    assert torch.autograd.gradcheck(
        lambda values: seedscv.pool(values, labels, reduce, channel_axis=-1), features
    )


@pytest.mark.parametrize("reduce", ["mean", "max"])
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_a_tensor_keeps_its_type_and_gives_the_values_of_an_array(reduce, dtype):
    labels = random_labels((300, 300))
    features = random_features(10, 10, 3).to(dtype)
    pooled = seedscv.pool(features, labels, reduce)
    expected = seedscv.pool(features.detach().double().numpy(), labels, reduce)
    torch.testing.assert_close(pooled, torch.from_numpy(expected).to(dtype))


@pytest.mark.parametrize("reduce", ["mean", "max", "vote"])
def test_integer_tensors_give_the_values_of_an_array(reduce):
    labels = random_labels((20, 20))
    classes = np.random.default_rng(1).integers(-4, 0, (10, 10))
    pooled = seedscv.pool(torch.from_numpy(classes), labels, reduce)
    assert pooled.is_floating_point() == (reduce == "mean")
    np.testing.assert_allclose(pooled, seedscv.pool(classes, labels, reduce), rtol=1e-6)


@pytest.mark.parametrize("reduce", ["mean", "max"])
def test_the_result_stays_on_the_device_of_the_values(reduce):
    # The "meta" device holds no data, so any copy of the values to the CPU would fail.
    pooled = seedscv.pool(torch.empty(5, 5, 3, device="meta"), random_labels((20, 20)), reduce)
    assert (pooled.device.type, pooled.shape) == ("meta", (7, 3))


@pytest.mark.parametrize("reduce", ["mean", "max"])
@pytest.mark.parametrize("side", [2, 8])
def test_an_empty_mask_gives_no_rows(reduce, side):
    pooled = seedscv.pool(random_features(side, side, 3), np.full((8, 8), -1), reduce)
    assert pooled.shape == (0, 3)


def test_a_maximum_of_zero_gets_the_whole_gradient():
    features = torch.tensor([[0.0, -1.0]], requires_grad=True)
    seedscv.pool(features, np.zeros((1, 2), int), "max").sum().backward()
    assert features.grad.tolist() == [[1, 0]]


def test_pooling_an_array_does_not_import_pytorch():
    code = "import sys, seedscv; seedscv.pool([[1.0]], [[0]]); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)

"""The boundary network: its integer arithmetic, its tiles, its scale and its inputs."""

import numpy as np
import pytest

from partitions import needs_numba
from scenes import painted, slanted_edge
from seedscv._boundary_network import inference, prediction
from seedscv._boundary_network.architecture import (
    ACTIVATION_STEPS,
    LAYERS,
    MAX_ACTIVATION,
    NEUTRAL,
)
from seedscv._boundary_network.weights import BoundaryWeights, RealLayer
from seedscv._core.prepared_image import PreparedImage
from seedscv._core.workspace import Workspace
from seedscv._merging.score import LEARNED_FILE, learned_network

SHIPPED = learned_network().boundary_weights


def random_weights(spread):
    """Return random weights. A wide spread drives many activations to their limit."""
    rng = np.random.default_rng(0)
    layers = []
    for shape in LAYERS:
        kernels = rng.normal(0, spread, (shape.outputs, shape.kernel, shape.kernel, shape.inputs))
        layers.append(RealLayer(kernels, rng.normal(size=shape.outputs)))
    return BoundaryWeights.quantise(layers)


def log_odds_in_int64(channels, weights):
    """Run the network as its definition says, in integers that cannot round or overflow."""
    features = channels.astype(np.int64) - NEUTRAL
    outputs = []
    for shape, (kernels, biases, shifts) in zip(LAYERS, weights.layers, strict=True):
        if shape.skip is not None:
            features = np.kron(features, np.ones((2, 2, 1), int)) + outputs[shape.skip]
        height, width, _ = features.shape
        padded = np.pad(features, [(shape.padding,), (shape.padding,), (0,)])
        sums = biases.astype(np.int64)
        for row, column in np.ndindex(shape.kernel, shape.kernel):
            window = padded[row : row + height, column : column + width]
            sums = sums + window[:: shape.stride, :: shape.stride] @ kernels[:, row, column].T
        lowest = -MAX_ACTIVATION if shape is LAYERS[-1] else 0
        features = (sums >> shifts).clip(lowest, MAX_ACTIVATION)
        outputs.append(features)
    return features


def boundary_map(colours, count=20, mask=None):
    colours = np.atleast_3d(colours)
    image = PreparedImage(colours, (1,) * colours.shape[2], mask=mask)
    return prediction.predict_boundaries(image, count, SHIPPED, Workspace(), compiled=False)


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=needs_numba)])
@pytest.mark.parametrize("weights", [SHIPPED, random_weights(0.1), random_weights(2)])
def test_the_sums_are_exact(weights, compiled):
    predict = inference.predict_log_odds
    if compiled:
        from seedscv._boundary_network.compiled import predict_log_odds as predict
    channels = np.random.default_rng(1).integers(0, 256, (32, 80, 3), np.uint8)
    expected = log_odds_in_int64(channels, weights)
    assert np.unique(expected).size > 1
    assert np.array_equal(predict(channels, weights), expected)


def test_the_shipped_weights_are_small():
    assert LEARNED_FILE.stat().st_size < 200_000


def test_weights_that_could_give_inexact_sums_are_refused():
    layers = list(SHIPPED.layers)
    layers[3] = layers[3]._replace(kernels=np.full_like(layers[3].kernels, 100))
    with pytest.raises(ValueError, match="convolution 4 has weights too large"):
        BoundaryWeights(layers)


def test_converting_to_real_weights_and_back_loses_nothing():
    real = SHIPPED.dequantise()
    for before, after in zip(real, BoundaryWeights.quantise(real).dequantise(), strict=True):
        assert np.array_equal(before.kernels, after.kernels)
        assert np.array_equal(before.biases, after.biases)


def test_a_strength_is_the_root_of_the_probability():
    log_odds = np.arange(-MAX_ACTIVATION, MAX_ACTIVATION + 1) / ACTIVATION_STEPS
    expected = 255 / np.sqrt(1 + np.exp(-log_odds))
    assert abs(prediction._strength_table() - expected).max() <= 0.5


def test_tiles_give_the_map_of_the_whole_image(coffee, monkeypatch):
    image = np.ascontiguousarray(coffee[100:300, 150:400])
    whole = boundary_map(image)
    monkeypatch.setattr(prediction, "_MAX_TILE_SIDE", 80)
    tiled = boundary_map(image)
    assert np.array_equal(tiled.right, whole.right)
    assert np.array_equal(tiled.below, whole.below)


@pytest.mark.parametrize(("bands", "band_with_edge"), [(1, 0), (3, 0), (3, 2), (5, 3)])
def test_the_map_peaks_on_an_edge_in_any_band(bands, band_with_edge):
    truth = slanted_edge()
    colours = np.full((2, bands), 60)
    colours[1, band_with_edge] = 200
    peaks = boundary_map(painted(truth, colours, 3, np.uint8)).right.argmax(axis=1)
    last_pixels_before_edge = truth.argmax(axis=1) - 1
    assert np.mean(abs(peaks - last_pixels_before_edge) <= 1) > 0.95


def test_the_rim_of_a_mask_is_no_boundary():
    mask = slanted_edge()
    image = painted(mask, [0, 200], 0, np.uint8)
    assert boundary_map(image, mask=mask).right.max() < boundary_map(image).right.max() / 3


@pytest.mark.parametrize(
    ("shape", "count", "halvings"),
    [((321, 481), 10, 0), ((642, 962), 400, 1), ((642, 962), 4000, 0), ((2568, 3848), 400, 3)],
)
def test_only_large_images_with_large_superpixels_are_reduced(shape, count, halvings):
    image = PreparedImage(np.broadcast_to(np.uint8(0), (*shape, 1)), (1,))
    assert prediction.choose_halvings(image, count) == halvings

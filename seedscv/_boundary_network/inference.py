"""The forward pass of the boundary network in numpy. `compiled` gives the same numbers faster.

The network is a small quantised U-Net, which predicts the log-odds of a boundary between each two
adjacent pixels.

Each convolution is a matrix product with the image's patches (im2col). All values are whole numbers
held in float32, and `weights` keeps them small enough for every sum to be exact.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from seedscv._boundary_network.architecture import (
    LAYERS,
    MAX_ACTIVATION,
    NEUTRAL,
    ConvolutionShape,
)
from seedscv._boundary_network.weights import BoundaryWeights, IntegerLayer
from seedscv._core.arrays import Bytes

Activations = NDArray[np.int16]

_SLAB_VALUES = 2**17
"""The most values of patches that are gathered at once, so that they stay in the cache."""
_MAX_PRODUCT_SIZE = 2**18
"""The most multiplications in one matrix product. OpenBLAS would start threads for more."""


def predict_log_odds(channels: Bytes, weights: BoundaryWeights) -> Activations:
    """Run the network on (H, W, 3) bytes, whose sides are multiples of `COARSEST_STRIDE`.

    The result is (H / 2, W / 2, 8): the right and the lower side of each pixel of a 2×2 block. It
    holds the log-odds times `ACTIVATION_STEPS`, clipped to ±`MAX_ACTIVATION`.
    """
    features = channels.astype(np.int16) - np.int16(NEUTRAL)
    outputs: list[Activations] = []
    for shape, layer in zip(LAYERS, weights.layers, strict=True):
        if shape.skip is not None:
            # Upsample by nearest neighbours, and add the skip connection.
            features = features.repeat(2, axis=0).repeat(2, axis=1) + outputs[shape.skip]
        # Clipping at 0 is the ReLU. The last layer has none, because log-odds can be negative.
        lowest = -MAX_ACTIVATION if shape is LAYERS[-1] else 0
        features = _convolve(features, shape, layer, lowest)
        outputs.append(features)
    return features


def _convolve(
    features: Activations, shape: ConvolutionShape, layer: IntegerLayer, lowest: int
) -> Activations:
    """Apply one layer to (H, W, inputs) values, and clip the result from `lowest` upward."""
    padded = np.pad(features, [(shape.padding,) * 2, (shape.padding,) * 2, (0, 0)])
    window = (shape.kernel, shape.kernel, shape.inputs)
    patches = sliding_window_view(padded, window)[:: shape.stride, :: shape.stride, 0]
    height, width = patches.shape[:2]
    # The weights are in fixed point, and each output's sum must be shifted right. Multiplying by a
    # power of two is exact, so that shift can be applied to the weights instead.
    matrix = np.ldexp(layer.kernels.reshape(shape.outputs, -1).T.astype(np.float32), -layer.shifts)
    biases = np.ldexp(layer.biases.astype(np.float32), -layer.shifts)

    patch_size = len(matrix)
    slab_rows = min(max(_SLAB_VALUES // (width * patch_size), 1), height)
    pixels_per_product = _MAX_PRODUCT_SIZE // matrix.size
    products = -(-slab_rows * width // pixels_per_product)  # The division is rounded up.
    # A slab's patches are copied into a stack of small matrices, whose spare rows are ignored.
    gathered = np.zeros((products, pixels_per_product, patch_size), np.float32)
    result = np.empty((height, width, shape.outputs), np.int16)
    for top in range(0, height, slab_rows):
        slab, out = patches[top : top + slab_rows], result[top : top + slab_rows]
        gathered.ravel()[: slab.size].reshape(slab.shape)[...] = slab
        sums = gathered @ matrix
        sums += biases
        np.floor(sums.clip(np.float32(lowest), np.float32(MAX_ACTIVATION), out=sums), out=sums)
        out[...] = sums.ravel()[: out.size].reshape(out.shape)
    return result

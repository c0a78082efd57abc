"""Fixed-point quantisation of the boundary network's weights, and their storage in JSON.

The network is a small U-Net that predicts boundaries between pixels. Its kernels are stored as
int16, with a power-of-two scale for each output channel: a weight is its integer divided by
``2**shift``. Activations are integers too. A *step* is one unit of such an integer, which stands
for ``1 / ACTIVATION_STEPS``.

The weights are small enough that no sum in any layer reaches 2^24. Both float32 and int32 then hold
every partial sum exactly, so the result does not depend on the order of the additions, and is the
same with every BLAS library and on every processor.
"""

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._boundary_network.architecture import ACTIVATION_STEPS, LAYERS, MAX_ACTIVATION
from seedscv._core.arrays import Floats, Ints

_MAX_SHIFT = 16
"""The most fractional bits that a weight may have."""

_EXACT_LIMIT = 2**24
"""float32 holds every whole number below this exactly."""

_MAX_INPUT = 2 * MAX_ACTIVATION
"""The largest input of any layer, which is the sum of two activations after a skip connection."""


class RealLayer(NamedTuple):
    """A convolution in real numbers, as training uses it."""

    kernels: Floats
    """The weights, (outputs, kernel, kernel, inputs)."""
    biases: Floats


class IntegerLayer(NamedTuple):
    """A convolution that computes ``(sum(kernels * inputs) + biases) >> shifts`` for each output.

    Its inputs and outputs are fixed-point numbers: the real values times `ACTIVATION_STEPS`.
    """

    kernels: NDArray[np.int16]
    """The weights, (outputs, kernel, kernel, inputs)."""
    biases: NDArray[np.int32]
    shifts: NDArray[np.int32]


class BoundaryWeights:
    """The layers of a boundary network. Raises ValueError if their sums might not be exact."""

    def __init__(self, layers: Sequence[IntegerLayer]) -> None:
        for number, layer in enumerate(layers, 1):
            if not ((layer.shifts >= 0) & (layer.shifts <= _MAX_SHIFT)).all():
                raise ValueError(f"convolution {number} needs shifts from 0 to {_MAX_SHIFT}")
            if not _has_exact_sums(layer.kernels, layer.biases).all():
                raise ValueError(f"convolution {number} has weights too large for exact sums")
        self.layers = tuple(layers)

    @classmethod
    def quantise(cls, layers: Sequence[RealLayer]) -> "BoundaryWeights":
        """Round real weights, giving each output channel as many bits as exact sums allow."""
        return cls([_quantise_layer(layer) for layer in layers])

    def dequantise(self) -> list[RealLayer]:
        """Return the real weights that the integers stand for."""
        layers = []
        for kernels, biases, shifts in self.layers:
            scales = 0.5**shifts
            # Remove the half step that quantisation added to the bias for rounding.
            real_biases = (biases * scales - 0.5) / ACTIVATION_STEPS
            layers.append(RealLayer(kernels * scales[:, None, None, None], real_biases))
        return layers

    def encode(self) -> list[dict[str, Any]]:
        """Return the layers in a form that JSON can hold. Kernels are int16 in base 64."""
        return [
            {
                "shifts": layer.shifts.tolist(),
                "biases": layer.biases.tolist(),
                "kernels": base64.b64encode(layer.kernels.astype("<i2").tobytes()).decode(),
            }
            for layer in self.layers
        ]

    @classmethod
    def decode(cls, stored: Any) -> "BoundaryWeights":
        """Read what `encode` returned, or raise ValueError with the cause."""
        if not isinstance(stored, list) or len(stored) != len(LAYERS):
            raise ValueError(f"the boundary network needs a list of {len(LAYERS)} convolutions")
        layers = []
        for number, (shape, entry) in enumerate(zip(LAYERS, stored, strict=True), 1):
            try:
                kernels = np.frombuffer(base64.b64decode(entry["kernels"], validate=True), "<i2")
                kernels = kernels.reshape(shape.outputs, shape.kernel, shape.kernel, shape.inputs)
                biases = np.array(entry["biases"], np.int32).reshape(shape.outputs)
                shifts = np.array(entry["shifts"], np.int32).reshape(shape.outputs)
            except (KeyError, OverflowError, TypeError, ValueError) as error:
                raise ValueError(f"convolution {number} cannot be read: {error}") from error
            layers.append(IntegerLayer(kernels.astype(np.int16), biases, shifts))
        return cls(layers)


def _has_exact_sums(kernels: Floats | Ints, biases: Floats | Ints) -> NDArray[np.bool_]:
    """Return, for each output channel, whether every partial sum stays below 2^24.

    Activations are never negative, so a partial sum is largest when it has only the terms of one
    sign. The first layer's inputs have both signs, but they are far smaller than activations.
    """
    rows = kernels.reshape(len(kernels), -1).astype(float)
    one_sign = np.maximum(rows.clip(min=0).sum(axis=1), -rows.clip(max=0).sum(axis=1))
    return np.asarray(one_sign * _MAX_INPUT + abs(biases.astype(float)) < _EXACT_LIMIT)


def _quantise_layer(layer: RealLayer) -> IntegerLayer:
    # Half a step is added to the bias, so that the shift, which rounds down, rounds to the nearest.
    biases_in_steps = layer.biases.astype(float) * ACTIVATION_STEPS + 0.5
    # Start with the most fractional bits, and take one at a time from each channel that needs it.
    shifts = np.full(len(layer.biases), _MAX_SHIFT, np.int32)
    while True:
        kernels = np.rint(layer.kernels * 2.0 ** shifts[:, None, None, None])
        biases = np.rint(biases_in_steps * 2.0**shifts)
        is_too_large = ~_has_exact_sums(kernels, biases)
        if not is_too_large.any():
            return IntegerLayer(kernels.astype(np.int16), biases.astype(np.int32), shifts)
        if not shifts[is_too_large].all():
            raise ValueError("the weights are too large to be stored; the training has diverged")
        shifts[is_too_large] -= 1

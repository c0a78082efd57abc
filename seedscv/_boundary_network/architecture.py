"""The layers of the boundary network, which training and inference both follow.

The network is a U-Net (Ronneberger, Fischer and Brox, 2015). Its encoder halves the image four
times. Its decoder returns to half the size, and at each size adds the encoder's features to the
enlarged features of the coarser size.

The input is lightness and two opponent colours. The output has eight channels at half the size: for
each pixel of a 2×2 block, the log-odds that a boundary separates it from its right neighbour, and
then the same four values for its lower neighbour.
"""

from typing import NamedTuple


class ConvolutionShape(NamedTuple):
    """One convolution. It reads the output of the layer before it, padded with zeros.

    If `skip` is the index of an earlier layer, the input is first enlarged to twice its size by
    repeating pixels, and the output of that earlier layer is added to it.
    """

    inputs: int
    outputs: int
    kernel: int
    stride: int = 1
    skip: int | None = None

    @property
    def padding(self) -> int:
        """The number of zeros that are added on each side of the input."""
        return (self.kernel - 1) // 2


LAYERS = (
    ConvolutionShape(3, 16, kernel=4, stride=2),
    ConvolutionShape(16, 24, kernel=3, stride=2),
    ConvolutionShape(24, 32, kernel=3, stride=2),
    ConvolutionShape(32, 40, kernel=3, stride=2),
    ConvolutionShape(40, 40, kernel=3),
    ConvolutionShape(40, 32, kernel=1),
    ConvolutionShape(32, 32, kernel=3, skip=2),
    ConvolutionShape(32, 24, kernel=1),
    ConvolutionShape(24, 24, kernel=3, skip=1),
    ConvolutionShape(24, 16, kernel=1),
    ConvolutionShape(16, 16, kernel=3, skip=0),
    ConvolutionShape(16, 8, kernel=3),
)
"""Every layer but the last is followed by a rectifier that is clipped at `MAX_ACTIVATION`."""

COARSEST_STRIDE = 16
"""The side, in pixels, of a cell of the coarsest layer. The input's sides are multiples of it."""
ACTIVATION_STEPS = 64
"""Activations and log-odds are stored as integers, with this many steps to one unit."""
MAX_ACTIVATION = 1023
"""The largest activation, in steps. A higher limit would leave fewer bits for the weights."""
NEUTRAL = 128
"""The byte that is subtracted from each input channel. It stands for mid-grey and for no colour."""

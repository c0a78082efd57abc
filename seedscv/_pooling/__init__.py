"""Pooling a feature map over superpixels, for numpy arrays and PyTorch tensors.

The feature map may be coarser than the label map. `overlaps` works out which of its cells each
superpixel draws on, and with what weight, so the map is never upsampled. `reductions` and `tensors`
then reduce those cells in numpy or in PyTorch.
"""

from seedscv._pooling.pool import pool

__all__ = ["pool"]

"""Pool a feature map over superpixels, by the mean or the maximum, in differentiable PyTorch.

A cell is one position of the flattened feature map. `Overlaps` is a sparse (regions, cells) matrix
of the area that each superpixel shares with each cell, and an entry is one of its nonzero elements.

seedscv does not import PyTorch for this. If the caller has passed a tensor, it is already loaded.
Each function takes the feature map as (cells, channels), and returns (regions, channels).
"""

import sys
from typing import Any

import numpy as np

from seedscv._pooling.overlaps import Overlaps


def is_tensor(value: object) -> bool:
    """Whether a value is a PyTorch tensor."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def tensor_like(array: Any, tensor: Any, dtype: Any = None) -> Any:
    """Copy a numpy array to the device of `tensor`."""
    return sys.modules["torch"].as_tensor(array, dtype=dtype, device=tensor.device)


def tensor_means(features: Any, overlaps: Overlaps) -> Any:
    """Return each region's mean, by a sparse product that makes no copy of the gathered cells."""
    torch = sys.modules["torch"]
    result_type = features.dtype if features.is_floating_point() else torch.get_default_dtype()
    # Half precision could not even hold the weights of a large region.
    features = features.to(torch.promote_types(result_type, torch.float32))
    shares = overlaps.weights / np.repeat(overlaps.row_sums(), overlaps.row_lengths())
    means = torch.nn.functional.embedding_bag(
        tensor_like(overlaps.cells, features),
        features.contiguous(),
        tensor_like(overlaps.row_starts, features),
        mode="sum",
        per_sample_weights=tensor_like(shares, features, features.dtype),
    )
    return means.to(result_type)


def tensor_maxima(features: Any, overlaps: Overlaps) -> Any:
    """Return the highest value among each region's cells. Equal maxima share the gradient."""
    region_count = overlaps.row_starts.size
    region_of_entry = overlaps.row_of_entry()
    gathered = features[tensor_like(overlaps.cells, features)]
    rows = tensor_like(region_of_entry, features)[:, None].expand_as(gathered)
    # A start of 0 would take a share of the gradient wherever the maximum is 0, as after a ReLU.
    lowest = -np.inf if features.is_floating_point() else 0
    start = features.new_full((region_count, features.shape[1]), lowest)
    return start.scatter_reduce(0, rows, gathered, "amax", include_self=False)

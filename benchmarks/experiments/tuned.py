"""The settings of the other libraries' methods that seedscv is compared with.

``python -m benchmarks.experiments --tune`` chose them on BSDS500 train, for the highest accuracy.
"""

from typing import NamedTuple


class Choice(NamedTuple):
    settings: dict
    surplus: float
    """Superpixels to ask for, for each one wanted."""


OPENCV_SEEDS = Choice(
    {"bins": 9, "levels": 4, "prior": 1, "double_step": True, "iterations": 10}, surplus=1.0
)
FAST_SLIC = Choice({"sigma": 1.5, "compactness": 10, "min_size_factor": 0.1}, surplus=1.0)
SKIMAGE_SLIC = Choice({"sigma": 1, "compactness": 10, "min_size_factor": 0.1}, surplus=0.87)
OPENCV_SLIC = Choice(
    {"sigma": 1.5, "ruler": 15, "smallest_percent": 10, "algorithm": "SLIC"}, surplus=0.87
)
FELZENSZWALB = Choice({"relative_scale": 0.35, "sigma": 0.8}, surplus=0.89)

"""Other superpixel methods, each as a function of an RGB uint8 image and a count.

The defaults are each library's own. `experiments/tuned.py` has the settings chosen on BSDS500.
"""

import functools
import importlib
import math

import cv2
import numpy as np
from skimage import segmentation

from seedscv._cv import create_seeds
from seedscv._opencv_grid import predict_grid

_FELZENSZWALB_TRIES = 6
_FELZENSZWALB_TOLERANCE = 0.05


def plain_recipe(image, count):
    """OpenCV's SEEDS as it is usually called, and the yardstick for speed."""
    return opencv_seeds(image, count)


def opencv_seeds(image, count, levels=4, prior=2, bins=5, iterations=4, double_step=False):
    """OpenCV's SEEDS on Lab, with a new object for each image."""
    height, width = image.shape[:2]
    if predict_grid(width, height, count, levels) is None:
        raise ValueError(
            f"OpenCV's SEEDS would crash on {width}×{height} pixels with {count} superpixels and "
            f"{levels} levels; use a larger image"
        )
    lab = cv2.cvtColor(image, cv2.COLOR_RGB2Lab)
    seeds = create_seeds(width, height, 3, count, levels, prior, bins, double_step)
    seeds.iterate(lab, iterations)
    return seeds.getLabels()


def opencv_seeds_near_count(image, count, levels=3, **settings):
    """The same, asking for whichever number makes OpenCV's grid come nearest to `count`."""
    height, width = image.shape[:2]
    return opencv_seeds(image, _nearest_request(width, height, count, levels), levels, **settings)


@functools.cache
def _nearest_request(width, height, count, levels):
    grids = {ask: predict_grid(width, height, ask, levels) for ask in range(count, 3 * count)}
    misses = {ask: abs(math.log(grid.count / count)) for ask, grid in grids.items() if grid}
    return min(misses, key=misses.get, default=count)


def skimage_slic(image, count, **settings):
    return segmentation.slic(image, count, **settings)


def opencv_slic(image, count, algorithm="SLIC", ruler=10.0, iterations=10, smallest_percent=25):
    """OpenCV's SLIC on Lab. It takes a side instead of a count."""
    side = max(round(math.sqrt(image.shape[0] * image.shape[1] / count)), 2)
    lab = cv2.cvtColor(image, cv2.COLOR_RGB2Lab)
    slic = cv2.ximgproc.createSuperpixelSLIC(lab, getattr(cv2.ximgproc, algorithm), side, ruler)
    slic.iterate(iterations)
    slic.enforceLabelConnectivity(smallest_percent)
    return slic.getLabels()


@functools.cache
def _fast_slic_class():
    for module, name in ("fast_slic.avx2", "SlicAvx2"), ("fast_slic", "Slic"):
        try:
            return getattr(importlib.import_module(module), name)
        except ImportError:
            continue
    return None


def has_fast_slic():
    """Whether the optional fast-slic package is installed."""
    return _fast_slic_class() is not None


def fast_slic(image, count, iterations=10, **settings):
    """fast-slic on one thread, with AVX2 where the processor has it."""
    if not has_fast_slic():
        raise ImportError("fast-slic is not installed; check has_fast_slic() first")
    slic = _fast_slic_class()(num_components=count, num_threads=1, **settings)
    # It takes only writable, contiguous arrays.
    return slic.iterate(np.require(image, requirements="CW"), iterations)


def felzenszwalb(image, count, scale=1.0, sigma=0.8):
    """Felzenszwalb and Huttenlocher's method. It takes no count, so `min_size` is searched."""
    min_size = image.shape[0] * image.shape[1] / count / 3
    tries = []
    for _ in range(_FELZENSZWALB_TRIES):
        tries.append(segmentation.felzenszwalb(image, scale, sigma, max(round(min_size), 1)))
        excess = (tries[-1].max() + 1) / count
        if abs(excess - 1) <= _FELZENSZWALB_TOLERANCE:
            break
        min_size *= excess
    return min(tries, key=lambda labels: abs(labels.max() + 1 - count))

"""Other superpixel methods, each as a function of an RGB uint8 image and a count.

`experiments/tuned.py` has the settings chosen for them on BSDS500.
"""

import functools
import importlib
import math

import cv2
import numpy as np
from skimage import segmentation

from seedscv._core.components import connected_components
from seedscv._core.libraries.cv import create_seeds
from seedscv._engines.opencv_grid import predict_grid

_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


def plain_recipe(image, count):
    """Run OpenCV's SEEDS as it is usually called. Times are reported as ratios to this."""
    return opencv_seeds(image, count)


def opencv_seeds(image, count, levels=4, prior=2, bins=5, iterations=4, double_step=False):
    """Run OpenCV's SEEDS on Lab, with a new object for each image."""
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
    """Run OpenCV's SEEDS, asking for whichever number makes its grid come nearest to `count`."""
    height, width = image.shape[:2]
    return opencv_seeds(image, _nearest_request(width, height, count, levels), levels, **settings)


@functools.cache
def _nearest_request(width, height, count, levels):
    grids = {ask: predict_grid(width, height, ask, levels) for ask in range(count, 3 * count)}
    misses = {ask: abs(math.log(grid.count / count)) for ask, grid in grids.items() if grid}
    return min(misses, key=misses.get, default=count)


def skimage_slic(image, count, **settings):
    return segmentation.slic(image, count, **settings)


def opencv_slic(
    image, count, algorithm="SLIC", ruler=10.0, iterations=10, smallest_percent=25, sigma=0
):
    """Run OpenCV's SLIC on Lab. It takes a side instead of a count."""
    side = max(round(math.sqrt(image.shape[0] * image.shape[1] / count)), 2)
    lab = cv2.cvtColor(_blurred(image, sigma), cv2.COLOR_RGB2Lab)
    slic = cv2.ximgproc.createSuperpixelSLIC(lab, getattr(cv2.ximgproc, algorithm), side, ruler)
    slic.iterate(iterations)
    slic.enforceLabelConnectivity(smallest_percent)
    return slic.getLabels()


def _blurred(image, sigma):
    """Apply the smoothing that scikit-image's SLIC has built in, for the SLICs that lack it."""
    return cv2.GaussianBlur(image, (0, 0), sigma) if sigma else image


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


def fast_slic(image, count, iterations=10, sigma=0, **settings):
    """Run fast-slic on one thread, with AVX2 where the processor has it."""
    if not has_fast_slic():
        raise ImportError("fast-slic is not installed; check has_fast_slic() first")
    slic = _fast_slic_class()(num_components=count, num_threads=1, **settings)
    # It takes only writable, contiguous arrays.
    return slic.iterate(np.require(_blurred(image, sigma), requirements="CW"), iterations)


def felzenszwalb(image, count, relative_scale=1.0, sigma=0.8):
    """Run Felzenszwalb and Huttenlocher's method, which takes two sizes in place of a count.

    `min_size` follows from the count, and `scale` is `relative_scale` times that.
    """
    # Its segments come out at about six times the least size allowed.
    min_size = max(round(image.shape[0] * image.shape[1] / count / 6), 1)
    labels = segmentation.felzenszwalb(image, relative_scale * min_size, sigma, min_size)
    return _absorb_specks(labels, min_size / 4)


def _absorb_specks(labels, smallest):
    """Give the components under `smallest` pixels to their neighbours, by repeated dilation.

    An 8-connected segment has tiny parts that touch it only at a corner. Scored as 4-connected
    components, they would double the count and add nothing to the accuracy.
    """
    components, _ = connected_components(labels)
    sizes = np.bincount(components.ravel())
    is_kept = sizes[components] >= min(smallest, sizes.max())
    grown = np.where(is_kept, components, -1).astype(np.float32)
    while (unclaimed := grown < 0).any():
        grown[unclaimed] = cv2.dilate(grown, _CROSS)[unclaimed]
    return grown.astype(np.int32)

"""Generated images and volumes that imitate scientific instruments, with known true regions.

The constants in `seedscv._prepare` were tuned on these. The regions are random Voronoi cells, to
which each function adds one instrument's difficulty, such as speckle or uneven light. Each takes a
seed and a shape, and returns the values and the true labels, in which -1 is not scored.
"""

import numpy as np
from scipy import ndimage


def _voronoi_cells(rng, shape, count):
    seeds = np.zeros(shape, int)
    seeds[tuple(rng.integers(shape, size=(count, len(shape))).T)] = np.arange(1, count + 1)
    _, nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)
    return seeds[tuple(nearest)] - 1


def _smooth_noise(rng, shape, sigma):
    field = ndimage.gaussian_filter(rng.normal(size=shape), sigma, mode="wrap")
    return (field - field.mean()) / field.std()


def head(seed, shape=(256, 256), padding=-3024, noise=3, metal=True):
    """Imitate a head CT: tissues 8 Hounsfield units apart, inside bone, air and padding."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(shape)[-2:] / shape[-1] - 0.5
    radius = np.hypot(rows, columns)
    tissue = rng.integers(3, size=40)[_voronoi_cells(rng, shape, 40)]
    bone = 1200 + 300 * _smooth_noise(rng, shape, 2)
    scan = np.select([radius < 0.34, radius < 0.39], [24 + 8 * tissue, bone], -1000.0)
    is_metal = metal & (np.hypot(rows - 0.1, columns + 0.15) < 0.025)
    scan[is_metal] = 9000
    scan += noise * _smooth_noise(rng, shape, 0.4)
    truth = np.where((radius < 0.34) & ~is_metal, tissue, -1)
    return np.where(radius < 0.5, scan, padding).astype(np.int16), truth


def weak_bands(seed, shape=(150, 150), bands=200, noise=5):
    """Imitate a hyperspectral cube whose regions differ by about 1 per band, far below `noise`."""
    rng = np.random.default_rng(seed)
    truth = _voronoi_cells(rng, shape, 30)
    cube = rng.normal(size=(30, bands))[truth] + rng.normal(0, noise, (*shape, bands))
    return cube.astype(np.float32), truth


def grainy(seed, shape=(256, 256), grain=1.5, noise=1.2):
    """Return regions that differ by about 1, under noise that is smoothed over `grain` pixels."""
    rng = np.random.default_rng(seed)
    truth = _voronoi_cells(rng, shape, 20)
    return rng.normal(size=20)[truth] + noise * _smooth_noise(rng, shape, grain), truth


def speckled(seed, shape=(256, 256), grain=1.0, looks=1):
    """Imitate radar or ultrasound: each region's intensity, times speckle averaged over `looks`."""
    rng = np.random.default_rng(seed)
    truth = _voronoi_cells(rng, shape, 20)
    speckle = np.mean([_smooth_noise(rng, shape, grain) ** 2 for _ in range(2 * looks)], axis=0)
    return np.exp(rng.normal(0, 0.7, 20))[truth] * speckle, truth


def terraces(seed, shape=(300, 300), ground="plane", noise=0.3):
    """Imitate an elevation map: steps of a few metres, on a slope of a few metres per pixel."""
    rng = np.random.default_rng(seed)
    truth = _voronoi_cells(rng, shape, 30)
    places = np.indices(shape)
    if ground == "plane":
        height = np.tensordot(rng.uniform(1, 3, len(shape)), places, 1)
    elif ground == "bowl":
        height = ((places.T - np.multiply(shape, 0.4)) ** 2).sum(axis=-1).T * 4 / max(shape)
    else:
        height = 0.3 * max(shape) * _smooth_noise(rng, shape, max(shape) / 7)
    return height + rng.normal(0, 6, 30)[truth] + rng.normal(0, noise, shape), truth


def uneven_light(seed, shape=(300, 300)):
    """Return 8-bit regions that differ by a few percent, under a lamp that is off centre."""
    rng = np.random.default_rng(seed)
    truth = _voronoi_cells(rng, shape, 30)
    squared_distance = ((np.indices(shape).T / shape - rng.uniform(0.2, 0.5)) ** 2).sum(axis=-1).T
    light = 225 * np.exp(-2.5 * squared_distance) * rng.normal(1, 0.025, 30)[truth]
    return (light + rng.normal(0, 0.7, shape)).round().clip(0, 255).astype(np.uint8), truth


def blurred(seed, shape=(200, 200), blur=1.0, noise=3):
    """Return regions of high contrast and little noise, with a Gaussian blur of `blur` pixels."""
    rng = np.random.default_rng(seed)
    truth = _voronoi_cells(rng, shape, 12)
    values = ndimage.gaussian_filter(80.0 * rng.permutation(12)[truth], blur)
    return values + rng.normal(0, noise, shape), truth

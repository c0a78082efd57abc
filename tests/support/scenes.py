"""Generated images whose true regions are known."""

import numpy as np
from scipy import ndimage

from seedscv._core.prepared_image import PreparedImage
from seedscv._core.workspace import Workspace
from seedscv._prepare import calibrate, take_sample
from seedscv._prepare.sampling import square_sides

KINDS = ["polygons", "blobs", "noise", "texture"]
_PALETTE = np.array(
    [
        (200, 40, 40),
        (40, 170, 60),
        (40, 60, 200),
        (225, 210, 70),
        (35, 35, 35),
        (225, 225, 225),
        (160, 70, 190),
        (70, 200, 210),
    ]
)


def make_scene(kind, seed, shape=(96, 128)):
    """Return an RGB image of up to eight regions, and the region of each pixel.

    The regions are smooth random blobs for the kind "blobs", and Voronoi cells for all others.
    """
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(shape)
    if kind == "blobs":
        fields = ndimage.gaussian_filter(rng.normal(size=(4, *shape)), (0, 12, 12), mode="wrap")
        truth = fields.argmax(axis=0)
    else:
        centres = rng.random((len(_PALETTE), 2, 1, 1)) * np.reshape(shape, (2, 1, 1))
        truth = np.hypot(rows - centres[:, 0], columns - centres[:, 1]).argmin(axis=0)
    image = rng.permutation(_PALETTE)[truth] + rng.normal(
        0, 12 if kind == "noise" else 2, (*shape, 3)
    )
    if kind == "texture":
        angle = rng.random(len(_PALETTE))[truth] * np.pi
        image += 14 * np.sin(1.6 * (rows * np.sin(angle) + columns * np.cos(angle)))[..., None]
    return image.clip(0, 255).round().astype(np.uint8), truth


def slanted_edge(shape=(72, 96)):
    """Return a mask of two regions whose slanted, wavy border lies on no grid."""
    rows, columns = np.indices(shape)
    return columns + 0.37 * rows > 0.55 * shape[1] + 3 * np.sin(rows / 4)


def small_cell(shape=(360, 400), radius=19):
    """Return labels with a background of 0, and a disc whose halves are 1 and 2."""
    rows, columns = np.indices(shape) - np.reshape((97, 103), (2, 1, 1))
    return (np.hypot(rows, columns) < radius) * (1 + (columns + 0.4 * rows > 0))


def scene_of(image, mask, count):
    """Return the 8-bit channels that the engines would get for an (H, W, C) image, unblurred."""
    sides = square_sides(image.shape[:2], image[..., 0].size / count)
    calibration = calibrate(take_sample(image, mask, sides), "auto")
    return PreparedImage(calibration.colours(image, Workspace()), calibration.weights, mask=mask)


def painted(truth, values, noise, dtype, seed=0):
    """Paint each region of `truth` with its entry in `values`, and add Gaussian noise."""
    image = np.array(values, float)[truth.astype(int)]
    image += np.random.default_rng(seed).normal(0, noise, image.shape)
    if np.dtype(dtype).kind != "f":
        image = image.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return image.astype(dtype)


def fields(shape, count, seed=0):
    """Return the Voronoi cells of `count` random points, numbered from 0."""
    centres = np.random.default_rng(seed).random((count, 2, 1, 1)) * np.reshape(shape, (2, 1, 1))
    rows, columns = np.indices(shape)
    return np.hypot(rows - centres[:, 0], columns - centres[:, 1]).argmin(axis=0)


def shaded_tints(seed):
    """Return an image of two faint tints under strong shadows, and a truth of the tints alone."""
    rng = np.random.default_rng(seed)
    truth = fields((96, 96), 9, seed) % 2
    shadows = rng.integers(60, 200, (40, 1))[fields(truth.shape, 40, seed + 50)]
    image = shadows + truth[..., None] * [10, -4, -4] + rng.normal(0, 1, (*truth.shape, 3))
    return image.astype(np.uint8), truth

"""The extra images that the score is trained on: augmented photographs, and generated images.

Nothing here looks at a real image from outside BSDS500.
"""

from typing import NamedTuple

import cv2
import numpy as np


class TrainingImage(NamedTuple):
    image: np.ndarray
    truths: list
    color: str = "auto"


def _to_bytes(values):
    return values.round().clip(0, 255).astype(np.uint8)


def _noisy(image, rng):
    return _to_bytes(image + rng.normal(0, rng.uniform(4, 24), image.shape))


def _rescaled(image, truths, rng):
    factor = rng.choice([0.5, 0.7, 1.5, 2])
    height, width = image.shape[:2]
    size, window = (round(width * factor), round(height * factor)), np.s_[:520, :520]
    interpolation = cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC
    exact = cv2.INTER_NEAREST_EXACT
    truths = [cv2.resize(truth.astype("u2"), size, interpolation=exact)[window] for truth in truths]
    return cv2.resize(image, size, interpolation=interpolation)[window], truths


def augmented(image, truths, rng):
    """Randomly rescale a photograph, turn it grey or mix it into bands, and add noise."""
    if rng.random() < 0.35:
        image, truths = _rescaled(image, truths, rng)
    kind = rng.choice(["colour", "grey", "bands"], p=[0.4, 0.45, 0.15])
    if kind == "grey":
        image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    if rng.random() < (0.8 if kind == "colour" else 0.35):
        image = _noisy(image, rng)
    if kind == "bands":
        return TrainingImage(image @ rng.normal(size=(3, rng.integers(2, 9))), truths, "raw")
    return TrainingImage(image, truths)


def _random_field(shape, scale, rng):
    """Make a smooth Gaussian random field with a standard deviation of 1."""
    field = cv2.GaussianBlur(rng.normal(size=shape).astype("f4"), (0, 0), scale).reshape(shape)
    return field / field.std()


def _warped(labels, amplitude, scale, rng):
    rows, columns = (
        (coordinate + amplitude * _random_field(labels.shape, scale, rng))
        .round()
        .clip(0, side - 1)
        .astype(int)
        for coordinate, side in zip(np.indices(labels.shape), labels.shape, strict=True)
    )
    return labels[rows, columns]


def _voronoi_cells(shape, rng):
    """Make a label map of Voronoi cells, with wavy outlines and a varying density."""
    spacing = rng.uniform(18, 60)
    density = np.exp(rng.uniform(0, 1) * _random_field(shape, 30, rng))
    is_background = rng.random(shape) > density / density.mean() / spacing**2
    is_background[shape[0] // 2, shape[1] // 2] = False
    _, cells = cv2.distanceTransformWithLabels(
        is_background.astype("u1"), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    return _warped(cells, spacing / 10, spacing / 4, rng)


def _ellipses(shape, rng, count, radius):
    """Make a label map of ellipses, numbered from 1, on a background of 0."""
    objects = np.zeros(shape, np.int32)
    for label in range(1, count + 1):
        centre = rng.integers(shape[::-1]).tolist()
        axes = np.ceil(radius * rng.uniform(0.6, 1.5, 2)).astype(int).tolist()
        cv2.ellipse(objects, centre, axes, rng.uniform(0, 180), 0, 360, label, -1)
    return objects


def _cells_with_walls(shape, channels, rng):
    """Draw cells that look alike, and are separated only by dark or bright walls."""
    cells = _voronoi_cells(shape, rng)
    inside = cv2.morphologyEx(cells.astype("u2"), cv2.MORPH_GRADIENT, np.ones((2, 2))) == 0
    depth = cv2.distanceTransform(inside.astype("u1"), cv2.DIST_L2, 5)
    is_wall = depth < rng.uniform(0.8, 3) * np.exp(0.35 * _random_field(shape, 8, rng))
    contrast = rng.uniform(40, 110) * np.exp(0.25 * _random_field(shape, 10, rng))
    clutter = _ellipses(shape, rng, rng.integers(200), rng.uniform(1.5, 5)) > 0
    light = rng.normal(0, 12, cells.max() + 1)[cells]
    light -= contrast * np.where(is_wall, 1, clutter * rng.uniform(0.2, 0.8))
    image = 128 + rng.choice([1, 1, -1]) * (light[..., None] + 30) * rng.uniform(0.6, 1, channels)
    return image, np.where(is_wall, 0, cells) if rng.random() < 0.5 else cells


def _scattered_objects(shape, channels, rng):
    """Draw small objects of one kind on a patterned background."""
    radius = rng.uniform(4, 14)
    objects = _ellipses(
        shape, rng, int(rng.uniform(0.02, 0.3) * np.prod(shape) / 3 / radius**2), radius
    )
    sign = rng.choice([-1, 1])
    colour = sign * rng.uniform(20, 100) * rng.uniform(0.5, 1, channels)
    strengths = np.append(0, rng.uniform(0.3, 1.3, objects.max()))
    pattern = rng.uniform(0, 18) * _random_field(shape, rng.uniform(2, 12), rng)
    background = 128 - colour / 2 + pattern[..., None] * rng.uniform(0.5, 1, channels)
    mottled = strengths[objects] * (1 + rng.uniform(0, 0.4) * _random_field(shape, 2, rng))
    return background + mottled[..., None] * colour, objects


def _flat_regions(shape, channels, rng):
    """Draw regions of one colour each."""
    cells = _voronoi_cells(shape, rng)
    return rng.normal(128, rng.uniform(15, 50), (cells.max() + 1, channels))[cells], cells


def generated(rng, shape=(400, 400)):
    """Generate an image and its ground truth, with a random layout, blur, texture and noise."""
    channels = rng.choice([1, 1, 3, 3, 5])
    layout = rng.choice([_cells_with_walls, _scattered_objects, _flat_regions], p=[0.4, 0.4, 0.2])
    image, truth = layout(shape, channels, rng)
    image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.3, 1.6)).reshape(image.shape)
    if rng.random() < 0.85:
        image += rng.uniform(0, 16) * _random_field(shape, rng.uniform(0.7, 3), rng)[..., None]
        image += rng.normal(0, rng.uniform(0, 14 if channels == 1 else 6), image.shape)
    # Outlines that people draw are a pixel or so off, and a score must not count on better.
    truth = _warped(truth, rng.uniform(0, 1.2), 5, rng)
    return TrainingImage(_to_bytes(image), [truth], "raw" if channels == 5 else "auto")

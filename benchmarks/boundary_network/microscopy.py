"""Generated microscopy images with their true segmentations.

Each generator imitates one kind of image from a simple model of how it is formed. None is fitted to
real images. Each returns a float image, (H, W) or (H, W, 3) in grey levels, and a label map.
"""

import cv2
import numpy as np

SHAPE = (256, 256)


def _noise_field(scale, rng):
    """Return Gaussian noise that is blurred by `scale` pixels and has a deviation of 1."""
    step = max(int(scale / 2), 1)
    coarse = rng.standard_normal([side // step + 1 for side in SHAPE], np.float32)
    field = cv2.resize(cv2.GaussianBlur(coarse, (0, 0), scale / step), SHAPE[::-1])
    return (field - field.mean()) / field.std()


def _warp(image, distance, scale, rng):
    """Displace the pixels by a smooth random field of about `distance` pixels."""
    rows, columns = (
        (position + distance * _noise_field(scale, rng)).round().clip(0, side - 1).astype(int)
        for position, side in zip(np.indices(SHAPE), SHAPE, strict=True)
    )
    return image[rows, columns]


def _log_uniform(low, high, rng):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _blur(image, sigma):
    return cv2.GaussianBlur(image.astype(np.float32), (0, 0), sigma)


def _distance_to_border(labels):
    """Return each pixel's distance to the nearest pixel that touches another label."""
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    is_inner = cv2.morphologyEx(labels.astype(np.uint16), cv2.MORPH_GRADIENT, cross) == 0
    return cv2.distanceTransform(is_inner.astype(np.uint8), cv2.DIST_L2, 5)


def _voronoi_cells(spacing, rng):
    """Return warped Voronoi cells, numbered from 1, that are crowded in some areas."""
    density = np.exp(rng.uniform(0.3, 1.4) * _noise_field(spacing, rng))
    is_seed = rng.random(SHAPE) < density / density.mean() / spacing**2
    is_seed[SHAPE[0] // 2, SHAPE[1] // 2] = True
    _, cells = cv2.distanceTransformWithLabels(
        (~is_seed).astype(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    return _warp(cells, spacing * rng.uniform(0.08, 0.2), spacing / 2.5, rng)


def _ellipses(coverage, radius, rng, max_elongation=2.0):
    """Return ellipses, numbered from 1 on a background of 0, that overlap only a little."""
    labels = np.zeros(SHAPE, np.int32)
    for label in range(1, 2 + int(coverage * labels.size / (np.pi * radius**2))):
        column, row = rng.integers(SHAPE[::-1]).tolist()
        size = radius * np.exp(rng.normal(0, 0.22))
        reach = int(0.6 * size)
        if labels[
            max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1
        ].any():
            continue
        stretch = np.sqrt(_log_uniform(1, max_elongation, rng))
        box = (column, row), (2 * size * stretch, 2 * size / stretch), rng.uniform(0, 180)
        cv2.ellipse(labels, box, label, -1)
    return _warp(labels, radius / 12, max(radius / 2, 2), rng)


def _per_label(labels, low, high, rng):
    """Return an image in which each label has one uniformly random value."""
    return rng.uniform(low, high, labels.max() + 1)[labels]


def electron_micrograph(rng):
    """Return cells between dark membranes. They hold organelles, which are not segments."""
    cells = _voronoi_cells(_log_uniform(22, 70, rng), rng)
    depth = _distance_to_border(cells)
    half_width = rng.uniform(0.6, 2.8) * np.exp(0.4 * _noise_field(10, rng))
    # Opening the cells rounds their corners, and leaves pockets of membrane where three meet.
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (int(rng.choice([3, 7, 11])),) * 2)
    is_membrane = (
        cv2.morphologyEx((depth >= half_width).astype(np.uint8), cv2.MORPH_OPEN, disc) == 0
    )
    membranes = is_membrane * np.exp(0.3 * _noise_field(8, rng))
    # A membrane that runs obliquely through the section looks smeared.
    obliqueness = (_noise_field(12, rng) - 0.3).clip(0, 1)
    darkness = (1 - obliqueness) * _blur(membranes, 0.9) + obliqueness * _blur(membranes, 3)

    mitochondria = _ellipses(rng.uniform(0, 0.15), rng.uniform(6, 16), rng) * (depth > 5) > 0
    vesicles = _ellipses(rng.uniform(0.02, 0.35), rng.uniform(1.8, 4), rng, 1.4) > 0
    vesicles &= (_per_label(cells, 0, 1, rng) < 0.5) & (depth > 3) & ~mitochondria
    cristae = rng.uniform(0.4, 0.9) + 0.15 * _noise_field(1.5, rng)
    organelles = mitochondria * cristae + vesicles * rng.uniform(0.2, 0.7)
    darkness += _blur(organelles + ~is_membrane * _per_label(cells, 0, 0.3, rng), 1)
    darkness += rng.uniform(0.04, 0.16) * _noise_field(rng.uniform(1, 3), rng)
    darkness += rng.uniform(0.03, 0.14) * _noise_field(0.7, rng) + 0.06 * _noise_field(30, rng)
    image = rng.uniform(160, 215) - rng.uniform(70, 140) * darkness
    return image, np.where(is_membrane, 0, cells)


def stained_tissue(rng):
    """Return nuclei in fibrous tissue, coloured by two stains under the Beer–Lambert law."""
    radius = _log_uniform(4.5, 14, rng)
    nuclei = _ellipses(rng.uniform(0.1, 0.8), radius, rng, rng.uniform(1.5, 4))
    is_nucleus = nuclei > 0
    # Chromatin is mottled, and in a pale nucleus it gathers at the envelope.
    filling = _per_label(nuclei, rng.uniform(0.25, 0.8), 1.2, rng)
    envelope = (
        np.exp(-_distance_to_border(nuclei) / 1.5) * (1 - filling).clip(0) * rng.uniform(0, 1)
    )
    chromatin = np.exp(rng.uniform(0.1, 0.4) * _noise_field(rng.uniform(1, 2), rng))
    cytoplasm = rng.uniform(0.03, 0.25) * np.exp(0.4 * _noise_field(rng.uniform(2, 12), rng))
    nuclear_stain = is_nucleus * (filling + envelope) * chromatin * rng.uniform(0.5, 1.3)

    streaks = cv2.blur(_noise_field(1.2, rng), (int(rng.integers(1, 20)), 1))
    fibres = _warp(streaks / streaks.std(), 12, 25, rng)
    clefts = _noise_field(rng.uniform(2, 10), rng) + 0.4 * fibres
    is_tissue = (clefts < rng.uniform(0.4, 2.5)) | is_nucleus
    counterstain = np.exp(rng.uniform(0.1, 0.4) * fibres + 0.3 * _noise_field(10, rng))
    counterstain *= rng.uniform(0.2, 0.9) * np.where(is_nucleus, 0.6, 1)

    blue, pink = np.array([[0.65, 0.75, 0.35], [0.12, 0.9, 0.3]]) * rng.uniform(0.7, 1.3, (2, 3))
    absorbance = (nuclear_stain + cytoplasm)[..., None] * blue + counterstain[..., None] * pink
    absorbance = _blur(absorbance * is_tissue[..., None], rng.uniform(0.6, 1.5))
    image = rng.uniform(225, 255) * np.exp(-absorbance)
    return image + rng.uniform(1, 5) * _noise_field(0.7, rng)[..., None], nuclei


def fluorescent_cells(rng):
    """Return glowing nuclei, or cells with glowing walls, in haze and shot noise."""
    if rng.random() < 0.5:
        labels = _ellipses(rng.uniform(0.1, 0.9), _log_uniform(5, 20, rng), rng)
        rounding = 1 - 0.5 * np.exp(-_distance_to_border(labels) / 2)
        light = (labels > 0) * _per_label(labels, 0.3, 1, rng) * rounding
    else:
        labels = _voronoi_cells(_log_uniform(18, 50, rng), rng)
        walls = np.exp(-((_distance_to_border(labels) / rng.uniform(0.7, 1.8)) ** 2))
        light = walls * np.exp(0.35 * _noise_field(8, rng)) + _per_label(labels, 0, 0.2, rng)
    light = light * np.exp(rng.uniform(0.05, 0.3) * _noise_field(rng.uniform(1, 3), rng))
    light = _blur(light, rng.uniform(0.6, 1.6)) + rng.uniform(0, 0.5) * _blur(light, 8) + 0.05
    photons = _log_uniform(20, 400, rng)
    image = rng.poisson(light * photons) / photons * rng.uniform(120, 220)
    return (255 - image if rng.random() < 0.25 else image), labels


def generate_micrograph(rng):
    """Return an 8-bit image from a random generator, and its slightly inexact label map."""
    generators = [electron_micrograph, stained_tissue, fluorescent_cells]
    image, labels = rng.choice(generators, p=[0.4, 0.42, 0.18])(rng)
    # Drawn outlines are up to a pixel off, and the network should not count on better ones.
    labels = _warp(labels, rng.uniform(0.3, 0.9), 6, rng)
    return image.round().clip(0, 255).astype(np.uint8), labels

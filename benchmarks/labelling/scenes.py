"""Generated images with known classes, on which the `Labeller` was tuned beside BSDS500 train.

Each function takes a random generator and some photographs to cut textures from, and gives the
image and its classes, from 1.
"""

import cv2
import numpy as np
from scipy.spatial import KDTree

SHAPE = (400, 448)


def _blurred(values, sigma):
    return cv2.GaussianBlur(values.astype(np.float32), (0, 0), sigma)


def _field(rng, sigma, stretch=1):
    """Smooth noise with a deviation of 1."""
    small = [
        int(side / max(sigma * k / 2, 1)) + 2 for side, k in zip(SHAPE, (1, stretch), strict=True)
    ]
    noise = _blurred(rng.standard_normal(small), min(sigma, 2))
    field = cv2.resize(noise, SHAPE[::-1], interpolation=cv2.INTER_CUBIC)
    return (field - field.mean()) / field.std()


def _places(rng, warp, reach):
    return np.dstack([axis + warp * _field(rng, reach) for axis in np.indices(SHAPE)])


def _blobs(rng, radius, cover):
    """For each pixel, the nearest of some clustered ellipses, and its distance in their radii."""
    centres = rng.random((int(2 * cover * np.prod(SHAPE) / (3 * radius**2)) + 12, 2)) * SHAPE
    crowding = _field(rng, 30)[tuple(centres.astype(int).T)]
    centres = centres[crowding + rng.normal(0, 1, len(centres)) > 0]
    centres = np.delete(
        centres, KDTree(centres).query_pairs(radius, output_type="ndarray")[:, 0], 0
    )
    places = _places(rng, 0.1 * radius, 0.6 * radius)
    nearest = KDTree(centres).query(places)[1]
    turn = np.exp(2j * np.pi * rng.random(len(centres)))[nearest]
    size = radius * rng.uniform(0.6, 1.3, len(centres))[nearest]
    long = rng.uniform(1, 1.6, len(centres))[nearest]
    offset = (places - centres[nearest]) @ (1, 1j) * turn / size
    return nearest, np.hypot(offset.real / long, offset.imag * long)


def _each(rng, regions, low, high):
    return rng.uniform(low, high, regions.max() + 1)[regions]


def _bytes(rng, values, noise):
    return (values + rng.normal(0, noise, values.shape)).clip(0, 255).astype(np.uint8)


def _texture(rng, photographs, side):
    """A patch of a photograph, mirrored until it fills the image."""
    photograph = photographs[rng.integers(len(photographs))]
    top, left = rng.integers(np.subtract(photograph.shape[:2], side))
    patch = photograph[top : top + side, left : left + side]
    padding = [(0, SHAPE[0] - side), (0, SHAPE[1] - side), (0, 0)]
    return np.pad(patch, padding, "symmetric").astype(np.float32)


def tissue(rng, photographs):
    """Stained nuclei, some of them pale, among fibres, cytoplasm and empty spaces."""
    nucleus, distance = _blobs(rng, rng.uniform(6, 14), rng.uniform(0.2, 0.6))
    inside = distance < 1
    rim = np.exp(-(((distance - 0.9) / 0.15) ** 2))
    stain = _each(rng, nucleus, rng.uniform(0.25, 0.7), 1.2)
    stain = inside * (stain * (1 + 0.25 * _field(rng, 1.3)) + rng.uniform(0, 0.3) * rim)
    cytoplasm = (_blurred(inside, 12) + 0.1 * _field(rng, 8)).clip(0, 0.5)
    stain += rng.uniform(0.2, 0.9) * cytoplasm * (1 + 0.4 * _field(rng, 2))
    stain += 0.4 * (_field(rng, 3.5) - 1.4).clip(0, 1)  # nuclei that the section only grazes
    fibres = 0.45 + 0.12 * _field(rng, 1.5, 4) + 0.1 * _field(rng, 14) + 0.08 * _field(rng, 2)
    is_empty = (_field(rng, 14) + 0.6 * _field(rng, 2.5) > rng.uniform(0.7, 2)) & ~inside
    fibres = fibres * np.where(inside, 0.7, 1) + 0.7 * (_field(rng, 4) > 2.4)
    density = np.dstack([stain + 0.12 * fibres, fibres]) * np.where(is_empty, 0.15, 1)[..., None]
    absorbed = density @ (np.array([[1.1, 1.25, 0.6], [0.15, 1.1, 0.45]]) * rng.uniform(0.7, 1.3))
    image = _blurred(245 * np.exp(-absorbed), rng.uniform(0.8, 1.6))
    return _bytes(rng, image, 3), 1 + (distance + 0.08 * _field(rng, 4) < rng.uniform(0.95, 1.15))


def walls(rng, photographs):
    """Grainy cells of many sizes, with dark organelles, between walls that fade in places."""
    centres = rng.random((rng.integers(150, 500), 2)) * SHAPE
    crowding = _field(rng, 35)[tuple(centres.astype(int).T)]
    centres = centres[crowding + rng.normal(0, 0.6, len(centres)) > 0.5]
    cell = KDTree(centres).query(_places(rng, 5, 12))[1].astype(np.float32)
    is_flat = cv2.morphologyEx(cell, cv2.MORPH_GRADIENT, np.ones((2, 2), np.uint8)) == 0
    depth = cv2.distanceTransform(is_flat.view(np.uint8), cv2.DIST_L2, 5)
    width = rng.uniform(1.5, 3) * np.exp(0.35 * _field(rng, 10))
    values = _each(rng, cell.astype(int), 130, 185) + 8 * _field(rng, 50)
    values -= (_field(rng, 11) > 1.4) * (depth > 6) * (65 + 15 * _field(rng, 1.5))
    values -= 60 * (_field(rng, 1.8) > 1.1) * (_field(rng, 20) > 0.5)
    dark = np.exp(-((depth / width) ** 2)) * (0.85 + 0.2 * _field(rng, 7)).clip(0.2, 1)
    values += dark * (55 - values)
    values = _blurred(values, 1) + rng.uniform(8, 18) * _field(rng, 0.8) + 10 * _field(rng, 2.2)
    return _bytes(rng, values, 5), 1 + (depth + 0.7 * _field(rng, 5) < width + rng.uniform(0, 1))


def cells(rng, photographs):
    """Fluorescent cells of up to three kinds, under uneven light."""
    cell, distance = _blobs(rng, rng.uniform(6, 22), rng.uniform(0.1, 0.5))
    kinds = rng.integers(1, 4)
    truth = np.where(distance < 1, rng.integers(1, kinds + 1, cell.max() + 1)[cell], 0)
    glow = np.vstack([np.zeros(3), rng.uniform(20, 150, (kinds, 3))])[truth]
    glow *= (_each(rng, cell, 0.5, 1.3) * (1 + 0.2 * _field(rng, 1.5)))[..., None]
    image = _blurred(glow, 1.5) + 0.4 * _blurred(glow, 10) + 30 + 6 * _field(rng, 50)[..., None]
    return _bytes(rng, image if kinds > 1 else image[..., 0], rng.uniform(3, 25)), truth + 1


def patches(rng, photographs):
    """A few textures, each in many places, as on a map of land cover."""
    kinds, size = rng.integers(2, 6), rng.uniform(8, 25)
    truth = np.argmax([_field(rng, size) + rng.normal(0, 0.4) for _ in range(kinds)], axis=0)
    textures = np.array([_texture(rng, photographs, 40) for _ in range(kinds)])
    image = np.take_along_axis(textures, truth[None, ..., None], 0)[0]
    image = 0.6 * image + 40 + 5 * _field(rng, 30)[..., None]
    return _bytes(rng, _blurred(image, 0.7), 3), truth + 1


def street(rng, photographs):
    """Sky, houses, trees, pavements and a road, with several cars, poles, signs and people."""
    rows, columns = np.moveaxis(_places(rng, 1, 8) / SHAPE, 2, 0)
    horizon, aside = rng.uniform(0.5, 0.6), columns - rng.uniform(0.35, 0.65)
    image, truth = np.zeros((*SHAPE, 3), np.float32), np.zeros(SHAPE, int)

    def draw(kind, where, grey, contrast, colour=5):
        texture = _texture(rng, photographs, 120)[where]
        if len(texture):
            texture -= texture.mean(axis=0)
            texture = 0.7 * texture.mean(axis=1, keepdims=True) + 0.3 * texture
            image[where], truth[where] = contrast * texture + rng.normal(grey, colour, 3), kind

    def box(x, bottom, width, height, roundness=8):
        across, up = abs(columns - x) / width, abs(rows - bottom + height / 2) / (height / 2)
        return across**roundness + up**roundness < 1

    draw(1, rows < 2, 235, 0.1)
    for x in np.linspace(0, 1, 9):
        height = 0.1 + abs(x - 0.5) * rng.uniform(0.6, 1.6)
        draw(2, box(x, horizon + 0.1, 0.09, height + 0.1, 30), rng.uniform(50, 140), 0.8)
    for x in rng.random(rng.integers(1, 4)):
        crown = box(x + 0.015 * _field(rng, 3), horizon, *rng.uniform((0.05, 0.2), (0.15, 0.5)), 2)
        draw(3, crown, (55, 65, 50), 0.5)
    ground, grey = rows - horizon - 0.12 * abs(aside), rng.uniform(60, 110)
    draw(4, ground > 0, grey + rng.uniform(0, 25), 0.2, 3)
    draw(5, ground > abs(aside) * rng.uniform(0.2, 0.7), grey, 0.12, 2)
    image[(truth == 5) & (abs(aside - 0.3 * ground) < 0.025 * ground)] = 190
    for near in np.sort(rng.uniform(0.15, 1, rng.integers(8, 18)) ** 2):
        x, bottom, kind = rng.random(), horizon + 0.04 + 0.2 * near, rng.choice([6, 7, 7, 9])
        if kind == 6:
            draw(
                6,
                box(x, bottom, 0.02 + 0.1 * near, 0.04 + 0.2 * near, 4),
                rng.uniform(25, 120),
                1,
                12,
            )
        elif kind == 9:
            draw(9, box(x, bottom, 0.005 + 0.015 * near, 0.05 + 0.2 * near, 3), 45, 0.5, 10)
        else:
            draw(
                7, box(x, bottom, 0.003 + 0.005 * near, 0.2 + 0.5 * near), rng.uniform(30, 110), 0.3
            )
            if rng.random() < 0.5:
                draw(8, box(x, bottom - 0.2 - 0.3 * near, 0.01 + 0.02 * near, 0.06), 110, 1, 35)
    light = np.where(truth > 1, 1 - 0.35 * _blurred(_field(rng, 25, 3) > 0.5, 3), 1)
    return _bytes(rng, _blurred(image * light[..., None], 0.9), 2), truth


SCENES = (tissue, walls, cells, patches, street)

"""Generated images with known classes, for training and tuning beside BSDS500 train.

Each generator takes a random generator, and some photographs to cut textures from. It returns an
image and a label map from 1. The numbers are ranges that were chosen by eye, to vary the images.
"""

import cv2
import numpy as np
from scipy.spatial import KDTree

SHAPE = (400, 448)


def _blurred(values, sigma):
    return cv2.GaussianBlur(values.astype(np.float32), (0, 0), sigma)


def _smooth_noise(rng, sigma, stretch=1):
    """Return a Gaussian random field with a deviation of 1, `stretch` times as wide as tall."""
    height = int(SHAPE[0] / max(sigma / 2, 1)) + 2
    width = int(SHAPE[1] / max(sigma * stretch / 2, 1)) + 2
    noise = _blurred(rng.standard_normal((height, width), np.float32), min(sigma, 2))
    field = cv2.resize(noise, SHAPE[::-1], interpolation=cv2.INTER_CUBIC)
    return (field - field.mean()) / field.std()


def _warped_coordinates(rng, amplitude, sigma):
    """Return the (H, W, 2) coordinates of the pixels, displaced by smooth noise."""
    return np.dstack([axis + amplitude * _smooth_noise(rng, sigma) for axis in np.indices(SHAPE)])


def _nearest_centre(centres, coordinates):
    """Return the index of the centre nearest to each of the (H, W, 2) coordinates."""
    is_empty = np.ones(SHAPE, np.uint8)
    rows, columns = centres.astype(int).T
    is_empty[rows, columns] = 0
    _, voronoi = cv2.distanceTransformWithLabels(
        is_empty, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    centre_of_cell = np.zeros(voronoi.max() + 1, int)
    centre_of_cell[voronoi[rows, columns]] = np.arange(len(centres))
    pixels = np.rint(coordinates).astype(int).clip(0, np.subtract(SHAPE, 1))
    return centre_of_cell[voronoi[pixels[..., 0], pixels[..., 1]]]


def _ellipses(rng, radius, coverage):
    """Scatter ellipses in clusters. Return each pixel's nearest one, and its distance in radii."""
    centres = rng.random((int(2 * coverage * np.prod(SHAPE) / (3 * radius**2)) + 12, 2)) * SHAPE
    crowding = _smooth_noise(rng, 30)[tuple(centres.astype(int).T)]
    centres = centres[(crowding + rng.normal(0, 1, len(centres))).argsort()[len(centres) // 2 :]]
    too_close = KDTree(centres).query_pairs(radius, output_type="ndarray")[:, 0]
    centres = np.delete(centres, too_close, 0)
    coordinates = _warped_coordinates(rng, 0.1 * radius, 0.6 * radius)
    nearest = _nearest_centre(centres, coordinates)
    rotation = np.exp(2j * np.pi * rng.random(len(centres)))[nearest]
    size = radius * rng.uniform(0.6, 1.3, len(centres))[nearest]
    elongation = rng.uniform(1, 1.6, len(centres))[nearest]
    offset = (coordinates - centres[nearest]) @ (1, 1j) * rotation / size
    return nearest, np.hypot(offset.real / elongation, offset.imag * elongation)


def _uniform_by_region(rng, regions, low, high):
    return rng.uniform(low, high, regions.max() + 1)[regions]


def _noisy_bytes(rng, values, deviation):
    noise = deviation * rng.standard_normal(values.shape, np.float32)
    return (values + noise).clip(0, 255).astype(np.uint8)


def _texture(rng, photographs, side):
    """Return a patch of a photograph, mirrored until it fills the image."""
    photograph = photographs[rng.integers(len(photographs))]
    top, left = rng.integers(np.subtract(photograph.shape[:2], side))
    patch = photograph[top : top + side, left : left + side]
    padding = [(0, SHAPE[0] - side), (0, SHAPE[1] - side), (0, 0)]
    return np.pad(patch, padding, "symmetric").astype(np.float32)


def _random_regions(rng, class_count, sigma):
    """Return a map of classes from 0, each of which covers several smooth regions."""
    fields = [_smooth_noise(rng, sigma) + rng.normal(0, 0.3) for _ in range(class_count)]
    return np.argmax(fields, axis=0)


def tissue(rng, photographs):
    """Draw stained nuclei, some of them pale, among fibres, cytoplasm and empty spaces."""
    nucleus, distance = _ellipses(rng, rng.uniform(6, 14), rng.uniform(0.2, 0.6))
    inside = distance < 1
    rim = np.exp(-(((distance - 0.9) / 0.15) ** 2))
    stain = _uniform_by_region(rng, nucleus, rng.uniform(0.25, 0.7), 1.2)
    stain = inside * (stain * (1 + 0.25 * _smooth_noise(rng, 1.3)) + rng.uniform(0, 0.3) * rim)
    cytoplasm = (_blurred(inside, 12) + 0.1 * _smooth_noise(rng, 8)).clip(0, 0.5)
    stain += rng.uniform(0.2, 0.9) * cytoplasm * (1 + 0.4 * _smooth_noise(rng, 2))
    stain += 0.4 * (_smooth_noise(rng, 3.5) - 1.4).clip(0, 1)  # nuclei that the section only grazes

    fibres = 0.45 + 0.12 * _smooth_noise(rng, 1.5, 4)
    fibres += 0.1 * _smooth_noise(rng, 14) + 0.08 * _smooth_noise(rng, 2)
    fibres = fibres * np.where(inside, 0.7, 1) + 0.7 * (_smooth_noise(rng, 4) > 2.4)
    emptiness = _smooth_noise(rng, 14) + 0.6 * _smooth_noise(rng, 2.5)
    is_empty = (emptiness > rng.uniform(0.7, 2)) & ~inside

    # Two dyes absorb the light by the Beer-Lambert law.
    density = np.dstack([stain + 0.12 * fibres, fibres]) * np.where(is_empty, 0.15, 1)[..., None]
    absorbance = np.array([[1.1, 1.25, 0.6], [0.15, 1.1, 0.45]]) * rng.uniform(0.7, 1.3)
    image = _blurred(245 * np.exp(-density @ absorbance), rng.uniform(0.8, 1.6))
    is_nucleus = distance + 0.08 * _smooth_noise(rng, 4) < rng.uniform(0.95, 1.15)
    return _noisy_bytes(rng, image, 3), 1 + is_nucleus


def _voronoi_cells(rng, candidate_count):
    """Return warped Voronoi cells of many sizes, from 1, and each pixel's distance to a wall."""
    centres = rng.random((candidate_count, 2)) * SHAPE
    crowding = _smooth_noise(rng, 35)[tuple(centres.astype(int).T)]
    centres = centres[crowding + rng.normal(0, 0.6, len(centres)) > 0.5]
    cells = 1 + _nearest_centre(centres, _warped_coordinates(rng, 5, 12))
    steps = cv2.morphologyEx(cells.astype(np.float32), cv2.MORPH_GRADIENT, np.ones((2, 2), "u1"))
    return cells, cv2.distanceTransform((steps == 0).view(np.uint8), cv2.DIST_L2, 5)


def electron_cells(rng, photographs):
    """Draw grainy cells with dark organelles and fading membranes. The membranes have label 0."""
    cells, depth = _voronoi_cells(rng, rng.integers(150, 500))
    width = rng.uniform(1.5, 3) * np.exp(0.35 * _smooth_noise(rng, 10))
    values = _uniform_by_region(rng, cells, 130, 185) + 8 * _smooth_noise(rng, 50)
    is_mitochondrion = (_smooth_noise(rng, 11) > 1.4) & (depth > 6)
    values -= is_mitochondrion * (65 + 15 * _smooth_noise(rng, 1.5))
    is_vesicle = (_smooth_noise(rng, 1.8) > 1.1) & (_smooth_noise(rng, 20) > 0.5)
    values -= 60 * is_vesicle
    opacity = np.exp(-((depth / width) ** 2)) * (0.85 + 0.2 * _smooth_noise(rng, 7)).clip(0.2, 1)
    values = _blurred(values + opacity * (55 - values), 1)
    values += rng.uniform(8, 18) * _smooth_noise(rng, 0.8) + 10 * _smooth_noise(rng, 2.2)
    is_membrane = depth + 0.7 * _smooth_noise(rng, 5) < width + rng.uniform(0, 1)
    return _noisy_bytes(rng, values, 5), np.where(is_membrane, 0, cells)


def membranes(rng, photographs):
    """Draw the image of `electron_cells`, with cytoplasm and membrane as its two classes."""
    image, cells = electron_cells(rng, photographs)
    return image, 1 + (cells == 0)


def outlined_cells(rng, photographs):
    """Draw alike cells with thin, bright or dark walls, as in an epithelium. Each has a label."""
    cells, depth = _voronoi_cells(rng, rng.integers(120, 900))
    wall = np.exp(-((depth / rng.uniform(0.7, 2.5)) ** 2))
    wall *= 1 + rng.uniform(0, 0.25) * _smooth_noise(rng, 8)
    values = 50 + rng.uniform(0, 25) * _uniform_by_region(rng, cells, 0, 1)
    values += rng.uniform(0, 8) * _smooth_noise(rng, 40) + rng.uniform(50, 140) * wall
    if rng.random() < 0.35:
        values = values[..., None] * rng.uniform(0.3, 1, 3)
    if rng.random() < 0.5:
        values = 235 - values
    return _noisy_bytes(rng, values, rng.uniform(2, 18)), cells


def fluorescent_cells(rng, photographs):
    """Draw fluorescent cells of up to three kinds, under uneven light."""
    cell, distance = _ellipses(rng, rng.uniform(6, 22), rng.uniform(0.1, 0.5))
    kind_count = rng.integers(1, 4)
    kinds = np.where(distance < 1, rng.integers(1, kind_count + 1, cell.max() + 1)[cell], 0)
    glow = np.vstack([np.zeros(3), rng.uniform(20, 150, (kind_count, 3))])[kinds]
    brightness = _uniform_by_region(rng, cell, 0.5, 1.3) * (1 + 0.2 * _smooth_noise(rng, 1.5))
    glow *= brightness[..., None]
    background = 30 + 6 * _smooth_noise(rng, 50)[..., None]
    image = _blurred(glow, 1.5) + 0.4 * _blurred(glow, 10) + background
    if kind_count == 1:
        image = image[..., 0]
    return _noisy_bytes(rng, image, rng.uniform(3, 25)), kinds + 1


def land_cover(rng, photographs):
    """Draw a few textures, each in many places."""
    class_count = rng.integers(2, 6)
    classes = _random_regions(rng, class_count, rng.uniform(8, 25))
    textures = np.array([_texture(rng, photographs, 40) for _ in range(class_count)])
    image = np.take_along_axis(textures, classes[None, ..., None], 0)[0]
    image = 0.6 * image + 40 + 5 * _smooth_noise(rng, 30)[..., None]
    return _noisy_bytes(rng, _blurred(image, 0.7), 3), classes + 1


def rare_objects(rng, photographs):
    """Draw a few large regions, and scatter small objects of one more class over them."""
    class_count = rng.integers(1, 6)
    classes = _random_regions(rng, class_count, rng.uniform(30, 80))
    radius = rng.uniform(3, 9)
    _, distance = _ellipses(rng, radius, rng.uniform(8, 50) * 3 * radius**2 / np.prod(SHAPE))
    classes[distance < 1] = class_count
    image = rng.uniform(30, 225, (class_count + 1, 3))[classes]
    texture = _texture(rng, photographs, 60)
    image += rng.uniform(0, 0.3) * (texture - texture.mean(axis=(0, 1)))
    image += rng.uniform(0, 10) * _smooth_noise(rng, rng.uniform(2, 20))[..., None]
    return _noisy_bytes(rng, _blurred(image, rng.uniform(0.2, 1)), rng.uniform(2, 10)), classes + 1


def multiplexed_cells(rng, photographs):
    """Draw cells in 5 to 40 channels, of which only one or two markers tell the classes apart."""
    cell, distance = _ellipses(rng, rng.uniform(5, 10), rng.uniform(0.4, 1))
    channel_count = rng.integers(5, 41)
    cell_count = cell.max() + 1
    is_expressed = rng.random((cell_count, channel_count)) < rng.uniform(0.1, 0.5, channel_count)
    markers = rng.choice(channel_count, rng.integers(1, 3), replace=False)
    cell_classes = np.ones(cell_count, int)
    for number, marker in enumerate(markers, 2):
        cell_classes[is_expressed[:, marker]] = number
    levels = is_expressed * rng.uniform(5, 40, channel_count)
    levels *= rng.lognormal(0, rng.uniform(0, 0.4), levels.shape)
    window = np.s_[:280, :280]  # A smaller image keeps so many channels quick.
    inside = distance[window] < 1
    photons = levels.astype(np.float32)[cell[window]] * inside[..., None] + rng.uniform(0.1, 2)
    image = photons + np.sqrt(photons) * rng.standard_normal(photons.shape, np.float32)
    return image.clip(0), np.where(inside, cell_classes[cell[window]], 1)


def oriented_fibres(rng, photographs):
    """Draw textures of one brightness and contrast, which differ only in their direction."""
    class_count = rng.integers(2, 4)
    classes = _random_regions(rng, class_count, rng.uniform(20, 50))
    angles = rng.uniform(0, np.pi) + np.pi * np.arange(class_count) / class_count
    width = rng.uniform(0.7, 2)
    length = width * rng.uniform(3, 8)
    frequencies = np.fft.fftfreq(SHAPE[0])[:, None] + 1j * np.fft.rfftfreq(SHAPE[1])
    image = np.zeros(SHAPE)
    for number, angle in enumerate(angles):
        rotated = 2 * np.pi * frequencies * np.exp(1j * angle)
        spectrum = np.exp(-((rotated.real * width) ** 2 + (rotated.imag * length) ** 2) / 2)
        fibres = np.fft.irfft2(np.fft.rfft2(rng.standard_normal(SHAPE)) * spectrum)
        image[classes == number] = fibres[classes == number] / fibres.std()
    return _noisy_bytes(rng, 128 + 30 * image, rng.uniform(0, 12)), classes + 1


_SKY, _HOUSE, _TREE, _PAVEMENT, _ROAD, _CAR, _POLE, _SIGN, _PERSON = range(1, 10)


def street(rng, photographs):
    """Draw sky, houses, trees, pavements and a road, with cars, poles, signs and people."""
    y, x = np.moveaxis(_warped_coordinates(rng, 1, 8) / SHAPE, 2, 0).astype(np.float32)
    horizon = rng.uniform(0.5, 0.6)
    from_middle = x - rng.uniform(0.35, 0.65)
    image = np.zeros((*SHAPE, 3), np.float32)
    classes = np.zeros(SHAPE, int)

    def draw(number, where, grey, contrast, colour_deviation=5):
        texture = _texture(rng, photographs, 120)[where]
        if len(texture):
            texture -= texture.mean(axis=0)
            texture = 0.7 * texture.mean(axis=1, keepdims=True) + 0.3 * texture
            image[where] = contrast * texture + rng.normal(grey, colour_deviation, 3)
            classes[where] = number

    def superellipse(middle, bottom, half_width, height, exponent=8):
        across = np.minimum(abs(x - middle) / half_width, 1)
        upward = np.minimum(abs(y - bottom + height / 2) / (height / 2), 1)
        return across**exponent + upward**exponent < 1

    draw(_SKY, y < 2, 235, 0.1)
    for middle in np.linspace(0, 1, 9):
        height = 0.2 + abs(middle - 0.5) * rng.uniform(0.6, 1.6)
        house = superellipse(middle, horizon + 0.1, 0.09, height, 30)
        draw(_HOUSE, house, rng.uniform(50, 140), 0.8)
    for middle in rng.random(rng.integers(1, 4)):
        size = rng.uniform((0.05, 0.2), (0.15, 0.5))
        crown = superellipse(middle + 0.015 * _smooth_noise(rng, 3), horizon, *size, 2)
        draw(_TREE, crown, (55, 65, 50), 0.5)

    ground = y - horizon - 0.12 * abs(from_middle)
    road_grey = rng.uniform(60, 110)
    draw(_PAVEMENT, ground > 0, road_grey + rng.uniform(0, 25), 0.2, 3)
    draw(_ROAD, ground > abs(from_middle) * rng.uniform(0.2, 0.7), road_grey, 0.12, 2)
    is_road_marking = (classes == _ROAD) & (abs(from_middle - 0.3 * ground) < 0.025 * ground)
    image[is_road_marking] = 190

    for scale in np.sort(rng.uniform(0.15, 1, rng.integers(8, 18)) ** 2):  # from far to near
        middle = rng.random()
        bottom = horizon + 0.04 + 0.2 * scale
        number = rng.choice([_CAR, _POLE, _POLE, _PERSON])
        if number == _CAR:
            car = superellipse(middle, bottom, 0.02 + 0.1 * scale, 0.04 + 0.2 * scale, 4)
            draw(_CAR, car, rng.uniform(25, 120), 1, 12)
        elif number == _PERSON:
            person = superellipse(middle, bottom, 0.005 + 0.015 * scale, 0.05 + 0.2 * scale, 3)
            draw(_PERSON, person, 45, 0.5, 10)
        else:
            pole = superellipse(middle, bottom, 0.003 + 0.005 * scale, 0.2 + 0.5 * scale)
            draw(_POLE, pole, rng.uniform(30, 110), 0.3)
            if rng.random() < 0.5:
                sign = superellipse(middle, bottom - 0.2 - 0.3 * scale, 0.01 + 0.02 * scale, 0.06)
                draw(_SIGN, sign, 110, 1, 35)

    shadows = _blurred(_smooth_noise(rng, 25, 3) > 0.5, 3)
    light = np.where(classes == _SKY, 1, 1 - 0.35 * shadows)
    return _noisy_bytes(rng, _blurred(image * light[..., None], 0.9), 2), classes

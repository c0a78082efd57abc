"""Generated volumes with known truths. The constants of `segment_volume` were chosen on these.

They imitate CT, MRI, fluorescent nuclei and electron microscopy. Simple solids are distorted by a
smooth random warp, and then blurred and given noise. Each generator takes a seed, and returns the
values, the true labels and the spacing.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


def _smooth_noise(rng, shape, sigma):
    """Return Gaussian-filtered white noise with a mean of 0 and a standard deviation of 1."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), sigma, mode="wrap")
    return (field - field.mean()) / field.std()


def _warped_positions(rng, shape, spacing, warp, reach):
    """Return each voxel's position, (D, H, W, 3), displaced so that no solid is a perfect one.

    The displacement is about `warp` long, and varies over a distance of about `reach`.
    """
    positions = np.stack(np.indices(shape, np.float32), axis=-1) * np.float32(spacing)
    bends = [_smooth_noise(rng, shape, reach / np.array(spacing)) for _ in range(3)]
    return positions + warp * np.stack(bends, axis=-1)


def _ellipsoid(rng, positions, centre, radii):
    """Return a squared distance that is under 1 inside a randomly rotated ellipsoid."""
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0].astype(np.float32)
    return (((positions - np.float32(centre)) @ turn / np.float32(radii)) ** 2).sum(axis=-1)


def ct(seed, shape=(48, 112, 128), spacing=(1.0, 1.0, 1.0), noise=15):
    """Imitate a CT in Hounsfield units: air, fat, organs of low contrast, vessels, gas and bone."""
    rng = np.random.default_rng(seed)
    extent = np.multiply(shape, spacing)
    unit = extent[2] / 128
    positions = _warped_positions(rng, shape, spacing, 1.2 * unit, 6 * unit)
    radius = np.hypot(*np.moveaxis((positions / extent - 0.5)[..., 1:] / (0.38, 0.45), -1, 0))
    values = np.where(radius < 1, -100.0, -1000.0)
    values[(radius < 0.9) & (_smooth_noise(rng, shape, 2.5 * unit / np.array(spacing)) > 0.2)] = 35
    truth = np.zeros(shape, np.int32)
    for organ in range(1, 41):
        centre = extent * rng.uniform((0, 0.22, 0.18), (1, 0.78, 0.82))
        if organ <= 24:  # These are round organs, and the later ones are thin tubes.
            radii, value = rng.uniform(0.6, 1.3, 3) * (22 - 0.7 * organ), rng.uniform(10, 110)
        else:
            radii = np.array([rng.uniform(8, 30), *rng.uniform(1.8, 4.5, 2)])
            value = rng.choice([60, 150, 300, 600, -800])
        distance = np.where(radius < 0.93, _ellipsoid(rng, positions, centre, radii * unit), np.inf)
        if rng.random() < 0.5:  # Half of them have a layer of fat around them.
            values[distance < 1.25], truth[distance < 1.25] = -80, 0
        values[distance < 1], truth[distance < 1] = value, organ
    values += 8 * _smooth_noise(rng, shape, 2) * (radius < 1)
    values = ndimage.gaussian_filter(values, 0.7 * min(spacing) / np.array(spacing))
    return (values + noise * _smooth_noise(rng, shape, 0.5)).astype(np.int16), truth, spacing


def nuclei(seed, shape=(40, 72, 72), spacing=(1.0, 1.0, 1.0), noise=0.25, radius=6.0, fill=0.5):
    """Imitate fluorescent nuclei: blurred, noisy balls of uneven brightness, some touching."""
    rng = np.random.default_rng(seed)
    extent = np.multiply(shape, spacing)
    centres = []
    for centre in rng.random((int(fill * extent.prod() / radius**3), 3)) * extent:
        if all(np.linalg.norm(centre - other) > 1.8 * radius for other in centres):
            centres.append(centre)
    distance, nearest = KDTree(centres).query(
        _warped_positions(rng, shape, spacing, 0.1 * radius, radius)
    )
    radii = radius * rng.uniform(0.75, 1.2, len(centres))
    truth = np.where(distance < radii[nearest], nearest + 1, 0)
    brightness = np.append(0, rng.uniform(0.4, 1.3, len(centres)))[truth]
    brightness *= 1 + 0.15 * _smooth_noise(rng, shape, 1.5)
    values = ndimage.gaussian_filter(brightness, 0.22 * radius / np.array(spacing))
    values += 0.1 * _smooth_noise(rng, shape, 10) + noise * rng.standard_normal(shape)
    return (400 + 100 * values).astype(np.uint16), truth, spacing


def membranes(seed, shape=(12, 224, 224), spacing=(10.0, 1.0, 1.0), noise=25, cells=False):
    """Imitate electron microscopy: Voronoi cells with thin dark membranes and dark organelles.

    The truth is four classes of tissue, or with `cells` one label for each cell.
    """
    rng = np.random.default_rng(seed)
    extent = np.multiply(shape, spacing)
    positions = _warped_positions(rng, shape, spacing, 3, 10)
    # The slices are slightly misaligned.
    positions[..., 1:] += rng.normal(0, 0.15 * spacing[0], (shape[0], 1, 1, 2))
    centres = rng.random((int(extent.prod() / 60_000), 3)) * extent
    stretch = (0.4, 1, 1)
    distance, nearest = KDTree(centres * stretch).query(positions * stretch, k=2)
    depth = distance[..., 1] - distance[..., 0]  # It is 0 on a membrane, and grows inwards.
    cell = nearest[..., 0]
    classes = np.where(rng.random(len(centres)) < 0.12, 2, 1)[cell]
    classes[(_smooth_noise(rng, shape, 9 / np.array(spacing)) > 1.4) & (depth > 7)] = 3
    classes[depth < 3.5 + _smooth_noise(rng, shape, 6 / np.array(spacing))] = 0
    values = np.array([60.0, 165, 115, 90])[classes] + rng.normal(0, 10, len(centres))[cell]
    fine = 1 / np.array(spacing)
    values = ndimage.gaussian_filter(values, 1.2 * fine) + noise * _smooth_noise(
        rng, shape, 0.8 * fine
    )
    values += 0.7 * noise * _smooth_noise(rng, shape, 2 * fine) + rng.normal(0, 5, (shape[0], 1, 1))
    return values.clip(0, 255).astype(np.uint8), cell + 1 if cells else classes, spacing


def membrane_map(cells, spacing, seed=0, noise=0.1, gaps=0.0, gain=1.0):
    """Imitate a network's membrane probabilities, which are blurred, noisy and broken in places.

    `gaps`, from 0 to 1, is how much the map fades in random places. With a `gain` above 1, its
    ridges saturate at 1.
    """
    rng = np.random.default_rng(seed)
    fine = min(spacing) / np.array(spacing)
    faces = ndimage.generate_binary_structure(3, 1)
    faces[[0, 2]] &= bool(fine[0] > 0.5)  # a thick slice shows only its own membranes
    walls = ndimage.morphological_gradient(cells, footprint=faces) > 0
    strength = 1.4 * gain * ndimage.gaussian_filter(walls.astype(np.float32), fine)
    strength *= 1 - gaps * _smooth_noise(rng, cells.shape, 3 * fine).clip(0, 1)
    return (strength + noise * _smooth_noise(rng, cells.shape, 0.7 * fine)).clip(0, 1)


def mri(seed, shape=(96, 112, 96), spacing=(1.0, 1.0, 1.0), noise=2):
    """Imitate a brain MRI: three folded tissues under uneven gain. At low noise, 0 surrounds it."""
    rng = np.random.default_rng(seed)
    positions = _warped_positions(rng, shape, spacing, 1.5, 10) / np.multiply(shape, spacing)
    radius = np.linalg.norm(positions - 0.5, axis=-1) / 0.43
    depth = abs(_smooth_noise(rng, shape, 4.5 / np.array(spacing))) + 1.3 * (0.8 - radius).clip(0)
    depth = np.minimum(depth, 8 * (1 - radius))
    truth = np.where(radius < 1, 1 + np.digitize(depth, (0.1, 0.75)), 0)
    values = ndimage.gaussian_filter(np.array([30.0, 60, 160, 220])[truth], 1.1 / np.array(spacing))
    values *= 1 + 0.04 * _smooth_noise(rng, shape, 12)
    values = abs(values + noise * rng.standard_normal(shape)) * ((radius < 1) | (noise > 5))
    return values.astype(np.float32), truth, spacing

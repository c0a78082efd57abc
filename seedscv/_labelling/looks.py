"""What each superpixel looks like: its colours, its surroundings, and the shapes in it."""

from typing import Any, NamedTuple

import numpy as np

from seedscv._core.arrays import Bytes, Floats, Labels
from seedscv._core.libraries.cv import load_cv2
from seedscv._labelling.sparse import means_over, spread

FEW_BANDS = 3
"""Of more bands than this, the calibrated colours may have lost what tells the classes apart."""
_MOST_COMPONENTS, _BAND_SAY = 24, 3.0
"""Further bands are reduced to so many components, which together have this say."""
_SIDE = 5
"""Shapes are measured on an image that is shrunk until a superpixel is this wide."""
_SCALES = (1, 2, 4)


class Looks(NamedTuple):
    """Features with a deviation of 1, (superpixels, features), and the say that each starts with.

    The first `plain` are of the superpixel's own pixels alone.
    """

    features: Floats
    says: Floats
    plain: int


def describe(
    colours: Floats, shapes: Floats, bands: Floats | None, blur: Any, edge_blur: Any
) -> Looks:
    """The looks, from the means of each superpixel and two ways to average its neighbours."""
    near = blur @ colours
    far = spread(blur, near.T, 3).T
    farthest = spread(blur, far.T, 8).T
    contrast, grain = (colours - near)[:, :1], np.log1p(shapes[:, :1])
    plain: list[tuple[Floats, Any]] = [(colours, 1.4)]
    if bands is not None:
        components, shares = _components(bands)
        plain.append((components, _BAND_SAY * shares))
    parts: list[tuple[Floats, Any]] = [
        *plain,
        (np.hstack([near, spread(edge_blur, colours.T, 4).T, contrast, (near - far)[:, :1]]), 0.7),
        (np.hstack([grain, blur @ grain]), 0.7),
        (np.hstack([shapes[:, 1:], np.log1p(blur @ abs(contrast))]), 0.5),
        (farthest, 0.4),
    ]
    features = _standard(np.hstack([part for part, _ in parts]))
    says = np.concatenate([np.broadcast_to(say, part.shape[1]) for part, say in parts])
    return Looks(features, says, sum(part.shape[1] for part, _ in plain))


def _standard(columns: Floats) -> Floats:
    columns = columns - columns.mean(axis=0, dtype=float)
    # The floor keeps rounding errors in a constant column from becoming a feature.
    return np.asarray(columns / (columns.std(axis=0) + 1e-3), np.float32)


def _components(bands: Floats) -> tuple[Floats, Floats]:
    """The bands or their leading components, and the share of the say that each deserves."""
    bands = np.nan_to_num(bands)
    bands -= np.median(bands, axis=0)
    bands = _standard(bands / np.maximum(abs(bands).max(axis=0), 1e-300) * 1000)
    if bands.shape[1] > _MOST_COMPONENTS:  # by subspace iteration, whose time is linear
        basis = np.random.default_rng(0).standard_normal((bands.shape[1], _MOST_COMPONENTS), "f4")
        for _ in range(3):
            basis = np.linalg.qr(bands.T @ (bands @ basis))[0]
        bands = bands @ basis
    spreads = bands.std(axis=0) + 1e-6
    return bands, np.sqrt(spreads / spreads.sum())


def shapes(light: Bytes, labels: Labels, count: int, spacing: Floats, side: float) -> Floats:
    """Each superpixel's mean grain, then its slope and two curvatures at each scale.

    In a volume they are taken within the slices that have the finest voxels.
    """
    cv2, step = load_cv2(), max(round(side / _SIDE), 1)
    if (labels < 0).any():
        light = np.where(labels < 0, np.uint8(light.mean(where=labels >= 0)), light)
    if labels.ndim == 2:
        light, labels = light[None], labels[None]
    else:
        across = int(np.where(np.array(labels.shape) > 1, spacing, np.inf).argmax())
        light, labels = np.moveaxis(light, across, 0), np.moveaxis(labels, across, 0)
    every = max(round(step / spacing.max()), 1)
    labels = labels[::every, ::step, ::step]
    planes = [
        cv2.boxFilter(np.ascontiguousarray(plane), cv2.CV_32F, (step, step))[::step, ::step].copy()
        for plane in light[::every]
    ]
    columns = []
    for scale in (0, *_SCALES):
        found = np.array([_derivatives(plane, scale) for plane in planes])
        columns.append(means_over(labels, found, count))
    return np.hstack(columns, dtype=np.float32)


def _derivatives(plane: Floats, scale: int) -> Any:
    cv2 = load_cv2()
    soft = cv2.GaussianBlur(plane, (0, 0), scale) if scale else plane

    def derivative(x: int, y: int) -> Any:
        return cv2.Sobel(
            soft, -1, x, y, ksize=1, scale=0.5 if x + y == 1 else 0.25 if x == y else 1
        )

    slope = cv2.magnitude(derivative(1, 0), derivative(0, 1))
    if not scale:
        return slope[..., None]
    xx, yy = derivative(2, 0), derivative(0, 2)
    mean, half_gap = (xx + yy) / 2, cv2.magnitude((xx - yy) / 2, derivative(1, 1))
    return cv2.merge([slope, mean + half_gap, mean - half_gap])

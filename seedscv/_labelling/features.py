"""The appearance features of each superpixel: its colour, its texture and its surroundings.

Texture comes from Gaussian derivatives and the structure tensor of the lightness. The surroundings
are described by diffusing the mean colours over the graph of superpixels. All features are
standardised within the image.

The features serve to classify the superpixels from a user's scribbles, called *strokes*. *Bands*
are the image's original channels. The *calibrated colours* are the few 8-bit channels that seedscv
reduces them to, with the lightness first. One step of diffusion replaces each superpixel's value by
a weighted mean of itself and its neighbours.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bytes, Floats, Labels
from seedscv._core.libraries.cv import load_cv2
from seedscv._labelling import filters
from seedscv._labelling.graph import SparseMatrix, diffuse, superpixel_means

MAX_COLOUR_BANDS = 3
"""With more bands, the calibrated colours may have lost what tells the classes apart, so the bands
themselves are features too."""
_MAX_BANDS = 64
"""Up to this many bands are each a feature, so that a single one can decide."""
_COMPONENT_COUNT = 24
"""More bands are reduced to this many principal components. The time of a stroke grows with it."""
_TEXTURE_SUPERPIXEL_SIDE = 5
"""Texture is measured after shrinking the image until a superpixel is this many pixels wide."""
_TEXTURE_SIGMAS = (1, 2, 4)
"""The scales of the Gaussian derivatives, in pixels of the shrunk image."""
_ORIENTATION_SIGMA = 5
"""The scale of the structure tensor, in pixels of the shrunk image."""
_ORIENTATION_NOISE_FLOOR = 1.0
"""Gradients below this many grey levels a pixel have no direction."""

# The prior weight of each kind of feature in the distance between two superpixels.
_COLOUR_WEIGHT = 1.4
_ALL_BANDS_WEIGHT = 3.0
_NEAR_CONTEXT_WEIGHT = 0.7
_ROUGHNESS_WEIGHT = 0.7
_TEXTURE_WEIGHT = 0.5
_FAR_CONTEXT_WEIGHT = 0.4
_ORIENTATION_WEIGHT = 0.3


class Textures(NamedTuple):
    """The mean responses of each superpixel to filters of the lightness. Each has a row."""

    roughness: Floats
    """The gradient magnitude without smoothing, in one column."""
    gradients: Floats
    """The gradient magnitude at each scale."""
    curvatures: Floats
    """The larger and the smaller eigenvalue of the Hessian, for each scale in turn."""
    orientations: Floats
    """Two columns for the direction of the structure tensor."""

    @property
    def ridge_curvatures(self) -> Floats:
        """The two eigenvalues, averaged over the scales with each scale's sigma squared."""
        by_scale = self.curvatures.reshape(len(self.curvatures), -1, 2)
        return np.asarray(np.average(by_scale, axis=1, weights=np.square(_TEXTURE_SIGMAS)))


class Features(NamedTuple):
    """The appearance features of all superpixels."""

    values: Floats
    """(superpixels, features). Each column has a mean of 0 and a standard deviation of 1."""
    prior_weights: Floats
    """The weight of each feature before any stroke is known."""
    spectral_count: int
    """This many leading features are colours or bands of the superpixel's own pixels."""


def superpixel_features(
    colours: Floats,
    textures: Textures,
    bands: Floats | None,
    context_mean: SparseMatrix,
    similar_context_mean: SparseMatrix,
) -> Features:
    """Build the features from the mean colours, textures and bands of the superpixels.

    `context_mean` averages each superpixel with all of its neighbours, and `similar_context_mean`
    with those of similar colour.
    """
    # The mean colour of the surroundings after 1, 4 and 12 steps of diffusion.
    near = context_mean @ colours
    middle = diffuse(context_mean, near.T, 3).T
    far = diffuse(context_mean, middle.T, 8).T
    similar = diffuse(similar_context_mean, colours.T, 4).T
    # Centre-surround differences of the first channel, which is the lightness.
    fine_contrast = (colours - near)[:, :1]
    coarse_contrast = (near - middle)[:, :1]
    roughness = np.log1p(textures.roughness)
    coarse_roughness = np.log1p(context_mean @ abs(fine_contrast))

    spectral: list[tuple[Floats, float | Floats]] = [(colours, _COLOUR_WEIGHT)]
    if bands is not None:
        components, relative_weights = _band_components(bands)
        spectral.append((components, _ALL_BANDS_WEIGHT * relative_weights))
    weighted_blocks = [
        *spectral,
        (np.hstack([near, similar, fine_contrast, coarse_contrast]), _NEAR_CONTEXT_WEIGHT),
        (np.hstack([roughness, context_mean @ roughness]), _ROUGHNESS_WEIGHT),
        (np.hstack([textures.gradients, textures.curvatures, coarse_roughness]), _TEXTURE_WEIGHT),
        (textures.orientations, _ORIENTATION_WEIGHT),
        (far, _FAR_CONTEXT_WEIGHT),
    ]
    weights = [np.broadcast_to(weight, block.shape[1]) for block, weight in weighted_blocks]
    return Features(
        _standardised(np.hstack([block for block, _ in weighted_blocks])),
        np.concatenate(weights),
        sum(block.shape[1] for block, _ in spectral),
    )


def _standardised(columns: Floats) -> Floats:
    columns = columns - columns.mean(axis=0, dtype=float)
    # The floor keeps the rounding errors in a constant column from becoming a feature.
    return np.asarray(columns / (columns.std(axis=0) + 1e-3), np.float32)


def _band_components(bands: Floats) -> tuple[Floats, Floats]:
    """Return the bands, or their leading principal components, and weights of unit length."""
    bands = np.nan_to_num(bands)
    bands -= np.median(bands, axis=0)
    # Bands of any unit are brought to a range of 1,000, far above the floor of `_standardised`.
    bands = _standardised(bands / np.maximum(abs(bands).max(axis=0), 1e-300) * 1000)
    if bands.shape[1] > _MAX_BANDS:
        # Subspace iteration takes a time that is linear in the number of bands.
        basis = np.random.default_rng(0).standard_normal((bands.shape[1], _COMPONENT_COUNT), "f4")
        for _ in range(3):
            basis = np.linalg.qr(bands.T @ (bands @ basis))[0]
        bands = bands @ basis
    # The squares of the weights sum to 1, so that the bands weigh the same however many there are.
    deviations = bands.std(axis=0) + 1e-6
    return bands, np.sqrt(deviations / deviations.sum())


def texture_means(
    lightness: Bytes, labels: Labels, count: int, spacing: Floats, superpixel_side: float
) -> Textures:
    """Return the mean responses of each superpixel to derivative filters.

    A volume is filtered slice by slice, across the axis with the largest spacing.
    """
    cv2 = load_cv2()
    # Fill the outside of the mask with the mean, so that its own values cause no responses.
    if (labels < 0).any():
        lightness = np.where(labels < 0, np.uint8(lightness.mean(where=labels >= 0)), lightness)
    if labels.ndim == 2:
        lightness = lightness[None]
        labels = labels[None]
    else:
        slice_axis = filters.slice_axis(labels.shape, spacing)
        lightness = np.moveaxis(lightness, slice_axis, 0)
        labels = np.moveaxis(labels, slice_axis, 0)

    # Shrink the image by `step`: average the lightness over boxes, and subsample the labels.
    step = max(round(superpixel_side / _TEXTURE_SUPERPIXEL_SIDE), 1)
    slice_step = max(round(step / spacing.max()), 1)
    labels = labels[::slice_step, ::step, ::step]
    planes = [
        cv2.boxFilter(np.ascontiguousarray(plane), cv2.CV_32F, (step, step))[::step, ::step].copy()
        for plane in lightness[::slice_step]
    ]
    stack = np.array(planes)
    unit = np.array([np.inf, 1, 1])  # The infinite spacing keeps the slices from being mixed.

    def means(*responses: Floats) -> Floats:
        return superpixel_means(labels, np.stack(responses, axis=-1), count).astype(np.float32)

    scales = [filters.smooth(stack, sigma, unit) for sigma in _TEXTURE_SIGMAS]
    curvatures = (filters.hessian_eigenvalues(smoothed, unit) for smoothed in scales)
    return Textures(
        means(filters.gradient_magnitude(stack, unit)),
        means(*(filters.gradient_magnitude(smoothed, unit) for smoothed in scales)),
        np.hstack([means(*eigenvalues) for eigenvalues in curvatures]),
        means(*filters.orientation(scales[0], _ORIENTATION_SIGMA, unit, _ORIENTATION_NOISE_FLOOR)),
    )

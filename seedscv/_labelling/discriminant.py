"""Linear discriminant analysis with a soft selection of features, and its cross-validation.

Each class is a Gaussian, and all share one covariance. A feature that separates the classes badly
by itself gets a large variance added, which all but removes it. So one telling band or the
direction of a texture can decide alone, where a distance over all features would drown it. Classes
count equally, however few examples they have.

It classifies superpixels from a user's scribbles, called *strokes*. The *examples* are superpixels
that the strokes touch, sorted by class. Their `targets` are each class's share of their painted
pixels, as (examples, classes). A feature's Fisher ratio is its variance between the classes divided
by its variance within them.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Floats
from seedscv._labelling.appearance import Examples
from seedscv._labelling.softmax import softmax

_MIN_VARIANCE = 0.02
"""Added to each feature's variance within the classes, which a few strokes underestimate."""
_SHRINKAGE = 0.15
"""Each feature's variance is raised by ``_SHRINKAGE × variance × best Fisher ratio / its own Fisher
ratio``. A higher value makes the model rely on fewer features."""
_TEMPERATURE = 2
"""Softmax temperature. Strokes show less variety than the image, so the model is overconfident."""
_FOLDS = 3
"""The parts into which each class's examples are split for cross-validation, from top to bottom."""


class DiscriminantResult(NamedTuple):
    """The outcome of the discriminant analysis."""

    probabilities: Floats
    """(classes, superpixels)"""
    recalls: Floats
    """For each class, the mean probability that its examples get when they are held out."""
    separations: Floats
    """For each class, the logarithm of 1 plus the Mahalanobis distance to the nearest other."""


class _Gaussians(NamedTuple):
    """The class means as (classes, features), and the means times the inverse covariance."""

    means: Floats
    coefficients: Floats

    def probabilities(self, features: Floats) -> Floats:
        """Return the (classes, points) probabilities of (points, features)."""
        # The linear discriminant of a class with the mean m is mᵀ Σ⁻¹ x − mᵀ Σ⁻¹ m / 2.
        offsets = (self.coefficients * self.means).sum(axis=1, keepdims=True) / 2
        logits = self.coefficients.astype(np.float32) @ features.T - offsets.astype(np.float32)
        return softmax(logits / _TEMPERATURE)


def discriminate(features: Floats, examples: Examples) -> DiscriminantResult:
    """Fit the model to the examples, and apply it to the (superpixels, features) of all."""
    example_features = features[examples.superpixels]
    memberships = examples.targets * examples.weights[:, None]
    model = _fit(example_features, memberships)

    held_out = np.empty(examples.targets.shape)
    for is_tested, is_learnt in _folds(examples):
        fold_model = _fit(example_features[is_learnt], memberships[is_learnt])
        held_out[is_tested] = fold_model.probabilities(example_features[is_tested]).T
    recalls = (held_out * memberships).sum(axis=0) / memberships.sum(axis=0)

    # The squared Mahalanobis distance between means a and b is aᵀ Σ⁻¹ a + bᵀ Σ⁻¹ b − 2 aᵀ Σ⁻¹ b.
    products = model.coefficients @ model.means.T
    squared_distances = products.diagonal() + products.diagonal()[:, None] - 2 * products
    np.fill_diagonal(squared_distances, np.inf)
    separations = np.log1p(np.sqrt(abs(squared_distances.min(axis=1))))
    return DiscriminantResult(model.probabilities(features), recalls, separations)


def _folds(examples: Examples) -> list[tuple[Bools, Bools]]:
    """Return which examples each fold tests and learns from. A class's only example does both."""
    count = len(examples.superpixels)
    class_sizes = np.diff(examples.class_starts, append=count)
    # For each example, the size of its class and its position in that class.
    sizes = class_sizes.repeat(class_sizes)
    ranks = np.arange(count) - examples.class_starts.repeat(class_sizes)
    folds = ranks * _FOLDS // sizes
    return [(folds == fold, (folds != fold) | (sizes == 1)) for fold in range(_FOLDS)]


def _fit(example_features: Floats, memberships: Floats) -> _Gaussians:
    """Fit to (examples, features), given each example's weight in each class."""
    # The weights of each class sum to 1, so all classes count equally in the pooled covariance.
    shares = memberships / memberships.sum(axis=0)
    means = shares.T @ example_features
    residuals = example_features - means[memberships.argmax(axis=1)]
    covariance = (residuals.T * shares.mean(axis=1)) @ residuals
    variances = covariance.diagonal() + _MIN_VARIANCE
    fisher_ratios = means.var(axis=0) / variances + 1e-6
    # The variance that is added to each feature: the worse its Fisher ratio, the more.
    penalties = _MIN_VARIANCE + _SHRINKAGE * variances * fisher_ratios.max() / fisher_ratios
    return _Gaussians(means, np.linalg.solve(covariance + np.diag(penalties), means.T).T)

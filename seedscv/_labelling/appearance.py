"""Appearance models: how much each superpixel resembles the marked superpixels of each class.

There are two, and both regress one-hot class targets on the features. Kernel ridge regression, with
an exponential kernel, can follow a class of several colours. Linear ridge regression extrapolates
better to colours that no stroke covers.

The user paints *strokes* of each class on the image. A superpixel is *marked* if a stroke touches
it, and the *examples* are a sample of the marked superpixels, on which both models are trained. A
class's *score* in a superpixel is the output of a regression for that class.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._labelling.features import Features

_EXAMPLE_COUNT = 200
"""About the most marked superpixels that are learnt from. The time of a stroke grows with it."""
_CLASS_SIZE_EXPONENT = 0.75
"""A class's share of the examples grows as this power of its size. Less favours small classes."""
_FULL_WEIGHT_PIXELS = 8
"""A superpixel with fewer marked pixels may only have been grazed, so it weighs less."""
_FISHER_EXPONENT = 0.35
"""A feature's weight grows as this power of its Fisher ratio. More overfits a few strokes."""
_BETWEEN_CLASS_FLOOR = 0.02
"""Added to a feature's variance between classes, so that no feature is dropped altogether."""
_WITHIN_CLASS_FLOOR = 0.1
"""Added to a feature's variance within classes, which a few strokes underestimate."""
_KERNEL_WIDTH = 2.0
"""The distance, in standard deviations of the features, over which the kernel falls by e."""
_KERNEL_RIDGE = 0.3
"""The regularisation of the kernel regression. More trusts a single example less."""
_LINEAR_RIDGE = 0.05
"""The regularisation of the linear regression, as a variance that is added to each feature."""
_SUPERPIXELS_PER_CHUNK = 512
"""The distances from this many superpixels to all the examples fit in the processor's cache."""


class Examples(NamedTuple):
    """The marked superpixels that the models learn from, sorted by class."""

    superpixels: Ints
    class_starts: Ints
    """The index of each class's first example."""
    targets: Floats
    """The share of each class among the example's marked pixels, as (examples, classes)."""
    weights: Floats
    """The weight of each example, up to 1."""

    @classmethod
    def sample(cls, seed_counts: Ints) -> "Examples":
        """Sample each class evenly, given the marked pixels as (superpixels, classes)."""
        candidates = [np.flatnonzero(column) for column in seed_counts.T]
        sizes = np.array([seeded.size for seeded in candidates])
        shares = sizes**_CLASS_SIZE_EXPONENT
        quotas = np.minimum(np.ceil(_EXAMPLE_COUNT * shares / shares.sum()), sizes).astype(np.intp)
        chosen = np.concatenate(
            [
                seeded[np.arange(quota) * seeded.size // quota]
                for seeded, quota in zip(candidates, quotas, strict=True)
            ]
        )
        marked_pixels = seed_counts[chosen].sum(axis=1)
        # With a thin brush or single points, no superpixel has many marked pixels.
        full_weight_pixels = min(_FULL_WEIGHT_PIXELS, marked_pixels.max())
        return cls(
            superpixels=chosen,
            class_starts=quotas.cumsum() - quotas,
            targets=seed_counts[chosen] / marked_pixels[:, None],
            weights=np.minimum(marked_pixels / full_weight_pixels, 1),
        )


def fisher_weighted(features: Features, examples: Examples) -> Floats:
    """Scale each feature by its Fisher ratio: the variance between classes over that within."""
    example_features = features.values[examples.superpixels]
    class_means = examples.targets.T @ example_features / examples.targets.sum(axis=0)[:, None]
    # What each example's features would be if they depended on its class alone.
    explained = examples.targets @ class_means
    between = explained.var(axis=0) + _BETWEEN_CLASS_FLOOR
    within = np.square(example_features - explained).mean(axis=0) + _WITHIN_CLASS_FLOOR
    weights = features.prior_weights * (between / within) ** _FISHER_EXPONENT
    return np.asarray(features.values * (weights / np.linalg.norm(weights)).astype(np.float32))


def kernel_regression(features: Floats, examples: Examples) -> tuple[Floats, Floats]:
    """Return each class's score, from about 0 to 1, and the distance to its nearest example.

    Both are (classes, superpixels).
    """
    points = features / np.float32(_KERNEL_WIDTH)
    example_points = points[examples.superpixels]
    class_count = len(examples.class_starts)
    distances = np.hstack([part for _, part in _distances(example_points, example_points)])
    kernel = np.exp(-distances.astype(float))
    kernel[np.diag_indices_from(kernel)] += _KERNEL_RIDGE / examples.weights
    # The targets are centred, so that far from all examples every class scores 1 / class_count.
    coefficients = np.linalg.solve(kernel, examples.targets - 1 / class_count).T.astype(np.float32)

    scores = np.empty((class_count, len(points)), np.float32)
    nearest = np.empty_like(scores)
    for chunk, distances in _distances(example_points, points):
        nearest[:, chunk] = _minimum_by_class(distances, examples)
        similarities = np.exp(np.negative(distances, out=distances), out=distances)
        scores[:, chunk] = coefficients @ similarities
    return scores + np.float32(1 / class_count), nearest * np.float32(_KERNEL_WIDTH)


def linear_regression(features: Floats, examples: Examples) -> Floats:
    """Return each class's score, from -0.5 to 1.5, as (classes, superpixels)."""
    example_features = features[examples.superpixels].astype(float)
    mean_features = np.average(example_features, axis=0, weights=examples.weights)
    mean_targets = np.average(examples.targets, axis=0, weights=examples.weights)
    example_features -= mean_features
    # Solve the normal equations of weighted ridge regression, on centred features and targets.
    weighted = example_features.T * examples.weights
    ridge = _LINEAR_RIDGE * examples.weights.sum() * np.eye(example_features.shape[1])
    scatter = weighted @ example_features + ridge
    coefficients = np.linalg.solve(scatter, weighted @ (examples.targets - mean_targets))
    intercepts = mean_targets - mean_features @ coefficients
    scores = features @ coefficients.astype(np.float32) + intercepts.astype(np.float32)
    return np.asarray(scores.T.clip(-0.5, 1.5))


def distance_to_examples(points: Floats, queries: Ints, examples: Examples) -> Floats:
    """Return the distance from the rows `queries` of `points` to each class's nearest example."""
    chunks = _distances(points[examples.superpixels], points[queries])
    return np.hstack([_minimum_by_class(distances, examples) for _, distances in chunks])


def _minimum_by_class(distances: Floats, examples: Examples) -> list[Floats]:
    bounds = pairwise([*examples.class_starts, None])
    return [distances[start:stop].min(axis=0) for start, stop in bounds]


def _distances(example_points: Floats, points: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield chunks of the points, each with its (examples, points) Euclidean distances."""
    # With two more columns, one matrix product gives |a - b|² = -2 a·b + |a|² + |b|².
    left = np.column_stack(
        [-2 * example_points, _squared_norms(example_points), np.ones(len(example_points), "f4")]
    )
    right = np.column_stack([points, np.ones(len(points), "f4"), _squared_norms(points)])
    for start in range(0, len(points), _SUPERPIXELS_PER_CHUNK):
        chunk = slice(start, start + _SUPERPIXELS_PER_CHUNK)
        squares = left @ right[chunk].T
        # Rounding can make a square slightly negative.
        yield chunk, np.sqrt(np.abs(squares, out=squares), out=squares)


def _squared_norms(points: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", points, points))

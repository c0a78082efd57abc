"""Looks: how much each superpixel resembles the marked ones of each class."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._labelling.looks import Looks

_EXAMPLES = 200
"""About the most marked superpixels that are learnt from. The time of a stroke follows it."""
_TELLING = 0.35
"""The power of its separation of the classes by which a feature's say grows. More overfits."""
_REACH, _RIDGE = 2.0, 0.3
"""The distance in looks over which likeness falls by e, and the doubt in a single example."""
_FULL_INK = 8
"""A superpixel with fewer marked pixels may only have been grazed, and is trusted less."""
_AT_ONCE = 512
"""Superpixels whose distances to all the examples stay in the processor's cache."""


class Examples(NamedTuple):
    """Some marked superpixels, in the order of their classes, and where each class starts."""

    rows: Ints
    starts: Ints
    targets: Floats
    trust: Floats

    @classmethod
    def of(cls, ink: Ints) -> "Examples":
        """An even sample of each class's marks, in which small classes lose the least."""
        marks = [np.flatnonzero(column) for column in ink.T]
        counts = np.array([mark.size for mark in marks])
        wanted = np.minimum(np.ceil(_EXAMPLES * counts**0.75 / (counts**0.75).sum()), counts)
        wanted = wanted.astype(np.intp)
        rows = np.concatenate(
            [mark[np.arange(n) * mark.size // n] for mark, n in zip(marks, wanted, strict=True)]
        )
        amounts = ink[rows].sum(axis=1)
        trust = np.minimum(amounts / _FULL_INK, 1)
        return cls(rows, wanted.cumsum() - wanted, ink[rows] / amounts[:, None], trust)


def weighted(looks: Looks, examples: Examples) -> Floats:
    """The features, each scaled by how well it tells the examples' classes apart."""
    seen, targets = looks.features[examples.rows], examples.targets
    expected = targets @ (targets.T @ seen / targets.sum(axis=0)[:, None])
    between, within = expected.var(axis=0), np.square(seen - expected).mean(axis=0)
    says = looks.says * ((between + 0.02) / (within + 0.1)) ** _TELLING
    return np.asarray(looks.features * (says / np.linalg.norm(says)).astype(np.float32))


def regression(features: Floats, examples: Examples) -> tuple[Floats, Floats]:
    """A kernel ridge regression's share of each class, and the distance to its nearest example.

    Both are (classes, superpixels).
    """
    left, right = _lifted(features / np.float32(_REACH), examples)
    classes = len(examples.starts)
    kernel = np.exp(-_distances(left, right[examples.rows]).astype(float))
    kernel[np.diag_indices_from(kernel)] += _RIDGE / examples.trust
    weights = np.linalg.solve(kernel, examples.targets - 1 / classes).T.astype(np.float32)
    shares, nearest = np.empty((2, classes, len(features)), np.float32)
    for first in range(0, len(features), _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        gaps = _distances(left, right[part])
        nearest[:, part] = _least(gaps, examples)
        shares[:, part] = weights @ np.exp(np.negative(gaps, out=gaps), out=gaps)
    return shares + np.float32(1 / classes), nearest * np.float32(_REACH)


def linear(features: Floats, examples: Examples) -> Floats:
    """A ridge regression's share of each class. It goes on evenly where there is no example."""
    seen, trust, targets = features[examples.rows].astype(float), examples.trust, examples.targets
    centre, prior = (np.average(each, axis=0, weights=trust) for each in (seen, targets))
    seen -= centre
    scatter = seen.T * trust @ seen + 0.05 * trust.sum() * np.eye(len(centre))
    weights = np.linalg.solve(scatter, seen.T * trust @ (targets - prior))
    shares = features @ weights.astype(np.float32) + (prior - centre @ weights).astype(np.float32)
    return np.asarray(shares.clip(-0.5, 1.5))


def nearest_example(places: Floats, wanted: Ints, examples: Examples) -> Floats:
    """How far each class's nearest example is from the `wanted` superpixels: (classes, wanted)."""
    left, right = _lifted(places, examples)
    parts = np.split(right[wanted], range(_AT_ONCE, len(wanted), _AT_ONCE))
    return np.hstack([_least(_distances(left, part), examples) for part in parts])


def _least(gaps: Floats, examples: Examples) -> list[Floats]:
    return [gaps[start:stop].min(axis=0) for start, stop in pairwise([*examples.starts, None])]


def _lifted(points: Floats, examples: Examples) -> tuple[Floats, Floats]:
    """Rows for the examples and for all points, whose products are their squared distances."""
    squares, ones = np.einsum("ij,ij->i", points, points), np.ones(len(points), np.float32)
    rows = examples.rows
    left = np.column_stack([-2 * points[rows], squares[rows], ones[rows]])
    return left, np.column_stack([points, ones, squares])


def _distances(left: Floats, right: Floats) -> Floats:
    squares = left @ right.T
    return np.asarray(np.sqrt(np.abs(squares, out=squares), out=squares))

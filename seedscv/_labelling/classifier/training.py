"""Training the multilayer perceptron of a pixel classifier, with pseudo-labels and augmentation.

The user's scribbles, called *strokes*, cover few pixels and avoid the boundaries. So the perceptron
also learns from pseudo-labels: the classes that a `Labeller`, seedscv's interactive segmentation,
gave to the rest of each painted image. Random changes of brightness, colour and contrast then
prepare it for images that were exposed or stained a little differently.

These changes are applied directly to the feature vectors. `descriptions` gives the channel and the
kind of each feature. A *level* feature is a local intensity, such as a Gaussian mean. A *contrast*
feature is the square root of a local difference, such as a gradient magnitude.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Floats, Ints
from seedscv._labelling.classifier.perceptron import (
    Perceptron,
    train_perceptron,
    within_class_deviations,
)
from seedscv._labelling.classifier.pixel_features import FeatureKind, PixelFeature

_EXAMPLE_COUNT = 40_000
"""The number of examples that are drawn for training, each with its own augmentation."""
_STROKE_SHARE = 0.15
"""The weight of the painted pixels among the examples. The pseudo-labels have the rest."""
_BALANCE_EXPONENT = 0.5
"""An example's weight is divided by this power of its class's total weight. At 1, all classes weigh
the same, so rare classes are missed less often, but have more false positives."""
_LEVEL_SHIFT = 0.7
"""The typical random shift of a channel, in its standard deviations within a class. More tolerates
larger changes between images, and relies less on the absolute values."""
_CONTRAST_CHANGE = 0.35
"""The typical random change of the contrast, as the logarithm of a factor."""


class LabelledPixels(NamedTuple):
    """A sample of the pixels of one training image."""

    features: Floats
    """(pixels, features)"""
    targets: Ints
    """The index of each pixel's class."""
    is_painted: Bools
    """Whether the class comes from a stroke. Otherwise it is a pseudo-label."""

    def select(self, chosen: Bools) -> "LabelledPixels":
        """Return some of the pixels."""
        return LabelledPixels(self.features[chosen], self.targets[chosen], self.is_painted[chosen])


def train_on_samples(
    samples: list[LabelledPixels],
    descriptions: list[PixelFeature],
    class_count: int,
    rng: np.random.Generator,
) -> Perceptron:
    """Train a perceptron on the samples of all the images."""
    # If an image lacks a class, a first network, trained on strokes alone, vets the pseudo-labels.
    if any(np.unique(sample.targets).size < class_count for sample in samples):
        painted = [sample.select(sample.is_painted) for sample in samples]
        from_strokes = _train(painted, descriptions, class_count, rng)
        samples = [_without_unpainted_classes(sample, from_strokes) for sample in samples]
    return _train(samples, descriptions, class_count, rng)


def _without_unpainted_classes(sample: LabelledPixels, from_strokes: Perceptron) -> LabelledPixels:
    """Drop the pseudo-labels of pixels that look like a class which this image has no stroke of.

    The image's `Labeller` did not know of that class, so it had to give them a wrong one.
    """
    predicted = from_strokes.probabilities(sample.features.T).argmax(axis=0)
    return sample.select(sample.is_painted | np.isin(predicted, sample.targets))


def _train(
    samples: list[LabelledPixels],
    descriptions: list[PixelFeature],
    class_count: int,
    rng: np.random.Generator,
) -> Perceptron:
    features, targets, is_painted = map(np.concatenate, zip(*samples, strict=True))
    painted_count = int(np.count_nonzero(is_painted))
    other_count = max(is_painted.size - painted_count, 1)
    weights = np.where(is_painted, _STROKE_SHARE / painted_count, (1 - _STROKE_SHARE) / other_count)
    # Divide by a power of each class's total weight, so that rare classes are drawn more often.
    weights /= np.bincount(targets, weights)[targets] ** _BALANCE_EXPONENT
    chosen = rng.choice(weights.size, _EXAMPLE_COUNT, p=weights / weights.sum())
    augmented = _augment(features[chosen], targets[chosen], descriptions, rng)
    return train_perceptron(augmented, targets[chosen], class_count, rng)


def _augment(
    features: Floats, targets: Ints, descriptions: list[PixelFeature], rng: np.random.Generator
) -> Floats:
    """Change each example as if its image had other levels and another contrast."""
    deviations = within_class_deviations(features, targets)
    # Many examples change only a little, so that small differences between classes are learnt too.
    strengths = rng.uniform(0, 2, (len(features), 1))
    gains = rng.lognormal(0, _CONTRAST_CHANGE * strengths)
    augmented = features.copy()
    is_contrast = np.array([feature.kind is FeatureKind.CONTRAST for feature in descriptions])
    # These features are square roots of differences, so they scale with the root of the gain.
    augmented[:, is_contrast] *= np.sqrt(gains)

    is_level = np.array([feature.kind is FeatureKind.LEVEL for feature in descriptions])
    channels = np.array([feature.channel for feature in descriptions])
    for channel in np.unique(channels):
        columns = np.flatnonzero(is_level & (channels == channel))  # The first is the finest.
        own_levels = features[:, columns[:1]]
        shifts = rng.normal(0, _LEVEL_SHIFT * deviations[columns[0]] * strengths)
        # A pixel's own level is shifted, and the gain scales how its surroundings differ from it.
        surroundings = features[:, columns] - own_levels
        augmented[:, columns] = own_levels + shifts + gains * surroundings
    return augmented

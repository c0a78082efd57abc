"""Compute the features from which a small neural network classifies superpixels, given scribbles.

This is stacking: five base models rate each class in each superpixel, and a pretrained perceptron,
the *fusion network*, combines their outputs (the *evidence*). The base models are:

- a random walker on the graph of superpixels;
- a seeded watershed on a ridge map, in which thin lines such as membranes (*walls*) are high;
- three *appearance models* of colour and texture: kernel ridge regression, linear ridge regression
  and linear discriminant analysis.

Statistics of each class and of the whole image are added, from which the network learns which base
model to trust.

The user's scribbles are called *strokes*. A superpixel that a stroke touches is a *seed*, and the
*examples* are the seeds that the appearance models learn from. A model's *recall* says how well it
predicts a class's seeds when they are held out. To *diffuse* values is to average them repeatedly
among neighbouring superpixels.

After any change here, train the network again with ``python -m benchmarks.labelling``.
"""

from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Floats, Ints
from seedscv._labelling import appearance
from seedscv._labelling.discriminant import discriminate
from seedscv._labelling.graph import diffuse
from seedscv._labelling.random_walker import WalkResult, random_walk
from seedscv._labelling.superpixels import Superpixels
from seedscv._labelling.watershed import flood


class Evidence(NamedTuple):
    """The inputs of the fusion network."""

    local: Floats
    """The inputs that differ between superpixels, as (classes, inputs, superpixels)."""
    per_class: Floats
    """The inputs that describe a whole class, as (classes, inputs)."""


def collect_evidence(superpixels: Superpixels, seed_counts: Ints) -> Evidence:
    """Run every model, given the number of marked pixels as (superpixels, classes)."""
    features = superpixels.features
    examples = appearance.Examples.sample(seed_counts)
    kernel_scores, feature_distances = appearance.kernel_regression(
        appearance.fisher_weighted(features, examples), examples
    )
    linear_scores = appearance.linear_regression(
        features.values[:, : features.spectral_count], examples
    )
    walk = random_walk(superpixels, seed_counts)
    watershed = flood(superpixels.reliefs, superpixels.borders, seed_counts)
    discriminant = discriminate(features.values, examples)

    # The constants in the logarithms bound them where a distance or a probability is 0.
    similarity = -np.log(feature_distances + 0.1)
    proximity = -np.log(_distance_to_strokes(superpixels, examples) + 0.02)
    # The network sees one class at a time, so it also gets the maximum of these over all classes.
    compared = [kernel_scores, walk.probabilities, similarity, proximity]
    local = [
        *compared,
        *(np.broadcast_to(values.max(axis=0), values.shape) for values in compared),
        # The context of each superpixel. The last argument is the number of diffusion steps.
        diffuse(superpixels.neighbour_mean, kernel_scores, 1),
        diffuse(superpixels.edge_aware_mean, kernel_scores, 4),
        diffuse(superpixels.neighbour_mean, walk.probabilities, 3),
        np.log(walk.probabilities + 0.003),
        linear_scores,
        discriminant.probabilities,
        # The fourth power fades this input out unless the model does well in cross-validation.
        discriminant.probabilities * np.float32(discriminant.recalls.mean() ** 4),
        watershed.basins,
        # The watershed's result, scaled by the weakest ridge that encloses any class.
        watershed.basins * np.float32(watershed.wall_heights.min().clip(0, 3)),
        # The ridge map at the superpixel, times its mean under the class's strokes. This is high on
        # membranes for a class that was painted on membranes.
        np.outer(watershed.seed_heights.clip(-2, 2), watershed.heights.clip(-3, 3)).astype("f4"),
    ]
    per_class = _class_statistics(
        superpixels, seed_counts, examples, walk, kernel_scores, similarity
    )
    # How far each class can trust each model. Clipping bounds the network's inputs.
    qualities = np.column_stack(
        [
            discriminant.recalls,
            discriminant.separations,
            watershed.wall_heights.clip(-2, 5),
            watershed.seed_heights.clip(-3, 3),
            # The mean number of marked pixels in a marked superpixel, which reflects the brush.
            np.log(seed_counts.sum(axis=0) / np.count_nonzero(seed_counts, axis=0)).clip(0, 3.5),
        ]
    )
    mean_qualities = np.broadcast_to(qualities.mean(axis=0), qualities.shape)
    per_class = np.hstack([per_class, qualities, mean_qualities])
    return Evidence(np.stack(local, axis=1), per_class.astype(np.float32))


def _distance_to_strokes(superpixels: Superpixels, examples: appearance.Examples) -> Floats:
    """Return the (classes, superpixels) distances in space.

    For speed, one superpixel stands for each group of nearby superpixels.
    """
    groups = superpixels.groups
    representatives = np.empty(groups.max() + 1, np.intp)
    representatives[groups] = np.arange(superpixels.count)
    distances = appearance.distance_to_examples(superpixels.positions, representatives, examples)
    return distances.take(groups, 1)


def _class_statistics(
    superpixels: Superpixels,
    seed_counts: Ints,
    examples: appearance.Examples,
    walk: WalkResult,
    kernel_scores: Floats,
    similarity: Floats,
) -> Floats:
    """Describe each class, and the task as a whole, as (classes, statistics).

    When colour and texture alone separate the classes, the kernel regression confidently predicts
    many separate regions that the random walker does not reach. These statistics show that.
    """
    class_count = seed_counts.shape[1]
    is_predicted = (kernel_scores == kernel_scores.max(axis=0)).astype(np.float32)
    # Areas are counted in superpixels. Adding 1 keeps the divisions below defined.
    predicted_areas = is_predicted.sum(axis=1) + 1
    walk_areas = walk.probabilities.sum(axis=1) + 1
    seeded_areas = np.bincount(np.flatnonzero(seed_counts) % class_count)

    def mean_where_predicted(values: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", is_predicted, values) / predicted_areas)

    # The share of the appearance model's prediction that the random walker confirms.
    agreement = mean_where_predicted(walk.probabilities)
    # The root mean square distance of each class's examples from their centre.
    stroke_extents = [
        superpixels.positions[members].var(axis=0).sum() ** 0.5
        for members in np.split(examples.superpixels, examples.class_starts[1:])
    ]
    statistics = np.array(
        [
            walk.recalls,
            1 / walk.stroke_counts,
            agreement,
            # The converse: the share of the walker's area that the appearance model confirms.
            agreement * predicted_areas / walk_areas,
            mean_where_predicted(kernel_scores),
            mean_where_predicted(similarity),
            # How contiguous the predicted area is.
            mean_where_predicted(diffuse(superpixels.neighbour_mean, is_predicted, 1)),
            stroke_extents,
        ]
    )
    # The logarithm of each class's area divided by the mean area of a class.
    relative_areas = [
        np.log(class_count * areas / areas.sum() + 0.01)
        for areas in (seeded_areas, walk_areas, predicted_areas)
    ]
    seed_density = np.log(seeded_areas / superpixels.count).clip(-8, -2)
    of_task = np.append(statistics.mean(axis=1), [seed_density.mean(), 1 / class_count])
    of_class = np.column_stack([*statistics, *relative_areas, seed_density])
    return np.hstack([of_class, np.tile(of_task, (class_count, 1))])

"""Simple methods of labelling from strokes, from scikit-image, scikit-learn and OpenCV.

Each takes a `Task`, does the work that needs no strokes, and returns a function of the strokes.
"""

from functools import partial

import cv2
import numpy as np
from skimage import color, feature, filters, segmentation
from sklearn.ensemble import RandomForestClassifier


def _channel_axis(task):
    return None if task.values.ndim == task.truth.ndim else -1


def _lab_or_grey(task):
    return task.values.astype(float) if _channel_axis(task) is None else color.rgb2lab(task.values)


def random_walker(task, beta):
    values = _lab_or_grey(task)
    values /= np.ptp(values)

    def label(strokes):
        classes, numbered = np.unique(strokes, return_inverse=True)
        seeds = numbered.reshape(strokes.shape)
        options = {"beta": beta, "mode": "bf", "channel_axis": _channel_axis(task)}
        return classes[segmentation.random_walker(values, seeds, **options)]

    return label


def watershed(task):
    """Flood the gradient magnitude."""
    values = _lab_or_grey(task)
    planes = [values] if _channel_axis(task) is None else np.moveaxis(values, -1, 0)
    gradient = np.sqrt(sum(filters.sobel(filters.gaussian(plane, 1)) ** 2 for plane in planes))
    return partial(segmentation.watershed, gradient)


def dark_wall_watershed(task):
    """Flood a grey image that is inverted and blurred, so that dark membranes are ridges."""
    return partial(segmentation.watershed, -filters.gaussian(task.values, 2))


def _forest_features(task):
    values = task.values.astype(np.float32)
    return feature.multiscale_basic_features(values, channel_axis=_channel_axis(task), workers=1)


def _fit_trees(features, strokes):
    pairs = zip(features, strokes, strict=True)
    examples = np.concatenate([of_image[marks > 0] for of_image, marks in pairs])
    targets = np.concatenate([marks[marks > 0] for marks in strokes])
    return RandomForestClassifier(50, random_state=0).fit(examples, targets)


def _predict(trees, features):
    return trees.predict(features.reshape(-1, features.shape[-1])).reshape(features.shape[:-1])


def forest(task):
    """Classify the pixels of the painted image itself with a random forest."""
    features = _forest_features(task)
    return lambda strokes: _predict(_fit_trees([features], [strokes]), features)


def fit_forest(tasks, strokes):
    """Train a random forest on painted images. Return a function that classifies another task."""
    trees = _fit_trees(map(_forest_features, tasks), strokes)
    return lambda task: _predict(trees, _forest_features(task))


def grabcut(task):
    """Cut out class 2 from class 1. It takes no more classes."""
    picture = np.dstack([task.values] * 3) if _channel_axis(task) is None else task.values

    def label(strokes):
        start = np.array([cv2.GC_PR_BGD, cv2.GC_BGD, cv2.GC_FGD], np.uint8)[strokes]
        return 1 + cv2.grabCut(picture, start, None, None, None, 5, cv2.GC_INIT_WITH_MASK)[0] % 2

    return label

"""Simulate the ways in which people paint: points, dabs, lines, long strokes and filled polygons.

Every function takes a label map in which 0 is void, and returns strokes in which 0 is unmarked. A
mark stays inside the class that it starts in. Marks prefer the interior of a class, but not always,
and a class of many objects gets marks on only some of them.
"""

import cv2
import numpy as np

_CANDIDATES = 3
"""A mark starts at the farthest of this many random pixels from the earlier marks of its class."""


def _point(canvas, start, depth, rng):
    canvas[start] = 1


def _dab(canvas, start, depth, rng):
    cv2.circle(canvas, start[::-1], int(rng.integers(2, 6)), 1, cv2.FILLED)


def _short_line(canvas, start, depth, rng):
    angle = rng.uniform(0, np.pi)
    half = rng.uniform(5, 15) * np.array([np.cos(angle), np.sin(angle)])
    ends = np.rint([start[::-1] - half, start[::-1] + half]).astype(np.int32)
    cv2.polylines(canvas, [ends], False, 1, int(rng.integers(1, 4)))


def _long_stroke(canvas, start, depth, rng):
    """Draw a gentle curve across much of the image, lifting the brush near other classes."""
    angles = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.15, rng.integers(12, 40)).cumsum()
    path = (10 * np.column_stack([np.cos(angles), np.sin(angles)])).cumsum(axis=0)
    path += start[::-1] - path[len(path) // 2]
    stroke = np.zeros_like(canvas)
    cv2.polylines(stroke, [np.rint(path).astype(np.int32)], False, 1, int(rng.integers(1, 5)))
    canvas[(stroke > 0) & (depth >= min(depth[start], 3))] = 1


def _polygon(canvas, start, depth, rng):
    corner_count = rng.integers(4, 8)
    angles = 2 * np.pi * (np.arange(corner_count) + rng.random(corner_count) / 2) / corner_count
    radii = np.clip(depth[start], 4, 45) * rng.uniform(0.7, 1.3, (corner_count, 1))
    corners = start[::-1] + radii * np.column_stack([np.cos(angles), np.sin(angles)])
    cv2.fillPoly(canvas, [np.rint(corners).astype(np.int32)], 1)


STYLES = {
    "points": (_point, 10),
    "dabs": (_dab, 5),
    "short lines": (_short_line, 4),
    "long strokes": (_long_stroke, 2),
    "polygons": (_polygon, 3),
}
"""For each style, the function that draws one mark, and the usual number of marks of a class."""


def _depth_in(region):
    """Return each pixel's distance to the outside of a region, or to the edge of the image."""
    padded = np.pad(region, 1).view(np.uint8)
    return cv2.distanceTransform(padded, cv2.DIST_L2, 5)[1:-1, 1:-1]


def paint(truth, style, rng, effort=1.0):
    """Paint every class in one of the `STYLES`. `effort` multiplies the number of marks."""
    draw_mark, usual_count = STYLES[style]
    strokes = np.zeros(truth.shape, np.int32)
    areas = np.bincount(truth.ravel())
    classes = 1 + np.flatnonzero(areas[1:])
    for number in classes:
        region = truth == number
        depth = _depth_in(region)
        min_depth = min(np.quantile(depth[region], rng.uniform(0.2, 0.6)), 8)
        interior = np.argwhere(depth >= min_depth)
        relative_area = areas[number] / areas[classes].mean()
        canvas = np.zeros(truth.shape, np.uint8)
        starts = np.empty((0, 2))
        for _ in range(max(round(usual_count * effort * relative_area**0.3), 1)):
            candidates = interior[rng.integers(len(interior), size=_CANDIDATES)]
            distances = np.linalg.norm(candidates[:, None] - starts, axis=2)
            start = candidates[distances.min(axis=1, initial=np.inf).argmax()]
            draw_mark(canvas, tuple(start.tolist()), depth, rng)
            starts = np.vstack([starts, start])
        strokes[(canvas > 0) & region] = number
    return strokes


def paint_instances(instances, classes, style, rng):
    """Put one mark near the middle of each object that has a class.

    `instances` gives each object a number, and ``classes[number]`` is its class, or 0 for none.
    """
    draw_mark, _ = STYLES[style]
    strokes = np.zeros(instances.shape, np.int32)
    for number in np.flatnonzero(classes):
        region = instances == number
        depth = _depth_in(region)
        middle = np.argwhere(depth >= rng.uniform(0.6, 1) * depth.max())
        canvas = np.zeros(instances.shape, np.uint8)
        draw_mark(canvas, tuple(rng.choice(middle).tolist()), depth, rng)
        strokes[(canvas > 0) & (depth >= min(depth.max(), 3))] = classes[number]
    return strokes

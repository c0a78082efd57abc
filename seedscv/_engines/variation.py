"""How an image varies from pixel to pixel, judged on a few of its rows."""

import operator
from typing import NamedTuple

from seedscv._core.arrays import Bools, Bytes
from seedscv._core.libraries.cv import load_cv2
from seedscv_reference import Scene

_ROWS, _LONGEST = 12, 4096


class Variation(NamedTuple):
    """What noise and texture an image has.

    Attributes
    ----------
    roughness : float
        The mean colour distance between neighbours.
    contrast : float
        The deviation of the colours, as a colour distance.
    sharpness : float
        The mean change of their difference from one pair to the next, over its mean size. It is
        infinite where nothing changes.
    rows : (rows, length, C) ndarray of uint8
        The sample.
    """

    roughness: float
    contrast: float
    sharpness: float
    rows: Bytes

    def pixels(self) -> Bytes:
        """The sample as one line, (S, C)."""
        return self.rows.reshape(-1, self.rows.shape[2])


def measure_variation(scene: Scene, mask: Bools | None) -> Variation:
    """Look along some rows, or along the columns of an image that is only a few pixels wide."""
    cv2, colours = load_cv2(), scene.colours
    if colours.shape[1] < min(colours.shape[0], _ROWS):
        colours, mask = colours.swapaxes(0, 1), None if mask is None else mask.T
    step = max(len(colours) // _ROWS, 1)
    rows = colours[step // 2 :: step]
    if mask is not None:  # joined into one row, with a false step at each gap
        rows = rows[mask[step // 2 :: step]][None]
    rows = rows[:, : _LONGEST * _ROWS]
    if rows.shape[1] < 3:
        return Variation(0.0, 0.0, float("inf"), rows)
    steps = cv2.subtract(rows[:, 1:], rows[:, :-1], dtype=cv2.CV_16S)
    moved = cv2.norm(steps, cv2.NORM_L1) / (rows.shape[1] - 1)
    turned = cv2.norm(steps[:, 1:], steps[:, :-1], cv2.NORM_L1) / (rows.shape[1] - 2)
    # Every channel but the first has the last one's weight, near enough.
    first = cv2.norm(steps[..., 0], cv2.NORM_L1) / (rows.shape[1] - 1) if steps.ndim > 2 else moved
    roughness = (scene.weights[0] * first + scene.weights[-1] * (moved - first)) / len(rows)
    deviations = cv2.meanStdDev(rows)[1].ravel().tolist()
    contrast = sum(map(operator.mul, deviations, scene.weights))
    return Variation(roughness, contrast, turned / moved if moved else float("inf"), rows)

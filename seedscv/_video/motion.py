"""How the superpixels of one frame moved in the next, judged on thumbnails."""

from dataclasses import dataclass

import numpy as np

from seedscv._core.cv import load_cv2
from seedscv_reference.arrays import Bools, Bytes, Floats, Ints
from seedscv_reference.scene import Scene

_THUMBNAIL_SUPERPIXEL = 6
"""The least side of a superpixel in a thumbnail: the precision of motion against its cost."""
_WINDOW = (9, 9)
_STEPS, _PRECISION = 8, 0.05
_PYRAMID_LEVELS = 3
_RELIT = 4
_CUT_RESIDUAL = 0.58
"""Frames are unrelated if, after motion, they differ by this share of their own contrast."""
_NOISE = 1


@dataclass(frozen=True)
class Thumbnail:
    """Up to three channels of a scene, `scale` times smaller."""

    colours: Bytes
    scale: int

    def at(self, rows: Ints, columns: Ints) -> Floats:
        """The colours at these pixels of the scene."""
        height, width, channels = self.colours.shape
        place = np.minimum(rows // self.scale, height - 1) * width
        place = place + np.minimum(columns // self.scale, width - 1)
        return np.array(
            self.colours.reshape(-1, channels).take(place.ravel(), 0).T, "f4", order="C"
        )


def make_thumbnail(scene: Scene, mask: Bools | None, mean_size: int) -> Thumbnail:
    """Shrink a scene until its superpixels are a few pixels across."""
    cv2, small, scale = load_cv2(), scene.colours[..., :3], 1
    if mask is not None:
        small = small * mask[..., None]
    while mean_size >= (2 * scale * _THUMBNAIL_SUPERPIXEL) ** 2 and min(small.shape[:2]) >= 2:
        height, width = small.shape[0] // 2, small.shape[1] // 2
        even = small[: 2 * height, : 2 * width]
        small = np.atleast_3d(cv2.resize(even, (width, height), interpolation=cv2.INTER_AREA))
        scale *= 2
    return Thumbnail(small.copy(), scale)


def track(before: Thumbnail, after: Thumbnail, centres: Floats) -> Floats:
    """How far each (row, column) moved, in pixels. One that is lost moves with the majority."""
    cv2 = load_cv2()
    points = np.ascontiguousarray(centres[:, ::-1] / before.scale, np.float32)
    frames = [np.ascontiguousarray(thumbnail.colours[..., 0]) for thumbnail in (before, after)]
    if min(frames[0].shape) < _WINDOW[0]:
        return np.zeros_like(centres)
    # The tracker assumes constant brightness, which exposure and a newly stretched range break.
    (mean, spread), (new_mean, new_spread) = (np.ravel(cv2.meanStdDev(frame)) for frame in frames)
    gain = (new_spread + 1) / (spread + 1)
    if abs(new_mean - mean) + abs(new_spread - spread) > _RELIT:
        frames[0] = cv2.addWeighted(frames[0], gain, frames[0], 0, new_mean - gain * mean)
    until = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, _STEPS, _PRECISION
    moved, status, _ = cv2.calcOpticalFlowPyrLK(
        *frames, points, None, winSize=_WINDOW, maxLevel=_PYRAMID_LEVELS, criteria=until
    )
    shifts = (moved.reshape(-1, 2) - points)[:, ::-1] * before.scale
    found = (status.ravel() > 0) & np.isfinite(shifts).all(axis=1)
    shifts[~found] = np.median(shifts[found], axis=0) if found.any() else 0
    return np.asarray(shifts)


def is_cut(before: Floats, after: Floats) -> bool:
    """Whether two (channels, N) sets of colours, matched by motion, show different scenes."""
    if before.shape != after.shape:
        return True
    centred = [side - side.mean(axis=1, keepdims=True) for side in (before, after)]
    old, new = (side / (abs(side).mean() + _NOISE) for side in centred)
    return bool(abs(old - new).mean() > _CUT_RESIDUAL)

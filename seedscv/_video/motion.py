"""How each superpixel moved."""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Ints
from seedscv._core.libraries.cv import load_cv2
from seedscv._video.cells import Singles, at, distance
from seedscv._video.memory import Memory

_LEAST_SIDE = 32
"""OpenCV's DIS can crash on a smaller picture."""
_SPREAD, _FAINT = 48, 4
"""Frames are brought to the first deviation, from their own plus the second, which spares noise."""
_BY_ITSELF = 0.25
"""The cells a frame by which a superpixel must leave the camera's motion to count as an object."""
_PATCH_STRIDE, _DESCENT_STEPS = 6, 8
"""How densely and how long DIS searches: small objects against time."""


@dataclass(frozen=True)
class Motion:
    """How the superpixels move. Pairs are (2, count), down and across.

    Attributes
    ----------
    shifts, steps, remainders : (2, count) ndarray
        How far each goes in cells, how far in whole pixels, and what that leaves over.
    resting : (count,) ndarray of bool
        Those that stay exactly as they are.
    camera : (2,) ndarray
        The shift of most.
    independence : (count,) ndarray
        From 0 for one that moves with the camera to 1 for one that clearly moves by itself.
    """

    shifts: Singles
    steps: Ints
    remainders: Singles
    resting: Bools
    camera: Singles
    independence: Singles

    @classmethod
    def of(cls, last: Memory, shifts: Singles, resting: Bools) -> "Motion":
        """The motion by these shifts, and by what the last frame left over."""
        shifts = shifts * ~resting
        exact, camera = shifts * last.cells.size + last.remainders, camera_shift(shifts)
        steps = np.rint(exact)
        independence = np.minimum(distance(shifts, camera[:, None]) / _BY_ITSELF, 1)
        return cls(shifts, steps.astype(np.intp), exact - steps, resting, camera, independence)

    def arrivals(self, last: Memory, movers: Ints, rows: Ints, columns: Ints) -> Ints:
        """The label that comes to the middle of each cell, if it moves as its mover does."""
        down = last.cells.centres[0].take(rows) - self.steps[0].take(movers)
        across = last.cells.centres[1].take(columns) - self.steps[1].take(movers)
        return at(last.labels, down, across)


def _grey(plane: Singles) -> Bytes:
    """A plane at half its size and a standard exposure."""
    cv2 = load_cv2()
    odd = cv2.copyMakeBorder(plane, 0, len(plane) % 2, 0, plane.shape[1] % 2, cv2.BORDER_REPLICATE)
    half = cv2.resize(odd, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    mean, spread = (value.item() for value in cv2.meanStdDev(half))
    gain = _SPREAD / (spread + _FAINT)
    grey = np.rint(gain * half + (128 - gain * mean)).clip(0, 255).astype(np.uint8)
    below, beside = (max(_LEAST_SIDE - side, 0) for side in grey.shape)
    return np.asarray(cv2.copyMakeBorder(grey, 0, below, 0, beside, cv2.BORDER_REPLICATE))


def _flow(before: Singles, after: Singles) -> Singles:
    """Where every second cell went, across and down, by the channel with the most contrast."""
    cv2 = load_cv2()
    channel = after[:, ::8, ::8].std(axis=(1, 2)).argmax()
    search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(0)
    search.setPatchStride(_PATCH_STRIDE)
    search.setGradientDescentIterations(_DESCENT_STEPS)
    flow = search.calc(_grey(before[channel]), _grey(after[channel]), None)
    return np.asarray(2 * cv2.patchNaNs(flow, 0))


def shifts_of(last: Memory, planes: Singles) -> Singles:
    """How many cells down and across each superpixel went, (2, count): the median of its flow.

    The flow itself is blurred across the outline of a moving object, and would drag labels over.
    """
    owners, reach = last.owners[::2, ::2], max(last.owners.shape)
    flow = _flow(last.planes, planes).clip(-reach, reach)[: len(owners), : owners.shape[1]]
    sizes = np.bincount((owners + 1).ravel(), minlength=last.count + 1)
    is_seen = sizes[1:] > 0
    seen, shifts = np.flatnonzero(is_seen), np.zeros((2, last.count), np.float32)
    if seen.size:
        middles, apart = (sizes.cumsum() - (sizes + 1) // 2)[seen + 1], 4.0 * reach
        # Set apart by their labels, the flows of all superpixels are ordered by one sort.
        offsets = owners * apart
        for shift, axis in zip(shifts, (1, 0), strict=True):
            shift[seen] = np.sort(offsets + flow[..., axis], axis=None)[middles] - seen * apart
        shifts[:, ~is_seen] = camera_shift(shifts[:, seen])[:, None]
    return shifts


def camera_shift(shifts: Singles) -> Singles:
    """How most superpixels moved."""
    return np.sort(shifts, axis=1)[:, shifts.shape[1] // 2]

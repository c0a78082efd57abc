"""What changed between two frames beside motion: the scene, the light, or nothing but noise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools
from seedscv._core.libraries.cv import load_cv2
from seedscv._video.cells import Singles, blurred, distance, sizes_of, warped
from seedscv._video.frame import Frame
from seedscv._video.memory import Memory

_SAMPLES = 600
_CUT_RESIDUAL = 0.58
"""Frames are unrelated if, after motion, they differ by this share of their own contrast."""
_FAINT, _GRAIN = 4, 0.6
"""The contrast gains this, and this share of the grain, or noise on a plain wall would be a cut."""
_RELIT = 0.9
"""A change of light is believed if it leaves less than this share of the difference."""
_PANNING = 0.87
"""The same for motion all over, which leaves nothing at rest."""
_LEAST_PAN = 0.3
"""The pixels a frame that such motion must also reach."""
_STIR, _LEAST_STIR = 4.5, 6.0
"""A change counts from this many times the noise, and this distance: flicker against delay."""
_MOST_LOCAL_NOISE = 3.0
"""Where most of the picture has no noise, as with black bars, the rest may have up to this."""
_ROUNDING = 0.01
_EDGE_STIR = 24
"""The change that counts in the mean of a cell's given edges, of 255."""


class Comparison(NamedTuple):
    """The memory in a new frame's light, and the noise between them unless the camera moves."""

    relit: Memory
    noise: float | None


def _centred(colours: Singles) -> tuple[Singles, Singles, Singles]:
    """The colours less their mean, that mean, and their mean distance from it, for each channel."""
    mean = colours.mean(axis=1, keepdims=True)
    centred = colours - mean
    return centred, mean, abs(centred).mean(axis=1, keepdims=True)


def _quantile(values: Singles, share: float) -> float:
    rank = int(share * values.size)
    return float(np.partition(values, rank)[rank]) if values.size else 0.0


def _difference(one: Singles, other: Singles) -> float:
    """The upper quartile of the distances: what moves by itself is mostly under a quarter."""
    return _quantile(distance(one, other), 0.75)


def _noise(gaps: Singles) -> float:
    """The upper quartile of the distances that noise causes."""
    local = _quantile(gaps[gaps > _ROUNDING], 0.75)
    return max(_quantile(gaps, 0.75), min(local, _MOST_LOCAL_NOISE))


def compare(last: Memory, planes: Singles, shifts: Singles) -> Comparison | None:
    """Compare a frame with the last, whose superpixels moved by these shifts. None at a cut."""
    step = max(math.isqrt(np.count_nonzero(last.owners >= 0) // _SAMPLES), 1)
    here, owners = last.cells.places[:, ::step, ::step], last.owners[::step, ::step]
    there = here + shifts.take(owners, 1)
    is_in_view = (there > -1) & (there < np.reshape(last.owners.shape, (2, 1, 1)))
    chosen = np.flatnonzero((owners >= 0) & is_in_view.all(axis=0))
    if not chosen.size:
        return None

    def sample(side: Singles, places: Singles | None = None) -> Singles:
        sparse = side[:, ::step, ::step] if places is None else warped(side, places)
        return sparse.reshape(len(side), -1).take(chosen, 1)

    soft = [np.array([blurred(plane) for plane in side]) for side in (last.planes, planes)]
    before, unmoved, after = sample(soft[0]), sample(soft[1]), sample(soft[1], there)
    grain = abs(sample(planes) - unmoved).mean()
    old, new = (
        centred / (spread.mean() + _FAINT + _GRAIN * grain)
        for centred, _, spread in map(_centred, (before, after))
    )
    misfit = distance(old, new)
    if misfit.mean() > _CUT_RESIDUAL * len(planes):
        return None

    # Exposure changes, and so does the range that each frame is scaled to. The cells that fit
    # worst may show other things in the two frames.
    fitting = misfit <= _quantile(misfit, 0.8)
    _, mean, spread = _centred(before.compress(fitting, 1))
    _, new_mean, new_spread = _centred(after.compress(fitting, 1))
    gain = (new_spread + 1) / (spread + 1)
    offset = new_mean - gain * mean
    lit = gain * before + offset
    if _difference(lit, after) < _RELIT * _difference(before, after):
        planes = gain[..., None] * last.planes + offset[..., None]
        before, last = lit, replace(last, planes=planes, colours=gain * last.colours + offset)
    pan = _quantile(abs(shifts * last.cells.size).max(axis=0), 0.5)
    if pan > _LEAST_PAN and _difference(before, after) < _PANNING * _difference(before, unmoved):
        return Comparison(last, None)
    return Comparison(last, _noise(distance(before, unmoved)))


def stirred_cells(last: Memory, frame: Frame, noise: float) -> Bools:
    """The cells that have changed by more than noise."""
    change = sum(abs(blurred(plane)) for plane in frame.planes - last.planes)
    stirred = change > max(_STIR * noise, _LEAST_STIR)
    if frame.edges is not None or last.edges is not None:
        now, then = (0 if x is None else x[..., 0].astype(int) for x in (frame.edges, last.edges))
        stirred |= abs(now - then) > _EDGE_STIR
    return np.asarray(stirred & (last.owners >= 0))


def at_rest(last: Memory, stirred: Bools) -> Bools:
    """The superpixels with no stirred cell and no settling newcomer in them or around them."""
    awake = stirred | np.append(last.settling > 0, False).take(last.owners)
    if not awake.any():
        return np.ones(last.count, bool)
    sizes = sizes_of(last.owners, last.count)
    window = np.ones((2 * round(math.sqrt(sizes.mean())) + 1,) * 2, np.uint8)
    around = load_cv2().dilate(awake.view(np.uint8), window).view(bool)
    return np.asarray((sizes > 0) & (sizes_of(last.owners[around], last.count) == 0))

"""What changed between two frames beside motion: the scene, the light, or nothing but noise."""

import math
from dataclasses import replace

import numpy as np

from seedscv._core.cv import load_cv2
from seedscv._video.cells import Singles, blurred, distance, sizes_of, warped
from seedscv._video.frame import Frame
from seedscv._video.memory import Memory
from seedscv._video.motion import camera_shift
from seedscv_reference.arrays import Bools

_SAMPLES = 600
_CUT_RESIDUAL = 0.58
"""Frames are unrelated if, after motion, they differ by this share of their own contrast."""
_FAINT = 4
"""Added to that contrast, or the noise on a plain wall would be a cut."""
_RELIT = 0.9
"""A change of light is believed if it leaves less than this share of the difference."""
_STIR, _LEAST_STIR = 4.0, 3.0
"""A change counts from this many times the noise, and this distance: flicker against delay."""
_EDGE_STIR = 24
"""The same for the mean of a cell's given edges, of 255."""
_STEADY_CAMERA = 0.5
"""If most of the picture moves more pixels than this, its plain parts are moving too."""


def _matched(last: Memory, planes: Singles, shifts: Singles) -> tuple[Singles, Singles]:
    """The colours around some cells, (C, N), and those around the places that they moved to."""
    step = max(math.isqrt(np.count_nonzero(last.owners >= 0) // _SAMPLES), 1)
    owners = last.owners[::step, ::step]
    places = last.cells.places[:, ::step, ::step] + shifts.take(owners, 1)
    is_in_view = (places > -1) & (places < np.reshape(last.owners.shape, (2, 1, 1)))
    chosen = np.flatnonzero((owners >= 0) & is_in_view.all(axis=0))
    before = np.array([blurred(plane)[::step, ::step] for plane in last.planes])
    after = warped([blurred(plane) for plane in planes], places)
    old, new = (side.reshape(len(planes), -1).take(chosen, 1) for side in (before, after))
    return old, new


def _centred(colours: Singles) -> tuple[Singles, Singles, Singles]:
    """The colours less their mean, that mean, and their mean distance from it, for each channel."""
    mean = colours.mean(axis=1, keepdims=True)
    return colours - mean, mean, abs(colours - mean).mean(axis=1, keepdims=True)


def _quantile(values: Singles, share: float) -> float:
    rank = int(share * values.size)
    return float(np.partition(values, rank)[rank])


def in_new_light(last: Memory, planes: Singles, shifts: Singles) -> tuple[Memory, float] | None:
    """The memory as this frame's exposure and range would show it, and the noise; None at a cut."""
    before, after = _matched(last, planes, shifts)
    if not before.size:
        return None
    old, new = (
        side / (spread.mean() + _FAINT) for side, _, spread in map(_centred, (before, after))
    )
    misfit = distance(old, new)
    if misfit.mean() > _CUT_RESIDUAL * len(planes):
        return None

    # The half that fits worse may show other things in the two frames.
    fitting = misfit <= _quantile(misfit, 0.5)
    (_, mean, spread), (_, new_mean, new_spread) = (
        _centred(x[:, fitting]) for x in (before, after)
    )
    gain = (new_spread + 1) / (spread + 1)
    offset = new_mean - gain * mean
    unlit, lit = (_quantile(distance(x, after), 0.75) for x in (before, gain * before + offset))
    if lit >= _RELIT * unlit:
        return last, unlit
    relit = gain[..., None] * last.planes + offset[..., None]
    return replace(last, planes=relit, colours=gain * last.colours + offset), lit


def at_rest(last: Memory, frame: Frame, shifts: Singles, noise: float) -> Bools:
    """The superpixels in and around which nothing has changed by more than noise."""
    if abs(camera_shift(shifts * last.cells.size)).max() > _STEADY_CAMERA:
        return np.zeros(last.count, bool)
    change, inside = (
        sum(abs(blurred(plane)) for plane in frame.planes - last.planes),
        last.owners >= 0,
    )
    stirred = change > max(_STIR * noise, _LEAST_STIR)
    if frame.edges is not None or last.edges is not None:
        now, then = (0 if x is None else x[..., 0].astype(int) for x in (frame.edges, last.edges))
        stirred |= abs(now - then) > _EDGE_STIR
    stirred &= inside
    if not stirred.any():
        return np.ones(last.count, bool)
    side = round(math.sqrt(np.count_nonzero(inside) / last.count))
    around = load_cv2().dilate(stirred.view(np.uint8), np.ones((2 * side + 1,) * 2, np.uint8))
    is_seen = sizes_of(last.owners, last.count) > 0
    return np.asarray(is_seen & (sizes_of(last.owners[around.view(bool)], last.count) == 0))

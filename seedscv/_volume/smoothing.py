"""How noisy a volume is, and the blur that follows from that."""

import math
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats
from seedscv._core.workspace import Workspace
from seedscv._prepare.blurring import blur, blur_reach
from seedscv._prepare.scanning import golden_steps

_WINDOWS = 4000
_STEPS, _QUIET_STEPS = 8, 6
"""Of the steps in a window, the largest are left out: they may be edges."""
_QUIET_STEP_OF_NOISE = 0.8
"""The mean of those steps in Gaussian noise with a deviation of 1."""
_LOUD, _LOUDER = 0.8, 1.6
"""Where this quantile of the noise is over so many times the median, air and bone are hushed."""
_NOISE_AT_ONE_VOXEL = 45
"""Noise of this many levels is blurred by one voxel. A lower figure loses thin structures."""
_LEAST_SIGMA = 0.35
"""A narrower blur changes too little to be worth its time."""
_SLAB_VOXELS, _LEAST_SLAB_REACHES = 2**19, 8
"""Slabs bound the memory of the blur's floats. Thin ones would be mostly overlap."""


class Noise(NamedTuple):
    """Its deviation in levels, and the blur and compactness that it and the caller ask for."""

    level: float
    sigmas: tuple[float, ...]
    compactness: float | None


def measure_noise(colours: Bytes, inside: Bools | None) -> float:
    """The deviation of the noise, in levels, over all channels.

    Flat stretches, such as the ground around a stripped brain, have no say.
    """
    voxels = colours[..., 0].size
    if voxels <= _STEPS:
        return 0.0
    count = _WINDOWS if inside is None else _WINDOWS * inside.size // np.count_nonzero(inside)
    shares = golden_steps(np.arange(min(count, 64 * _WINDOWS, voxels)))
    places = (shares * (voxels - _STEPS)).astype(np.int64)[:, None] + np.arange(_STEPS + 1)
    if inside is not None:
        places = places[inside.ravel()[places].all(axis=1)]
    windows = colours[np.unravel_index(places, colours.shape[:3])]
    steps = abs(np.diff(windows.astype(np.int16), axis=1))
    steps = steps[steps.any(axis=(1, 2))]
    if not len(steps):
        return 0.0
    each = np.sort(steps, axis=1)[:, :_QUIET_STEPS].mean(axis=1)
    usual, loud = np.quantile(each, (0.5, _LOUD), axis=0)
    quiet = np.maximum(usual, loud / _LOUDER)
    return float(np.sqrt((quiet**2).sum()) / _QUIET_STEP_OF_NOISE)


def blur_widths(noise: float, spacing: Floats, asked: Floats) -> Floats:
    """The sigma along each axis, in voxels: that for the noise, and the caller's on top."""
    needed = np.cbrt(noise / _NOISE_AT_ONE_VOXEL) / spacing
    return np.asarray(np.sqrt(np.where(needed < _LEAST_SIGMA, 0, needed) ** 2 + asked**2))


def blur_into(
    out: Bytes, colours: Bytes, sigmas: Floats, inside: Bools | None, workspace: Workspace
) -> None:
    """Blur (D, H, W, C) colours into (C, D, H, W), in slabs that do not depend on the threads."""
    reach = blur_reach(sigmas[0])
    thickness = max(_SLAB_VOXELS // colours[0, ..., 0].size, _LEAST_SLAB_REACHES * reach, 1)

    def blur_slabs(first: int, end: int) -> None:
        for top in range(first * thickness, end * thickness, thickness):
            start = max(top - reach, 0)
            wider = slice(start, top + thickness + reach)
            slab = colours[wider].copy()
            blur(slab, sigmas.tolist(), None if inside is None else inside[wider])
            out[:, top : top + thickness] = np.moveaxis(slab[top - start :][:thickness], -1, 0)

    workspace.in_bands(blur_slabs, -(-len(colours) // thickness))


def blur_across(colours: Bytes, joins: Bools, at: int, sigma: float) -> None:
    """Nearly the blur of the whole, from that of the planes before `at` and that of the rest.

    Or the noise would jump between the two, and draw borders. `joins` is where both are inside.
    """
    faces = colours[at - 1 : at + 1].astype(np.float32)
    for depth in range(min(blur_reach(sigma), at, len(colours) - at)):
        share = np.float32(math.erfc((depth + 0.5) / sigma / 2**0.5) / 2) * joins[..., None]
        for plane, other in (colours[at - 1 - depth], faces[1]), (colours[at + depth], faces[0]):
            plane[...] = np.rint(plane + share * (other - plane))

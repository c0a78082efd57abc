"""Estimates the noise of an 8-bit volume, and applies a Gaussian blur that suits it.

The estimate is a robust one: a trimmed mean of the absolute differences between consecutive voxels,
in short windows spread over the volume, followed by the median over the windows.

A *window* is a few voxels that are consecutive in row-major order. A *slab* is a range of planes
that is blurred in one step. A *seam* is the face between two tiles of a volume that is too large to
be segmented at once.
"""

import math
from typing import NamedTuple

import numpy as np

from seedscv._core.arrays import Bools, Bytes, Floats
from seedscv._core.workspace import Workspace
from seedscv._prepare.blurring import blur, blur_radius
from seedscv._prepare.scanning import golden_ratio_sequence

_WINDOWS = 4000
"""The number of windows to sample inside the mask. More give a steadier estimate, more slowly."""
_MAX_WINDOWS_TRIED = 64 * _WINDOWS
"""Limits the time spent on a sparse mask, where most windows fall outside."""
_DIFFERENCES_PER_WINDOW = 8
"""The number of differences in a window, which is therefore one voxel longer than this."""
_DIFFERENCES_KEPT = 6
"""Only this many of a window's smallest differences are averaged. The others may be edges."""
_TRIMMED_MEAN_OF_UNIT_NOISE = 0.8
"""The mean of the kept differences in Gaussian noise with a standard deviation of 1."""
_UPPER_QUANTILE = 0.8
"""The quantile of the windows that stands for the noisier parts of the volume."""
_MAX_UPPER_QUANTILE_RATIO = 1.6
"""The estimate is at least the upper quantile divided by this.

Quantisation compresses the noise in air and bone, which can pull the median too low for tissue.
"""
_NOISE_FOR_UNIT_SIGMA = 45
"""The noise, in grey levels, that gets a blur with a sigma of one voxel. A lower value blurs more,
which removes more noise but also thin structures."""
_MIN_SIGMA = 0.35
"""A blur narrower than this, in voxels, changes too little to be worth its time."""
_VOXELS_PER_SLAB = 2**19
"""The volume is blurred in slabs of about this size, to limit the memory for temporary floats."""
_MIN_SLAB_RADII = 8
"""A slab is at least this many blur radii thick. Thinner slabs would be mostly overlap."""


class VolumeNoise(NamedTuple):
    """The noise of a volume, with the blur and the compactness that were chosen for it."""

    deviation: float
    """The standard deviation in grey levels, as a Euclidean norm over the channels."""
    sigmas: tuple[float, ...]
    """The width of the blur along each axis, in voxels, including the caller's `sigma`."""
    compactness: float | None
    """The caller's compactness, a higher default for correlated noise, or None for the usual."""


def estimate_noise_deviation(colours: Bytes, mask: Bools | None) -> float:
    """Return the standard deviation of the noise in a (D, H, W, C) volume, in grey levels.

    The channels are combined as a Euclidean norm. Constant windows are ignored, such as those in
    the background of a skull-stripped brain.
    """
    voxels = colours[..., 0].size
    if voxels <= _DIFFERENCES_PER_WINDOW:
        return 0.0
    # With a mask, more windows are tried, so that about _WINDOWS of them fall inside it.
    tries = _WINDOWS if mask is None else _WINDOWS * mask.size // np.count_nonzero(mask)
    fractions = golden_ratio_sequence(np.arange(min(tries, _MAX_WINDOWS_TRIED, voxels)))
    starts = (fractions * (voxels - _DIFFERENCES_PER_WINDOW)).astype(np.int64)
    flat_indices = starts[:, None] + np.arange(_DIFFERENCES_PER_WINDOW + 1)
    if mask is not None:
        flat_indices = flat_indices[mask.ravel()[flat_indices].all(axis=1)]

    windows = colours[np.unravel_index(flat_indices, colours.shape[:3])]
    differences = abs(np.diff(windows.astype(np.int16), axis=1))
    differences = differences[differences.any(axis=(1, 2))]
    if not len(differences):
        return 0.0
    trimmed_means = np.sort(differences, axis=1)[:, :_DIFFERENCES_KEPT].mean(axis=1)
    median, upper = np.quantile(trimmed_means, (0.5, _UPPER_QUANTILE), axis=0)
    per_channel = np.maximum(median, upper / _MAX_UPPER_QUANTILE_RATIO)
    return float(np.sqrt((per_channel**2).sum()) / _TRIMMED_MEAN_OF_UNIT_NOISE)


def choose_sigmas(deviation: float, spacing: Floats, requested: Floats) -> Floats:
    """Return each axis's sigma, in voxels: a blur for this noise, followed by the requested one."""
    # Sigma grows as the cube root of the noise, and is the same physical length on every axis.
    for_noise = np.cbrt(deviation / _NOISE_FOR_UNIT_SIGMA) / spacing
    for_noise = np.where(for_noise < _MIN_SIGMA, 0, for_noise)
    # Two Gaussian blurs in succession equal one whose variance is the sum of theirs.
    return np.asarray(np.sqrt(for_noise**2 + requested**2))


def blur_into(
    out: Bytes, colours: Bytes, sigmas: Floats, mask: Bools | None, workspace: Workspace
) -> None:
    """Blur the (D, H, W, C) array `colours` within the mask, into the (C, D, H, W) array `out`.

    The slabs do not depend on the number of threads, so neither does the result.
    """
    radius = blur_radius(sigmas[0])
    plane_size = colours[0, ..., 0].size
    thickness = max(_VOXELS_PER_SLAB // plane_size, _MIN_SLAB_RADII * radius, 1)

    def blur_slabs(first_slab: int, stop_slab: int) -> None:
        for top in range(first_slab * thickness, stop_slab * thickness, thickness):
            halo_top = max(top - radius, 0)
            with_halo = slice(halo_top, top + thickness + radius)
            slab = colours[with_halo].copy()
            blur(slab, sigmas.tolist(), None if mask is None else mask[with_halo])
            without_halo = slab[top - halo_top :][:thickness]
            out[:, top : top + thickness] = np.moveaxis(without_halo, -1, 0)

    workspace.in_bands(blur_slabs, math.ceil(len(colours) / thickness))


def blur_across_seam(colours: Bytes, both_inside: Bools, seam: int, sigma: float) -> None:
    """Approximate, in place, one blur over two tiles that were blurred separately.

    `colours` is (D, H, W, C), and its second tile starts at the plane `seam`. `both_inside` is
    (H, W), and marks where the planes on both sides of the seam are inside the mask. Without this
    step the smoothed noise would jump at the seam, and boundaries would follow that jump.
    """
    last_of_first, first_of_second = colours[seam - 1 : seam + 1].astype(np.float32)
    for depth in range(min(blur_radius(sigma), seam, len(colours) - seam)):
        # This is the part of the Gaussian that lies beyond the seam.
        tail = np.float32(math.erfc((depth + 0.5) / sigma / 2**0.5) / 2)
        weight = tail * both_inside[..., None]
        for z, opposite in (seam - 1 - depth, first_of_second), (seam + depth, last_of_first):
            colours[z] = np.rint(colours[z] + weight * (opposite - colours[z]))

"""Reducing many bands to a few channels."""

from dataclasses import dataclass

import numpy as np

from seedscv._prepare.ranges import fit_scales
from seedscv._prepare.sampling import Sample
from seedscv._prepare.scaling import ChannelScale, apply_scales
from seedscv_reference.arrays import Bytes, Floats

_STRUCTURED = 1.5
"""A component whose variance is this many times its noise shows something of the scene."""
_MOST_SOLVED_IN_FULL = 256
"""All components of this many bands take milliseconds; the time grows with the cube."""
_LEADING_COMPONENTS, _REFINEMENTS = 48, 2


@dataclass(frozen=True)
class Projection:
    """A (bands, channels) matrix, and the scales that make bytes of its result."""

    matrix: Floats
    scales: list[ChannelScale]

    def apply(self, bands: Bytes) -> Bytes:
        """Project an (H, W, bands) image."""
        return apply_scales(_project(bands, self.matrix), self.scales)


def _project(bands: Bytes, matrix: Floats) -> Floats:
    return np.asarray(bands @ matrix)


def _projected(sample: Sample, matrix: Floats) -> Sample:
    foreground = sample.foreground and _projected(sample.foreground, matrix)
    return Sample(_project(sample.pixels, matrix), _project(sample.neighbours, matrix), foreground)


def _principal_axes(centred: Floats) -> Floats:
    """As columns, strongest first. Of many bands, only the leading ones, by subspace iteration."""
    bands = centred.shape[1]
    if bands <= _MOST_SOLVED_IN_FULL:
        return np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    basis = np.random.default_rng(0).standard_normal((bands, _LEADING_COMPONENTS))
    for _ in range(_REFINEMENTS):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    return np.asarray(basis @ _principal_axes(centred @ basis))


def fit_projection(sample: Sample, channels: int) -> Projection:
    """The principal components of a sample of bytes that hold more than noise.

    Where there are more of those than `channels`, the later ones are added onto the earlier, so
    that an edge in a single band still shows.
    """
    whole = sample.with_foreground_mixed_in()
    mean = whole.pixels.mean(axis=0)
    centred = whole.pixels - mean
    axes = _principal_axes(centred)
    own, beside = centred @ axes, (whole.neighbours - mean) @ axes
    # With the neighbours: among many bands, the axes fit the noise of the pixels that chose them.
    variance = (own**2 + beside**2).mean(axis=0) / 2
    noise = ((own - beside) ** 2).mean(axis=0) / 2
    # Below one level of a byte, a component is rounding and nothing more.
    kept = (variance > _STRUCTURED * noise) & (variance > 1)
    kept[0] = True
    axes = axes[:, kept]
    # eigh's signs are arbitrary, and a video needs them steady.
    axes = axes * np.where((axes**3).sum(axis=0) < 0, -1, 1)
    # Each counts in proportion to the root of its spread: strong ones lead, weak ones are heard.
    axes = axes * np.maximum(variance[kept], 1) ** -0.25
    folded = np.zeros((len(axes), min(channels, axes.shape[1])))
    for component, axis in enumerate(axes.T):
        folded[:, component % channels] += axis
    # Whole numbers make the product exact, so it cannot depend on the BLAS or its threads.
    matrix = np.rint(folded * 1024 / abs(folded).max(axis=0))
    projected = _projected(sample, matrix)
    parts = (projected.channels(channel, channel + 1) for channel in range(matrix.shape[1]))
    return Projection(matrix, [fit_scales(part, is_picture=False)[0] for part in parts])

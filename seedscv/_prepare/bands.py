"""Reducing many bands to a few channels."""

from dataclasses import dataclass

import numpy as np

from seedscv._prepare.sampling import Sample
from seedscv._prepare.scaling import ChannelScale, apply_scales, fit_scales
from seedscv_reference.arrays import Bytes, Floats

_STRUCTURED = 1.5
"""A component whose variance is this many times its noise shows something of the scene."""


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


def _scales_of(sample: Sample, matrix: Floats) -> list[ChannelScale]:
    projected = Sample(_project(sample.pixels, matrix), _project(sample.neighbours, matrix))
    return [
        fit_scales(projected.channels([channel]), is_picture=False)[0]
        for channel in range(matrix.shape[1])
    ]


def fit_projection(sample: Sample, channels: int) -> Projection:
    """The principal components of a sample of bytes that hold more than noise.

    Where there are more of those than `channels`, the later ones are added onto the earlier, so
    that an edge in a single band still shows.
    """
    pixels = sample.pixels.astype(np.float64)
    centred = pixels - pixels.mean(axis=0)
    variance, axes = np.linalg.eigh(centred.T @ centred / len(pixels))
    variance, axes = variance[::-1], axes[:, ::-1]
    noise = (((pixels - sample.neighbours) @ axes) ** 2).mean(axis=0) / 2
    # Below one level of a byte, a component is rounding and nothing more.
    kept = (variance > _STRUCTURED * noise) & (variance > 1)
    kept[0] = True
    axes = axes[:, kept]
    # Each counts in proportion to the root of its spread: strong ones lead, weak ones are heard.
    axes = axes * np.maximum(variance[kept], 1) ** -0.25
    folded = np.zeros((len(axes), min(channels, axes.shape[1])))
    for component, axis in enumerate(axes.T):
        folded[:, component % channels] += axis
    # Whole numbers make the product exact, so it cannot depend on the BLAS or its threads.
    matrix = np.rint(folded * 1024 / abs(folded).max(axis=0))
    return Projection(matrix, _scales_of(sample, matrix))

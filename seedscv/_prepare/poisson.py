"""Least-squares integration of a gradient field, with a DCT Poisson solver.

The array whose finite differences come closest to given gradients solves Poisson's equation with
Neumann boundary conditions. The discrete cosine transform (DCT-II) diagonalises the Laplacian for
those conditions, so the solution takes one transform, one division and one inverse transform.
"""

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Floats


def integrate_gradients(gradients: dict[int, Floats], shape: tuple[int, ...]) -> Floats:
    """Return the zero-mean array of this shape whose gradients best match the given ones.

    `gradients` maps each axis to the wanted ``np.diff`` along it. Axes of length 1 are left out.
    """
    divergence: Floats = np.zeros(shape)
    eigenvalues = np.zeros(shape)
    for axis, gradient in gradients.items():
        divergence += np.diff(gradient, axis=axis, prepend=0, append=0)
        frequencies = np.indices(shape, sparse=True)[axis] * (np.pi / shape[axis])
        # The second difference along this axis multiplies a cosine of frequency f by 2 cos(f) - 2.
        eigenvalues += 2 * np.cos(frequencies) - 2
    eigenvalues.flat[0] = np.inf  # Gradients do not determine the mean, so it is set to 0.

    spectrum: Floats = divergence
    for axis in gradients:
        spectrum = _dct(spectrum, axis)
    solution: Floats = spectrum / eigenvalues
    for axis in gradients:
        solution = _inverse_dct(solution, axis)
    return solution


def _dct(values: Floats, axis: int) -> Floats:
    """Compute the DCT-II from the FFT of the mirrored values, because SciPy is not a dependency."""
    lines = values.swapaxes(axis, -1)
    length = values.shape[axis]
    mirrored = np.concatenate([lines, lines[..., ::-1]], axis=-1)
    spectrum = np.fft.rfft(mirrored)[..., :length] / _half_sample_shift(length)
    return np.asarray(spectrum.real.swapaxes(axis, -1))


def _inverse_dct(spectrum: Floats, axis: int) -> Floats:
    """Invert `_dct`: restore the mirrored values by an inverse FFT, and keep their first half."""
    length = spectrum.shape[axis]
    mirrored = np.fft.irfft(spectrum.swapaxes(axis, -1) * _half_sample_shift(length), 2 * length)
    return np.asarray(mirrored[..., :length].swapaxes(axis, -1))


def _half_sample_shift(length: int) -> NDArray[np.complex128]:
    """Return the phase factors of the mirrored values' FFT. Without them, that FFT is real.

    They arise because the values are symmetric about a point half a sample before the first.
    """
    return np.exp(0.5j * np.pi * np.arange(length) / length)

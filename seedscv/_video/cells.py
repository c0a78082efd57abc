"""The coarse grid on which superpixels are tracked, and small array helpers for that grid.

A cell is a rectangle of a few pixels. Motion, scene changes and new superpixels are all decided on
a frame that is downsampled to one value for each cell, which is much faster than using its pixels.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes, Ints
from seedscv._core.libraries.cv import load_cv2

Float32s = NDArray[np.float32]

_MAX_CELL_SIDE = 6
"""The longest side of a cell, in pixels. Larger cells are faster, but the final pixel moves cannot
smooth their corners."""
_MAX_CELLS_PER_AXIS = 2**14
"""OpenCV's `remap` cannot handle a much longer side."""


@dataclass(frozen=True)
class CellGrid:
    """A frame of `height` × `width` pixels, divided into `rows` × `columns` cells."""

    height: int
    width: int
    rows: int
    columns: int

    @classmethod
    def for_superpixels(
        cls, shape: tuple[int, int], mean_size: float, cells_per_side: int
    ) -> "CellGrid":
        """Choose a grid on which a superpixel of `mean_size` pixels is `cells_per_side` wide."""
        side = min(max(math.sqrt(mean_size) / cells_per_side, 1), _MAX_CELL_SIDE)
        rows, columns = (min(max(round(length / side), 1), _MAX_CELLS_PER_AXIS) for length in shape)
        return cls(shape[0], shape[1], rows, columns)

    @cached_property
    def cell_size(self) -> Float32s:
        """The height and the width of a cell in pixels, as a (2, 1) array."""
        return np.array([[self.height / self.rows], [self.width / self.columns]], np.float32)

    @cached_property
    def centre_pixels(self) -> tuple[Ints, Ints]:
        """The pixel row at the centre of each row of cells, and the pixel column of each column."""
        return _nearest_indices(self.rows, self.height), _nearest_indices(self.columns, self.width)

    @cached_property
    def cell_of_pixel(self) -> tuple[Ints, Ints]:
        """The row of cells that holds each pixel row, and the column for each pixel column."""
        return _nearest_indices(self.height, self.rows), _nearest_indices(self.width, self.columns)

    @cached_property
    def coordinates(self) -> Float32s:
        """The row and the column of each cell, as a (2, rows, columns) array."""
        return np.indices((self.rows, self.columns), np.float32)

    def sample(self, image: NDArray[Any]) -> NDArray[Any]:
        """Return the value of an (H, W) array at the centre of each cell."""
        centre_rows, centre_columns = self.centre_pixels
        return image.take(centre_rows, 0).take(centre_columns, 1)

    def average(self, image: Bytes, mask: Bools | None) -> Bytes:
        """Downsample an (H, W, C) image to (rows, columns, C), ignoring pixels outside the mask."""
        if mask is None:
            return self._downsample(image)
        inside = mask[..., None]
        # The share of each cell that is inside the mask, from 0 to 255.
        coverage = self._downsample(inside * np.uint8(255))
        masked_means = self._downsample(image * inside)
        # Cells that are not wholly inside are imputed by normalised convolution: from their
        # neighbours, or further out from the overall mean. Otherwise the border of the mask would
        # be noisy, and would be a static edge that holds the optical flow still.
        overall_mean = masked_means.sum(axis=(0, 1)) / max(coverage.sum(), 1)
        local_coverage = np.atleast_3d(box_blur(coverage.astype(np.float32)))
        local_means = np.atleast_3d(box_blur(masked_means.astype(np.float32)))
        # The overall mean enters with a coverage of 1 out of 255, so it matters only where no
        # neighbour is inside. Dividing by the total coverage gives the mean of the inside pixels.
        weighted = local_means + overall_mean.astype(np.float32)
        imputed = np.rint(255 * weighted / (local_coverage + 1))
        return np.where(coverage == 255, masked_means, imputed.clip(0, 255).astype(np.uint8))

    def _downsample(self, image: Bytes) -> Bytes:
        cv2 = load_cv2()
        # OpenCV averages quickly only when it halves, so halve once and then interpolate.
        if self.height >= 2 * self.rows and self.width >= 2 * self.columns:
            even = image[: self.height // 2 * 2, : self.width // 2 * 2]
            image = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return np.atleast_3d(cv2.resize(image, (self.columns, self.rows)))


def _nearest_indices(count: int, other_count: int) -> Ints:
    """Return the source index of each of `count` samples, in nearest-neighbour resampling.

    The source has `other_count` samples over the same length.
    """
    # This is floor((index + 0.5) * other_count / count), in exact integer arithmetic.
    return (2 * np.arange(count) + 1) * other_count // (2 * count)


def l1_distance(first: Float32s, second: Float32s) -> Float32s:
    """Return the sum of absolute differences over axis 0, which holds channels or coordinates."""
    differences = first - second
    return np.asarray(np.abs(differences, out=differences).sum(axis=0))


def box_blur(image: Float32s) -> Float32s:
    """Return the mean of each 3×3 neighbourhood."""
    return np.asarray(load_cv2().blur(image, (3, 3)))


def sample_bilinear(colours: Float32s, coordinates: Float32s) -> Float32s:
    """Interpolate (C, rows, columns) colours at (2, M, N) fractional rows and columns."""
    cv2 = load_cv2()
    result = np.empty((len(colours), *coordinates.shape[1:]), np.float32)
    rows, columns = coordinates
    for channel, out in zip(colours, result, strict=True):
        cv2.remap(channel, columns, rows, cv2.INTER_LINEAR, out, cv2.BORDER_REPLICATE)
    return result


def take_clamped(image: Ints, rows: Ints, columns: Ints) -> Ints:
    """Return ``image[rows, columns]``, with indices outside the image moved to its nearest edge."""
    height, width = image.shape
    rows = np.minimum(np.maximum(rows, 0), height - 1)
    columns = np.minimum(np.maximum(columns, 0), width - 1)
    return np.asarray(image.reshape(-1).take(rows * width + columns))


def label_sizes(labels: Ints, count: int) -> Ints:
    """Count how often each label from 0 to ``count - 1`` occurs. The label -1 is ignored."""
    return np.bincount(labels.ravel() + 1, minlength=count + 1)[1:]

"""The cells of a few pixels on which motion and identity are decided."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bools, Bytes, Ints
from seedscv._core.libraries.cv import load_cv2

Singles = NDArray[np.float32]

_LARGEST_CELL = 6
"""The sweep over the pixels cannot smooth away the corners of larger cells."""
_MOST_CELLS_ALONG = 2**14
"""OpenCV cannot warp a much longer side."""


@dataclass(frozen=True)
class Cells:
    """A picture of `height` × `width` pixels as `rows` × `columns` cells."""

    height: int
    width: int
    rows: int
    columns: int

    @classmethod
    def for_superpixels(cls, shape: tuple[int, int], mean_size: float, across: int) -> "Cells":
        """The cells that suit superpixels of this many pixels, about so many across each."""
        cell = min(max(math.sqrt(mean_size) / across, 1), _LARGEST_CELL)
        rows, columns = (min(max(round(length / cell), 1), _MOST_CELLS_ALONG) for length in shape)
        return cls(*shape, rows, columns)

    @cached_property
    def size(self) -> Singles:
        """The height and the width of a cell in pixels, (2, 1)."""
        return np.array([[self.height / self.rows], [self.width / self.columns]], np.float32)

    @cached_property
    def centres(self) -> tuple[Ints, Ints]:
        """The middle pixel of each row of cells, and of each column."""
        return _nearest(self.rows, self.height), _nearest(self.columns, self.width)

    @cached_property
    def owners(self) -> tuple[Ints, Ints]:
        """The row of cells that holds each row of pixels, and likewise for columns."""
        return _nearest(self.height, self.rows), _nearest(self.width, self.columns)

    @cached_property
    def places(self) -> Singles:
        """The row and the column of each cell, (2, rows, columns)."""
        return np.indices((self.rows, self.columns), np.float32)

    def sample(self, image: NDArray[Any]) -> NDArray[Any]:
        """The value at the middle of each cell."""
        return image.take(self.centres[0], 0).take(self.centres[1], 1)

    def average(self, image: Bytes, mask: Bools | None) -> Bytes:
        """The mean of each cell, (rows, columns, C). Pixels outside the mask have no influence."""
        if mask is None:
            return self._shrunk(image)
        inside = mask[..., None]
        cover, sums = self._shrunk(inside * np.uint8(255)), self._shrunk(image * inside)
        # A cell on the rim borrows from its neighbours, and one further out gets the mean of all,
        # so that the rim is neither noisy nor an edge that holds the flow still.
        overall = sums.sum(axis=(0, 1)) / max(cover.sum(), 1)
        near, nearby = (np.atleast_3d(blurred(x.astype(np.float32))) for x in (cover, sums))
        borrowed = np.rint(255 * (nearby + overall.astype(np.float32)) / (near + 1))
        return np.where(cover == 255, sums, borrowed.clip(0, 255).astype(np.uint8))

    def _shrunk(self, image: Bytes) -> Bytes:
        cv2 = load_cv2()
        # Halving is OpenCV's only fast way to average.
        if self.height >= 2 * self.rows and self.width >= 2 * self.columns:
            even = image[: self.height // 2 * 2, : self.width // 2 * 2]
            image = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return np.atleast_3d(cv2.resize(image, (self.columns, self.rows)))


def _nearest(steps: int, others: int) -> Ints:
    """For each of `steps` along a line, the one of `others` along it that holds its middle."""
    return (2 * np.arange(steps) + 1) * others // (2 * steps)


def distance(one: Singles, other: Singles) -> Singles:
    """How far apart two sets of weighted colours are, channels first."""
    gaps = one - other
    return np.asarray(np.abs(gaps, out=gaps).sum(axis=0))


def blurred(plane: Singles) -> Singles:
    """The mean of the 3×3 cells around each."""
    return np.asarray(load_cv2().blur(plane, (3, 3)))


def warped(planes: Singles, places: Singles) -> Singles:
    """The colours at (2, rows, columns) places between the cells."""
    cv2, result = load_cv2(), np.empty((len(planes), *places.shape[1:]), np.float32)
    for plane, out in zip(planes, result, strict=True):
        cv2.remap(plane, places[1], places[0], cv2.INTER_LINEAR, out, cv2.BORDER_REPLICATE)
    return result


def at(image: NDArray[Any], rows: Ints, columns: Ints) -> NDArray[Any]:
    """The values at these places on the last two axes, or at the nearest edge."""
    *channels, height, width = image.shape
    rows = np.minimum(np.maximum(rows, 0), height - 1)
    columns = np.minimum(np.maximum(columns, 0), width - 1)
    return np.asarray(image.reshape(*channels, -1).take(rows * width + columns, -1))


def sizes_of(labels: Ints, count: int) -> Ints:
    """How often each label occurs. Negative ones are outside."""
    return np.bincount(labels.ravel() + 1, minlength=count + 1)[1:]

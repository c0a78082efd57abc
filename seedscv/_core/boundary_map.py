"""`BoundaryMap`: how likely a boundary is between each two neighbouring pixels of an image.

With ``preset="learned"``, a small convolutional network, the boundary network, predicts this map.
Its values lie between the pixels (on "crack edges"): one between each pixel and its right
neighbour, and one between it and the pixel below. The methods average these values onto pixels or
pixel corners, and upsample them by bilinear interpolation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._core.arrays import Bytes
from seedscv._core.libraries.cv import load_cv2


@dataclass(frozen=True, eq=False)
class BoundaryMap:
    """The strength of a boundary on the right side and on the lower side of each pixel.

    Both arrays are (h, w) bytes. The boundary network gives ``255 * sqrt(probability)``, which
    keeps faint boundaries apart. The map may be smaller than its image, which was then halved
    `halvings` times, with odd sides rounded up.
    """

    right: Bytes
    below: Bytes
    halvings: int = 0

    @classmethod
    def from_pixel_strengths(cls, strengths: Bytes) -> "BoundaryMap":
        """Convert a map that has one value for each pixel. A side gets its two pixels' mean."""
        return cls(_mean_with_neighbour(strengths, 1, 1), _mean_with_neighbour(strengths, 0, 1))

    @cached_property
    def pixel_strengths(self) -> Bytes:
        """The mean strength of the four sides of each pixel, (h, w)."""
        across = _mean_with_neighbour(self.right, 1, -1)
        down = _mean_with_neighbour(self.below, 0, -1)
        return np.asarray(load_cv2().addWeighted(across, 0.5, down, 0.5, 0))

    def enlarge(self, plane: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
        """Interpolate bytes or uint16 from the size of the map to the `shape` of its image."""
        cv2 = load_cv2()
        # Doubling repeatedly gives a smooth surface, where one bilinear step would leave creases.
        for _ in range(self.halvings):
            plane = cv2.resize(plane, None, fx=2, fy=2, interpolation=cv2.INTER_LINEAR_EXACT)
        return plane[: shape[0], : shape[1]]

    def at_full_size(self, shape: tuple[int, int]) -> "BoundaryMap":
        """Return the map at the `shape` of its image."""
        if not self.halvings:
            return self
        return self.from_pixel_strengths(self.enlarge(self.pixel_strengths, shape))

    def corner_strengths(self) -> Bytes:
        """Return the mean strength of the four sides that meet at a pixel's lower right corner."""
        vertical_sides = _mean_with_neighbour(self.right, 0, 1)
        horizontal_sides = _mean_with_neighbour(self.below, 1, 1)
        return np.asarray(load_cv2().addWeighted(vertical_sides, 0.5, horizontal_sides, 0.5, 0))


def _mean_with_neighbour(plane: Bytes, axis: int, step: int) -> Bytes:
    """Average each value with the next one along an axis, or the previous one if `step` is -1."""
    cv2 = load_cv2()
    before, after = int(step < 0), int(step > 0)
    # OpenCV takes the margins in the order top, bottom, left, right.
    margins = (before, after, 0, 0) if axis == 0 else (0, 0, before, after)
    padded = cv2.copyMakeBorder(plane, *margins, cv2.BORDER_REPLICATE)
    first, second = (padded[:-1], padded[1:]) if axis == 0 else (padded[:, :-1], padded[:, 1:])
    return np.asarray(cv2.addWeighted(first, 0.5, second, 0.5, 0))

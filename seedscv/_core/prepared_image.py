"""`PreparedImage`: the user's image after conversion to 8-bit channels, with its mask and edges.

This is the input of all the later steps: SEEDS, region merging, and tracking through a video.
"""

from dataclasses import dataclass

from seedscv._core.arrays import Bools, Bytes
from seedscv._core.boundary_map import BoundaryMap


@dataclass(frozen=True)
class PreparedImage:
    """An image of any type and range after it has been reduced to a few 8-bit channels.

    Attributes
    ----------
    colours : (H, W, C) ndarray of uint8
        The colour of each pixel. For a photograph, the channels approximate L, a and b.
    weights : tuple of C ints
        The weight of each channel in the L1 distance between two colours.
    edges : (H, W) ndarray of uint8, optional
        The strength of a boundary at each pixel, if the caller gave an edge map.
    mask : (H, W) ndarray of bool, optional
        The pixels to segment. None means all of them.
    boundaries : BoundaryMap, optional
        The boundary strengths that a small U-Net predicts, if ``preset="learned"``.
    """

    colours: Bytes
    weights: tuple[int, ...]
    edges: Bytes | None = None
    mask: Bools | None = None
    boundaries: BoundaryMap | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width."""
        return self.colours.shape[0], self.colours.shape[1]

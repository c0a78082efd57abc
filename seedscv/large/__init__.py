"""Superpixels of images and volumes that are larger than memory, computed in tiles on Dask.

This module needs the ``large`` extra. It reads the input twice. The first pass fixes one scale of
values for all tiles, and the number of superpixels in each. The second pass segments each tile by
itself, and then segments the strips along the tile edges again, so that no seams remain.
"""

from seedscv.large._segment import segment_tiled, segment_volume_tiled

__all__ = ["segment_tiled", "segment_volume_tiled"]

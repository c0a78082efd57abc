"""Superpixels and classes of images and volumes that are larger than memory, in tiles on Dask.

This module needs the ``large`` extra. Segmenting reads the input twice. The first pass fixes one
scale of values for all tiles, and the number of superpixels in each. The second pass segments each
tile by itself, and then segments the strips along the tile edges again, so that no seams remain.
Classifying reads the input once, in tiles that overlap.
"""

from seedscv.large._classify import classify_tiled
from seedscv.large._segment import segment_tiled, segment_volume_tiled

__all__ = ["classify_tiled", "segment_tiled", "segment_volume_tiled"]

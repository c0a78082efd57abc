"""Supervoxels. Importing this folder does not import numba."""

from seedscv._volume.single import segment_volume
from seedscv._volume.tree import volume_tree

__all__ = ["segment_volume", "volume_tree"]

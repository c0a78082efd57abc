"""Supervoxels. Importing this folder does not import numba."""

from seedscv._volume.single import segment_volume

__all__ = ["segment_volume"]

"""Superpixels that persist from frame to frame."""

from seedscv._video.segmenter import Segmenter

__all__ = ["Segmenter"]

"""Segmentation from strokes: a user paints a few pixels of each class, and every pixel gets one."""

from seedscv._labelling.labeller import Labeller

__all__ = ["Labeller"]

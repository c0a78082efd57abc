"""Temporally consistent superpixels: `Segmenter` keeps each label on its object through a video.

The first frame is segmented like a still image. Each later frame starts from the labels of the
previous one, moved by optical flow. `tracking` leads through the steps for one frame.
"""

from seedscv._video.segmenter import Segmenter

__all__ = ["Segmenter"]

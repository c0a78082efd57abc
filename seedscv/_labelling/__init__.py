"""From a few strokes to the class of every pixel."""

from seedscv._labelling.labeller import Labeller

__all__ = ["Labeller"]

"""Segmentation from strokes: a user paints a few pixels of each class, and every pixel gets one."""

from seedscv._labelling.classifier.fitting import fit_classifier
from seedscv._labelling.classifier.interface import Classifier
from seedscv._labelling.labeller import Labeller

__all__ = ["Classifier", "Labeller", "fit_classifier"]

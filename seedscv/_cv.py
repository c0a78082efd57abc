"""The ``cv2`` module, imported on first use so that ``seedscv doctor`` runs where it is broken."""

import importlib
from typing import Any


def load_cv2() -> Any:
    """Return the ``cv2`` module."""
    return importlib.import_module("cv2")


def has_seeds() -> bool:
    """Whether this OpenCV has SEEDS: two wheels installed together can leave ximgproc empty."""
    return hasattr(getattr(load_cv2(), "ximgproc", None), "createSuperpixelSEEDS")

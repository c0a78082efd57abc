"""The ``cv2`` module, imported on first use so that ``seedscv doctor`` runs where it is broken.

This is the only module that calls OpenCV's own ``createSuperpixelSEEDS``.
"""

import importlib
from collections.abc import Callable
from typing import Any

# OpenCV's function as last seen, kept because compat.install() takes its place in cv2.
_opencv_factory: Callable[..., Any] | None = None


def load_cv2() -> Any:
    """Return the ``cv2`` module."""
    return importlib.import_module("cv2")


def has_seeds() -> bool:
    """Whether this OpenCV has SEEDS: two wheels installed together can leave ximgproc empty."""
    return _find_factory() is not None


def create_seeds(
    width: int,
    height: int,
    channels: int,
    count: int,
    levels: int,
    prior: int,
    bins: int,
    double_step: bool,
) -> Any:
    """OpenCV's own SEEDS object. Unguarded: check the sizes with ``predict_grid`` first."""
    factory = _find_factory()
    if factory is None:
        raise ImportError("This OpenCV has no SEEDS. Run `seedscv doctor` for the repair command.")
    return factory(width, height, channels, count, levels, prior, bins, double_step)


def _find_factory() -> Callable[..., Any] | None:
    global _opencv_factory
    found = getattr(getattr(load_cv2(), "ximgproc", None), "createSuperpixelSEEDS", None)
    if not str(getattr(found, "__module__", "")).startswith("seedscv.compat"):
        _opencv_factory = found
    return _opencv_factory

"""Imports of optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module}, which did not import ({error}). Install seedscv with its "
            f"'{extra}' extra: pip install '.[{extra}]' in a clone, or python tools/install.py "
            f"{extra} to keep your OpenCV and numpy."
        ) from error

"""Importing an optional dependency, with an error that names the extra to install."""

import importlib
from types import ModuleType

from seedscv._core.libraries.installation import extra_command


def require(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`. If that fails, say that `feature` needs it, and how to install `extra`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module}, which did not import ({error}). Install seedscv with its "
            f"'{extra}' extra: {extra_command(extra)}"
        ) from error

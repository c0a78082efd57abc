"""Imports of optional dependencies."""

import importlib
from types import ModuleType

from seedscv._core.libraries.installation import extra_command


def require(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module}, which did not import ({error}). Install seedscv with its "
            f"'{extra}' extra: {extra_command(extra)}"
        ) from error

"""Warnings that name the line of the user's code, however deep in the package they arise."""

import inspect
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the first caller outside the package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "seedscv":
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)

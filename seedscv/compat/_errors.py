"""Exceptions that derive from both ``cv2.error`` and a built-in type such as ValueError.

Code written for OpenCV catches them with ``except cv2.error``, and other code by the built-in type.
"""

from functools import cache

from seedscv._core.libraries.cv import load_cv2

_BAD_ARGUMENT = -5  # cv2.Error.StsBadArg


def opencv_error(message: str, kind: type = ValueError) -> Exception:
    """Return an exception that is an instance of both ``cv2.error`` and `kind`."""
    error = _error_class(kind)(message)
    # cv2 stores these attributes on its class. If inherited, they would describe an earlier error.
    vars(error).update(code=_BAD_ARGUMENT, err=message, msg=message, func="", file="", line=0)
    return error


@cache
def _error_class(kind: type) -> type[Exception]:
    """Create the exception class on first use, so that importing seedscv does not import cv2."""
    members = {
        "__module__": "seedscv.compat",
        # Process pools send errors back by pickle, which cannot find this class by name.
        "__reduce__": lambda error: (opencv_error, (str(error), kind)),
    }
    return type(f"SEEDS{kind.__name__}", (load_cv2().error, kind), members)

"""Errors that ``except cv2.error`` catches."""

from functools import cache

from seedscv._core.libraries.cv import load_cv2

_BAD_ARGUMENT = -5  # cv2.Error.StsBadArg


def refusal(message: str, kind: type = ValueError) -> Exception:
    """An error that is both a ``cv2.error`` and a `kind`."""
    error = _error_class(kind)(message)
    # cv2 keeps these on its class, where they would describe some earlier error.
    vars(error).update(code=_BAD_ARGUMENT, err=message, msg=message, func="", file="", line=0)
    return error


@cache
def _error_class(kind: type) -> type[Exception]:
    """Built on first use, so that importing seedscv does not import cv2."""
    members = {
        "__module__": "seedscv.compat",
        # Process pools send errors back by pickle, which cannot find this class by name.
        "__reduce__": lambda error: (refusal, (str(error), kind)),
    }
    return type(f"SEEDS{kind.__name__}", (load_cv2().error, kind), members)

"""Functions for argparse's ``type=``. Each parses one value, or explains what the flag needs."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path


def positive_integer(text: str) -> int:
    """Parse an integer of at least 1."""
    return _integer(text, minimum=1)


def non_negative_integer(text: str) -> int:
    """Parse an integer of at least 0."""
    return _integer(text, minimum=0)


def class_number(text: str) -> int:
    """Parse an integer that a class map can hold, which has 32 bits."""
    limit = 2**31
    number = _integer(text, minimum=-limit)
    if number >= limit:
        raise argparse.ArgumentTypeError(f"needs a whole number below {limit}, got {text!r}")
    return number


def _integer(text: str, minimum: int) -> int:
    try:
        if int(text) >= minimum:
            return int(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a whole number of at least {minimum}, got {text!r}")


def number_in_range(
    description: str, minimum: float = 0, maximum: float = sys.float_info.max
) -> Callable[[str], float]:
    """Return a parser of numbers within the limits. `description` follows "needs" in its error."""

    def parse(text: str) -> float:
        try:
            if minimum <= float(text) <= maximum:
                return float(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"needs {description}, got {text!r}")

    return parse


def file_ending_in(ending: str) -> Callable[[str], Path]:
    """Return a parser of the name of an output file, which must have this ending."""

    def parse(text: str) -> Path:
        if not text.lower().endswith(ending) or Path(text).is_dir():
            raise argparse.ArgumentTypeError(f"needs the name of a {ending} file, got {text!r}")
        return Path(text)

    return parse

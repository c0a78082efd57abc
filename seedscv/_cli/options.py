"""The options of ``segment()`` as flags, for every subcommand that segments."""

import argparse
import math
from typing import Any


def positive_integer(text: str) -> int:
    """An argparse type for counts."""
    return _integer(text, 1)


def _non_negative_integer(text: str) -> int:
    return _integer(text, 0)


def _integer(text: str, least: int) -> int:
    try:
        if int(text) >= least:
            return int(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a whole number of at least {least}, got {text!r}")


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a number of seconds, such as 0.05, got {text!r}")


_FLAGS: dict[str, dict[str, Any]] = {
    "preset": {"choices": ["default", "accurate"], "help": "trade time for accuracy"},
    "prior": {
        "choices": ["none", "smooth", "compact", "edge", "combined"],
        "help": "the shape that superpixels favour (default: smooth)",
    },
    "color": {
        "choices": ["auto", "rgb", "bgr", "raw"],
        "help": "what the channels are; raw converts nothing (default: auto, three are RGB)",
    },
    "start_label": {
        "type": int,
        "metavar": "N",
        "help": "the first label; masked pixels get one less (default: 0)",
    },
    "bins": {"type": positive_integer, "metavar": "N", "help": "histogram bins for each channel"},
    "levels": {"type": positive_integer, "metavar": "N", "help": "levels of blocks"},
    "iterations": {"type": _non_negative_integer, "metavar": "N", "help": "pixel-level passes"},
    "means_iterations": {
        "type": _non_negative_integer,
        "metavar": "N",
        "help": "final passes that compare mean colours",
    },
    "time_budget": {"type": _seconds, "metavar": "SECONDS", "help": "time allowed for each image"},
    "backend": {
        "choices": ["auto", "opencv", "numba", "reference"],
        "help": "the implementation (default: auto)",
    },
    "threads": {"type": positive_integer, "metavar": "N", "help": "threads within one image"},
}


def add_segment_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option that does not depend on the particular image."""
    group = parser.add_argument_group("segmentation")
    for name, settings in _FLAGS.items():
        group.add_argument("--" + name.replace("_", "-"), **settings)


def segment_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for ``segment()``: only those given, so that it alone holds the defaults."""
    return {name: value for name in _FLAGS if (value := getattr(args, name)) is not None}

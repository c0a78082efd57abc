"""The options of ``segment()`` as flags, for every subcommand that segments."""

import argparse
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any


def positive_integer(text: str) -> int:
    """An argparse type for counts."""
    return _integer(text, 1)


def counts(text: str) -> tuple[int, ...]:
    """An argparse type for one count, or several with commas between them."""
    parts = text.split(",")
    if any(len(part) > 1 and part.startswith("0") for part in parts[1:]):
        raise argparse.ArgumentTypeError(
            f"commas separate counts, as in 100,400; write thousands without one, got {text!r}"
        )
    return tuple(sorted({positive_integer(part) for part in parts}))


def _non_negative_integer(text: str) -> int:
    return _integer(text, 0)


def _integer(text: str, least: int) -> int:
    try:
        if int(text) >= least:
            return int(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a whole number of at least {least}, got {text!r}")


def _number(
    wanted: str, most: float = sys.float_info.max, least: float = 0
) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= float(text) <= most:
                return float(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"needs {wanted}, got {text!r}")

    return parse


frame_rate = _number("a number of frames a second, from 0.01 to 1000", 1000, 0.01)

_FLAGS: dict[str, dict[str, Any]] = {
    "preset": {"choices": ["default", "accurate"], "help": "trade time for accuracy"},
    "prior": {
        "choices": ["none", "smooth", "compact", "edge", "combined"],
        "help": "the shape that superpixels favour (default: smooth)",
    },
    "compactness": {
        "type": _number("a weight from 0 (free-form) to 1 (nearly square)", 1),
        "metavar": "WEIGHT",
        "help": "from 0, free-form, to 1, nearly square",
    },
    "sigma": {
        "type": _number("a number of pixels, such as 1.5"),
        "metavar": "PIXELS",
        "help": "blur the image first (default: 0)",
    },
    "specks": {
        "choices": ["extra", "drop"],
        "help": "a mask's tiny islands: label them on top of the count, or leave them out",
    },
    "gaps": {
        "choices": ["drop", "fill"],
        "help": "fill: judge a pixel that lacks some bands by the others, and give it a label",
    },
    "min_size": {
        "type": _non_negative_integer,
        "metavar": "PIXELS",
        "help": "the fewest pixels or voxels in a superpixel; the count stays exact",
    },
    "score": {
        "metavar": "JSON",
        "help": "what a boundary is in these images, from `seedscv fit`",
    },
    "color": {
        "choices": ["auto", "rgb", "bgr", "raw"],
        "help": "what the channels are; raw converts nothing (default: as the file says)",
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
    "time_budget": {
        "type": _number("a number of seconds, such as 0.05"),
        "metavar": "SECONDS",
        "help": "time allowed for each image",
    },
    "backend": {
        "choices": ["auto", "opencv", "numba", "reference"],
        "help": "the implementation (default: auto)",
    },
    "threads": {"type": positive_integer, "metavar": "N", "help": "threads within one image"},
}
FOR_UNSEEN_LABELS = [name for name in _FLAGS if name != "start_label"]


def add_segment_options(parser: argparse.ArgumentParser, only: Iterable[str] = _FLAGS) -> None:
    """Add a flag for each option that does not depend on the particular image."""
    group = parser.add_argument_group("segmentation")
    for name in only:
        group.add_argument("--" + name.replace("_", "-"), **_FLAGS[name])


def in_flags(advice: str) -> str:
    """The library's advice with its keywords spelled as flags: specks="drop" as --specks drop."""
    keyword = rf"""\b({"|".join([*_FLAGS, "channel_axis"])})=(["']?)(-?\w+(?:\.\d+)?)\2"""
    advice = advice.replace("segment_volume()", "--volume")
    return re.sub(keyword, lambda found: f"--{found[1].replace('_', '-')} {found[3]}", advice)


def segment_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for ``segment()``: only those given, so that it alone holds the defaults."""
    return {name: value for name in _FLAGS if (value := getattr(args, name, None)) is not None}

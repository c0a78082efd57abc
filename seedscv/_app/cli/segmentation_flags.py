"""The options of `seedscv.segment` as flags, shared by every subcommand that segments.

Each flag has the name of the keyword argument that it sets. None has a default here, so that the
library alone holds the defaults.
"""

import argparse
import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from seedscv._app.cli.argument_types import non_negative_integer, number_in_range, positive_integer

SEGMENTATION_FLAGS: dict[str, dict[str, Any]] = {
    "preset": {
        "choices": ["default", "accurate", "learned"],
        "help": "accurate follows the edges of objects better, and takes longer; learned uses a "
        "small neural network, and is the most accurate, the smoothest and the slowest",
    },
    "prior": {
        "choices": ["none", "smooth", "compact", "edge", "combined"],
        "help": "the kind of shape that superpixels prefer (default: smooth)",
    },
    "compactness": {
        "type": number_in_range("a weight from 0 (free-form) to 1 (nearly square)", maximum=1),
        "metavar": "WEIGHT",
        "help": "how regular the superpixels are, from 0 (free-form) to 1 (nearly square)",
    },
    "sigma": {
        "type": number_in_range("a number of pixels, such as 1.5"),
        "metavar": "PIXELS",
        "help": "first apply a Gaussian blur with this standard deviation (default: 0)",
    },
    "specks": {
        "choices": ["extra", "drop"],
        "help": "what to do with very small separate parts of the mask: give each a label beyond "
        "the count (extra), or leave them unlabelled (drop). By default, their labels count too",
    },
    "gaps": {
        "choices": ["drop", "fill"],
        "help": "what to do with a pixel that is NaN in only some bands: leave it unlabelled "
        "(drop, the default), or segment it by its other bands (fill). fill also applies to "
        "a file's no-data value",
    },
    "min_size": {
        "type": non_negative_integer,
        "metavar": "PIXELS",
        "help": "the minimum number of pixels or voxels in a superpixel; the count stays exact",
    },
    "score": {
        "metavar": "JSON",
        "help": "merge superpixels by this model of boundaries, which `seedscv fit` wrote",
    },
    "color": {
        "choices": ["auto", "rgb", "bgr", "raw"],
        "help": "what the channels hold; raw means that they are not colours (default: taken "
        "from the file)",
    },
    "start_label": {
        "type": int,
        "metavar": "N",
        "help": "the first label; pixels outside the mask get N-1 (default: 0)",
    },
    "bins": {
        "type": positive_integer,
        "metavar": "N",
        "help": "the number of histogram bins for each channel",
    },
    "levels": {
        "type": positive_integer,
        "metavar": "N",
        "help": "the number of sizes of blocks that SEEDS uses",
    },
    "iterations": {
        "type": non_negative_integer,
        "metavar": "N",
        "help": "the number of passes that move single pixels",
    },
    "means_iterations": {
        "type": non_negative_integer,
        "metavar": "N",
        "help": "the number of final passes that compare mean colours, and not histograms",
    },
    "time_budget": {
        "type": number_in_range("a number of seconds, such as 0.05"),
        "metavar": "SECONDS",
        "help": "stop improving the superpixels of an image after this time",
    },
    "backend": {
        "choices": ["auto", "opencv", "numba", "reference"],
        "help": "the implementation to run (default: auto)",
    },
    "threads": {
        "type": positive_integer,
        "metavar": "N",
        "help": "the number of threads that work on one image; it does not change the labels",
    },
}
"""The arguments of `add_argument`, by the name of the option."""

_KEYWORD_NAMES = "|".join([*SEGMENTATION_FLAGS, "channel_axis", "unmarked"])
_KEYWORD_WITH_VALUE = re.compile(
    rf"""\b(?P<name>{_KEYWORD_NAMES})=(?P<quote>["']?)(?P<value>-?\w+(?:\.\d+)?)(?P=quote)"""
)
_UNUSED_KEYWORD = re.compile(rf"^({_KEYWORD_NAMES})(?= has no effect)")


def add_segmentation_flags(
    parser: argparse.ArgumentParser,
    names: Iterable[str] = SEGMENTATION_FLAGS,
    *,
    hidden: Collection[str] = (),
    overrides: Mapping[str, Mapping[str, Any]] | None = None,
) -> Any:
    """Add a group with the flags of the options in `names`, and return it.

    The `hidden` ones are accepted, so that existing scripts keep working, but the help omits them.
    `overrides` replaces some of a flag's arguments, such as its help, in this subcommand.
    """
    group = parser.add_argument_group("segmentation")
    for name in names:
        settings = {**SEGMENTATION_FLAGS[name], **(overrides or {}).get(name, {})}
        if name in hidden:
            settings["help"] = argparse.SUPPRESS
        group.add_argument(flag_name(name), **settings)
    return group


def segmentation_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the segmentation flags that were given, as keyword arguments for the library."""
    values = {name: getattr(args, name, None) for name in SEGMENTATION_FLAGS}
    return {name: value for name, value in values.items() if value is not None}


def warn_of_unused_flags(args: argparse.Namespace, reasons: Mapping[str, str]) -> None:
    """Warn of each option in `reasons` that was given. Its reason follows "has no effect"."""
    for name, reason in reasons.items():
        if getattr(args, name) is not None:
            warnings.warn(f"{flag_name(name)} has no effect {reason}", stacklevel=1)


def flag_name(option: str) -> str:
    """Return the flag that sets an option: ``--min-size`` for ``min_size``."""
    return "--" + option.replace("_", "-")


def keywords_to_flags(message: str) -> str:
    """Rewrite the library's advice for the shell: ``specks="drop"`` becomes ``--specks drop``."""
    message = message.replace("segment_volume()", "--volume")
    message = _UNUSED_KEYWORD.sub(lambda match: flag_name(match[1]), message)
    return _KEYWORD_WITH_VALUE.sub(
        lambda match: f"{flag_name(match['name'])} {match['value']}", message
    )

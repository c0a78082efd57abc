"""The flags that tell ``segment`` and ``label`` how to interpret the axes of an input file."""

import argparse
import math
from pathlib import Path
from typing import Any


def add_input_group(parser: argparse.ArgumentParser, help_by_flag: dict[str, str]) -> None:
    """Add the flags for files that go with each image, such as its mask, and the axis flags."""
    group = parser.add_argument_group(
        "inputs", "Each PATH is one file for all the inputs, or a folder of files named after them."
    )
    for flag, text in help_by_flag.items():
        group.add_argument(flag, type=Path, metavar="PATH", help=text)
    add_axis_flags(group)


def add_axis_flags(group: Any) -> None:
    """Add ``--select`` and ``--channel-axis`` to a parser or to one of its groups."""
    group.add_argument(
        "--select",
        type=_selection,
        metavar="WHAT=N",
        help="choose one image from a file that holds several: series=1, time=0 or level=2 (of a "
        "pyramid). Numbers start at 0; separate several choices with commas",
    )
    group.add_argument(
        "--channel-axis",
        type=int,
        choices=range(-4, 4),
        metavar="AXIS",
        help="the axis of the channels, for a file that does not name its axes, such as a .npy "
        "file or a TIFF stack: 0 is the first axis, and -1 is the last",
    )


def add_volume_flags(parser: argparse.ArgumentParser) -> None:
    """Add a group with ``--volume`` and ``--spacing``."""
    group = parser.add_argument_group(
        "volumes", "A medical scan or a folder of DICOM slices does not need --volume."
    )
    group.add_argument(
        "--volume",
        action="store_true",
        help="read a TIFF stack, an OME-Zarr, a .npy file or a folder of slices as a 3-D volume",
    )
    group.add_argument(
        "--spacing",
        nargs="+",
        action=_SpacingAction,
        metavar="SIZE",
        help="the size of a voxel, as Z Y X or Z,Y,X (default: taken from the file, or else equal "
        "sides). For a 2-D image, give the size of a pixel as Y,X",
    )


class _SpacingAction(argparse.Action):
    """Parses two or three sizes that are separated by spaces or by commas."""

    def __call__(self, parser: Any, args: Any, values: Any, option_string: Any = None) -> None:
        text = " ".join(values)
        try:
            sizes = tuple(float(word) for word in text.replace(",", " ").split())
        except ValueError:
            sizes = ()
        if len(sizes) not in (2, 3) or not all(0 < size < math.inf for size in sizes):
            # The flag takes every word that follows it, so it may have taken the input's name.
            raise argparse.ArgumentError(
                self,
                f"needs a positive size for each axis, such as 2,0.5,0.5, got {text!r}; "
                "name the input before this flag",
            )
        setattr(args, self.dest, sizes)


def _selection(text: str) -> dict[str, Any]:
    """Parse text such as ``series=1,time=0``. A series stays text, because it may be a name."""
    selection: dict[str, Any] = {}
    for choice in text.split(","):
        key, _, value = (word.strip() for word in choice.partition("="))
        is_index = key in ("time", "level") and value.isdecimal()
        is_series = key == "series" and bool(value)
        if key in selection or not (is_index or is_series):
            raise argparse.ArgumentTypeError(
                "needs series=NUMBER or NAME, time=NUMBER or level=NUMBER, counted from 0 and "
                f"separated by commas, got {text!r}"
            )
        selection[key] = int(value) if is_index else value
    return selection

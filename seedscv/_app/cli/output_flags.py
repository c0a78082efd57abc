"""The flags for outputs that ``segment`` and ``label`` share: file format and table columns."""

import argparse
from typing import Any

_EXTRA_COLUMN_FLAGS = [
    # The flag, the name that it adds to the `extra` argument of `region_stats`, and its help.
    ("--minimum", "minimum", "the lowest value of each channel"),
    ("--maximum", "maximum", "the highest value of each channel"),
    ("--median", "median", "the median of each channel"),
    ("--valid-count", "count", "the number of pixels that have data, for each channel"),
    ("--perimeter", "perimeter", "the perimeter, or in a volume the surface area"),
    ("--surface", "surface", "another name for --perimeter"),
    (
        "--shape",
        "shape",
        "the lengths of the axes, and in 2-D eccentricity, orientation and solidity",
    ),
]


def add_format_flag(group: Any) -> None:
    """Add ``--format`` to a parser or to one of its groups."""
    group.add_argument(
        "--format",
        choices=["png", "tif", "tiff", "npy", "zarr", "ome.zarr", "nii", "nii.gz", "nrrd", "mha"],
        metavar="ENDING",
        help="the format of the label maps when -o is a folder: %(choices)s (default: png; for a "
        "volume, a format like that of the input)",
    )


def add_column_flags(parser: argparse.ArgumentParser, table_flag: str) -> None:
    """Add a group with the flags that add columns to the table that `table_flag` writes."""
    group = parser.add_argument_group(
        "extra measurements", f"Each flag adds columns to {table_flag} and --polygons."
    )
    for flag, name, text in _EXTRA_COLUMN_FLAGS:
        group.add_argument(flag, dest="extra", action="append_const", const=name, help=text)
    group.add_argument(
        "--physical",
        action="store_true",
        help="sizes and centroids in the file's unit of length, or in the unit of --spacing; "
        "for a georeferenced file, also centroids in map coordinates",
    )

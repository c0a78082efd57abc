"""CSV files: write tables that a spreadsheet will not alter, and read label maps saved as text."""

import codecs
import csv
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from seedscv._core.atomic_files import atomic_stream

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CONVERTED_BY_SPREADSHEETS = re.compile(
    rf"""
      \s*[=+\-@＝＋－＠].* | [\t\r\n'].*                                  # a formula, or an escape
    | \s*[$€£(]?[\d\s.,:/\-]*\d[\d\s.,:/\-]*(e[+\-]?\d+|[ap]m?|[%)])?\s*  # a number, date or time
    | [\d\s.,/\-]*{_MONTH}[\s.,/\-]*\d[\d\s.,/\-]*                        # a date such as MAR1
    | \d+[\s./\-]*{_MONTH}                                                # a date such as 1-Mar
    | true | false
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a table atomically.

    A string that a spreadsheet would convert gets a leading apostrophe, so pass numbers as numbers.
    """
    with atomic_stream(path) as stream:
        # Without the byte-order mark, Excel reads UTF-8 as the local code page.
        text = codecs.getwriter("utf-8-sig")(stream, "backslashreplace")
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows(map(_protect_text, row) for row in rows)


def _protect_text(cell: object) -> object:
    if isinstance(cell, str) and _CONVERTED_BY_SPREADSHEETS.fullmatch(cell):
        return f"'{cell}"
    return cell


def read_label_table(path: Path) -> NDArray[np.int64]:
    """Read an (H, W) label map from text that has one line for each row of pixels.

    The labels may be separated by commas, semicolons or tabs, as numpy and spreadsheets save them.
    """
    data = path.read_bytes()
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return _parse_labels(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except ValueError as error:
        raise ValueError(
            f"{path}: not a label map ({error}); it needs a line of comma-separated integers for "
            "each row of pixels"
        ) from error


def _parse_labels(text: str) -> NDArray[np.int64]:
    # numpy starts a comment with "# ". A spreadsheet's "#N/A" is a lost label, and must fail.
    lines = [line.partition("# ")[0].rstrip(",;\t ") for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith("sep=")]
    if not lines:
        raise ValueError("it is empty")
    separator = next((mark for mark in ",;\t" if mark in lines[0]), ",")
    if separator == ";" and (dotted := re.search(r"\d+\.\d+", "\n".join(lines))):
        raise ValueError(f"beside semicolons, the point in {dotted[0]} may mark thousands")
    has_floats = any(mark in text for mark in ".eE")  # By default, numpy saves 1 as 1.0e+00.
    dtype = np.float64 if has_floats else np.int64
    values = np.loadtxt(lines, dtype, comments=None, delimiter=separator, ndmin=2, quotechar='"')
    with np.errstate(invalid="ignore"):
        labels = values.astype(np.int64)
    if (labels != values).any():
        raise ValueError(f"{values[labels != values][0]} is not a whole number")
    return labels

"""CSV files, as spreadsheets save them and as they open them without altering anything."""

import codecs
import csv
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from seedscv._core.atomic_files import atomic_write

# What a spreadsheet takes for a formula, a number, a date, a time or a truth value.
_NOT_LEFT_AS_TEXT = re.compile(
    r"""
      \s*[=+\-@＝＋－＠].* | [\t\r\n'].*
    | \s*[$€£(]?[\d\s.,:/\-]*\d[\d\s.,:/\-]*(e[+\-]?\d+|[ap]m?|[%)])?\s*
    | [\d\s.,/\-]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s.,/\-]*\d[\d\s.,/\-]*
    | \d+[\s./\-]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*
    | true | false
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a table atomically. Strings stay text in a spreadsheet, so pass numbers as numbers."""
    with (
        atomic_write(path) as draft,
        # Without the byte-order mark, Excel reads UTF-8 as the local code page.
        draft.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(
            [_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )


def read_label_table(path: Path) -> NDArray[np.int64]:
    """Read a label map with a line for each row of pixels, and commas, semicolons or tabs."""
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
        # numpy starts a header with "# ". A spreadsheet's "#N/A" is a lost label, and no comment.
        lines = [line.partition("# ")[0].rstrip(",;\t ") for line in text.splitlines()]
        if not (lines := [line for line in lines if line and not line.startswith("sep=")]):
            raise ValueError("it is empty")
        separator = next((mark for mark in ",;\t" if mark in lines[0]), ",")
        if separator == ";" and (dotted := re.search(r"\d+\.\d+", "\n".join(lines))):
            raise ValueError(f"beside semicolons, the point in {dotted[0]} may mark thousands")
        kind = np.float64 if any(mark in text for mark in ".eE") else np.int64  # numpy's 1.0e+00
        values = np.loadtxt(lines, kind, None, separator, ndmin=2, quotechar='"')
        with np.errstate(invalid="ignore"):
            labels = values.astype(np.int64)
        if (labels != values).any():
            raise ValueError(f"{values[labels != values][0]} is not a whole number")
    except ValueError as error:
        raise ValueError(
            f"{path}: not a label map ({error}); it needs a line of comma-separated integers for "
            "each row of pixels"
        ) from error
    return labels


def _as_text(cell: str) -> str:
    return f"'{cell}" if _NOT_LEFT_AS_TEXT.fullmatch(cell) else cell

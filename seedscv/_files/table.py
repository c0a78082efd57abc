"""CSV files that spreadsheets open without altering or running anything."""

import csv
import os
import re
from collections.abc import Iterable, Sequence

from seedscv._files.atomic import atomic_write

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


def _as_text(cell: str) -> str:
    return f"'{cell}" if _NOT_LEFT_AS_TEXT.fullmatch(cell) else cell

"""Measured tables in the docs, rewritten in place.

A page marks where a table goes, and everything between the two comments is replaced:

    <!-- table: NAME -->
    <!-- end -->
"""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import cv2
import numpy as np

ROOT = Path(__file__).resolve().parent.parent
_END = "<!-- end -->"
_NUMBER = re.compile(r"[-−+]?\d[\d,.]*\s?(%|×|[a-zA-Z]{1,3})?")


def pages(root: Path = ROOT) -> list[Path]:
    """List the pages that may hold tables."""
    return [*root.glob("README.md"), *sorted(root.glob("docs/**/*.md"))]


def replace_table(name: str, markdown: str, root: Path = ROOT) -> list[Path]:
    """Put `markdown` between the markers of `name` on every page that has them, and list those."""
    start = f"<!-- table: {name} -->"
    # Stopping at the next table's marker keeps a lost end marker from swallowing the prose.
    block = re.compile(f"{re.escape(start)}(?:(?!<!-- table: ).)*?{_END}", re.DOTALL)
    changed_pages = []
    for page in pages(root):
        text = page.read_text(encoding="utf-8")
        rewritten, found = block.subn(lambda _: f"{start}\n\n{markdown.strip()}\n\n{_END}", text)
        if found != text.count(start):
            raise ValueError(f"{page}: {start} has no {_END} after it; add one")
        if found:
            page.write_text(rewritten, encoding="utf-8")
            changed_pages.append(page)
    if not changed_pages:
        raise ValueError(f"no page under {root} has {start}; add it, followed by {_END}")
    return changed_pages


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format the cells with `str` as a Markdown table. Columns of numbers are aligned right."""
    body = [[str(cell) for cell in row] for row in rows]
    rule = [
        "---:" if all(_NUMBER.fullmatch(cell) for cell in cells if cell) else "---"
        for _, *cells in zip(header, *body, strict=True)
    ]
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *body)]
    return "\n".join([lines[0], f"|{'|'.join(rule)}|", *lines[1:]])


def publish(
    name: str, header: Sequence[str], rows: Iterable[Sequence[object]], note: str = ""
) -> None:
    """Print a table with a note after it, and put both in the docs."""
    table = markdown_table(header, rows) + note
    print(table, end="\n\n", flush=True)
    replace_table(name, table)


def hardware() -> str:
    """Name the processor and the library versions, as a phrase without a full stop."""
    return (
        f"{_processor()}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, OpenCV {cv2.__version__}, numpy {np.__version__}"
    )


def _processor() -> str:
    # On Linux, platform.processor() gives only the architecture.
    description = Path("/proc/cpuinfo")
    text = description.read_text() if description.exists() else ""
    model = re.search(r"^model name\s*:\s*(.+)$", text, re.MULTILINE)
    return model[1].strip() if model else platform.processor() or platform.machine()

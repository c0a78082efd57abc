"""Adds what the site needs to pages that are plain Markdown, so that they hold no directives."""

import posixpath
import re
import subprocess
import sys
from pathlib import Path

from sphinx.application import Sphinx

_HELP = re.compile(r"<!-- help: (\w+) -->")
_PAGE_LINK = re.compile(r"\]\(([^)#]+)\.md\)")


def _sidebar(index: str, folder: str) -> str:
    """A group for each section of the first page, of the pages that it links to."""
    groups = []
    for section in index.split("\n## ")[1:]:
        pages = [posixpath.normpath(f"/{folder}/{page}") for page in _PAGE_LINK.findall(section)]
        options = [":hidden:", f":caption: {section.splitlines()[0]}"]
        groups.append("\n".join(["", "```{toctree}", *options, *pages, "```", ""]))
    return "".join(groups)


def _help(marker: re.Match[str]) -> str:
    command = [sys.executable, "-m", "seedscv", marker[1], "--help"]
    return f"```text\n{subprocess.check_output(command, encoding='utf-8')}```"


def _complete(app: Sphinx, name: str, source: list[str]) -> None:
    (text,), path = source, Path(app.env.doc2path(name))
    if path.suffix == ".py":  # The lesson's files are there to be read.
        text = f"---\norphan: true\n---\n# `{path.name}`\n\n````python\n{text}````\n"
    elif name == app.config.root_doc:
        text += _sidebar(text, posixpath.dirname(name))
    source[0] = _HELP.sub(_help, text)


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.connect("source-read", _complete)

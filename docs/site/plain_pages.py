"""A Sphinx extension that lets the pages stay plain Markdown, which GitHub also displays.

It builds the sidebar from the links of the first page, replaces `<!-- help: COMMAND -->` by that
command's help, and shows the lesson's Python files as pages of highlighted code.
"""

import posixpath
import re
import subprocess
import sys
from pathlib import Path

from sphinx.application import Sphinx

_HELP = re.compile(r"<!-- help: (\w+) -->")
_PAGE_LINK = re.compile(r"\]\(([^)#]+)\.md\)")


def _sidebar(index: str, folder: str) -> str:
    """Return a hidden toctree for each section of the first page, with the pages it links to."""
    groups = []
    for section in index.split("\n## ")[1:]:
        pages = [posixpath.normpath(f"/{folder}/{page}") for page in _PAGE_LINK.findall(section)]
        options = [":hidden:", f":caption: {section.splitlines()[0]}"]
        groups.append("\n".join(["", "```{toctree}", *options, *pages, "```", ""]))
    return "".join(groups)


def _command_help(marker: re.Match[str]) -> str:
    command = [sys.executable, "-m", "seedscv", marker[1], "--help"]
    return f"```text\n{subprocess.check_output(command, encoding='utf-8')}```"


def _expand_page(app: Sphinx, name: str, source: list[str]) -> None:
    (text,), path = source, Path(app.env.doc2path(name))
    if path.suffix == ".py":
        text = f"---\norphan: true\n---\n# `{path.name}`\n\n````python\n{text}````\n"
    elif name == app.config.root_doc:
        text += _sidebar(text, posixpath.dirname(name))
    source[0] = _HELP.sub(_command_help, text)


def setup(app: Sphinx) -> None:
    """Register the event handler. Sphinx calls this when it loads the extension."""
    app.connect("source-read", _expand_page)

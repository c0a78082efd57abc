"""Running the code in the docs, for their tests and their pictures."""

import contextlib
import re
import shlex
import shutil
import tempfile

from benchmarks.doc_tables import ROOT
from seedscv._app.cli.main import main

PAGES_WITH_COMMANDS = ("docs/how-to/microscopy.md", "docs/how-to/satellite.md")
"""The pages whose commands work on files that their own Python blocks write."""


def python_blocks(name):
    return re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.DOTALL)


def run_page(name, blocks=None):
    """Run a page's Python blocks, or its first few, and return the variables that they leave.

    On the `PAGES_WITH_COMMANDS`, all the blocks run, and so do the commands between them.
    """
    if name in PAGES_WITH_COMMANDS:
        text = (ROOT / name).read_text(encoding="utf-8")
        steps = re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL)
    else:
        steps = [("python", block) for block in python_blocks(name)[:blocks]]
    variables = {}
    # Some examples write files.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        for language, block in steps:
            if language == "python":
                exec(compile(block, name, "exec"), variables)
            elif main(shlex.split(block.removeprefix("seedscv"))) != 0:
                raise RuntimeError(f"a command in {name} failed: {block}")
    return variables

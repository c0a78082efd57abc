"""Running the code in the docs, for their tests and their pictures."""

import contextlib
import re
import shutil
import tempfile

from benchmarks.doc_tables import ROOT


def python_blocks(name):
    return re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.DOTALL)


def run_page(name, blocks=None):
    """Run a page's Python blocks, or its first few, and return the variables that they leave."""
    variables = {}
    # Some examples write files.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        for block in python_blocks(name)[:blocks]:
            exec(compile(block, name, "exec"), variables)
    return variables

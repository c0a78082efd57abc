"""Running the code in the docs."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run_page(name):
    """Run a page's Python blocks in order, and return the variables that they leave."""
    page = (ROOT / name).read_text(encoding="utf-8")
    variables = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
            exec(compile(block, name, "exec"), variables)
    return variables

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_examples_run_in_order():
    page = (ROOT / "docs" / "migration.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    # In a process of their own, because one of them calls install().
    command = [sys.executable, "-c", "\n".join(examples)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("img has shape (400, 600, 3), but this object was created for")

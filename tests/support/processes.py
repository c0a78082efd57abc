"""Running Python code in a subprocess, for tests that need fresh imports or may crash."""

import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent


def run_python(code, seconds=240, **environment):
    """Run the code and return what it prints. A crash, a hang or an error fails the test."""
    given = environment.pop("PYTHONPATH", ""), os.environ.get("PYTHONPATH", "")
    paths = os.pathsep.join(filter(None, [*given, str(Path(__file__).parent)]))
    done = subprocess.run(
        [sys.executable, "-c", dedent(code)],
        capture_output=True,
        text=True,
        timeout=seconds,
        env=os.environ | environment | {"PYTHONPATH": paths},
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()

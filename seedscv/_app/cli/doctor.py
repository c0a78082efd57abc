"""``seedscv doctor``: what is installed, what can run, and how to repair the rest."""

import argparse
import importlib
import importlib.metadata
import platform
import re
import sys
from typing import Any

from seedscv._core.libraries.cv import has_seeds, load_cv2
from seedscv._core.libraries.installation import (
    conflict_advice,
    extra_command,
    installed_wheels,
    repair_advice,
)

_OLDEST_OPENCV = (4, 10)


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "doctor",
        help="check the OpenCV installation and print the repair command",
        description="Print the OpenCV wheels, whether SEEDS is there, and the backends that can "
        "run. Installs nothing. Exits with 1 if OpenCV needs a repair, and prints the command.",
    )
    parser.add_argument(
        "--compile",
        action="store_true",
        help="then compile and cache numba's kernels, so that no first call has to wait",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only problems")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Print the report, and return 1 if it ends with a repair."""
    wheels = installed_wheels()
    problem: str | None
    try:
        cv2 = load_cv2()
    except ImportError as error:
        module, seeds, problem = "does not import", False, str(error)
        numba = reference = "unavailable until cv2 imports"
    else:
        module, seeds = f"{cv2.__version__} ({cv2.__file__})", has_seeds()
        problem = _find_problem(len(wheels), cv2.__version__, seeds)
        numba, reference = _numba_status(), "available"

    rows = {
        "Python": f"{platform.python_version()} ({sys.executable})",
        "seedscv": _version("seedscv"),
        "numpy": _version("numpy"),
        "OpenCV wheels": ", ".join(f"{name} {wheels[name]}" for name in wheels) or "none",
        "cv2": module,
        "OpenCV's SEEDS": "present" if seeds else "missing",
        "Backend opencv": "available" if seeds else "unavailable",
        "Backend numba": numba,
        "Backend reference": reference,
    }
    if problem or not args.quiet:
        for name, value in rows.items():
            print(f"{name:<19}{value}")
        print(f"\n{problem or 'No problems found.'}")
    if args.compile:
        from seedscv._app.cli.compiling import compile_everything

        compile_everything(args.quiet)
    return 1 if problem else 0


def _find_problem(wheel_count: int, version: str, seeds: bool) -> str | None:
    if wheel_count > 1:
        return conflict_advice()
    if not seeds:
        return repair_advice("This OpenCV lacks SEEDS, so seedscv runs on its other backends.")
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_OPENCV:
        oldest = ".".join(map(str, _OLDEST_OPENCV))
        return repair_advice(f"OpenCV {version} is older than {oldest}, which seedscv needs.")
    return None


def _version(distribution: str) -> str:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _numba_status() -> str:
    try:
        numba = importlib.import_module("numba")
    except Exception as error:  # A numba built for another numpy fails in many ways.
        return f"unavailable ({error}); run {extra_command('fast')}"
    return f"available (numba {numba.__version__})"

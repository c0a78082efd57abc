"""The ``seedscv doctor`` subcommand: report what is installed, and how to repair OpenCV.

OpenCV is published as several wheels that overwrite each other's files, and only the "contrib"
wheels contain SEEDS. The report shows which are installed, and which backends can therefore run.
"""

import argparse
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
from seedscv._kernels.availability import why_kernels_cannot_run

_OLDEST_OPENCV = (4, 10)


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "doctor",
        help="check the OpenCV installation, and print a command that repairs it",
        description="Print the installed OpenCV wheels, whether they contain SEEDS, and which "
        "backends can run. This installs nothing. If OpenCV needs a repair, it prints the command "
        "for that and exits with status 1.",
    )
    parser.add_argument(
        "--compile",
        action="store_true",
        help="also compile the numba code and store it on disk, so that later runs need not wait",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only problems")
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    """Print the report, and return 1 if OpenCV needs a repair."""
    wheels = installed_wheels()
    problem: str | None
    try:
        cv2 = load_cv2()
    except ImportError as error:
        cv2_status = "does not import"
        is_seeds_present = False
        problem = str(error)
        numba_status = reference_status = "unavailable until cv2 imports"
    else:
        cv2_status = f"{cv2.__version__} ({cv2.__file__})"
        is_seeds_present = has_seeds()
        problem = _find_problem(len(wheels), cv2.__version__, is_seeds_present)
        numba_status = _numba_status()
        reference_status = "available"

    rows = {
        "Python": f"{platform.python_version()} ({sys.executable})",
        "seedscv": _version("seedscv"),
        "numpy": _version("numpy"),
        "OpenCV wheels": ", ".join(f"{name} {wheels[name]}" for name in wheels) or "none",
        "cv2": cv2_status,
        "OpenCV's SEEDS": "present" if is_seeds_present else "missing",
        "Backend opencv": "available" if is_seeds_present else "unavailable",
        "Backend numba": numba_status,
        "Backend reference": reference_status,
    }
    if problem or not args.quiet:
        for name, value in rows.items():
            print(f"{name:<19}{value}")
        print(f"\n{problem or 'No problems found.'}")
    if args.compile:
        from seedscv._app.cli.compiling import compile_kernels

        compile_kernels(args.quiet)
    return 1 if problem else 0


def _find_problem(wheel_count: int, version: str, is_seeds_present: bool) -> str | None:
    """Return what is wrong with OpenCV and how to repair it, or None if nothing is wrong."""
    if wheel_count > 1:
        return conflict_advice()
    if not is_seeds_present:
        return repair_advice("This OpenCV lacks SEEDS, so seedscv runs on its other backends.")
    major_and_minor = tuple(int(number) for number in re.findall(r"\d+", version)[:2])
    if major_and_minor < _OLDEST_OPENCV:
        oldest = ".".join(map(str, _OLDEST_OPENCV))
        return repair_advice(f"OpenCV {version} is older than {oldest}, which seedscv needs.")
    return None


def _version(distribution: str) -> str:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _numba_status() -> str:
    if reason := why_kernels_cannot_run():
        is_imported = sys.modules.get("numba") is not None
        return f"unavailable ({reason})" + ("" if is_imported else f"; run {extra_command('fast')}")
    return f"available (numba {_version('numba')})"

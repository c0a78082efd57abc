"""Install this clone into the Python that runs this script, keeping its OpenCV and numpy.

pip cannot be told that any of four OpenCV wheels will do, so this hands it the other requirements
from pyproject.toml, and then the package alone.
"""

import argparse
import importlib.metadata
import importlib.util
import re
import runpy
import shlex
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
# By its path, as the package cannot be imported before its requirements are there.
installation = SimpleNamespace(
    **runpy.run_path(str(ROOT / "seedscv/_core/libraries/installation.py"))
)


def requirements(extras: Iterable[str]) -> list[str]:
    """What the package and these extras need."""
    needed = list(PROJECT["dependencies"])
    for requirement in (one for extra in extras for one in EXTRAS[extra]):
        if included := re.fullmatch(r"seedscv\[(.*)\]", requirement):
            needed += requirements(included[1].split(","))
        else:
            needed.append(requirement)
    return list(dict.fromkeys(needed))


def swap(wheel: str, present: list[str], folder: str) -> list[list[str]]:
    """Replace the OpenCV wheels. The new one is fetched first, so a failure costs nothing."""
    _, install, uninstall = installation.package_manager()
    if install[0] == "uv":  # It has no download command, but its cache keeps what it installs.
        fetch, offline = [*install, "--target", folder], ["--offline"]
    else:
        fetch = [*install[:-1], "download", "--dest", folder]
        offline = ["--no-index", "--find-links", folder]
    alone = ["--quiet", "--no-deps", wheel]
    return [[*fetch, *alone], [*uninstall, *present], [*install, *offline, *alone]]


def commands(args: argparse.Namespace, folder: str) -> list[list[str]]:
    """The commands to run, in order. They may download into `folder`."""
    steps, install, _ = installation.package_manager()
    needed = requirements(args.extras)
    (declared,) = (one for one in needed if one.startswith(installation.DESKTOP))
    needed.remove(declared)
    if args.opencv is None and importlib.util.find_spec("cv2") is not None:
        wheel = None
    elif args.opencv in (None, "auto"):
        name = installation.DESKTOP if installation.can_open_windows() else installation.HEADLESS
        wheel = declared.replace(installation.DESKTOP, name)
    else:
        wheel = args.opencv
    if wheel is not None:
        needed.append(wheel)
        # The wheels share their files, so if one has to go, all do.
        present = list(installation.installed_wheels())
        if present and present != [re.split(r"[<>=~!]", wheel)[0]]:
            steps += swap(wheel.replace(">=", "==") if args.oldest else wheel, present, folder)
    if args.oldest:
        needed = [one.replace(">=", "==") for one in needed]
    elif args.opencv is None and importlib.util.find_spec("numpy") is not None:
        needed.append(f"numpy=={importlib.metadata.version('numpy')}")
    install += ["--quiet"] * args.quiet
    package = ["--editable"] * args.editable + [str(ROOT)]
    return [*steps, [*install, *needed], [*install, "--no-deps", *package]]


def parse(argv: list[str]) -> argparse.Namespace:
    """The command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extras", nargs="*", metavar="EXTRA", help=", ".join(EXTRAS))
    parser.add_argument("-e", "--editable", action="store_true", help="run from the clone")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors")
    parser.add_argument(
        "--opencv",
        metavar="WHEEL",
        help="replace OpenCV, and numpy if need be; 'auto' picks the wheel that runs here",
    )
    parser.add_argument("--oldest", action="store_true", help="take the lowest versions allowed")
    args = parser.parse_args(argv)
    if unknown := [extra for extra in args.extras if extra not in EXTRAS]:
        parser.error(f"there is no extra {unknown[0]!r}; choose from {', '.join(EXTRAS)}")
    return args


def main(argv: list[str]) -> None:
    """Run the commands, up to the first that fails."""
    with tempfile.TemporaryDirectory() as folder:
        for command in commands(parse(argv), folder):
            if subprocess.run(command).returncode:
                sys.exit(f"seedscv was not installed, as this failed:\n    {shlex.join(command)}")


if __name__ == "__main__":
    main(sys.argv[1:])

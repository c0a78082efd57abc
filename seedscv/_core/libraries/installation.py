"""Which OpenCV wheels are installed, and the command that mends them.

tools/install.py runs this file before anything is installed, so it uses the standard library only.
"""

import ctypes
import importlib.metadata
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys

DESKTOP = "opencv-contrib-python"
HEADLESS = "opencv-contrib-python-headless"
_WHEELS = (DESKTOP, HEADLESS, "opencv-python", "opencv-python-headless")
_LINUX_LIBRARIES = ("libGL.so.1", "libglib-2.0.so.0", "libgthread-2.0.so.0", "libxcb.so.1")
_DISPLAY_LIBRARY = re.compile(r"lib(GL|gthread|glib|xcb|X11|Xext|Xrender|SM|ICE)[\w.-]*\.so[.\d]*")


def installed_wheels() -> dict[str, str]:
    """The version of each OpenCV wheel that is installed, by name."""
    versions = {}
    for name in _WHEELS:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions


def import_advice(error: Exception) -> str:
    """Why ``import cv2`` raised `error`, and what to run."""
    if library := _DISPLAY_LIBRARY.search(str(error)):
        return (
            f"OpenCV's desktop wheel needs {library[0]}, which did not load. "
            f"Switch to the headless wheel:\n\n    {repair_command(headless=True)}\n\n"
            "Or, to keep cv2.imshow, install the libraries (Debian, Ubuntu):\n\n"
            "    apt-get update && apt-get install -y libgl1 libglib2.0-0"
        )
    wheels = installed_wheels()
    if len(wheels) > 1:
        return conflict_advice()
    if not wheels and isinstance(error, ModuleNotFoundError):
        return repair_advice("OpenCV is not installed.")
    return repair_advice("OpenCV's files are damaged, or were built for another numpy.")


def conflict_advice() -> str:
    """What to run when there is more than one wheel."""
    return repair_advice("Several OpenCV wheels are installed, and overwrite each other's files.")


def repair_advice(problem: str) -> str:
    """`problem`, followed by the command that mends it."""
    return f"{problem} To repair it, run:\n\n    {repair_command(headless=_suits_headless())}"


def repair_command(*, headless: bool) -> str:
    """A shell line that leaves this interpreter with one wheel, which has SEEDS."""
    steps, install, uninstall = package_manager()
    # Every wheel goes first: they share files, so removing only one breaks those that stay.
    if wheels := installed_wheels():
        steps.append([*uninstall, *wheels])
    steps.append([*install, HEADLESS if headless else DESKTOP])
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return " && ".join(quote(step) for step in steps)


def extra_command(extra: str) -> str:
    """How to add an extra. pip would put the desktop wheel over any other OpenCV."""
    if list(installed_wheels()) == [DESKTOP]:
        return f"pip install '.[{extra}]' in a clone"
    return f"python tools/install.py {extra} in a clone, which keeps your OpenCV"


def package_manager() -> tuple[list[list[str]], list[str], list[str]]:
    """For this interpreter: any commands to run first, and those that install and uninstall."""
    has_pip = importlib.util.find_spec("pip") is not None
    if not has_pip and shutil.which("uv"):
        target = ["--python", sys.executable]
        return [], ["uv", "pip", "install", *target], ["uv", "pip", "uninstall", *target]
    pip = [sys.executable, "-m", "pip"]
    first = [] if has_pip else [[sys.executable, "-m", "ensurepip"]]
    return first, [*pip, "install"], [*pip, "uninstall", "-y"]


def can_open_windows() -> bool:
    """Whether the system has the libraries without which a desktop wheel does not import."""
    try:
        for library in _LINUX_LIBRARIES if sys.platform == "linux" else ():
            ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _suits_headless() -> bool:
    """False where the user has a desktop wheel that can run: the repair must not cost imshow."""
    return all(name.endswith("-headless") for name in installed_wheels()) or not can_open_windows()

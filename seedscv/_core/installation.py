"""Which OpenCV wheels are installed, and the command that mends them."""

import ctypes
import importlib.metadata
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys

_DESKTOP = "opencv-contrib-python"
_HEADLESS = "opencv-contrib-python-headless"
_WHEELS = (_DESKTOP, _HEADLESS, "opencv-python", "opencv-python-headless")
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
    # Every wheel goes first: they share files, so removing only one breaks those that stay.
    wheels = list(installed_wheels())
    steps = []
    has_pip = importlib.util.find_spec("pip") is not None
    if not has_pip and shutil.which("uv"):
        uninstall = ["uv", "pip", "uninstall", "--python", sys.executable]
        install = ["uv", "pip", "install", "--python", sys.executable]
    else:
        if not has_pip:
            steps.append([sys.executable, "-m", "ensurepip"])
        uninstall = [sys.executable, "-m", "pip", "uninstall", "-y"]
        install = [sys.executable, "-m", "pip", "install"]
    if wheels:
        steps.append([*uninstall, *wheels])
    steps.append([*install, _HEADLESS if headless else _DESKTOP])
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return " && ".join(quote(step) for step in steps)


def _suits_headless() -> bool:
    """False where the user has a desktop wheel that can run: the repair must not cost imshow."""
    if all(name.endswith("-headless") for name in installed_wheels()):
        return True
    if sys.platform == "linux":
        try:
            ctypes.CDLL("libGL.so.1")
        except OSError:
            return True
    return False

"""Diagnosing an OpenCV installation, and composing the shell command that repairs it.

OpenCV comes as four wheels that all install the same ``cv2`` folder. Only two of them have SEEDS,
two need display libraries that servers lack, and installing two at once breaks both.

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
    """Return the version of each OpenCV wheel that is installed, by name."""
    versions = {}
    for name in _WHEELS:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions


def import_advice(error: Exception) -> str:
    """Explain why ``import cv2`` raised `error`, and give the command that repairs it."""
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
    """Explain that several wheels are installed, and give the command that repairs it."""
    return repair_advice("Several OpenCV wheels are installed, and overwrite each other's files.")


def repair_advice(problem: str) -> str:
    """Return the text of `problem`, followed by the command that repairs it."""
    return f"{problem} To repair it, run:\n\n    {repair_command(headless=_should_use_headless())}"


def repair_command(*, headless: bool) -> str:
    """Return a shell command that leaves exactly one OpenCV wheel, which has SEEDS."""
    steps, install, uninstall = package_manager()
    # Every wheel goes first: they share files, so removing only one breaks those that stay.
    if wheels := installed_wheels():
        steps.append([*uninstall, *wheels])
    steps.append([*install, HEADLESS if headless else DESKTOP])
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return " && ".join(quote(step) for step in steps)


def extra_command(extra: str) -> str:
    """Say how to install an extra. Plain pip would put the desktop wheel over any other OpenCV."""
    if list(installed_wheels()) == [DESKTOP]:
        return f"pip install '.[{extra}]' in a clone"
    return f"python tools/install.py {extra} in a clone, which keeps your OpenCV"


def package_manager() -> tuple[list[list[str]], list[str], list[str]]:
    """Return the commands to run first, the install command, and the uninstall command.

    They use pip for this interpreter, or uv if pip is missing.
    """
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


def _should_use_headless() -> bool:
    """Whether to advise the headless wheel. A working desktop wheel must keep ``cv2.imshow``."""
    return all(name.endswith("-headless") for name in installed_wheels()) or not can_open_windows()

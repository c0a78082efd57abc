import importlib.metadata
import importlib.util
import os
import shlex
import subprocess
import sys

import cv2
import pytest

from seedscv._app.cli import doctor
from seedscv._app.cli.main import main
from seedscv._core.libraries import installation

DESKTOP, HEADLESS = "opencv-contrib-python", "opencv-contrib-python-headless"
PIP = shlex.join([sys.executable, "-m", "pip"])
NO_LIBGL = "libGL.so.1: cannot open shared object file: No such file or directory"


@pytest.fixture
def machine(monkeypatch):
    """Pretend that these wheels and tools are installed."""

    def pretend(*wheels, seeds=True, libgl=True, pip=True, uv=False):
        def version(name):
            if name not in wheels:
                raise importlib.metadata.PackageNotFoundError(name)
            return "4.11.0.86"

        def load_library(name):
            if not libgl:
                raise OSError(NO_LIBGL)

        monkeypatch.setattr(importlib.metadata, "version", version)
        monkeypatch.setattr(importlib.util, "find_spec", lambda name: pip or None)
        monkeypatch.setattr(installation.shutil, "which", lambda name: uv)
        monkeypatch.setattr(installation.ctypes, "CDLL", load_library)
        monkeypatch.setattr(doctor, "has_seeds", lambda: seeds)
        monkeypatch.setattr(doctor, "_numba_status", lambda: "available")

    return pretend


def report(capsys):
    return main(["doctor"]), " ".join(capsys.readouterr().out.split())


@pytest.mark.ximgproc
def test_this_installation(capsys):
    _, text = report(capsys)
    assert f"cv2 {cv2.__version__}" in text
    assert "OpenCV wheels opencv-contrib-python" in text
    assert "SEEDS present Backend opencv available Backend numba available" in text


def test_one_good_wheel(machine, capsys):
    machine(HEADLESS)
    status, text = report(capsys)
    assert (status, text.endswith("No problems found.")) == (0, True)
    assert f"{HEADLESS} 4.11.0.86" in text


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack libGL")
@pytest.mark.parametrize(
    ("wheels", "state", "cause", "replacement"),
    [
        ([DESKTOP, "opencv-python"], {"seeds": False}, "overwrite", DESKTOP),
        ([DESKTOP, "opencv-python"], {}, "overwrite", DESKTOP),
        ([DESKTOP, "opencv-python-headless"], {"libgl": False}, "overwrite", HEADLESS),
        (["opencv-python"], {"seeds": False}, "lacks SEEDS", DESKTOP),
        (["opencv-python-headless"], {"seeds": False}, "lacks SEEDS", HEADLESS),
    ],
)
def test_the_repair_command(machine, capsys, wheels, state, cause, replacement):
    machine(*wheels, **state)
    status, text = report(capsys)
    assert status == 1
    assert cause in text
    assert text.endswith(f"{PIP} uninstall -y {' '.join(wheels)} && {PIP} install {replacement}")


def test_quiet_prints_only_problems(machine, capsys):
    machine(HEADLESS)
    assert (main(["doctor", "-q"]), capsys.readouterr().out) == (0, "")
    machine(HEADLESS, DESKTOP)
    assert (main(["doctor", "-q"]), "overwrite" in capsys.readouterr().out) == (1, True)


def test_an_old_opencv(machine, capsys, monkeypatch):
    machine(HEADLESS)
    monkeypatch.setattr(cv2, "__version__", "4.9.0")
    status, text = report(capsys)
    assert (status, "4.9.0 is older than 4.10" in text) == (1, True)


def test_numba_is_optional(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    # The answer is cached, and this process has already found numba.
    monkeypatch.setattr(doctor, "why_kernels_cannot_run", doctor.why_kernels_cannot_run.__wrapped__)
    _, text = report(capsys)
    assert "Backend numba unavailable" in text
    assert installation.extra_command("fast") in text


def test_environments_without_pip(machine):
    machine(DESKTOP, pip=False, uv=True)
    assert installation.repair_command(headless=True).startswith("uv pip uninstall --python")
    machine(DESKTOP, pip=False)
    assert "-m ensurepip && " in installation.repair_command(headless=True)


def test_no_opencv_at_all(machine):
    machine()
    advice = installation.import_advice(ModuleNotFoundError("No module named 'cv2'"))
    assert advice.endswith(f"not installed. To repair it, run:\n\n    {PIP} install {HEADLESS}")


USE_TWICE = """
from seedscv.compat import createSuperpixelSEEDS
for attempt in range(2):
    try:
        createSuperpixelSEEDS(60, 40, 3, 50, 2)
    except ImportError as error:
        print(error)
"""
# Like cv2's loader, this takes a second attempt after a failure for recursion.
FAILING_LOADER = """
import sys
if hasattr(sys, "OpenCV_LOADER"):
    raise ImportError("recursion")
sys.OpenCV_LOADER = True
raise {!r}
"""


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        (FAILING_LOADER.format(ImportError(NO_LIBGL)), [f"install {HEADLESS}", "-y libgl1"]),
        (FAILING_LOADER.format(AttributeError("no GStreamerPipeline")), ["GStreamer", "uninstall"]),
        ("", ["empty", "uninstall"]),
    ],
    ids=["no libGL", "mixed files", "half uninstalled"],
)
def test_a_failed_import_and_the_doctor_give_the_same_advice(tmp_path, source, advice):
    (tmp_path / "cv2.py").write_text(source)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    diagnosis = run("-m", "seedscv", "doctor")
    table, problem = diagnosis.stdout.split("\n\n", 1)
    assert (diagnosis.returncode, diagnosis.stderr) == (1, "")
    assert "does not import" in table
    assert all(words in problem for words in advice)
    assert run("-c", USE_TWICE).stdout == problem * 2

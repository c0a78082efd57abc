import importlib.metadata
import importlib.util
import subprocess
import sys

import pytest

from seedscv._core.libraries import extras, installation
from tools import install

DESKTOP, HEADLESS = "opencv-contrib-python", "opencv-contrib-python-headless"


@pytest.fixture
def planned(monkeypatch):
    """What the script would remove and ask pip for, on a machine with these packages."""

    def plan(*argv, installed=(), modules=(), libgl=True):
        def version(name):
            if name not in installed:
                raise importlib.metadata.PackageNotFoundError(name)
            return "1.26.4"

        def load_library(name):
            if not libgl and name.startswith("libGL"):
                raise OSError(name)

        monkeypatch.setattr(sys, "platform", "linux")
        monkeypatch.setattr("ctypes.CDLL", load_library)
        monkeypatch.setattr(importlib.metadata, "version", version)
        monkeypatch.setattr(importlib.util, "find_spec", lambda m: m in ("pip", *modules) or None)
        *first, needed, package = install.commands(install.parse(argv), "downloads")
        removals = [command for command in first if "uninstall" in command]
        assert package[4:] == ["--no-deps", str(install.ROOT)]
        return [name for removal in removals for name in removal[5:]], needed[4:]

    return plan


def wheels_in(needed):
    return [one.split(">=")[0] for one in needed if "opencv" in one]


@pytest.mark.parametrize("wheels", [["opencv-python-headless"], []], ids=["pip's", "conda's"])
def test_an_existing_opencv_and_numpy_stay(planned, wheels):
    removed, needed = planned("fast", installed=[*wheels, "numpy"], modules=["cv2", "numpy"])
    assert (removed, wheels_in(needed)) == ([], [])
    assert {"numpy==1.26.4", *install.EXTRAS["fast"]} < set(needed)


@pytest.mark.parametrize(("libgl", "wheel"), [(True, DESKTOP), (False, HEADLESS)])
def test_a_new_environment_gets_the_wheel_that_runs(planned, libgl, wheel):
    removed, needed = planned(libgl=libgl)
    assert (removed, wheels_in(needed)) == ([], [wheel])


@pytest.mark.parametrize(("libgl", "gone"), [(True, []), (False, [DESKTOP])])
def test_make_replaces_a_wheel_only_if_it_cannot_run(planned, libgl, gone):
    removed, _ = planned("--opencv", "auto", installed=[DESKTOP], modules=["cv2"], libgl=libgl)
    assert removed == gone


def test_oldest_pins_all_that_users_install(planned):
    _, needed = planned("--oldest", *install.EXTRAS.keys() - {"dev"})
    assert [one for one in needed if "==" not in one] == []


def test_the_extras_within_dev_are_spelt_out(planned):
    _, needed = planned("dev")
    assert set(install.EXTRAS["large"]) < set(needed)
    assert not any("seedscv" in one for one in needed)


@pytest.mark.parametrize("is_online", [True, False])
def test_the_old_opencv_goes_only_once_the_new_one_is_in_hand(monkeypatch, is_online):
    ran = []

    def pip(command):
        ran.append(command[3:])
        return subprocess.CompletedProcess(command, not (is_online or "uninstall" in command))

    monkeypatch.setattr(install.installation, "installed_wheels", lambda: {DESKTOP: "4.10"})
    monkeypatch.setattr(subprocess, "run", pip)
    if not is_online:
        with pytest.raises(SystemExit, match="was not installed"):
            install.main(["--opencv", HEADLESS])
        assert [command[0] for command in ran] == ["download"]
        return
    install.main(["--opencv", HEADLESS])
    download, removal, offline, *_ = ran
    assert (download[0], download[-1], removal) == (
        "download",
        HEADLESS,
        ["uninstall", "-y", DESKTOP],
    )
    assert (offline[1:4], offline[-1]) == (["--no-index", "--find-links", download[2]], HEADLESS)


@pytest.mark.parametrize("wheels", [[DESKTOP], [HEADLESS], ["opencv-python"], []])
def test_the_advice_for_an_extra_names_pip_only_where_it_keeps_opencv(monkeypatch, wheels):
    monkeypatch.setattr(installation, "installed_wheels", lambda: dict.fromkeys(wheels, "4.10"))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ImportError, match="'geo' extra") as caught:
        extras.require("rasterio", "geo", "This")
    assert ("pip install '.[geo]'" in str(caught.value)) == (wheels == [DESKTOP])
    assert ("tools/install.py geo" in str(caught.value)) == (wheels != [DESKTOP])

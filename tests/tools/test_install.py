import importlib.metadata
import importlib.util
import sys

import pytest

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
        *removals, needed, package = install.commands(install.parse(argv))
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

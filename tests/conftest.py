import importlib.util
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from PIL import Image

from seedscv._core.libraries.cv import has_seeds

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "ximgproc: needs OpenCV's own SEEDS, and skips without it")


def pytest_runtest_setup(item):
    if item.get_closest_marker("ximgproc") and not has_seeds():
        pytest.skip("this OpenCV has no ximgproc")


@pytest.fixture(scope="session")
def coffee():
    """The sample photograph: read-only RGB, 400×600."""
    return np.asarray(Image.open(ROOT / "examples" / "coffee.png").convert("RGB"))


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout that holds bsds500/ and contour-check/."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the BSDS500 data is not beside the checkout")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _no_notice_of_compiling():
    """Use up the one notice, which would otherwise fall on whichever test compiles first."""
    if importlib.util.find_spec("numba"):
        from seedscv._kernels import jit

        jit._notice_token.acquire(blocking=False)

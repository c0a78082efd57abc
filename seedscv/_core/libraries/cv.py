"""Loading OpenCV, and access to its SEEDS.

``cv2`` is imported on first use, so that ``seedscv doctor`` can run where OpenCV is broken. This is
the only module that calls OpenCV's own ``createSuperpixelSEEDS``.
"""

import importlib.util
import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

_QT_SETTINGS = ("QT_QPA_PLATFORM_PLUGIN_PATH", "QT_QPA_FONTDIR")
_loaded: ModuleType | None = None
# OpenCV's own createSuperpixelSEEDS. It is kept here because compat.install() replaces it in cv2.
_opencv_factory: Callable[..., Any] | None = None


def load_cv2() -> Any:
    """Return the ``cv2`` module, or raise an ImportError that says how to repair it."""
    global _loaded
    if _loaded is not None and sys.modules.get("cv2") is _loaded:
        return _loaded
    search_path = list(sys.path)
    settings = {name: os.environ.get(name) for name in _QT_SETTINGS}
    try:
        cv2 = importlib.import_module("cv2")
        if not hasattr(cv2, "__version__"):
            raise ImportError("the cv2 module is empty")
    except Exception as error:  # Mixed wheels also fail with AttributeError and TypeError.
        from seedscv._core.libraries.installation import import_advice

        # A failed import of cv2 leaves sys.path changed and a flag set on sys. Both are undone,
        # because a second import would otherwise fail with an error that hides the cause.
        sys.path[:] = search_path
        vars(sys).pop("OpenCV_LOADER", None)
        raise ImportError(
            f"OpenCV did not import: {error}\n\n{import_advice(error)}", name="cv2"
        ) from error
    _restore_qt_environment(settings)
    _loaded = cv2
    return cv2


def _restore_qt_environment(settings: dict[str, str | None]) -> None:
    """Restore the Qt environment variables that importing OpenCV changed, if Qt 5 is installed.

    On Linux, OpenCV's desktop wheels point Qt at their own plugins, and any other Qt 5 then aborts.
    Without another Qt 5 the change is kept, because ``cv2.imshow`` needs those plugins.
    """
    if any(name in sys.modules or importlib.util.find_spec(name) for name in ("PyQt5", "PySide2")):
        for name, value in settings.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def has_seeds() -> bool:
    """Whether this OpenCV has SEEDS: two wheels installed together can leave ximgproc empty."""
    return _find_factory() is not None


def create_seeds(
    width: int,
    height: int,
    channels: int,
    count: int,
    levels: int,
    prior: int,
    bins: int,
    double_step: bool,
) -> Any:
    """Create OpenCV's own SEEDS object. It can crash: check the sizes with `predict_grid` first."""
    factory = _find_factory()
    if factory is None:
        raise ImportError("This OpenCV has no SEEDS. Run `seedscv doctor` for the repair command.")
    return factory(width, height, channels, count, levels, prior, bins, double_step)


def replace_seeds(factory: Callable[..., Any]) -> None:
    """Replace ``cv2.ximgproc.createSuperpixelSEEDS``. `create_seeds` still calls the original."""
    cv2 = load_cv2()
    _find_factory()  # This saves OpenCV's own function, before it is replaced below.
    if getattr(cv2, "ximgproc", None) is None:
        cv2.ximgproc = ModuleType("cv2.ximgproc")
    sys.modules["cv2.ximgproc"] = cv2.ximgproc
    cv2.ximgproc.createSuperpixelSEEDS = factory


def _find_factory() -> Callable[..., Any] | None:
    """Save and return OpenCV's own function, even after `replace_seeds`. None if it has none."""
    global _opencv_factory
    found = getattr(getattr(load_cv2(), "ximgproc", None), "createSuperpixelSEEDS", None)
    if not str(getattr(found, "__module__", "")).startswith("seedscv.compat"):
        _opencv_factory = found
    return _opencv_factory

"""Whether the numba-compiled functions (kernels) can run in this process, and if not, why.

The kernels depend on some undocumented parts of numba and llvmlite, which a new release may change.
Such a change has one of three results:

- If the part only saves time (a compiler option, the disk cache), kernels run without it.
- If the part is needed and is missing on import, `why_kernels_cannot_run` reports it. Images then
  use the numpy code, which gives the same labels.
- If the change shows only while a kernel is compiled, the call raises `KernelCompileError`.

This module can be imported without numba.
"""

import functools
import importlib
import sys

_NEWEST_TESTED_NUMBA = "0.68"
_MODULES_THAT_EXTEND_NUMBA = ("seedscv._kernels.jit", "seedscv._kernels.vectors")


class KernelCompileError(ImportError):
    """The installed numba cannot compile a kernel.

    It is an ImportError because the remedy is the same: to install another version.
    """

    @classmethod
    def caused_by(cls, error: Exception) -> "KernelCompileError":
        """Explain a failure of the compiler, and how to avoid it."""
        return cls(
            f"{_describe_incompatibility(error)}. Images can also be segmented without compiled "
            "code, with the same labels: set the environment variable NUMBA_DISABLE_JIT=1."
        )


@functools.cache
def why_kernels_cannot_run() -> str | None:
    """Return None if kernels can run, or else the reason as a sentence without its full stop.

    This imports numba, which takes about half a second, but it compiles nothing.
    """
    try:
        numba = importlib.import_module("numba")
    except Exception as error:  # A numba that was built for another numpy fails in many ways.
        return f"numba did not import ({error})"
    try:
        if numba.config.DISABLE_JIT:
            return "numba's compiler is switched off by NUMBA_DISABLE_JIT"
        for name in _MODULES_THAT_EXTEND_NUMBA:
            importlib.import_module(name)
    except Exception as error:
        return _describe_incompatibility(error)
    return None


def _describe_incompatibility(error: Exception) -> str:
    version = getattr(sys.modules.get("numba"), "__version__", "of unknown version")
    first_line = str(error).strip().partition("\n")[0]
    return (
        f"numba {version} cannot compile seedscv's kernels ({type(error).__name__}: {first_line}). "
        f'Upgrade seedscv, or run: pip install "numba=={_NEWEST_TESTED_NUMBA}.*"'
    )

"""How kernels are compiled, and how the wait for that is made known."""

import contextlib
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

from seedscv._kernels.caching import keep_on_disk

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which are atomic and slow.
_FLAGS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_NOTICE = (
    "Compiling seedscv's kernels with numba. This may take 5 to 20 seconds, and the result is kept "
    "on disk. `seedscv doctor --compile` does it ahead."
)
_unannounced = threading.Lock()


class CompilingWarning(UserWarning):
    """The first use of compiled code has to wait for the compiler."""


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    helper = numba.njit(forceinline=True, no_cpython_wrapper=True, **_FLAGS)
    return cast(Function, helper(function))


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk if any place can be written to."""
    compiled = numba.njit(**_FLAGS)(function)
    if not numba.config.DISABLE_JIT:
        keep_on_disk(compiled)
        compiled._compiler.compile = _announced(compiled._compiler.compile)
    return cast(Function, compiled)


def _announced(compile_kernel: Function) -> Function:
    def compile_openly(*signature: Any) -> Any:
        if _unannounced.acquire(blocking=False):
            # Only a notice: where warnings are errors, it is dropped.
            with contextlib.suppress(CompilingWarning):
                warnings.warn_explicit(_NOTICE, CompilingWarning, "seedscv", 0, "seedscv")
        return compile_kernel(*signature)

    return cast(Function, compile_openly)

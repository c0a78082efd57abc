"""The two decorators that compile our code with numba: `kernel` and `inlined`.

Compiled code releases the GIL, allocates no memory and checks no bounds. The caller passes in every
array, including scratch space. Set NUMBA_BOUNDSCHECK=1 to check the bounds while you develop.
"""

import contextlib
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

from seedscv._kernels.availability import KernelCompileError
from seedscv._kernels.caching import enable_disk_cache

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_NOTICE = (
    "Compiling seedscv's kernels with numba. This may take 5 to 20 seconds. The result is kept on "
    "disk where that is possible. To compile in advance, run `seedscv doctor --compile`."
)
_notice_token = threading.Lock()
"""The first thread to compile takes this lock and never releases it, so there is one notice."""


class CompilingWarning(UserWarning):
    """The first use of compiled code has to wait for the compiler."""


def _supported_options(**options: bool) -> dict[str, bool]:
    """Keep those of some undocumented compiler options that this numba knows.

    numba rejects an unknown option. These options only save time, so kernels work without them.
    """
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_KERNEL_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",  # Do not test each divisor for zero.
    **_supported_options(
        _nrt=False,  # Kernels allocate nothing, so they need no reference counts, which are slow.
        no_cfunc_wrapper=True,  # No C code calls them, and the wrapper takes time to compile.
    ),
}
_HELPER_OPTIONS = _KERNEL_OPTIONS | _supported_options(forceinline=True, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python code must not call it."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function when it is first called, and cache the machine code on disk."""
    if numba.config.DISABLE_JIT:
        return function
    compile_lazily = numba.njit(**_KERNEL_OPTIONS)
    dispatcher = compile_lazily(function)
    if not enable_disk_cache(dispatcher):
        # The cache may be half set up, and numba has no public way to switch it off again.
        dispatcher = compile_lazily(function)
    # Both wrappers only add messages, so each is left out if numba lacks what it wraps.
    with contextlib.suppress(AttributeError):
        # Unlike `dispatcher.compile`, this method runs only if the kernel is not in the cache.
        dispatcher._compiler.compile = _with_notice(dispatcher._compiler.compile)
    with contextlib.suppress(AttributeError):
        dispatcher.compile = _with_clear_errors(dispatcher.compile)
    return cast(Function, dispatcher)


def _with_notice(compile_kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a compiling method, so that the process's first compilation warns of the wait."""

    def warn_and_compile(*arguments: Any, **keywords: Any) -> Any:
        if _notice_token.acquire(blocking=False):
            # Where warnings are turned into errors, a mere notice must not fail the call.
            with contextlib.suppress(CompilingWarning):
                warnings.warn_explicit(_NOTICE, CompilingWarning, "seedscv", 0, "seedscv")
        return compile_kernel(*arguments, **keywords)

    return warn_and_compile


def _with_clear_errors(compile_kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a compiling method, so that its failure tells the user what to do."""

    def compile_or_explain(*arguments: Any, **keywords: Any) -> Any:
        try:
            return compile_kernel(*arguments, **keywords)
        except (KernelCompileError, MemoryError):
            raise
        except Exception as error:
            raise KernelCompileError.caused_by(error) from error

    return compile_or_explain

"""How kernels are compiled, and where the result is kept."""

import contextlib
import functools
import os
import stat
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

import seedscv_reference

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which are atomic and slow.
_FLAGS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    helper = numba.njit(forceinline=True, no_cpython_wrapper=True, **_FLAGS)
    return cast(Function, helper(function))


@functools.cache
def _source_digest() -> str:
    """A short hash of every file whose code or constants can end up in a kernel."""
    folders = Path(__file__).parent, Path(seedscv_reference.__file__).parent
    files = (file for folder in folders for file in sorted(folder.glob("*.py")))
    return f"{zlib.crc32(b''.join(file.read_bytes() for file in files)):08x}"


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk if any place can be written to."""
    # numba notices only changes to the kernel's own file, but its cache goes by this name.
    function.__qualname__ += "_" + _source_digest()
    compiled = numba.njit(**_FLAGS)(function)
    # numba's cache does not tell code with bounds checks from code without.
    if not numba.config.BOUNDSCHECK:
        try:
            compiled.enable_caching()  # beside the source, or else in the user's cache folder
        except RuntimeError:
            with contextlib.suppress(RuntimeError, OSError):
                _cache_in(compiled, _private_temporary_folder())
    return cast(Function, compiled)


def _cache_in(compiled: Any, folder: Path) -> None:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual


def _private_temporary_folder() -> Path:
    """A folder that no other user can write to, as what is cached there gets run."""
    if not hasattr(os, "getuid"):  # on Windows the temporary folder is the user's own
        return Path(tempfile.gettempdir(), "seedscv-cache")
    folder = Path(tempfile.gettempdir(), f"seedscv-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder

"""Where compiled kernels are kept. No fault of the cache fails a call: it only costs a compile."""

import contextlib
import os
import pickle
import stat
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numba

from seedscv._kernels.source_digest import source_digest


class _Forgiving:
    """numba's cache of one kernel, which may be damaged, mixed up, full or read-only."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *key: Any) -> Any:
        try:
            return self._cache.load_overload(*key)
        except Exception:
            with contextlib.suppress(Exception):
                self._cache.flush()  # or the new code could not be saved either
            return None

    def save_overload(self, *entry: Any) -> None:
        try:
            self._cache.save_overload(*entry)
        except Exception:
            # The index is written first, and would point at another kernel's stale data.
            with contextlib.suppress(Exception):
                self._cache.flush()


def keep_on_disk(compiled: Any) -> None:
    """Give a kernel a cache: beside the source, in the user's cache folder, or a temporary one."""
    if numba.config.BOUNDSCHECK:  # numba's cache does not tell code with checks from code without
        return
    # numba notices only changes to the kernel's own file, but its cache goes by this name.
    function = compiled.py_func
    function.__qualname__ += "_" + source_digest(function.__module__)
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError):
        with contextlib.suppress(RuntimeError, OSError):
            _cache_in(compiled, _private_temporary_folder())
    _check_data(compiled._cache, f"{function.__module__}.{function.__qualname__}")
    compiled._cache = _Forgiving(compiled._cache)


def _check_data(cache: Any, name: str) -> None:
    """Keep with the machine code what it was compiled for, and a checksum of both.

    Damaged code, or sound code in another's file, would crash and raise nothing.
    """
    if (files := getattr(cache, "_cache_file", None)) is None:
        return
    save, load = files.save, files.load

    def load_checked(key: Any) -> Any:
        if (entry := load(key)) is None:
            return None
        checksum, data = entry
        if zlib.crc32(data) != checksum:
            raise ValueError("the cached code is damaged")
        made_for, code = pickle.loads(data)
        if made_for != (name, numba.__version__, key):
            raise ValueError("the cached code is another kernel's, or for other types")
        return code

    def save_checked(key: Any, code: Any) -> None:
        data = files._dump(((name, numba.__version__, key), code))
        save(key, (zlib.crc32(data), data))

    files.save, files.load = save_checked, load_checked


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

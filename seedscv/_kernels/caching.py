"""The disk cache of kernels, which are the functions that numba compiles to machine code.

This is numba's own cache, with three additions:

- The name of an entry includes a digest of all the source in the kernel, so no entry is stale.
- Each entry holds a checksum and the kernel's identity, because running damaged or mismatched
  machine code would crash the interpreter.
- No fault of the cache fails a call. The kernel is compiled again instead.

The last two rely on numba's private attributes. Without those, kernels are not cached at all.
"""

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

_GROUP_AND_OTHER_PERMISSIONS = 0o077


def enable_disk_cache(dispatcher: Any) -> bool:
    """Give a kernel a verified disk cache. If this returns False, discard the dispatcher.

    The cache goes into the first folder that can be written to: beside the source, in the user's
    cache folder, or in the temporary folder.
    """
    try:
        if numba.config.BOUNDSCHECK:  # The cache does not tell code with checks from code without.
            return False
        # numba names its cache files after the function, so a new digest means new files.
        function = dispatcher.py_func
        function.__qualname__ += "_" + source_digest(function.__module__)
        try:
            dispatcher.enable_caching()
        except (RuntimeError, OSError):
            _enable_cache_in(dispatcher, _private_temporary_folder())
        kernel_name = f"{function.__module__}.{function.__qualname__}"
        _verify_entries(dispatcher._cache._cache_file, kernel_name)
        dispatcher._cache = _FaultTolerantCache(dispatcher._cache)
    except Exception:  # Either no folder is writable, or numba's cache has changed.
        return False
    return True


class _FaultTolerantCache:
    """A proxy for numba's cache of one kernel, which treats every failure as a cache miss.

    The files may be damaged or swapped, and the disk may be full or read-only.
    """

    def __init__(self, cache: Any) -> None:
        self._cache = cache
        self._load = cache.load_overload
        self._save = cache.save_overload

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._load(*arguments, **keywords)
        except Exception:
            self._clear()  # A damaged index would also prevent the new code from being saved.
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        try:
            self._save(*arguments, **keywords)
        except Exception:
            self._clear()  # numba writes the index first, so it may now point at stale data.

    def _clear(self) -> None:
        with contextlib.suppress(Exception):
            self._cache.flush()


def _verify_entries(cache_file: Any, kernel_name: str) -> None:
    """Patch numba's cache file so that it saves, and checks, a CRC-32 and the code's identity."""
    save, load, serialise = cache_file.save, cache_file.load, cache_file._dump

    def identity(key: Any) -> tuple[Any, ...]:
        # numba's key holds the types of the arguments and the features of the processor.
        return kernel_name, numba.__version__, key

    def save_with_checksum(key: Any, code: Any) -> None:
        data = serialise((identity(key), code))
        save(key, (zlib.crc32(data), data))

    def load_and_verify(key: Any) -> Any:
        entry = load(key)
        if entry is None:
            return None
        checksum, data = entry
        if zlib.crc32(data) != checksum:
            raise ValueError("the cached code is damaged")
        saved_identity, code = pickle.loads(data)
        if saved_identity != identity(key):
            raise ValueError("the cached code belongs to another kernel, or to other types")
        return code

    cache_file.save = save_with_checksum
    cache_file.load = load_and_verify


def _enable_cache_in(dispatcher: Any, folder: Path) -> None:
    """Cache one kernel in a folder, and leave numba's setting as it was for other libraries."""
    previous_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = previous_folder


def _private_temporary_folder() -> Path:
    """Return a folder that no other user can write to, because the cached code gets executed."""
    if not hasattr(os, "getuid"):  # On Windows, each user has a temporary folder of their own.
        return Path(tempfile.gettempdir(), "seedscv-cache")
    folder = Path(tempfile.gettempdir(), f"seedscv-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    is_our_folder = status.st_uid == os.getuid() and stat.S_ISDIR(status.st_mode)
    if not is_our_folder or status.st_mode & _GROUP_AND_OTHER_PERMISSIONS:
        raise PermissionError(f"{folder} is not private")
    return folder

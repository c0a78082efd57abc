"""A checksum of all the source that can end up in a module's compiled kernels.

numba compiles the helper functions and constants of other modules into a kernel, but it notices
only changes to the kernel's own file. The checksum also covers every module of this project that
the kernel's module imports, directly or not, so a cached kernel is never stale.
"""

import functools
import re
import sys
import zlib
from importlib.util import resolve_name
from pathlib import Path

_PROJECT_IMPORT = re.compile(
    rb"^from (seedscv[\w.]*|\.[\w.]*) import (\([^)]*\)|.*)", flags=re.MULTILINE
)
"""A top-level ``from ... import`` of this project, the only form that its modules use."""


@functools.cache
def source_digest(module_name: str) -> str:
    """Return a CRC-32, in hexadecimal, of a loaded module and of all that it imports from us."""
    found, pending = {module_name}, [module_name]
    while pending:
        unseen = _imported_modules(pending.pop()) - found
        found |= unseen
        pending += unseen
    return f"{zlib.crc32(b''.join(map(_source_of, sorted(found)))):08x}"


@functools.cache
def _source_of(module_name: str) -> bytes:
    """Read a module's source. A frozen application has none, and its code never changes."""
    try:
        return Path(sys.modules[module_name].__file__ or "").read_bytes()
    except (KeyError, AttributeError, OSError):
        return b""


def _imported_modules(module_name: str) -> set[str]:
    """List the project's modules that a module's top-level imports have loaded."""
    package = getattr(sys.modules.get(module_name), "__package__", None)
    candidates = set()
    for origin, names in _PROJECT_IMPORT.findall(_source_of(module_name)):
        parent = resolve_name(origin.decode(), package)
        candidates.add(parent)
        candidates.update(f"{parent}.{name}" for name in re.findall(r"\w+", names.decode()))
    return candidates & sys.modules.keys()

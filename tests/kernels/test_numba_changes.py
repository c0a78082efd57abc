"""A numba that has changed its private parts gives a slower path or a clear message."""

import pytest

from partitions import needs_numba
from processes import run_python

pytestmark = needs_numba

# This imitates a future release: it renames a word in some of numba's modules as they are loaded.
RENAME_IN_NUMBA = """
import re
from importlib.machinery import SourceFileLoader

def get_code(loader, module, unchanged=SourceFileLoader.get_code):
    if module not in {modules!r}:
        return unchanged(loader, module)
    source, count = re.subn(r"\\b({names})\\b", r"\\1_renamed", loader.get_source(module))
    assert count, module
    return compile(source, loader.path, "exec")

SourceFileLoader.get_code = get_code
"""
CALL_A_KERNEL = """
import numpy as np
from seedscv._kernels.availability import KernelCompileError, why_kernels_cannot_run
assert why_kernels_cannot_run() is None
from tiny_kernels import doubled_sum
try:
    print(doubled_sum(np.arange(8)))
except KernelCompileError as error:
    print(error)
"""
SEGMENT_ON_BOTH_BACKENDS = """
import numpy as np, seedscv
image = np.random.default_rng(0).random((140, 140, 3))
results = [seedscv.segment(image, 9, backend=name) for name in ("numba", "reference")]
print(np.array_equal(*results), seedscv.merge_tree(image, 9).n_segments)
"""


def renaming(names, *modules):
    return RENAME_IN_NUMBA.format(names=names, modules=[f"numba.core.{name}" for name in modules])


def test_kernels_run_without_the_private_compiler_options(tmp_path):
    # numba's own code passes these options too, so they are removed only once it has loaded.
    remove_options = """
import numba.core.cpu
for name in "_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline":
    delattr(numba.core.cpu._options_mixin, name)
"""
    assert run_python(remove_options + CALL_A_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) == "56"


@pytest.mark.parametrize(
    "change",
    [
        renaming("_cache|_compiler", "dispatcher"),
        renaming("_cache_file", "caching"),
        renaming("_dump", "caching"),
        renaming("load_overload", "caching", "dispatcher"),
    ],
    ids=["_cache and _compiler", "_cache_file", "_dump", "load_overload"],
)
def test_kernels_run_uncached_if_the_cache_cannot_be_verified(tmp_path, change):
    assert run_python(change + CALL_A_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) == "56"
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_change_that_shows_only_while_compiling_is_explained(tmp_path):
    remove_method = "from llvmlite import ir; del ir.IRBuilder.shuffle_vector"
    message = run_python(remove_method + CALL_A_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    assert "cannot compile seedscv's kernels" in message
    assert "shuffle_vector" in message
    assert "NUMBA_DISABLE_JIT=1" in message
    assert "\n" not in message


def test_images_use_numpy_and_volumes_are_refused_if_a_needed_part_is_missing():
    script = """
import numba.core.cgutils, warnings
del numba.core.cgutils.unpack_tuple
warnings.showwarning = lambda message, *details: print(message)
"""
    segment_a_volume = """
try:
    seedscv.segment_volume(np.zeros((8, 8, 8)), 2)
except ImportError as error:
    print(error)
"""
    printed = run_python(script + SEGMENT_ON_BOTH_BACKENDS + segment_a_volume)
    warning, result, refusal = printed.splitlines()
    assert "unpack_tuple" in warning
    assert result == "True 9"
    assert "unpack_tuple" in refusal
    assert 'pip install "numba==' in refusal


def test_images_use_numpy_if_the_jit_is_disabled():
    assert run_python(SEGMENT_ON_BOTH_BACKENDS, NUMBA_DISABLE_JIT="1") == "True 9"

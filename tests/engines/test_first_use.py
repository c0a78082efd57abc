"""Compiling is announced, and nothing about its cache fails a call."""

import pytest

from partitions import needs_numba
from processes import run_python

pytestmark = needs_numba

# The smallest kernel stands for all, as they share one decorator.
CALL = """
import warnings, numpy as np
from seedscv._merging.compiled import agglomeration as rounds
from seedscv._engines.compiled.histograms import count_bins
from seedscv_reference.hierarchy import Lattice
{before}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter({filter!r})
    sums = rounds._sums_by(np.array([1, 1]), np.ones((1, 2)), 2)
    {after}
print(sums[0].astype(int).tolist(), [note.category.__name__ for note in caught])
"""
ANOTHER_KERNEL = "one = np.zeros((1, 1), 'i4'); count_bins(one, Lattice(1, 1, 1, 1), one, +one)"
NOTED, SILENT = "[0, 2] ['CompilingWarning']", "[0, 2] []"


def call(cache, before="", after="", filter="always"):
    return run_python(CALL.format(**locals()), NUMBA_CACHE_DIR=str(cache))


def test_compiling_is_announced_once_and_loading_is_not(tmp_path):
    assert [call(tmp_path, after=ANOTHER_KERNEL) for _ in range(2)] == [NOTED, SILENT]


@pytest.mark.parametrize("filter", ["ignore", "error"])
def test_filters_silence_the_notice(tmp_path, filter):
    assert call(tmp_path, filter=filter) == SILENT


def flipped(data):
    return data[:900] + bytes(byte ^ 255 for byte in data[900:1000]) + data[1000:]


@pytest.mark.parametrize(
    ("files", "damage"),
    [("*.nbi", lambda _: b""), ("*.nbc", lambda data: data[:99]), ("*.nbc", flipped)],
)
def test_a_damaged_cache_is_made_anew(tmp_path, files, damage):
    call(tmp_path)
    for file in tmp_path.rglob(files):
        file.write_bytes(damage(file.read_bytes()))
    assert [call(tmp_path) for _ in range(2)] == [NOTED, SILENT]


def test_a_cache_that_cannot_be_written(tmp_path):
    pytest.importorskip("resource")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    assert [call(tmp_path, before=limit) for _ in range(2)] == [NOTED, NOTED]


def test_without_the_jit_the_reference_serves():
    code = """
        import numpy as np, seedscv
        image = np.random.default_rng(0).random((140, 140, 3))
        results = [seedscv.segment(image, 9, backend=name) for name in ("numba", "reference")]
        print(np.array_equal(*results), seedscv.merge_tree(image, 9).n_segments)
    """
    assert run_python(code, NUMBA_DISABLE_JIT="1") == "True 9"


@pytest.mark.parametrize(
    ("files", "other"),
    [
        ("*.nbc", "rounds._sums_by(np.zeros(1, 'i2'), np.ones((1, 1)), 1)"),
        ("*.nbc", ANOTHER_KERNEL),
        ("*.nbi", ANOTHER_KERNEL),
    ],
    ids=["forms of one kernel", "kernels", "indices"],
)
def test_swapped_cache_files_are_made_anew(tmp_path, files, other):
    call(tmp_path, after=other)
    one, two = tmp_path.rglob(files)
    first, second = one.read_bytes(), two.read_bytes()
    one.write_bytes(second)
    two.write_bytes(first)
    assert [call(tmp_path, after=other) for _ in range(2)] == [NOTED, SILENT]

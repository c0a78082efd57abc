"""Compiling is announced, and no fault of the disk cache fails a call."""

import shutil
from pathlib import Path

import pytest

import processes
from partitions import needs_numba
from processes import run_python

pytestmark = needs_numba

SCRIPT = """
import warnings, numpy as np
from tiny_kernels import doubled_sum, first_value
{before}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter({filter!r})
    result = doubled_sum(np.arange(8))
    {after}
print(result, [warning.category.__name__ for warning in caught])
"""
CALL_ANOTHER_KERNEL = "first_value(np.arange(8))"
CALL_WITH_OTHER_TYPES = "doubled_sum(np.zeros(8, 'u1'))"
ANNOUNCED = "56 ['CompilingWarning']"
SILENT = "56 []"


def call_kernel(cache, before="", after="", filter="always"):
    script = SCRIPT.format(before=before, after=after, filter=filter)
    return run_python(script, NUMBA_CACHE_DIR=str(cache))


def call_kernel_twice(cache, **options):
    return [call_kernel(cache, **options) for _ in range(2)]


def test_compiling_is_announced_once_and_loading_is_not(tmp_path):
    assert call_kernel_twice(tmp_path, after=CALL_ANOTHER_KERNEL) == [ANNOUNCED, SILENT]


@pytest.mark.parametrize("filter", ["ignore", "error"])
def test_warning_filters_silence_the_notice(tmp_path, filter):
    assert call_kernel(tmp_path, filter=filter) == SILENT


def flip_some_bits(data):
    return data[:900] + bytes(byte ^ 255 for byte in data[900:1000]) + data[1000:]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nbi", lambda _: b""), ("*.nbc", lambda data: data[:99]), ("*.nbc", flip_some_bits)],
    ids=["empty index", "truncated code", "flipped bits"],
)
def test_a_damaged_cache_is_rebuilt(tmp_path, pattern, damage):
    call_kernel(tmp_path)
    for file in tmp_path.rglob(pattern):
        file.write_bytes(damage(file.read_bytes()))
    assert call_kernel_twice(tmp_path) == [ANNOUNCED, SILENT]


@pytest.mark.parametrize(
    ("pattern", "other_call"),
    [
        ("*.nbc", CALL_WITH_OTHER_TYPES),
        ("*.nbc", CALL_ANOTHER_KERNEL),
        ("*.nbi", CALL_ANOTHER_KERNEL),
    ],
    ids=["signatures of one kernel", "kernels", "indices"],
)
def test_swapped_cache_files_are_rebuilt(tmp_path, pattern, other_call):
    call_kernel(tmp_path, after=other_call)
    first, second = tmp_path.rglob(pattern)
    first_content = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(first_content)
    assert call_kernel_twice(tmp_path, after=other_call) == [ANNOUNCED, SILENT]


def test_a_full_disk_only_costs_a_compile(tmp_path):
    pytest.importorskip("resource")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    assert call_kernel_twice(tmp_path, before=limit) == [ANNOUNCED, ANNOUNCED]


def test_a_read_only_install_caches_in_the_temporary_folder(tmp_path):
    site, home = tmp_path / "site", tmp_path / "home"
    site.mkdir()
    shutil.copy(Path(processes.__file__).with_name("tiny_kernels.py"), site)
    # A file where a cache folder would go blocks that folder even for root.
    (site / "__pycache__").touch()
    home.touch()
    script = """
        import numpy as np
        from tiny_kernels import doubled_sum as kernel
        print(kernel(np.arange(8)), len(kernel.stats.cache_hits), kernel.stats.cache_path)
    """
    environment = {
        "PYTHONPATH": str(site),
        "HOME": str(home),
        "XDG_CACHE_HOME": str(home),
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(tmp_path),
    }
    first, second = (run_python(script, **environment).split() for _ in range(2))
    assert (first[:2], second[:2]) == (["56", "0"], ["56", "1"])
    assert second[2].startswith(str(tmp_path / "seedscv-cache"))

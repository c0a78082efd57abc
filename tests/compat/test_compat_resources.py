import pytest

from seedscv.compat import _resources
from seedscv.compat._arguments import SeedsArguments

GIB = 2**30


@pytest.mark.parametrize(
    ("width", "height", "channels", "count", "levels", "bins", "free", "affordable"),
    [
        (481, 321, 3, 25, 20, 20, 8 * GIB, True),
        (481, 321, 3, 25, 20, 20, GIB, False),
        (1024, 768, 3, 25, 20, 20, 64 * GIB, True),
        (4000, 3000, 3, 2000, 10, 5, 8 * GIB, True),
        (4000, 3000, 3, 2000, 10, 20, 1000 * GIB, False),  # Overflows an index.
        (128, 128, 8, 100, 4, 5, 1000 * GIB, False),  # Fits, but takes too long.
        (64, 64, 2**31 - 1, 50, 2, 2**31 - 1, 1000 * GIB, False),
    ],
)
def test_what_opencv_is_given(
    monkeypatch, width, height, channels, count, levels, bins, free, affordable
):
    monkeypatch.setattr(_resources, "free_memory", lambda: free)
    settings = SeedsArguments(width, height, channels, count, levels, 2, bins, False)
    assert _resources.opencv_can_serve(settings) is affordable


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({"proc/self/limits": "Max address space   unlimited   unlimited   bytes"}, 8000 * 1024),
        (
            {
                "proc/self/limits": "Max address space   900000   unlimited   bytes",
                "proc/self/status": "VmPeak:\t 300 kB\nVmSize:\t 100 kB",
            },
            900000 - 100 * 1024,
        ),
        (
            {
                "proc/self/cgroup": "0::/job/step",
                "sys/fs/cgroup/job/step/memory.max": "max\n",
                "sys/fs/cgroup/job/step/memory.current": "10\n",
                "sys/fs/cgroup/job/memory.max": "5000\n",
                "sys/fs/cgroup/job/memory.current": "3000\n",
                "sys/fs/cgroup/job/memory.stat": "anon 7\ninactive_file 500\n",
            },
            2500,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000\n",
                "sys/fs/cgroup/memory/memory.usage_in_bytes": "1000\n",
            },
            4000,
        ),
    ],
    ids=["no limit", "ulimit", "cgroup v2", "cgroup v1"],
)
def test_free_memory_is_the_tightest_limit(tmp_path, files, free):
    for name, text in {"proc/meminfo": "MemFree: 1 kB\nMemAvailable:  8000 kB", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _resources.free_memory(tmp_path) == free


def test_free_memory_without_proc(tmp_path):
    assert _resources.free_memory(tmp_path) >= _resources.free_memory() > 0

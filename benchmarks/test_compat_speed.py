"""The speed of the drop-in replacement for OpenCV's class (the shim), beside OpenCV's own.

Each group of the table is one job done both ways. The last lines give the ratio of the two times
from alternating calls, which a change in the machine's load affects far less.
"""

import math
import statistics
import time
from pathlib import Path

import cv2
import numpy as np
import pytest

from seedscv import compat
from seedscv._core.libraries.cv import has_seeds

pytestmark = pytest.mark.skipif(not has_seeds(), reason="this OpenCV has no ximgproc")

PHOTOGRAPH = Path(__file__).parent.parent / "examples" / "coffee.png"
CASES = {
    "160x120 uint8": ((160, 120), np.uint8, 100),
    "481x321 uint8": ((481, 321), np.uint8, 400),
    "481x321 float32": ((481, 321), np.float32, 400),
    "1920x1080 uint8": ((1920, 1080), np.uint8, 1000),
}
ROUNDS = 12
SECONDS_IN_A_ROUND = 0.3


def make_job(implementation, case, reuse):
    size, dtype, count = CASES[case]
    frame = cv2.resize(cv2.imread(str(PHOTOGRAPH)), size)
    if dtype is np.float32:
        frame = frame.astype(dtype) / 255
    module = {"opencv": cv2.ximgproc, "shim": compat}[implementation]
    kept = module.createSuperpixelSEEDS(*size, 3, count, 4) if reuse else None

    def job():
        seeds = kept or module.createSuperpixelSEEDS(*size, 3, count, 4)
        seeds.iterate(frame, 4)
        return seeds.getLabels()

    return job


def seconds(job):
    started = time.process_time()
    job()
    return time.process_time() - started


def paired_ratios(case, reuse):
    # Fresh objects in each round: an object's speed depends on where its buffers are allocated.
    for _ in range(ROUNDS):
        shim, opencv = make_job("shim", case, reuse), make_job("opencv", case, reuse)
        warm_up = seconds(shim) + seconds(opencv)
        for _ in range(math.ceil(SECONDS_IN_A_ROUND / warm_up)):
            yield seconds(shim) / seconds(opencv)


@pytest.fixture(scope="module")
def ratios(pytestconfig):
    lines = []
    yield lines
    if not lines:  # the run was not timed
        return
    with pytestconfig.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print("\n\nThe shim's time over OpenCV's (median of pairs)", *lines, sep="\n")


@pytest.mark.parametrize("implementation", ["opencv", "shim"])
@pytest.mark.parametrize("reuse", [False, True], ids=["new object", "reused object"])
@pytest.mark.parametrize("case", CASES)
def test_one_frame(benchmark, ratios, case, reuse, implementation):
    benchmark.group = f"{case}, {'reused' if reuse else 'new'} object"
    job, peer = make_job(implementation, case, reuse), make_job("opencv", case, reuse)
    assert np.array_equal(benchmark(job), peer())
    if implementation == "shim" and benchmark.enabled:
        ratio = statistics.median(paired_ratios(case, reuse))
        benchmark.extra_info["ratio_to_opencv"] = ratio
        ratios.append(f"{benchmark.group:<34}{ratio:.3f}")

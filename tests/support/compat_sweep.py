"""Fuzz `seedscv.compat.createSuperpixelSEEDS` with random calls, under limits on memory and time.

The calls include ones that would crash OpenCV, and invalid ones that must raise ``cv2.error``.

    python tests/support/compat_sweep.py --calls 20000

The calls run in a child process, so a crash or a hang is reported and the sweep goes on. Call n is
the same in every run: repeat it with --first n --calls 1. Needs Linux.
"""

import argparse
import multiprocessing
import os
import resource
import signal
import sys
import time
import traceback
import warnings

import numpy as np
from skimage.measure import label as label_components

from seedscv._core.libraries.cv import load_cv2
from seedscv.compat import createSuperpixelSEEDS

OUTCOMES = ("served by OpenCV", "served by the fallback", "refused", "wrong", "crashed", "hung")
SERVED_BY_OPENCV, SERVED_BY_FALLBACK, REFUSED, WRONG, CRASHED, HUNG = range(len(OUTCOMES))
INT_MAX = 2**31 - 1
LARGEST_FRAME = 5_000_000  # In values. The frames themselves must fit in the memory limit.
TYPES_AND_RANGES = [
    *[("uint8", 0, 255)] * 6,
    *[("float32", 0, 1)] * 2,
    ("uint8", 7, 7),
    ("uint16", 0, 65535),
    ("uint16", 0, 4095),
    (">u2", 0, 65535),
    ("float32", 0, 360),
    ("float32", -0.25, 1),
    ("float32", -128, 127),
    ("float32", 0, 5e8),
    ("float32", -3e38, 3e38),
    ("float32", 0, 1e-40),
    ("float16", -6e4, 6e4),
    ("float64", 0, 1),
    ("float64", -1e300, 1e300),
    ("int8", -128, 127),
    ("int16", -1000, 3000),
    ("int32", -2e9, 2e9),
    ("int64", -9e18, 9e18),
    ("uint64", 0, 1.8e19),
    ("bool", 0, 1),
]
FRAME_LAYOUTS = [
    *[lambda frame: frame] * 8,
    lambda frame: frame[::-1, ::-1],
    lambda frame: frame[..., 0] if frame.shape[2] == 1 else np.asfortranarray(frame),
    lambda frame: list(np.moveaxis(frame, 2, 0)),
]
# Each pair is the position of an argument, and an invalid value for it.
MEANINGLESS_ARGUMENTS = [(0, 0), (1, -3), (2, 0), (3, 2.5), (4, "4"), (5, 2**40), (6, 0), (6, -1)]
MEANINGLESS_FRAMES = [
    lambda frame: None,
    lambda frame: frame[1:],
    lambda frame: np.dstack([frame, frame]),
    lambda frame: frame.astype(complex),
    lambda frame: np.full(frame.shape, np.nan, np.float32),
    lambda frame: np.full(frame.shape, np.inf, np.float32),
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng, largest):
    """Draw an integer from 1 to `largest`, with each order of magnitude equally likely."""
    return int(np.exp(rng.uniform(0, np.log(largest + 1))))


def usually(rng, usual, *rare):
    """Return `usual` nine times in ten, and otherwise one of the `rare` values."""
    return usual if rng.random() < 0.9 else pick(rng, rare)


def random_arguments(rng):
    width, height = usually(
        rng,
        (int(rng.integers(1, 80)), int(rng.integers(1, 80))),
        (log_uniform(rng, 8), log_uniform(rng, 8)),
        (log_uniform(rng, 1500), log_uniform(rng, 20)),
        (log_uniform(rng, 20), log_uniform(rng, 1500)),
        (log_uniform(rng, 500), log_uniform(rng, 500)),
    )
    channels = usually(rng, pick(rng, [1, 1, 2, 3, 3, 3, 4]), 5, 8, 16, 33, 200, 600)
    return [
        width,
        height,
        min(channels, LARGEST_FRAME // (width * height)),
        usually(rng, log_uniform(rng, 1000), 0, -5, width * height, width * height // 4, INT_MAX),
        usually(rng, int(rng.integers(1, 7)), -1, 0, 10, 20, 31, 32, 33, 40, INT_MAX),
        usually(rng, int(rng.integers(0, 6)), -1, 6, INT_MAX),
        usually(rng, int(rng.integers(1, 8)), 20, 256, 2048, 40000, 2**16, 2**24, INT_MAX),
        bool(rng.integers(2)),
    ]


def random_frame(rng, width, height, channels):
    patch = pick(rng, [1, 2, 5, 16])
    colours = rng.random((height // patch + 1, width // patch + 1, channels))
    unit = colours[np.ix_(np.arange(height) // patch, np.arange(width) // patch)]
    dtype, low, high = pick(rng, TYPES_AND_RANGES)
    return unit > 0.5 if dtype == "bool" else (low * (1 - unit) + high * unit).astype(dtype)


def expect_refusal(function, *arguments):
    try:
        function(*arguments)
    except load_cv2().error:
        return REFUSED
    raise AssertionError("a meaningless call was accepted")


def make_call(number):
    """Create an object, give it one or two frames, and check all that it returns."""
    rng = np.random.default_rng(number)
    arguments = random_arguments(rng)
    width, height, channels = arguments[:3]
    if rng.random() < 0.02:
        position, invalid_value = pick(rng, MEANINGLESS_ARGUMENTS)
        arguments[position] = invalid_value
        return expect_refusal(createSuperpixelSEEDS, *arguments)
    seeds = createSuperpixelSEEDS(*arguments)
    count = seeds.getNumberOfSuperpixels()
    expect_refusal(seeds.getLabels)

    for _ in range(usually(rng, 1, 2)):
        frame = random_frame(rng, width, height, channels)
        if rng.random() < 0.03:
            return expect_refusal(seeds.iterate, pick(rng, MEANINGLESS_FRAMES)(frame))
        seeds.iterate(
            pick(rng, FRAME_LAYOUTS)(frame), usually(rng, int(rng.integers(0, 6)), -1, 25)
        )
        labels = seeds.getLabels()
        mask = seeds.getLabelContourMask(None, bool(rng.integers(2)))
        assert (labels.shape, labels.dtype) == ((height, width), np.int32)
        assert (mask.shape, mask.dtype) == ((height, width), np.uint8)
        assert 0 <= labels.min() <= labels.max() < count == seeds.getNumberOfSuperpixels()
        by_fallback = seeds._own_labels is not None
        if by_fallback:
            assert len(np.unique(labels)) == count
            assert label_components(labels, background=-1, connectivity=1).max() == count
    return SERVED_BY_FALLBACK if by_fallback else SERVED_BY_OPENCV


def work(options, position, tally, slowest):
    """Make the calls in a child process. The last three arguments are shared with the parent.

    They hold the number of the current call, the count of each outcome, and the seconds and the
    number of the slowest call.
    """
    resource.setrlimit(resource.RLIMIT_AS, (options.memory * 2**20,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    warnings.simplefilter("ignore", RuntimeWarning)
    while position.value < options.first + options.calls:
        # The first timer counts processor time, so that a busy machine is not taken for a hang.
        # The far longer alarm catches a call that waits without computing. Either ends the process.
        signal.setitimer(signal.ITIMER_PROF, options.seconds)
        signal.alarm(options.seconds * 20)
        started = time.process_time()
        try:
            tally[make_call(position.value)] += 1
        except Exception:
            print(f"call {position.value} was wrong:\n{traceback.format_exc()}", flush=True)
            tally[WRONG] += 1
        slowest[:] = max(slowest[:], [time.process_time() - started, position.value])
        position.value += 1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--calls", type=int, default=20000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first call")
    parser.add_argument("--memory", type=int, default=2048, help="the cap in MiB")
    parser.add_argument("--seconds", type=int, default=60, help="the cap on one call")
    options = parser.parse_args()

    # Thread pools reserve address space for each core, which would eat the cap on large machines.
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ[threads] = "1"
    context = multiprocessing.get_context("spawn")
    position = context.RawValue("q", options.first)
    tally = context.RawArray("q", len(OUTCOMES))
    slowest = context.RawArray("d", 2)
    while position.value < options.first + options.calls:
        worker = context.Process(target=work, args=(options, position, tally, slowest))
        worker.start()
        worker.join()
        if worker.exitcode:
            outcome = HUNG if -worker.exitcode in (signal.SIGPROF, signal.SIGALRM) else CRASHED
            print(f"call {position.value} {OUTCOMES[outcome]} ({worker.exitcode})", flush=True)
            tally[outcome] += 1
            position.value += 1

    for outcome, number in zip(OUTCOMES, tally, strict=True):
        print(f"{outcome}: {number}")
    print(f"The slowest was call {slowest[1]:.0f}, with {slowest[0]:.1f} s of processor time.")
    return 1 if any(tally[WRONG:]) else 0


if __name__ == "__main__":
    sys.exit(main())

"""``seedscv doctor --compile``: run every kernel once, so that numba caches it."""

import io
import time
import warnings
from functools import partial
from itertools import permutations, product, starmap

import numpy as np

from seedscv._core.libraries.extras import require
from seedscv._segment.single import segment
from seedscv._video import Segmenter
from seedscv._volume import segment_volume


def compile_everything(quiet: bool) -> None:
    """Compile the kernels for images, video and volumes, and say how long each took."""
    numba = require("numba", "fast", "--compile")
    if numba.config.DISABLE_JIT:
        raise ValueError("NUMBA_DISABLE_JIT is set, so nothing can be compiled; unset it")
    steps = {"images": _run_images, "video": _run_video, "volumes": _run_volumes}
    say = partial(print, file=io.StringIO() if quiet else None, flush=True)
    say()
    for name, step in steps.items():
        say(f"Compiling for {name} ...", end=" ")
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):  # The line above is notice enough.
            step()
        say(f"{time.perf_counter() - start:.1f} s")


def _blocks(*shape: int) -> np.ndarray:
    """Random colours in blocks, eight to a side."""
    colours = np.random.default_rng(0).integers(0, 256, (*shape, 3), np.uint8)
    return np.kron(colours, np.ones((8,) * len(shape) + (1,), np.uint8))


def _run_images() -> None:
    # A kernel has a form with and without histograms, priors, and labels beyond 16 bits.
    image = np.random.default_rng(0).integers(0, 256, (256, 256), np.uint8)
    for count, on_means, compactness in product((2**15, 100), (0, None), (None, 0.01)):
        segment(image, count, means_iterations=on_means, compactness=compactness, backend="numba")
    for least in (None, 2):  # the merge whole, and in steps; of more than numpy would take on
        segment(image, 5000, preset="accurate", backend="numba", min_size=least)


def _run_video() -> None:
    scene = _blocks(32, 44)
    # From 2**15 on, labels have a wider type.
    for count, mask in [(80, None), (80, np.tri(256, 320, 200, bool)), (2**15, None)]:
        segmenter = Segmenter(count, mask=mask, backend="numba")
        for left in (0, 4, 12):  # a pan
            frame = scene[:, left : left + 320].copy()
            segmenter(frame)
        for left in (0, 0, 0, 0, 4, 8):  # then one thing that moves while the rest is still
            frame[:32, :32] = scene[-32:, left : left + 32]
            segmenter(frame)


def _run_volumes() -> None:
    # Each shape has the axes worked in another order, and numba compiles for each layout.
    for volume in starmap(_blocks, permutations((2, 3, 4))):
        for mask in (None, volume[..., 0] > 20):
            segment_volume(volume[..., 0], 20, mask=mask)
            segment_volume(volume, 20, mask=mask, channel_axis=-1)

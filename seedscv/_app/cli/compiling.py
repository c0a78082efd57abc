"""``seedscv doctor --compile``: fill numba's cache by running every kernel on small inputs.

numba compiles a kernel once for each combination of argument types, and stores the result on disk.
The calls here are chosen to reach all the combinations that ordinary use needs.
"""

import time
import warnings
from itertools import permutations, product

import numpy as np

import seedscv
from seedscv._core.libraries.extras import require
from seedscv._kernels.availability import why_kernels_cannot_run

_WIDE_LABEL_COUNT = 2**15
"""From this number of superpixels on, the kernels store labels in 32 bits instead of 16."""
_COMPILED_MERGE_COUNT = 5000
"""A number of superpixels that is large enough to be merged by numba, and not by numpy."""
_BLOCK_SIDE = 8
"""The side, in pixels, of the blocks of one colour in the test images."""


def compile_kernels(quiet: bool) -> None:
    """Compile the kernels for images, video and volumes, and print how long each group took."""
    require("numba", "fast", "--compile")
    if reason := why_kernels_cannot_run():
        raise ValueError(f"nothing can be compiled: {reason}")

    def report(text: str, end: str = "\n") -> None:
        if not quiet:
            print(text, end=end, flush=True)

    report("")
    groups = {"images": _segment_images, "video": _segment_video, "volumes": _segment_volumes}
    for name, run_kernels in groups.items():
        report(f"Compiling for {name} ...", end=" ")
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):  # Hide the notice about compiling.
            run_kernels()
        report(f"{time.perf_counter() - start:.1f} s")


def _random_blocks(n_blocks: tuple[int, ...]) -> np.ndarray:
    """Return an RGB image or volume of random colours, with `n_blocks` blocks along its axes."""
    colours = np.random.default_rng(0).integers(0, 256, (*n_blocks, 3), np.uint8)
    block = np.ones((_BLOCK_SIDE,) * len(n_blocks) + (1,), np.uint8)
    return np.kron(colours, block)


def _segment_images() -> None:
    image = np.random.default_rng(0).integers(0, 256, (256, 256), np.uint8)
    # The kernels are specialised by the width of labels, the use of histograms, and the prior.
    variants = product((_WIDE_LABEL_COUNT, 100), (0, None), (None, 0.01))
    for count, means_passes, compactness in variants:
        seedscv.segment(
            image, count, means_iterations=means_passes, compactness=compactness, backend="numba"
        )
    # Merging runs in one call without a minimum size, and in steps with one.
    for min_size in None, 2:
        seedscv.segment(
            image, _COMPILED_MERGE_COUNT, preset="accurate", backend="numba", min_size=min_size
        )
    seedscv.segment(image, 100, preset="learned", backend="numba")


def _segment_video() -> None:
    height, width = 256, 320
    scene = _random_blocks((32, 44))  # wider than a frame, so that the camera can pan
    corner_cut_off = np.tri(height, width, 200, bool)
    for count, mask in [(80, None), (80, corner_cut_off), (_WIDE_LABEL_COUNT, None)]:
        segmenter = seedscv.Segmenter(count, mask=mask, backend="numba")
        # First the whole picture moves.
        for left in (0, 4, 12):
            frame = scene[:, left : left + width].copy()
            segmenter(frame)
        # Then it stands still, until only its top left corner moves.
        for left in (0, 0, 0, 0, 4, 8):
            frame[:32, :32] = scene[-32:, left : left + 32]
            segmenter(frame)


def _segment_volumes() -> None:
    # segment_volume orders the axes by their length, and numba compiles for each memory layout.
    for n_blocks in permutations((2, 3, 4)):
        volume = _random_blocks(n_blocks)
        grey = volume[..., 0]
        for mask in None, grey > 20:
            seedscv.segment_volume(grey, 20, mask=mask)
            seedscv.segment_volume(volume, 20, mask=mask, channel_axis=-1)

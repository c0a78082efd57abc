"""Choose the windows of a large image from which a classifier learns, so that memory is bounded.

Strokes are scribble annotations: pixels that the user has painted as examples of each class. They
come as an array of class numbers, in which the value `unmarked` means that a pixel is not painted.

The image is cut into tiles. Each tile with strokes gives one window, which is a crop of the image:
the bounding box of those strokes, with a margin. If the windows are too many or too large in total,
a stratified random sample is kept. The classes take turns to add one of their windows until a limit
is reached, and every class gets at least one.
"""

import math
from collections import defaultdict
from itertools import chain, zip_longest

import numpy as np

from seedscv._app.files.interface.stored import Index
from seedscv._app.files.raster import WindowedArray, tile_windows
from seedscv._core.warning import warn

_MAX_PIXELS = {2: 2**24, 3: 2**26}
"""The most pixels of one image to train on. This and the limits below are keyed by the number of
dimensions: 2 for an image, and 3 for a volume."""
_MAX_WINDOWS = 256
"""The most windows of one image. The memory of training grows with their number."""
_TILE_SIDE = {2: 512, 3: 128}
"""In pixels. Smaller tiles give tighter windows, but more of them."""
_MARGIN = {2: 48, 3: 24}
"""The pixels around the strokes that a window includes, because their features depend on them."""


def is_learnt_whole(size: tuple[int, ...]) -> bool:
    """Whether an image or a volume is small enough to be learnt from as a whole."""
    return math.prod(size) <= _MAX_PIXELS[len(size)]


def choose_windows(strokes: WindowedArray, unmarked: int) -> list[Index]:
    """Return windows that contain the strokes, or a sample that has every class."""
    windows, windows_by_class = _find_windows(strokes, unmarked)
    rng = np.random.default_rng(0)
    shuffled = [rng.permutation(numbers).tolist() for numbers in windows_by_class.values()]
    in_turns = (number for number in chain(*zip_longest(*shuffled)) if number is not None)
    required = {numbers[0] for numbers in shuffled}

    chosen: list[Index] = []
    pixel_count = 0
    for number in dict.fromkeys(in_turns):
        pixel_count += math.prod(span.stop - span.start for span in windows[number])
        is_full = pixel_count > _MAX_PIXELS[len(strokes.shape)] or len(chosen) >= _MAX_WINDOWS
        if is_full and number not in required:
            warn(
                f"its strokes lie in {len(windows):,} tiles, of which a random {len(chosen)} are "
                "learnt from"
            )
            break
        chosen.append(windows[number])
    return chosen


def _find_windows(
    strokes: WindowedArray, unmarked: int
) -> tuple[list[Index], dict[int, list[int]]]:
    """Return the window of each tile that has strokes, and each class's indices in that list."""
    margin = _MARGIN[len(strokes.shape)]
    windows: list[Index] = []
    windows_by_class = defaultdict(list)
    for tile in tile_windows(strokes.shape, _TILE_SIDE[len(strokes.shape)]):
        values = strokes[tile]
        is_marked = values != unmarked
        if not is_marked.any():
            continue
        for class_number in np.unique(values[is_marked]).tolist():
            windows_by_class[class_number].append(len(windows))
        window = []
        for span, positions, side in zip(tile, is_marked.nonzero(), strokes.shape, strict=True):
            start = span.start + int(positions.min()) - margin
            stop = span.start + int(positions.max()) + 1 + margin
            window.append(slice(max(start, 0), min(stop, side)))
        windows.append(tuple(window))
    return windows, windows_by_class

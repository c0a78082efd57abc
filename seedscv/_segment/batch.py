"""`segment_many`, which segments a stream of images on several threads."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import channel_axis_within_batch
from seedscv._core.checks import as_integer
from seedscv._core.thread_map import ordered_map
from seedscv._core.workspace import available_cores
from seedscv._engines.backends import check_backend
from seedscv._options.checked import options_from
from seedscv._options.keywords import SegmentKeywords
from seedscv._options.region_size import DEFAULT_IMAGE_COUNT, check_region_size
from seedscv._segment.single import segment

_MAX_THUMBNAIL_VALUES = 48 * 48 * 3
"""An image of up to this many values is segmented on the calling thread, because passing it to
another thread would take longer than the work."""


def segment_many(
    images: Iterable[ArrayLike],
    n_segments: int = DEFAULT_IMAGE_COUNT,
    *,
    workers: int | None = None,
    region_size: float | None = None,
    **options: Unpack[SegmentKeywords],
) -> Iterator[NDArray[np.int32]]:
    """Segment many images on several threads.

    Parameters
    ----------
    images : iterable of images
        A list, a generator or an (N, H, W, C) array. For an (N, C, H, W) array, pass
        ``channel_axis=0`` or ``channel_axis=1``. The images may differ in size and type. Up to two
        images for each worker are read ahead, so a generator must yield a new array each time.
    n_segments : int
        The number of superpixels in each image.
    workers : int, optional
        The number of threads. The default is one for each core. Very small images are segmented on
        the calling thread, which is faster for them.
    region_size : float, optional
        The side of a mean superpixel, in pixels, to be passed instead of `n_segments`. Larger
        images then get more superpixels.
    **options
        The other arguments of `segment`. They apply to every image.

    Returns
    -------
    iterator of (H, W) ndarray of int32
        The label map of each image, in order, exactly as `segment` returns it. The work is done as
        you iterate. Use ``list()`` to get all the results at once.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> images = np.random.default_rng(0).random((3, 40, 40, 3))
    >>> [int(labels.max()) + 1 for labels in seedscv.segment_many(images, 9)]
    [9, 9, 9]
    """
    if "channel_axis" in options:
        options["channel_axis"] = channel_axis_within_batch(images, options["channel_axis"])
    threads = available_cores() if workers is None else as_integer(workers, "workers", 1)
    # Check the options now, so that a mistake is raised here and not at the first result.
    checked = options_from(n_segments, options)
    check_region_size(region_size, n_segments)
    check_backend(checked, starts_from_labels=options.get("init") is not None)
    options["score"] = checked.score  # A score's file is then read only once.
    if isinstance(images, str | bytes) or not isinstance(images, Iterable):
        raise TypeError(f"images must be a list or another iterable of images; got {images!r}")
    if isinstance(images, np.ndarray) and images.ndim == 3 and images.shape[2] <= 4:
        raise ValueError(f"images has shape {images.shape}, which is one image: use segment()")
    if threads > 1 and options.get("threads") is None:
        options["threads"] = 1  # The workers already fill the cores.

    def segment_one(numbered_image: tuple[int, ArrayLike]) -> NDArray[np.int32]:
        index, image = numbered_image
        try:
            return segment(image, n_segments, region_size=region_size, **options)
        except Exception as error:
            error.add_note(f"in images[{index}]")
            raise

    def is_thumbnail(numbered_image: tuple[int, ArrayLike]) -> bool:
        _, image = numbered_image
        return isinstance(image, np.ndarray) and image.size <= _MAX_THUMBNAIL_VALUES

    return ordered_map(segment_one, enumerate(images), threads, is_thumbnail)

"""The `region_size` argument, which asks for a size of superpixels instead of their number."""

import math
from typing import Any

from seedscv._core.checks import as_number


class DefaultCount(int):
    """A default of `n_segments`. It equals its number, but shows that the user gave no count."""


DEFAULT_IMAGE_COUNT = DefaultCount(400)
DEFAULT_VOLUME_COUNT = DefaultCount(1000)


def check_region_size(region_size: Any, n_segments: Any) -> float | None:
    """Check that `region_size` is None, or else a side of at least 1 that comes without a count."""
    if region_size is None:
        return None
    if not isinstance(n_segments, DefaultCount):
        raise ValueError(
            f"n_segments={n_segments!r} and region_size={region_size!r} both set the number of "
            "superpixels. Pass only one of them."
        )
    side = as_number(region_size, "region_size")
    if side < 1:
        raise ValueError(
            f"region_size is the side of a mean superpixel, and must be at least 1; got {side:g}"
        )
    return side


def count_for_region_size(region_size: float, area: int, ndim: int) -> int:
    """Return the number of squares or cubes of this side that fill `area` pixels, at least 1."""
    return max(round(area / math.prod([region_size] * ndim)), 1)

"""`Window`, an axis-aligned box of pixels or voxels, for reading and segmenting in tiles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

TileIndex = tuple[int, ...]
"""The position of a tile in the grid of tiles, along each axis."""


@dataclass(frozen=True, init=False)
class Window:
    """A box in any number of dimensions, such as ``Window(top, bottom, left, right)``.

    `spans` holds the start and the stop along each axis. As in a slice, the stop is excluded.
    """

    spans: tuple[tuple[int, int], ...]

    def __init__(self, *bounds: int) -> None:
        object.__setattr__(self, "spans", tuple(zip(bounds[::2], bounds[1::2], strict=True)))

    @classmethod
    def from_spans(cls, spans: Iterable[Sequence[int]]) -> "Window":
        """Make a window from a (start, stop) pair for each axis."""
        return cls(*chain(*spans))

    # The bounds along the last two axes, which are the rows and the columns.
    top = property(lambda self: self.spans[-2][0])
    bottom = property(lambda self: self.spans[-2][1])
    left = property(lambda self: self.spans[-1][0])
    right = property(lambda self: self.spans[-1][1])

    @property
    def corner(self) -> tuple[int, ...]:
        """The coordinates of the window's first pixel."""
        return tuple(start for start, _ in self.spans)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of the window along each axis."""
        return tuple(stop - start for start, stop in self.spans)

    @property
    def slices(self) -> tuple[slice, ...]:
        """The index that selects the window from the whole image."""
        return tuple(slice(*span) for span in self.spans)

    def slices_within(self, outer: "Window") -> tuple[slice, ...]:
        """Return the index that selects the window from an array which holds `outer`."""
        return tuple(
            slice(start - origin, stop - origin)
            for (start, stop), origin in zip(self.spans, outer.corner, strict=True)
        )

    def expanded(self, margins: Sequence[int], image_shape: Sequence[int]) -> "Window":
        """Add a margin at both ends of each axis, without leaving the image."""
        return Window.from_spans(
            (max(start - margin, 0), min(stop + margin, length))
            for (start, stop), margin, length in zip(self.spans, margins, image_shape, strict=True)
        )

    def overlap(self, other: "Window") -> "Window | None":
        """Return the intersection of two windows, or None if it is empty."""
        spans = [
            (max(start, other_start), min(stop, other_stop))
            for (start, stop), (other_start, other_stop) in zip(
                self.spans, other.spans, strict=True
            )
        ]
        return Window.from_spans(spans) if all(start < stop for start, stop in spans) else None

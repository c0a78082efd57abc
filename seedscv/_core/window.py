"""Rectangles of an image, and boxes of a volume."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

TileIndex = tuple[int, ...]
"""The number of a tile along each axis."""


@dataclass(frozen=True, init=False)
class Window:
    """A box of pixels, given by its first and its end along each axis in turn."""

    spans: tuple[tuple[int, int], ...]

    def __init__(self, *bounds: int) -> None:
        object.__setattr__(self, "spans", tuple(zip(bounds[::2], bounds[1::2], strict=True)))

    @classmethod
    def of(cls, spans: Iterable[Sequence[int]]) -> "Window":
        """The same from a pair for each axis."""
        return cls(*chain(*spans))

    top = property(lambda self: self.spans[-2][0])
    bottom = property(lambda self: self.spans[-2][1])
    left = property(lambda self: self.spans[-1][0])
    right = property(lambda self: self.spans[-1][1])

    @property
    def corner(self) -> tuple[int, ...]:
        """Its first pixel."""
        return tuple(first for first, _ in self.spans)

    @property
    def shape(self) -> tuple[int, ...]:
        """Its sides."""
        return tuple(end - first for first, end in self.spans)

    @property
    def slices(self) -> tuple[slice, ...]:
        """Its index in the image."""
        return tuple(slice(*span) for span in self.spans)

    def within(self, outer: "Window") -> tuple[slice, ...]:
        """Its index in an array that covers `outer`."""
        spans = zip(self.spans, outer.corner, strict=True)
        return tuple(slice(first - origin, end - origin) for (first, end), origin in spans)

    def grown(self, by: Sequence[int], shape: Sequence[int]) -> "Window":
        """With so many more pixels at each side, as far as an image of this shape has them."""
        spans = zip(self.spans, by, shape, strict=True)
        return Window.of((max(a - more, 0), min(b + more, side)) for (a, b), more, side in spans)

    def overlap(self, other: "Window") -> "Window | None":
        """What the two have in common."""
        both = zip(self.spans, other.spans, strict=True)
        spans = [(max(one[0], two[0]), min(one[1], two[1])) for one, two in both]
        return Window.of(spans) if all(first < end for first, end in spans) else None

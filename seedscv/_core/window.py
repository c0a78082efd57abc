"""Rectangles of an image."""

from dataclasses import dataclass

Place = tuple[int, int]
"""The row and the column of a tile."""


@dataclass(frozen=True)
class Window:
    """A rectangle of the image, in pixels."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width."""
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        """Its index in the image."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Its index in an array that covers `outer`."""
        return (
            slice(self.top - outer.top, self.bottom - outer.top),
            slice(self.left - outer.left, self.right - outer.left),
        )

    def grown(self, by: int, shape: tuple[int, int]) -> "Window":
        """With so many more pixels at each side, as far as an image of this shape has them."""
        down = max(self.top - by, 0), min(self.bottom + by, shape[0])
        return Window(*down, max(self.left - by, 0), min(self.right + by, shape[1]))

    def overlap(self, other: "Window") -> "Window | None":
        """What the two have in common."""
        top, bottom = max(self.top, other.top), min(self.bottom, other.bottom)
        left, right = max(self.left, other.left), min(self.right, other.right)
        return Window(top, bottom, left, right) if top < bottom and left < right else None

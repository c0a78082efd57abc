"""`ImageSource`: how the napari plugin reads an image layer as one image, or as a stack of images.

A *stack* is a layer whose first axis holds separate images, such as the frames of a video. Other
layers of the same shape can be added as extra channels.

For each image, the source hands out a `Subject`. That object reads the pixels when they are needed,
and caches what is computed from them, such as the superpixels. The most recently used subjects are
kept in an LRU cache, so that going back to a frame does not segment it again.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from seedscv._app.napari.subject import StackIndex, Subject, shape_of, spacing_of

_CACHED_SUBJECTS = 3
"""The number of images of a stack whose results are cached. More take memory, and save time."""
_MAX_STACK_PIXELS = 2_000_000_000
"""The most pixels in a whole stack. The user's scribbles and the results are held in memory."""


class ImageKind(NamedTuple):
    """What images must have in common for one pixel classifier to apply to them all."""

    ndim: int
    n_channels: int

    def __str__(self) -> str:
        noun = "images" if self.ndim == 2 else "volumes"
        return f"{noun} with {self.n_channels} channel{'s' * (self.n_channels > 1)}"


class ImageSource:
    """The images of a layer: just one, or with `is_stack` one for each step along the first axis.

    The layers in `more_channels` add channels to each image. Nothing is read here.
    """

    def __init__(
        self, layer: Any, more_channels: Sequence[Any] = (), is_stack: bool = False
    ) -> None:
        self.layer = layer
        self.more_channels = tuple(more_channels)
        self.is_stack = is_stack and layer.ndim > 2
        self.shape = shape_of(layer)
        self._spacing = spacing_of(layer)
        n_channels = sum(3 if each.rgb else 1 for each in (layer, *more_channels))
        self.kind = ImageKind(layer.ndim - self.is_stack, n_channels)
        self.subject = lru_cache(_CACHED_SUBJECTS)(self.new_subject)
        """Returns the subject at an index, with its cached results if it was used recently."""

    def new_subject(self, index: StackIndex) -> Subject:
        """Return the image at an index, with no cached results."""
        if self.is_stack and math.prod(self.shape) > _MAX_STACK_PIXELS:
            raise ValueError(
                f"{self.layer.name} has {math.prod(self.shape):,} pixels in all, over the limit of "
                f"{_MAX_STACK_PIXELS:,} for a stack. Open fewer images. You can then save the "
                "model, and apply it to the others with `seedscv label --model`."
            )
        return Subject(self.layer, self.more_channels, index)

    def indices(self) -> list[StackIndex]:
        """List the index of every image."""
        return [(index,) for index in range(self.shape[0])] if self.is_stack else [()]

    def index_at(self, world_position: Sequence[float]) -> StackIndex:
        """Return the index of the image that is nearest to a position, such as the viewer's."""
        if not self.is_stack:
            return ()
        step = round(float(self.layer.world_to_data(world_position)[0]))
        return (min(max(step, 0), self.shape[0] - 1),)

    def has_stale_spacing(self) -> bool:
        """Return whether these are volumes, and the layer's voxels have since changed in size."""
        return self.kind.ndim == 3 and spacing_of(self.layer) != self._spacing

"""Read one image or volume from napari layers, segment it, and classify its pixels from scribbles.

The *subject* is the image or volume that the user works on: a snapshot of the layers' data and
voxel spacing. When a layer changes, the plugin makes a new subject. It caches two slow results:

- The *merge tree* is a hierarchy of superpixels, which can be cut at any number of regions.
- The `Labeller` turns strokes into a class for every pixel. *Strokes* are the user's scribbles: an
  integer array of the image's shape, with a class number where it is painted and 0 elsewhere.

This module uses no Qt, so its slow members can run on the background thread.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import seedscv

StackIndex = tuple[int, ...]
"""Selects one image of a layer: ``(i,)`` in a stack of separate images, and otherwise ``()``."""

_MAX_PIXELS = {2: 500_000_000, 3: 1_000_000_000}
"""The library's limits for an image and for a volume. They are checked before anything is read."""
_SPACING_DIGITS = 9
"""The significant digits kept of a voxel's size, so that moving a layer does not change it."""


class ClassifiedPixels(NamedTuple):
    """Arrays of the image's shape. Both are all zero until the strokes mark two classes."""

    classes: NDArray[Any]
    uncertainty: NDArray[np.float32] | None
    """One minus the classifier's confidence, or None if it was not asked for."""


class _ClassificationRequest(NamedTuple):
    strokes: NDArray[Any]
    with_uncertainty: bool


def finest_level(layer: Any) -> Any:
    """Return a layer's data without reading it. Of a pyramid, that is the finest level."""
    return layer.data[0] if layer.multiscale else layer.data


def shape_of(layer: Any) -> tuple[int, ...]:
    """Return a layer's shape without its colour axis."""
    return tuple(finest_level(layer).shape[: layer.ndim])


def spacing_of(layer: Any) -> tuple[float, ...]:
    """Return the length in the world of one step along each axis, under the whole transform."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    lengths = [np.linalg.norm(layer.data_to_world(step) - origin) for step in np.eye(layer.ndim)]
    return tuple(float(f"{length:.{_SPACING_DIGITS}g}") for length in lengths)


class Subject:
    """The image or volume being worked on, with the results that are cached for it.

    Its channels are those of `layer`, followed by those of the layers in `more_channels`.
    """

    def __init__(
        self, layer: Any, more_channels: Sequence[Any] = (), index: StackIndex = ()
    ) -> None:
        self.name = f"{layer.name}[{index[0]}]" if index else str(layer.name)
        self.shape = shape_of(layer)[len(index) :]
        if len(self.shape) > 3:
            raise ValueError(
                f"{layer.name} has {layer.ndim} axes, but a volume has three. If the first axis is "
                'time, tick "The first axis holds separate images". If it holds channels, use '
                "Split Stack in the layer's menu, and tick the other channels."
            )
        for other in more_channels:
            if shape_of(other) != shape_of(layer):
                raise ValueError(
                    f"{other.name} cannot be a channel of {layer.name}, because its shape is "
                    f"{shape_of(other)} and not {shape_of(layer)}."
                )
        self._index = index
        self._arrays = [(finest_level(each), each.rgb) for each in (layer, *more_channels)]
        self._spacing = spacing_of(layer)[len(index) :]
        self._last_request: _ClassificationRequest | None = None

    def read(self) -> NDArray[Any]:
        """Return the values with the channels last. Alpha is left out, and NaN is masked."""
        limit = _MAX_PIXELS[len(self.shape)]
        if math.prod(self.shape) > limit:
            raise ValueError(
                f"{self.name} has {'×'.join(map(str, self.shape))} pixels, over the limit of "
                f"{limit:,}. Open a crop of it, or a coarser level."
            )
        parts: list[NDArray[Any]] = []
        for data, is_rgb in self._arrays:
            part = np.asanyarray(data[self._index] if self._index else data)
            parts.append(part[..., :3] if is_rgb else part[..., None])
        values = parts[0]
        if len(parts) > 1:
            values = np.ma.concatenate(parts, axis=-1)  # type: ignore[no-untyped-call]
        if values.dtype.kind == "f":
            values = np.ma.array(values, mask=~np.isfinite(values))
        return values

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a voxel, or None for an image."""
        return self._spacing if len(self.shape) == 3 else None

    @cached_property
    def tree(self) -> Any:
        """The merge tree. Its labels start at 1, because napari draws label 0 as transparent."""
        if self.spacing is None:
            return seedscv.merge_tree(self.read(), channel_axis=2, start_label=1)
        return seedscv.volume_tree(self.read(), channel_axis=3, spacing=self.spacing, start_label=1)

    @cached_property
    def labeller(self) -> seedscv.Labeller:
        """The `Labeller`, which is slow to make once and then quick for each set of strokes."""
        if self.spacing is None:
            return seedscv.Labeller(self.read(), channel_axis=2)
        return seedscv.Labeller.of_volume(self.read(), channel_axis=3, spacing=self.spacing)

    def predict(self, classifier: seedscv.Classifier) -> NDArray[Any]:
        """Return the classes that a classifier gives the pixels."""
        return classifier(self.read(), channel_axis=len(self.shape), spacing=self.spacing)

    def prepare_for_strokes(self) -> None:
        """Make the labeller now, and let the next `classify` run even on unchanged strokes."""
        self._last_request = None
        _ = self.labeller

    def classify(self, strokes: Any, with_uncertainty: bool) -> ClassifiedPixels | None:
        """Classify the pixels by `strokes`. Return None if the previous call was the same."""
        strokes = np.array(strokes)  # Copy them, because the user may go on painting meanwhile.
        last = self._last_request
        is_repeat = (
            last is not None
            and last.with_uncertainty == with_uncertainty
            and np.array_equal(last.strokes, strokes)
        )
        if is_repeat:
            return None
        self._last_request = _ClassificationRequest(strokes, with_uncertainty)

        marked = strokes[strokes != 0]
        # Compare with the first marked value. Slicing, unlike indexing, also works if there is
        # none.
        has_two_classes = (marked != marked[:1]).any()
        if not has_two_classes:
            blank = np.zeros(self.shape, np.float32) if with_uncertainty else None
            return ClassifiedPixels(np.zeros_like(strokes), blank)
        labeller = self.labeller
        classes = labeller(strokes)
        return ClassifiedPixels(classes, 1 - labeller.confidence if with_uncertainty else None)

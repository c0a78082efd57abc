"""Call the library on the data of a napari image layer.

The "subject" is the image or volume that the user works on: a snapshot of one layer's data and
scale, together with the merge tree and the `Labeller` that are computed from it. When the layer
changes, the plugin makes a new subject. This module uses no Qt, so its slow members can run on the
background thread.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import seedscv


class ClassifiedPixels(NamedTuple):
    """Arrays of the image's shape. Both are all zero until the strokes mark two classes."""

    classes: NDArray[Any]
    uncertainty: NDArray[np.float32] | None
    """One minus the classifier's confidence, or None if it was not asked for."""


class _ClassificationRequest(NamedTuple):
    strokes: NDArray[Any]
    with_uncertainty: bool


class Subject:
    """The image or volume being worked on, with the results that are cached for it."""

    def __init__(self, layer: Any) -> None:
        if layer.ndim > 3:
            raise ValueError(
                f"{layer.name} has {layer.ndim} axes. Choose a 2-D or 3-D layer: split its "
                "channels or time points with Split Stack, in the layer's menu."
            )
        self._data = layer.data[0] if layer.multiscale else layer.data  # the finest level
        self._is_rgb = layer.rgb
        self._spacing = tuple(np.abs(layer.scale))
        self.shape = tuple(self._data.shape[: layer.ndim])
        self._last_request: _ClassificationRequest | None = None

    @cached_property
    def tree(self) -> Any:
        """The merge tree. Its labels start at 1, because napari draws label 0 as transparent."""
        return self._call_library(seedscv.merge_tree, seedscv.volume_tree, start_label=1)

    @cached_property
    def labeller(self) -> Any:
        """The `Labeller`, which is slow to make once and then quick for each set of strokes."""
        return self._call_library(seedscv.Labeller, seedscv.Labeller.of_volume)

    def _call_library(
        self, for_image: Callable[..., Any], for_volume: Callable[..., Any], **options: Any
    ) -> Any:
        """Call the function that fits the number of axes, on the data without any alpha channel."""
        values = self._data[..., :3] if self._is_rgb else self._data
        # A lazy array is passed on unread, so that the library can refuse one that is too large.
        if isinstance(values, np.ndarray) and values.dtype.kind == "f":
            values = np.ma.array(values, mask=~np.isfinite(values))
        options["channel_axis"] = -1 if self._is_rgb else None
        if len(self.shape) == 2:
            return for_image(values, **options)
        return for_volume(values, spacing=self._spacing, **options)

    def prepare_for_strokes(self) -> None:
        """Make the labeller now, and let the next `classify` run even if the strokes are old."""
        self._last_request = None
        _ = self.labeller

    def classify(self, strokes: Any, with_uncertainty: bool) -> ClassifiedPixels | None:
        """Classify the pixels by `strokes`. Return None if the previous call was the same."""
        labeller = self.labeller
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
        has_two_classes = (marked != marked[:1]).any()
        if not has_two_classes:
            blank = np.zeros(self.shape, np.float32) if with_uncertainty else None
            return ClassifiedPixels(np.zeros_like(strokes), blank)
        classes = labeller(strokes)
        return ClassifiedPixels(classes, 1 - labeller.confidence if with_uncertainty else None)

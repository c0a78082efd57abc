"""An image layer as the library sees it. The slow members are for the other thread."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import seedscv


class Labelled(NamedTuple):
    """Both are blank until two classes are marked."""

    classes: NDArray[Any]
    doubt: NDArray[np.float32] | None


class Subject:
    """A layer's pixels and scale at one moment, and what has been prepared of them."""

    def __init__(self, layer: Any) -> None:
        if layer.ndim > 3:
            raise ValueError(
                f"{layer.name} has {layer.ndim} axes. Choose a 2-D or 3-D layer: split its "
                "channels or time points with Split Stack, in the layer's menu."
            )
        self._data = layer.data[0] if layer.multiscale else layer.data
        self._is_rgb, self._spacing = layer.rgb, tuple(np.abs(layer.scale))
        self.shape = tuple(self._data.shape[: layer.ndim])
        self._last: tuple[NDArray[Any], bool] | None = None

    @cached_property
    def tree(self) -> Any:
        """With labels from 1, as napari shows 0 as nothing."""
        return self._prepared(seedscv.merge_tree, seedscv.volume_tree, start_label=1)

    @cached_property
    def labeller(self) -> Any:
        """For all the strokes on it."""
        return self._prepared(seedscv.Labeller, seedscv.Labeller.of_volume)

    def _prepared(
        self, of_image: Callable[..., Any], of_volume: Callable[..., Any], **options: Any
    ) -> Any:
        values = self._data[..., :3] if self._is_rgb else self._data
        # Others may be larger than memory, which the library refuses before it reads them.
        if isinstance(values, np.ndarray) and values.dtype.kind == "f":
            values = np.ma.array(values, mask=~np.isfinite(values))
        options["channel_axis"] = -1 if self._is_rgb else None
        if len(self.shape) == 2:
            return of_image(values, **options)
        return of_volume(values, spacing=self._spacing, **options)

    def label(self, strokes: Any, with_doubt: bool) -> Labelled | None:
        """The classes, or None if nothing has changed."""
        labeller, strokes = self.labeller, np.array(strokes)  # The user may be painting on.
        if self._last and self._last[1] == with_doubt and np.array_equal(strokes, self._last[0]):
            return None
        self._last, marked = (strokes, with_doubt), strokes[strokes != 0]
        if not (marked != marked[:1]).any():
            blank = np.zeros(self.shape, np.float32) if with_doubt else None
            return Labelled(np.zeros_like(strokes), blank)
        return Labelled(labeller(strokes), 1 - labeller.confidence if with_doubt else None)

    def prepare_for_strokes(self) -> None:
        """The next ones are labelled even if they are the same as the last."""
        self._last, _ = None, self.labeller

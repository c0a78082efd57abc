"""The keyword arguments that entry points take through ``**options``, for type checkers.

With ``**options: Unpack[SegmentKeywords]``, an editor completes the names, and mypy rejects a
misspelt name or a wrong value. `segment` and `segment_volume` document what each one means. A test
keeps these classes equal to the signatures of those two functions.
"""

import os
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from seedscv._core.choices import Backend, Color, Gaps, Preset, Prior, Specks
from seedscv._merging.network import ScoreNetwork

ScoreLike: TypeAlias = ScoreNetwork | str | os.PathLike[str]
"""A `Score` from `fit_score`, or the path of a saved one. It predicts which regions to merge."""


class SliceableArray(Protocol):
    """An array that can be read in parts, such as a Dask, Zarr or h5py array."""

    @property
    def shape(self) -> tuple[Any, ...]:
        """The length of each axis."""

    @property
    def dtype(self) -> Any:
        """The type of the values."""

    def __getitem__(self, index: Any, /) -> Any: ...


LargeArray: TypeAlias = SliceableArray | ArrayLike
"""An input of the tiled functions."""


class _CommonKeywords(TypedDict, total=False):
    """The options that mean the same for images and volumes."""

    channel_axis: int | None
    start_label: int
    specks: Specks | None
    compactness: float | None
    threads: int | None
    gaps: Gaps


class _ImageKeywords(_CommonKeywords, total=False):
    """The options that every entry point for 2-D images takes."""

    color: Color
    preset: Preset
    prior: Prior
    bins: int | None
    levels: int | None
    iterations: int | None
    means_iterations: int | None
    backend: Backend
    sigma: float
    score: ScoreLike | None


class VideoKeywords(_ImageKeywords, total=False):
    """The options of `Segmenter`: those of `segment`, without `min_size`."""

    mask: ArrayLike | None
    init: ArrayLike | None
    edges: ArrayLike | None
    time_budget: float | None


class SegmentKeywords(VideoKeywords, total=False):
    """All the keyword arguments of `segment`."""

    min_size: int | None


class TiledKeywords(_ImageKeywords, total=False):
    """The options of `segment_tiled`: those of `segment`, without `init` and `time_budget`."""

    edges: LargeArray | None
    min_size: int | None


class _VolumeKeywords(_CommonKeywords, total=False):
    """The options that every entry point for volumes takes."""

    sigma: float | Sequence[float]
    min_size: int | None


class SegmentVolumeKeywords(_VolumeKeywords, total=False):
    """All the keyword arguments of `segment_volume`."""

    spacing: Sequence[float] | None
    mask: ArrayLike | None
    edges: ArrayLike | None


class TiledVolumeKeywords(_VolumeKeywords, total=False):
    """The options of `segment_volume_tiled`, apart from those that it names itself."""

    edges: LargeArray | None

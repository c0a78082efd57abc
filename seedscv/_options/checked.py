"""`Options`: the arguments of a segmentation that are not arrays, checked once at run time.

The frozen, hashable value then travels through the pipeline, so no later step checks them again.

`segment` documents each option. Three have names of this library's own. `score` is a fitted neural
network that rates merges of superpixels, or the path of its file. `specks` says what to do with
tiny connected components of the mask, and `gaps` with pixels that lack some of their bands.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import lru_cache
from numbers import Real
from typing import Any, get_args

from seedscv._core.axes import UNSPECIFIED_AXIS
from seedscv._core.checks import MAX_PIXELS, as_integer, as_number
from seedscv._core.choices import Backend, Color, Gaps, Preset, Prior, Specks
from seedscv._merging.network import ScoreNetwork, as_network
from seedscv._options.region_size import DefaultCount

MAX_ITERATIONS = 1000
"""The most pixel sweeps. The limit keeps a mistyped number from looking like a hang."""
MAX_SIGMA = 100
"""The widest blur, in pixels. A blur takes time in proportion to its width."""

_CHOICES = {"color": Color, "preset": Preset, "prior": Prior, "backend": Backend, "gaps": Gaps}
_OPTIONAL_INTEGER_LIMITS = {
    "channel_axis": (-3, 2),
    "bins": (1, 256),
    "levels": (1, None),
    "iterations": (0, MAX_ITERATIONS),
    "means_iterations": (0, MAX_ITERATIONS),
    "threads": (1, None),
    "min_size": (0, None),
}
_ARRAY_OPTIONS = {"mask", "init", "edges"}
_IMMUTABLE_TYPES = {int, float, str, type(None), type(UNSPECIFIED_AXIS), DefaultCount}


@dataclass(frozen=True)
class Options:
    """The arguments of `segment` that are not arrays. None means the preset's value."""

    n_segments: int = 400
    color: Color = "auto"
    channel_axis: int | None = UNSPECIFIED_AXIS
    start_label: int = 0
    preset: Preset = "default"
    prior: Prior = "smooth"
    bins: int | None = None
    levels: int | None = None
    iterations: int | None = None
    means_iterations: int | None = None
    time_budget: float | None = None
    backend: Backend = "auto"
    threads: int | None = None
    specks: Specks | None = None
    compactness: float | None = None
    sigma: float = 0.0
    gaps: Gaps = "drop"
    min_size: int | None = None
    score: ScoreNetwork | None = None

    def __post_init__(self) -> None:
        for name, kind in _CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str) or value not in get_args(kind):
                choices = ", ".join(map(repr, get_args(kind)))
                raise ValueError(f"{name} must be one of {choices}; got {value!r}")
        self._check_integer("n_segments", 1, None)
        self._check_integer("start_label", -(2**31) + 1, 2**31 - min(self.n_segments, MAX_PIXELS))
        for name, (minimum, maximum) in _OPTIONAL_INTEGER_LIMITS.items():
            if (value := getattr(self, name)) is not None and value is not UNSPECIFIED_AXIS:
                self._check_integer(name, minimum, maximum)
        _check_specks(self.specks)
        object.__setattr__(self, "compactness", _as_compactness(self.compactness))
        object.__setattr__(self, "sigma", _as_sigma(self.sigma))
        if self.score is not None:
            score = as_network(self.score)
            object.__setattr__(self, "score", score)
            # Such a score reads a predicted boundary map, which only the learned preset computes.
            if score.boundary_weights is not None:
                object.__setattr__(self, "preset", "learned")
        _check_time_budget(self.time_budget)

    def _check_integer(self, name: str, minimum: int, maximum: int | None) -> None:
        # Store a Python int, because a numpy uint8 would wrap around in later arithmetic.
        object.__setattr__(self, name, as_integer(getattr(self, name), name, minimum, maximum))


def _check_time_budget(budget: object) -> None:
    if budget is None:
        return
    if isinstance(budget, bool) or not isinstance(budget, Real):
        raise TypeError(f"time_budget must be a number of seconds or None; got {budget!r}")
    if not float(budget) >= 0:
        raise ValueError(f"time_budget must be 0 or more seconds; got {budget}")


def _check_specks(specks: Any) -> None:
    if specks is not None and not (isinstance(specks, str) and specks in get_args(Specks)):
        raise ValueError(f"specks must be None, 'extra' or 'drop'; got {specks!r}")


def _as_compactness(value: Any) -> float | None:
    if value is None:
        return None
    weight = as_number(value, "compactness")
    if weight > 1:
        raise ValueError(
            f"compactness must be from 0 (free-form) to 1 (nearly square); got {value}. This is "
            "not the scale of scikit-image's slic: leave it out for the best boundaries, or call "
            "seedscv.compat.slic, which takes slic's own values."
        )
    return weight


def _as_sigma(value: Any) -> float:
    sigma = as_number(value, "sigma")
    if sigma > MAX_SIGMA:
        raise ValueError(
            f"sigma must be at most {MAX_SIGMA} pixels; got {value}. Shrink the image instead."
        )
    return sigma


_cached_options = lru_cache(maxsize=64, typed=True)(Options)


def checked_options(**values: Any) -> Options:
    """Construct `Options`, with a cache so that a loop over thumbnails checks them only once."""
    # A score is never cached by its path, because the file may change between calls.
    is_immutable = _IMMUTABLE_TYPES.issuperset(map(type, values.values()))
    if is_immutable and values.get("score") is None:
        return _cached_options(**values)
    return Options(**values)


def options_from(n_segments: int, keywords: Mapping[str, Any]) -> Options:
    """Check the ``**options`` of an entry point. The arrays among them are left to the caller."""
    names = {field.name for field in fields(Options)}
    for name in keywords.keys() - names - _ARRAY_OPTIONS:
        raise TypeError(f"{name!r} is not an option of segment(); see help(seedscv.segment)")
    return Options(n_segments, **{name: keywords[name] for name in keywords.keys() & names})

"""The options of a segmentation, checked once and then passed along as one value."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import lru_cache
from numbers import Real
from typing import Any, get_args

from seedscv._core.axes import LAST
from seedscv._core.checks import MAX_PIXELS, as_integer, as_number
from seedscv._core.choices import Backend, Color, Gaps, Preset, Prior, Specks
from seedscv._merging.network import ScoreNetwork, as_network

MAX_ITERATIONS = 1000
MAX_SIGMA = 100
"""A blur takes time in proportion to its width."""
_CHOICES = {"color": Color, "preset": Preset, "prior": Prior, "backend": Backend, "gaps": Gaps}
_IMMUTABLE = {int, float, str, type(None), type(LAST)}
_OPTIONAL_INTEGERS = {
    "channel_axis": (-3, 2),
    "bins": (1, 256),
    "levels": (1, None),
    "iterations": (0, MAX_ITERATIONS),
    "means_iterations": (0, MAX_ITERATIONS),
    "threads": (1, None),
    "min_size": (0, None),
}


@dataclass(frozen=True)
class Options:
    """The arguments of `segment` that are not arrays. None means the preset's value."""

    n_segments: int = 400
    color: Color = "auto"
    channel_axis: int | None = LAST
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
        self._keep_integer("n_segments", 1, None)
        self._keep_integer("start_label", -(2**31) + 1, 2**31 - min(self.n_segments, MAX_PIXELS))
        for name, (least, most) in _OPTIONAL_INTEGERS.items():
            if (value := getattr(self, name)) is not None and value is not LAST:
                self._keep_integer(name, least, most)
        check_specks(self.specks)
        object.__setattr__(self, "compactness", as_compactness(self.compactness))
        object.__setattr__(self, "sigma", as_sigma(self.sigma))
        if self.score is not None:
            object.__setattr__(self, "score", as_network(self.score))
        budget: object = self.time_budget
        if budget is not None:
            if isinstance(budget, bool) or not isinstance(budget, Real):
                raise TypeError(f"time_budget must be a number of seconds or None; got {budget!r}")
            if not float(budget) >= 0:
                raise ValueError(f"time_budget must be 0 or more seconds; got {budget}")

    def _keep_integer(self, name: str, least: int, most: int | None) -> None:
        # As a Python int: a numpy uint8 would wrap around in later arithmetic.
        object.__setattr__(self, name, as_integer(getattr(self, name), name, least, most))


def check_specks(specks: Any) -> None:
    """Refuse an unknown way to treat a mask's specks."""
    if specks is not None and not (isinstance(specks, str) and specks in get_args(Specks)):
        raise ValueError(f"specks must be None, 'extra' or 'drop'; got {specks!r}")


def as_compactness(value: Any) -> float | None:
    """None, or a weight from 0 to 1."""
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


def as_sigma(value: Any) -> float:
    """The width of a blur."""
    sigma = as_number(value, "sigma")
    if sigma > MAX_SIGMA:
        raise ValueError(
            f"sigma must be at most {MAX_SIGMA} pixels; got {value}. Shrink the image instead."
        )
    return sigma


_remembered = lru_cache(maxsize=64, typed=True)(Options)


def checked_options(**values: Any) -> Options:
    """`Options`, where those of a loop are checked only once. A score's file may change."""
    is_hashable = _IMMUTABLE.issuperset(map(type, values.values())) and values.get("score") is None
    return _remembered(**values) if is_hashable else Options(**values)


def options_from(n_segments: int, keywords: Mapping[str, Any]) -> Options:
    """Check keywords meant for `segment`. Its arrays (mask, init, edges) are passed over."""
    names = {field.name for field in fields(Options)}
    for name in keywords.keys() - names - {"mask", "init", "edges"}:
        raise TypeError(f"{name!r} is not an option of segment(); see help(seedscv.segment)")
    return Options(n_segments, **{name: keywords[name] for name in keywords.keys() & names})

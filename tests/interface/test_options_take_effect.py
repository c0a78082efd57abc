"""Each option of each entry point changes the result, or warns that it cannot.

The options are read from the signatures, so a new one fails here until it has a case.
"""

import inspect
import typing
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import seedscv
from partitions import needs_numba
from seedscv._core import workspace
from seedscv._core.choices import Preset
from seedscv._merging.score import default_network

pytestmark = needs_numba
SHAPE, VOLUME_SHAPE = (96, 96), (24, 48, 48)


def _cuts(tree):
    return [tree.labels(20), tree.labels(tree.n_segments)]


def _two_frames(image, **options):
    segmenter = seedscv.Segmenter(30, **options)
    return [segmenter(image), segmenter(np.roll(image, 2, axis=1))]


def _painted(labeller):
    strokes = np.zeros(labeller.confidence.shape, np.uint8)
    strokes[..., 20:40, 10], strokes[..., 20:40, -1] = 1, 2
    return [labeller(strokes), labeller.confidence]


def _tiled(function, region_size, **fixed):
    return lambda image, **options: [function(image, region_size, **fixed | options).compute()]


IMAGE_ENTRY_POINTS = {
    "segment": lambda image, **options: [seedscv.segment(image, 30, **options)],
    "segment_many": lambda image, **options: list(seedscv.segment_many([image], 30, **options)),
    "merge_tree": lambda image, **options: _cuts(seedscv.merge_tree(image, 30, **options)),
    "Segmenter": _two_frames,
    "Labeller": lambda image, **options: _painted(seedscv.Labeller(image, 30, **options)),
    "large.segment_tiled": _tiled(seedscv.large.segment_tiled, 16),
}
VOLUME_ENTRY_POINTS = {
    "segment_volume": lambda volume, **options: [seedscv.segment_volume(volume, 30, **options)],
    "volume_tree": lambda volume, **options: _cuts(seedscv.volume_tree(volume, 30, **options)),
    "Labeller.of_volume": lambda volume, **options: _painted(
        seedscv.Labeller.of_volume(volume, 30, **options)
    ),
    "large.segment_volume_tiled": _tiled(seedscv.large.segment_volume_tiled, 12),
}
TESTED_ELSEWHERE = {
    "workers",  # It changes only the speed; see tests/segment/test_batch.py.
    "region_size",  # It replaces the count; see tests/segment/test_region_size.py.
}


def keyword_options(entry_point):
    """The names of the keyword-only arguments, with those that `**options` declares."""
    function = seedscv
    for name in entry_point.split("."):
        function = getattr(function, name)
    function = function.__init__ if inspect.isclass(function) else function
    names = set()
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            names.add(name)
        elif parameter.kind is parameter.VAR_KEYWORD:
            (declared,) = typing.get_args(eval(parameter.annotation, function.__globals__))
            names |= declared.__optional_keys__
    return sorted(names)


def other_score():
    """A valid score that prefers to merge across the boundaries which the default keeps."""
    *hidden, last = default_network().layers
    negated = {"shift": last["shift"], "units": [[-weight for weight in last["units"][0]]]}
    return seedscv.Score([*hidden, negated], 0.5)


def cases(values, shape):
    """For each option: the input, the options of the first call, and the values to try."""
    columns = np.indices(shape)[-1]
    with_specks = columns > 8
    with_specks[..., 2::9, 2] = True
    lacking_a_band = np.ma.masked_array(values, np.zeros(values.shape, bool))
    lacking_a_band[..., :2, :20, 0] = np.ma.masked
    with_border = values * (columns > 8)[..., None]
    shared = {
        "mask": (values, {}, [columns > 8]),
        "edges": (values, {}, [np.exp(-((columns % 16 - 5.0) ** 2))]),
        "start_label": (values, {}, [1]),
        "specks": (values, {"mask": with_specks}, ["drop"]),
        "compactness": (values, {}, [0.3, 1]),
        "sigma": (values, {}, [2]),
        "gaps": (lacking_a_band, {}, ["fill"]),
        "min_size": (values, {}, [200 if len(shape) == 2 else 1200]),
        "nodata": (with_border, {}, [0]),
        "tile": (values, {}, [64 if len(shape) == 2 else (48, 48, 48)]),
    }
    if len(shape) == 3:
        wide = np.tile(values, (1, 3, 3, 1))
        return shared | {
            "spacing": (values, {}, [(3, 1, 1)]),
            "channel_axis": (values[:12, ..., [0, 1, 2] * 4], {"channel_axis": 3}, [0]),
            "tile": (wide, {}, [96]),
        }
    return shared | {
        "color": (values, {}, ["bgr", "raw"]),
        "channel_axis": (values[..., [0, 1, 2] * 16], {"channel_axis": 2}, [0]),
        "preset": (values, {}, [name for name in typing.get_args(Preset) if name != "default"]),
        "prior": (values, {}, ["none", "compact", "edge", "combined"]),
        "bins": (values, {}, [2]),
        "levels": (values, {}, [1]),
        "iterations": (values, {"iterations": 2}, [0, 5]),
        "means_iterations": (values, {"backend": "numba"}, [0]),
        "init": (values, {}, [columns // 3]),
        "time_budget": (values, {"backend": "numba"}, [0]),
        "backend": (values, {"backend": "numba"}, ["opencv"]),
        "score": (values, {"backend": "numba"}, [other_score()]),
        "tile": (np.tile(values, (3, 3, 1)), {}, [128]),
    }


@pytest.fixture(scope="module")
def all_cases(coffee):
    image = coffee[40:328:3, 150:438:3]
    volume = np.stack([coffee[3 * z : 3 * z + 288 : 6, 150:438:6] for z in range(24)])
    return cases(image, SHAPE), cases(volume, VOLUME_SHAPE)


def _run_recording_warnings(call, values, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(values, **options), [str(warning.message) for warning in caught]


def _pairs(entry_points):
    return [
        (entry_point, option)
        for entry_point in entry_points
        for option in keyword_options(entry_point)
        if option not in TESTED_ELSEWHERE | {"threads"}
    ]


@pytest.mark.ximgproc
@pytest.mark.parametrize(
    ("entry_point", "option"), _pairs(IMAGE_ENTRY_POINTS | VOLUME_ENTRY_POINTS)
)
def test_an_option_changes_the_result_or_warns(all_cases, entry_point, option):
    is_volume = entry_point in VOLUME_ENTRY_POINTS
    call = (IMAGE_ENTRY_POINTS | VOLUME_ENTRY_POINTS)[entry_point]
    values, base, alternatives = all_cases[is_volume][option]
    base = ({"channel_axis": 3} if is_volume else {}) | base
    if (entry_point, option) == ("Segmenter", "backend"):
        with pytest.raises(ValueError, match="backend='opencv' cannot honour"):
            call(values, backend="opencv")
        return
    before, _ = _run_recording_warnings(call, values, base)
    for alternative in alternatives:
        after, messages = _run_recording_warnings(call, values, base | {option: alternative})
        has_effect = not all(map(np.array_equal, before, after))
        warns = any(f"{option} has no effect" in message for message in messages)
        assert has_effect != warns, alternative


@pytest.mark.parametrize("entry_point", IMAGE_ENTRY_POINTS | VOLUME_ENTRY_POINTS)
def test_threads_sets_the_size_of_the_thread_pool(all_cases, monkeypatch, entry_point):
    pools, start_pool = [], ThreadPoolExecutor.__init__

    def record(pool, max_workers=None, *arguments, **keywords):
        if inspect.currentframe().f_back.f_globals["__name__"].startswith("seedscv."):
            pools.append(max_workers)
        start_pool(pool, max_workers, *arguments, **keywords)

    monkeypatch.setattr(ThreadPoolExecutor, "__init__", record)
    monkeypatch.setattr(workspace, "_MIN_PIXELS_PER_THREAD", 1000)
    is_volume = entry_point in VOLUME_ENTRY_POINTS
    call = (IMAGE_ENTRY_POINTS | VOLUME_ENTRY_POINTS)[entry_point]
    values, _, _ = all_cases[is_volume]["mask"]
    extra_threads = []
    for threads in 1, 7:
        pools.clear()
        call(values, threads=threads, channel_axis=values.ndim - 1)
        extra_threads.append(6 in pools)  # The calling thread is the seventh.
    assert extra_threads == [False, True]

"""Errors for bad input to segment_volume, and the lazy import of its kernels."""

import numpy as np
import pytest

from partitions import needs_numba
from processes import run_python
from seedscv import segment_volume
from seedscv._kernels.availability import why_kernels_cannot_run

VOLUME = np.zeros((4, 5, 6))


class UnloadableVolume:
    shape = (2000, 1000, 1000)

    def __array__(self, *arguments, **options):
        raise AssertionError("the volume was loaded")


@needs_numba
@pytest.mark.parametrize(
    ("volume", "options", "error", "words"),
    [
        (None, {}, TypeError, "volume is None"),
        ("scan.nii", {}, TypeError, "not a file name"),
        (VOLUME[0], {}, ValueError, r"use segment\(\)"),
        (VOLUME[:0], {}, ValueError, "empty"),
        (np.zeros((9, 2, 9, 9)), {}, ValueError, "channel_axis=1"),
        (VOLUME, {"channel_axis": -1}, ValueError, "channel_axis=None"),
        (VOLUME[None], {"channel_axis": 4}, ValueError, "channel_axis"),
        (np.zeros((1, 1, 1, 5000)), {"channel_axis": 3}, ValueError, "4096 channels"),
        (VOLUME.astype(complex), {}, TypeError, "complex"),
        (VOLUME + np.nan, {}, ValueError, "volume has NaN"),
        (UnloadableVolume(), {}, ValueError, "over the limit"),
        (VOLUME, {"n_segments": 0}, ValueError, "n_segments"),
        (VOLUME, {"mask": VOLUME[0]}, ValueError, "mask"),
        (VOLUME, {"spacing": 2}, TypeError, "spacing must be three"),
        (VOLUME, {"spacing": "111"}, TypeError, "spacing must be three"),
        (VOLUME, {"spacing": (1, 1)}, ValueError, "spacing must be three"),
        (VOLUME, {"spacing": (1, 0, 1)}, ValueError, "spacing must be above 0"),
        (VOLUME, {"spacing": (1, -1, 1)}, ValueError, "spacing"),
        (VOLUME, {"spacing": (1, np.nan, 1)}, ValueError, "spacing"),
        (VOLUME, {"sigma": -1}, ValueError, "sigma"),
        (VOLUME, {"sigma": (1, 1)}, ValueError, "sigma must be three"),
        (VOLUME, {"sigma": 1, "spacing": [1e-6] * 3}, ValueError, "unit of spacing"),
        (VOLUME, {"compactness": 10}, ValueError, "compactness"),
        (VOLUME, {"specks": "keep"}, ValueError, "specks"),
        (VOLUME, {"threads": 0}, ValueError, "threads"),
        (VOLUME, {"start_label": 2**31 - 5}, ValueError, "start_label"),
    ],
)
def test_bad_input_is_named(volume, options, error, words):
    with pytest.raises(error, match=words):
        segment_volume(volume, **options)


def test_without_numba_the_extra_is_named():
    printed = run_python("""
        import sys
        sys.modules["numba"] = None
        import numpy, seedscv
        try:
            seedscv.segment_volume(numpy.zeros((4, 4, 4)))
        except ImportError as error:
            print(error)
    """)
    assert "'fast' extra" in printed


@needs_numba
def test_an_image_loads_no_kernel_for_volumes():
    printed = run_python("""
        import sys, numpy, seedscv
        seedscv.segment(numpy.eye(40), 9, backend="numba")
        print([name for name in sys.modules if "_volume.kernels" in name])
    """)
    assert printed == "[]"


@needs_numba
def test_numba_without_its_compiler_is_named(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    uncached = why_kernels_cannot_run.__wrapped__
    monkeypatch.setattr("seedscv._volume.pipeline.why_kernels_cannot_run", uncached)
    with pytest.raises(ImportError, match="NUMBA_DISABLE_JIT"):
        segment_volume(VOLUME)

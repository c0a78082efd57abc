"""Where the time of a call goes, beside one bare pass over the pixels."""

import time
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np

import seedscv
from benchmarks.doc_tables import markdown_table
from benchmarks.sample import sample_photograph
from seedscv._engines import opencv
from seedscv._engines.compiled import program, regrouping
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv._segment import guidance, pipeline

CALLS = {
    "`segment()`": {},
    '`backend="numba"`': {"backend": "numba"},
    '`preset="accurate"`': {"preset": "accurate"},
    '`preset="learned"`': {"preset": "learned"},
}
STAGES = {
    "Calibrating, and converting colours": [(pipeline, "prepare_job")],
    "Bins, and OpenCV's SEEDS": [(opencv, "oversegment")],
    "The boundary network": [(guidance, "predict_boundaries")],
    "Regrouping blocks": [(regrouping, "_regroup")],
    "Summing blocks, and sweeping blocks and pixels": [(program, "run_steps")],
    "Cutting along the boundary map": [(guidance, "cut_by_basins")],
    "Boundary features, and the graph": [(pipeline, "build_region_graph")],
    "Merging": [(Oversegmentation, "merged")],
    "Moving pixels by vote": [(guidance, "move_pixels_by_vote")],
    "Looking for flat regions and spots": [(pipeline, "snap_to_zones")],
}
_REST, _WHOLE = "The rest", "The whole call"


def _timed(spent, name, function, *arguments, **keywords):
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    spent[name] += time.perf_counter() - began
    return result


def _stages_of(image, options):
    spent = defaultdict(float)
    with ExitStack() as patches:
        for name, places in STAGES.items():
            for owner, attribute in places:
                timed = partial(_timed, spent, name, getattr(owner, attribute))
                # A lambda, as only a function binds to an instance.
                patch = mock.patch.object(owner, attribute, lambda *given, f=timed: f(*given))
                patches.enter_context(patch)
        _timed(spent, _WHOLE, seedscv.segment, image, 400, **options)
    return [
        *(spent[name] for name in STAGES),
        2 * spent[_WHOLE] - sum(spent.values()),
        spent[_WHOLE],
    ]


def table():
    photo = sample_photograph()
    crops = [photo[top : top + 321, top : top + 481].copy() for top in range(60)]
    columns = [np.median([_stages_of(crop, each) for crop in crops], 0) for each in CALLS.values()]
    rows = [
        [name, *(f"{1000 * taken:.2f}" if taken else "" for taken in row)]
        for name, row in zip([*STAGES, _REST, _WHOLE], np.transpose(columns), strict=True)
    ]
    labels, passes = np.empty(crops[0].shape[:2], np.int32), []
    for crop in crops:
        began = time.perf_counter()
        labels.fill(crop.max())
        passes.append(time.perf_counter() - began)
    bare = (
        "A bare pass, which reads every byte and writes every label, takes "
        f"{1000 * np.median(passes):.2f} ms."
    )
    return f"{markdown_table(['Stage', *CALLS], rows)}\n\n{bare}"

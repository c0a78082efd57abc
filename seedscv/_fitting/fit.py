"""A score for a user's own images."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seedscv._core.arrays import Ints, Labels, area_of
from seedscv._core.axes import LAST, axis_in_each
from seedscv._core.checks import as_integer
from seedscv._core.choices import Color, Gaps
from seedscv._core.warning import warn
from seedscv._core.workspace import borrowed_workspace
from seedscv._engines import builtin
from seedscv._engines.backends import should_use_compiled_code
from seedscv._engines.job import Deadline, Job
from seedscv._fitting.examples import SIDES, Example, examples_of
from seedscv._fitting.pairs import Pairs, pairs_of
from seedscv._fitting.training import Weights, rounded, trained, unrounded
from seedscv._merging.network import Layers, ScoreNetwork, as_text
from seedscv._merging.score import default_network
from seedscv._options.checked import Options
from seedscv._segment.inputs import ImageInputs
from seedscv._segment.pipeline import build_region_graph, prepare_job, run_pipeline, segment_job

_PIXELS_TO_LEARN, _PIXELS_TO_CHECK = 4_000_000, 1_000_000
"""Images are turned and mirrored until they have so many: steadiness against time."""
_EXPOSURES, _CONTRAST_SPREAD, _LIGHTNESS_SPREAD = 3, 0.15, 10
"""Each side is seen so many times, all but one a little changed, so that no one level is learnt."""
_PAIRS_A_ROUND = 96_000
"""Of all images together, which bounds the memory."""
_COARSER = 4
"""Merging goes on to this fraction of the count, so that the score serves trees too."""
_RATE, _EPOCHS, _MOST_DRAWS = 0.002, 4, 1_000_000
_STRIDE = 0.7
"""How far to go from the shipped weights to the trained ones. The rest of the way gains nothing
where images are alike, and doubles the harm where they are not."""
_LEAST_GAIN = 0.03
"""Less is within what a fit to photographs, which have nothing to teach, gains by chance."""


class Score(ScoreNetwork):
    """What a boundary is in some kind of image, as `fit_score` returns it.

    Attributes
    ----------
    gain : float
        The share of the error, 1 − ASA, that the fit removed on labels that were held out. It is 0
        if the fit did not help, and this is the shipped score.
    """

    def __init__(self, layers: Layers, gain: float) -> None:
        super().__init__(layers)
        self.gain = gain

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the score as JSON, which `score=` and ``--score`` read.

        Parameters
        ----------
        path : str or path
            The file appears whole or not at all.
        """
        from seedscv._core.atomic_files import (
            atomic_write,  # `import seedscv` loads no reader
        )

        with atomic_write(path) as draft:
            draft.write_text(as_text(self), encoding="utf-8")

    def __reduce__(self) -> tuple[Any, ...]:
        return Score, (self.layers, self.gain)

    def __repr__(self) -> str:
        if not self.gain:
            return "<Score as shipped>"
        return f"<Score that removed {self.gain:.0%} of the error on held-out labels>"


def fit_score(
    images: Iterable[ArrayLike],
    labels: Iterable[ArrayLike],
    *,
    n_segments: int = 400,
    ignore_label: int | None = None,
    color: Color = "auto",
    channel_axis: int | None = LAST,
    sigma: float = 0,
    gaps: Gaps = "drop",
) -> Score:
    """Learn from labelled images what a boundary is, for `score=`.

    The fit starts from the shipped score, and is checked on labels that it has not seen.

    Parameters
    ----------
    images : iterable of (H, W) or (H, W, C) array_like
        Any images that `segment` takes. Two are often enough.
    labels : iterable of (H, W) array_like
        For each image, whole numbers that name classes or objects. Negative, NaN and masked values
        are unlabelled. 0 is a label like any other, such as the ground between nuclei.
    n_segments : int
        About how many superpixels you will ask of an image like these.
    ignore_label : int, optional
        One more value that means unlabelled: 0, if you painted only some places.
    color, channel_axis, sigma, gaps
        As you will pass them to `segment`.

    Returns
    -------
    Score
        With ``save(path)``, and ``gain``: the share of the error of ``preset="accurate"`` that the
        fit removed on the labels that were held out.

    Warns
    -----
    UserWarning
        If the fit gains nothing. The result is then the shipped score, with a `gain` of 0.

    Notes
    -----
    The images are shared among up to four parts; a single one is cut into bands. For each part, a
    fit learns from the others. `gain` is measured on the parts that these fits have not seen, and
    the result is their mean. Under 3%, you get the warning. The check knows only your labelled
    images, so choose ones that differ as the rest do.

    `score=` serves in `segment`, `segment_many`, `merge_tree`, `large.segment_tiled` and
    `Labeller`, and in `Segmenter` for frames that start afresh. Volumes take none. The saved file
    is JSON with a version and a checksum; a damaged or newer one is refused.

    Examples
    --------
    >>> import numpy as np, seedscv
    >>> rng = np.random.default_rng(0)
    >>> truth = np.kron(rng.integers(2, size=(5, 5)), np.ones((21, 21), int))  # two faint tints
    >>> shadows = np.kron(rng.integers(60, 200, (7, 7, 1)), np.ones((15, 15, 1)))
    >>> image = shadows + truth[..., None] * [10, -4, -4] + rng.normal(size=(105, 105, 3))
    >>> score = seedscv.fit_score([image / 255], [truth], n_segments=16)
    >>> score.gain > 0.2
    True
    >>> labels = seedscv.segment(image / 255, 16, preset="accurate", score=score)
    """
    axis = axis_in_each(images, channel_axis)
    options = Options(n_segments, color, axis, preset="accurate", sigma=sigma, gaps=gaps)
    if ignore_label is not None:
        ignore_label = as_integer(ignore_label, "ignore_label", -(2**63), 2**64 - 1)
    examples = examples_of(images, labels, ignore_label, options)
    options, rng = replace(options, channel_axis=2), np.random.default_rng(0)

    views = _views(examples, _PIXELS_TO_LEARN)
    most = math.ceil(_PAIRS_A_ROUND / _EXPOSURES / len(views))
    pairs = Pairs.joined(_pairs(each.seen_from(side), options, most, rng) for each, side in views)
    if not pairs.shares.any():
        return _as_shipped(
            "no merge crosses a boundary of the labels, so there is nothing to learn. Label both "
            "sides of boundaries, right up to them, or ask for fewer superpixels"
        )
    parts = sorted({int(bit) for each in examples for bit in np.unique(each.parts) if bit})
    fits = [_refitted(pairs.outside(part), rng) for part in parts]
    networks = dict(zip(parts, map(rounded, fits), strict=True))
    views = _views(examples, _PIXELS_TO_CHECK)
    errors = [_errors(each.seen_from(side), options, networks) for each, side in views]
    before, after = np.sum(errors, axis=0)
    gain = float((before - after).sum() / max(before.sum(), 1))
    if gain < _LEAST_GAIN:
        return _as_shipped(
            f"on labels that were held out, the fit's gain was {gain:.1%}, and under "
            f"{_LEAST_GAIN:.0%} may be chance. More labelled images may help"
        )
    # Fits from one start stay close enough to be averaged, and their mean has seen every part.
    mean = [np.mean(layer, axis=0) for layer in zip(*fits, strict=True)]
    return Score(rounded(mean).layers, gain)


def _as_shipped(reason: str) -> Score:
    warn(f"the shipped score is kept: {reason}.")
    return Score(default_network().layers, 0.0)


def _views(examples: list[Example], pixels: int) -> list[tuple[Example, int]]:
    """Each example from one side, or from as many as make up so many pixels."""
    sides = min(math.ceil(pixels / sum(each.truth.size for each in examples)), SIDES)
    return [(each, side) for each in examples for side in range(sides)]


def _pairs(example: Example, options: Options, most: int, rng: np.random.Generator) -> Pairs:
    """From the fine start of the accurate preset."""
    inputs = ImageInputs(example.image, example.mask, None, None)
    area = area_of(example.truth.shape, example.mask)
    with borrowed_workspace() as workspace:
        job = prepare_job(inputs, min(options.n_segments, area), options, Deadline(), workspace)
        count, compiled = (
            builtin.oversegmentation_count(job.options, job.count, area),
            should_use_compiled_code(job),
        )
        if count <= job.count:
            return Pairs.joined([])
        labels, last = builtin.oversegment(job, count, compiled), math.ceil(job.count / _COARSER)
        jobs = chain([job], (_exposed_anew(job, rng) for _ in range(_EXPOSURES - 1)))
        fines = (build_region_graph(each, labels, count, compiled) for each in jobs)
        return Pairs.joined(
            pairs_of(fine, [example.truth], last, most, rng, example.parts) for fine in fines
        )


def _exposed_anew(job: Job, rng: np.random.Generator) -> Job:
    """With another contrast and lightness, as the next image will have."""
    colours = job.image.colours
    mean = (colours if job.mask is None else colours[job.mask][None]).mean(axis=(0, 1))
    levels = (np.arange(256)[:, None] - mean) * np.exp(rng.normal(0, _CONTRAST_SPREAD)) + mean
    levels[:, 0] += rng.normal(0, _LIGHTNESS_SPREAD)
    tables = levels.round().clip(0, 255).astype(np.uint8).T
    colours = np.stack([table[colours[..., at]] for at, table in enumerate(tables)], axis=-1)
    return replace(job, image=replace(job.image, colours=colours))


def _refitted(pairs: Pairs, rng: np.random.Generator) -> Weights:
    start, draws = unrounded(default_network()), min(_EPOCHS * pairs.shares.size, _MOST_DRAWS)
    end = trained(start, pairs, draws, _RATE, rng) if draws else start
    return [old + _STRIDE * (new - old) for old, new in zip(start, end, strict=True)]


def _errors(example: Example, options: Options, networks: dict[int, ScoreNetwork]) -> Ints:
    """The wrong pixels of each part, (2, parts): as shipped, and by the fit blind to it."""
    from seedscv.metrics import asa  # `import seedscv` leaves the metrics out

    def segmented(score: ScoreNetwork | None) -> Labels:
        given = example.image, example.mask, None, None, replace(options, score=score)
        with borrowed_workspace() as workspace:
            return run_pipeline(*given, workspace, partial(segment_job, try_opencv=False))

    usual, errors = segmented(None), np.zeros((2, len(networks)), int)
    for at, (part, network) in enumerate(networks.items()):
        if (held := example.parts == part).any():
            for row, labels in enumerate([usual, segmented(network)]):
                errors[row, at] = round((1 - asa(labels, example.truth, mask=held)) * held.sum())
    return errors

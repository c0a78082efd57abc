"""The rules by which methods are compared."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from seedscv import metrics
from seedscv._core.label_checks import as_label_map
from seedscv.metrics._arguments import Labels, Mask, Truths, as_mask, as_truths
from seedscv.metrics._counting import split_into_components


class Scores(NamedTuple):
    """Every measure of one label map, or their means over a data set."""

    pieces: float
    asa: float
    ue: float
    cue: float
    recall: float
    density: float
    compactness: float
    explained_variation: float


def score(
    labels: ArrayLike,
    truth: Truths,
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    ignore_label: int | None = None,
    tolerance: float = 2,
) -> Scores:
    """Score the 4-connected pieces of `labels`, so that scattered labels are counted honestly.

    Pixels outside `mask` take part in nothing. Those that a ground truth marks `ignore_label` are
    left out of the comparison with it alone: they neither cut a superpixel nor alter its shape.
    """
    labels = as_label_map(labels)
    inside = as_mask(mask, labels.shape)
    pieces, count = split_into_components(labels, inside)
    known = [(one, _known(one, inside, ignore_label)) for one in as_truths(truth, labels.shape)]
    asa = statistics.fmean(metrics.asa(pieces, one, mask=where) for one, where in known)
    return Scores(
        pieces=count,
        asa=asa,
        ue=statistics.fmean(
            metrics.undersegmentation_error(pieces, one, mask=where) for one, where in known
        ),
        cue=1 - asa,
        recall=statistics.fmean(
            metrics.boundary_recall(pieces, one, tolerance, mask=where) for one, where in known
        ),
        density=metrics.boundary_density(pieces, mask=inside),
        compactness=metrics.compactness(pieces, mask=inside),
        explained_variation=metrics.explained_variation(pieces, image, mask=inside),
    )


def mean_scores(scores: Sequence[Scores]) -> Scores:
    """Average over images, each counting the same whatever its size or number of ground truths."""
    if not scores:
        raise ValueError("scores is empty; score at least one image.")
    return Scores(*map(statistics.fmean, zip(*scores, strict=True)))


def _known(truth: Labels, inside: Mask | None, ignore_label: int | None) -> Mask | None:
    if ignore_label is None:
        return inside
    known: Mask = truth != ignore_label
    if inside is not None:
        known &= inside
    if not known.any():
        raise ValueError(
            f"a ground truth holds nothing but the ignored label {ignore_label}; leave this image "
            "out of the data set."
        )
    return known

"""`fit_score`: fine-tunes the merging score on a user's labelled images, with cross-validation.

The *score* is a small neural network. For two adjacent superpixels, it predicts how much of the
smaller one a merge would mislabel. The labelled pixels are divided into *folds*, and a fit is kept
only if it lowers the error on folds that it was not trained on. For the learned preset, the network
that predicts boundaries is fine-tuned as well.

An *example* is one image with its ground truth, a label map in which -1 means unlabelled. The
training data are *pairs* of adjacent regions, which are recorded while the example's superpixels
are merged. The error is 1 − ASA (achievable segmentation accuracy), and the *gain* is the share of
the error that a fit removes, relative to the *shipped* weights that come with seedscv.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from seedscv._boundary_network.weights import BoundaryWeights
from seedscv._core.arrays import Ints
from seedscv._core.axes import UNSPECIFIED_AXIS, channel_axis_within_batch
from seedscv._core.borders import boundary_pixels
from seedscv._core.checks import as_integer
from seedscv._core.choices import Color, Gaps
from seedscv._core.libraries.extras import require
from seedscv._core.warning import warn
from seedscv._fitting.inputs import check_examples
from seedscv._fitting.trials import (
    AUGMENTATION_COUNT,
    held_out_errors,
    training_pairs_from,
    uses_merging,
)
from seedscv._merging.fitting.examples import ORIENTATIONS, LabelledImage
from seedscv._merging.fitting.pairs import TrainingPairs
from seedscv._merging.fitting.training import average, fine_tune, quantise
from seedscv._merging.network import Layers, ScoreNetwork, to_json
from seedscv._merging.score import default_network, learned_network
from seedscv._options.checked import Options

_TRAINING_PIXELS = 4_000_000
"""Images are rotated and mirrored until training sees this many pixels. More takes longer, and
gives a steadier result."""
_LEARNED_TRAINING_PIXELS = 1_000_000
"""The pixels that the learned preset's merge model is trained on. Few are enough, because most of
the improvement comes from the boundary network."""
_LEARNED_HELD_OUT_FOLDS = 2
"""The folds that the learned preset is tested on. Each takes a round of training. With one, a good
fit is often rejected because one image is unlike the other."""
_VALIDATION_PIXELS = 1_000_000
"""Images are rotated and mirrored until the gain is measured on this many pixels."""
_MAX_PAIRS_PER_ROUND = 96_000
"""The pairs that are kept from one round of merging, over all images. It bounds the memory."""
_MIN_GAIN = 0.03
"""The smallest gain that is accepted. Fits to ordinary photographs can gain this much by chance."""
_NOTHING_TO_LEARN = (
    "no merge crosses a boundary of the labels, so there is nothing to learn. Label both sides of "
    "boundaries, right up to them, or ask for fewer superpixels"
)


class Score(ScoreNetwork):
    """A merging score that `fit_score` has adapted to one kind of image.

    Pass it as ``score=`` to `segment` and the other functions that merge superpixels. A score
    that was fitted with ``preset="learned"`` includes its own boundary network, and always
    segments as that preset does.

    Attributes
    ----------
    gain : float
        The share of the segmentation error that the fit removed, measured on labels that it was not
        trained on. The error is 1 − ASA, the achievable segmentation accuracy. If the fit did not
        help, the gain is 0, and this is the score that ships with seedscv.
    """

    def __init__(
        self, layers: Layers, gain: float, boundary_weights: BoundaryWeights | None = None
    ) -> None:
        super().__init__(layers, boundary_weights)
        self.gain = gain

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the score to a JSON file, whose path you can pass as ``score=`` or ``--score``.

        Parameters
        ----------
        path : str or path
            The file to write. An existing file is replaced only once the new one is complete.
        """
        from seedscv._core.atomic_files import atomic_write  # This keeps `import seedscv` quick.

        with atomic_write(path) as draft:
            draft.write_text(to_json(self), encoding="utf-8")

    def __reduce__(self) -> tuple[Any, ...]:
        return Score, (self.layers, self.gain, self.boundary_weights)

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
    channel_axis: int | None = UNSPECIFIED_AXIS,
    sigma: float = 0,
    gaps: Gaps = "drop",
    preset: Literal["accurate", "learned"] = "accurate",
    progress: bool = False,
) -> Score:
    """Learn from labelled images what a boundary looks like, for use as ``score=``.

    The score is a small neural network that decides which superpixels to merge. This function
    fine-tunes the score that ships with seedscv, and tests the result on labels that were held out.

    Parameters
    ----------
    images : iterable of (H, W) or (H, W, C) array_like
        Any images that `segment` takes. Two are often enough.
    labels : iterable of (H, W) array_like
        For each image, a map of whole numbers that name classes or objects. Negative, NaN and
        masked values are unlabelled. 0 is a label like any other, such as the background.
    n_segments : int
        About how many superpixels you will ask for in images like these.
    ignore_label : int, optional
        One more value that means unlabelled. Pass 0 if you painted only parts of the images.
    color, channel_axis, sigma, gaps
        The values that you will pass to `segment`.
    preset : {"accurate", "learned"}
        "accurate" fits the score alone, which also serves the default preset. "learned" also
        fine-tunes the boundary network of that preset. It gains more, takes about 30 seconds, and
        needs PyTorch, from the ``train`` extra. Using its result needs no extra.
    progress : bool
        Whether to show a progress bar on standard error while the boundary network is trained.

    Returns
    -------
    Score
        The fitted score. Its ``save(path)`` writes it to a file. Its ``gain`` is the share of the
        error of the `preset` that the fit removed on the held-out labels.

    Raises
    ------
    ImportError
        If `preset` is "learned" and PyTorch is not installed.

    Warns
    -----
    UserWarning
        If the gain is under 3%. The result is then the shipped score, with a `gain` of 0.

    Notes
    -----
    The gain is measured by cross-validation. The images are divided into up to four folds, and a
    single image is cut into bands of rows. One network is trained without each fold, and is tested
    on it. The result is the average of those networks. The test covers only your labelled images,
    so choose images that vary as much as the rest of your data does.

    With ``preset="learned"``, only two folds are held out, because training takes longer. If the
    fit gains on them, it then continues on all the labels.

    `segment`, `segment_many`, `merge_tree`, `large.segment_tiled` and `Labeller` take a score.
    `Segmenter` uses it for the frames that it segments from scratch. Volumes take none. The saved
    file has a version and a checksum, and is refused if it is damaged or from a newer release.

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
    if not isinstance(preset, str) or preset not in ("accurate", "learned"):
        raise ValueError(f"preset must be 'accurate' or 'learned'; got {preset!r}")
    axis = channel_axis_within_batch(images, channel_axis)
    options = Options(n_segments, color, axis, preset=preset, sigma=sigma, gaps=gaps)
    if preset == "learned":
        require("torch", "train", "Fitting with preset='learned'")
    if ignore_label is not None:
        ignore_label = as_integer(ignore_label, "ignore_label", -(2**63), 2**64 - 1)
    examples = check_examples(images, labels, ignore_label, options)
    options = replace(options, channel_axis=2)  # The checked images have their channels last.
    rng = np.random.default_rng(0)

    if preset == "learned":
        return _fit_learned_preset(examples, options, rng, progress)
    return _fit_merging_score(examples, options, rng)


def _fit_merging_score(
    examples: list[LabelledImage], options: Options, rng: np.random.Generator
) -> Score:
    """Fine-tune the default score once without each fold, and average the results."""
    pairs = _collect_pairs(examples, options, rng, _TRAINING_PIXELS, AUGMENTATION_COUNT)
    if not pairs.targets.any():
        return _keep_shipped_score(default_network(), _NOTHING_TO_LEARN)
    fold_ids = _fold_ids(examples)
    fits = [fine_tune(default_network(), pairs.without_fold(fold), rng) for fold in fold_ids]
    network_of_fold = dict(zip(fold_ids, map(quantise, fits), strict=True))
    gain = _held_out_gain(examples, options, network_of_fold)
    if gain < _MIN_GAIN:
        return _keep_shipped_score(default_network(), _describe_low_gain(gain))
    # Unlike any one of the fits, their average has learnt from every fold.
    return Score(quantise(average(fits)).layers, gain)


def _fit_learned_preset(
    examples: list[LabelledImage], options: Options, rng: np.random.Generator, progress: bool
) -> Score:
    """Cross-validate the fine-tuning of both networks. If it gains, continue on all labels."""
    from tqdm import tqdm  # These imports are left out of `import seedscv`, to keep it quick.

    from seedscv._fitting import boundary_network

    shipped = learned_network()
    held_out_ids = _fold_ids(examples)[-_LEARNED_HELD_OUT_FOLDS:]
    if not any(_shows_a_boundary(each.truth) and uses_merging(each, options) for each in examples):
        return _keep_shipped_score(shipped, _NOTHING_TO_LEARN)

    def fine_tune_both(start: ScoreNetwork, labelled: list[LabelledImage]) -> ScoreNetwork:
        assert start.boundary_weights is not None
        weights = boundary_network.fine_tune(
            start.boundary_weights, labelled, options, rng, bar.update
        )
        with_new_map = replace(options, score=ScoreNetwork(start.layers, weights))
        pairs = _collect_pairs(
            labelled, with_new_map, rng, _LEARNED_TRAINING_PIXELS, augmentation_count=1
        )
        return ScoreNetwork(quantise(fine_tune(shipped, pairs, rng)).layers, weights)

    rounds = len(held_out_ids) + 1
    with tqdm(total=rounds * boundary_network.STEPS, unit="batch", disable=not progress) as bar:
        fits = {
            fold: fine_tune_both(shipped, _without_fold(examples, fold)) for fold in held_out_ids
        }
        tested = [example for example in examples if np.isin(example.folds, held_out_ids).any()]
        gain = _held_out_gain(tested, options, fits)
        if gain >= _MIN_GAIN:
            fitted = fine_tune_both(fits[held_out_ids[-1]], examples)
            return Score(fitted.layers, gain, fitted.boundary_weights)
    return _keep_shipped_score(shipped, _describe_low_gain(gain))


def _fold_ids(examples: list[LabelledImage]) -> list[int]:
    """Return the IDs of the folds that have labels.

    An example's `folds` is a map of each pixel's fold ID, with 0 for unlabelled pixels.
    """
    return sorted({int(fold) for example in examples for fold in np.unique(example.folds) if fold})


def _without_fold(examples: list[LabelledImage], fold_id: int) -> list[LabelledImage]:
    """Return the examples with the labels of one fold erased. Those left with none are dropped."""
    erased = (
        example._replace(truth=np.where(example.folds == fold_id, -1, example.truth))
        for example in examples
    )
    return [example for example in erased if example.truth.max() >= 0]


def _shows_a_boundary(truth: Ints) -> bool:
    """Check that two different labels touch somewhere. The network learns only from that."""
    return bool(boundary_pixels(truth, truth >= 0).any())


def _collect_pairs(
    examples: list[LabelledImage],
    options: Options,
    rng: np.random.Generator,
    pixels: int,
    augmentation_count: int,
) -> TrainingPairs:
    """Collect pairs from the examples, in enough orientations to cover this many pixels.

    Each image is used `augmentation_count` times: as it is, and with random changes of exposure.
    """
    orientations = _orientations_for(pixels, examples)
    max_pairs = math.ceil(
        _MAX_PAIRS_PER_ROUND / augmentation_count / (len(examples) * orientations)
    )
    return TrainingPairs.concatenate(
        training_pairs_from(example, options, max_pairs, rng, augmentation_count)
        for example in _oriented(examples, orientations)
    )


def _held_out_gain(
    examples: list[LabelledImage], options: Options, network_of_fold: dict[int, ScoreNetwork]
) -> float:
    """Return the share of the shipped score's errors that the networks avoid on their own folds."""
    orientations = _orientations_for(_VALIDATION_PIXELS, examples)
    errors = [
        held_out_errors(example, options, network_of_fold)
        for example in _oriented(examples, orientations)
    ]
    before, after = np.sum(errors, axis=0)
    return float((before - after).sum() / max(before.sum(), 1))


def _orientations_for(pixels: int, examples: list[LabelledImage]) -> int:
    """Return in how many orientations the examples must be used, to give this many pixels."""
    return min(math.ceil(pixels / sum(example.truth.size for example in examples)), ORIENTATIONS)


def _oriented(examples: list[LabelledImage], orientations: int) -> Iterator[LabelledImage]:
    for example in examples:
        for orientation in range(orientations):
            yield example.oriented(orientation)


def _describe_low_gain(gain: float) -> str:
    return (
        f"on labels that were held out, the fit's gain was {gain:.1%}, and under "
        f"{_MIN_GAIN:.0%} may be chance. More labelled images may help"
    )


def _keep_shipped_score(shipped: ScoreNetwork, reason: str) -> Score:
    warn(f"the shipped score is kept: {reason}.")
    return Score(shipped.layers, 0.0, shipped.boundary_weights)

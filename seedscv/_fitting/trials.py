"""Runs the pipeline on a labelled image, to train the merge model and to cross-validate it.

The merge model is a small neural network that decides which superpixels merge. The public interface
calls it a ``score``. Its training data are pairs of adjacent regions, each with the share of the
smaller region that their merge would mislabel. For cross-validation, the labelled pixels are
divided into folds. A model is judged by the achievable segmentation accuracy (ASA) that it gives on
the fold that was held out of its training.

The pipeline first oversegments the image into more superpixels than were requested (the *fine*
labels), and then merges them greedily. An *example* is an image with its ground truth and a map of
each pixel's fold. A *job* is the image converted to 8-bit channels, with the requested number of
superpixels and the options. The *shipped* model is the one that comes with seedscv.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from seedscv._core.arrays import Ints, Labels, area_of
from seedscv._core.workspace import Workspace, borrowed_workspace
from seedscv._engines import builtin
from seedscv._engines.backends import should_use_compiled_code
from seedscv._engines.job import Job
from seedscv._engines.time_budget import TimeBudget
from seedscv._merging.fitting.examples import LabelledImage, jitter_exposure
from seedscv._merging.fitting.pairs import TrainingPairs, collect_training_pairs
from seedscv._merging.network import ScoreNetwork
from seedscv._options.checked import Options
from seedscv._segment import guidance
from seedscv._segment.inputs import ImageInputs
from seedscv._segment.pipeline import build_region_graph, prepare_job, run_pipeline, segment_job

AUGMENTATION_COUNT = 3
"""The number of versions of each image in data augmentation: the original, and copies with a random
change of exposure. More make the model tolerate other lighting, and take longer."""
_COUNT_DIVISOR = 4
"""Training merges down to the user's count divided by this, so that the model also learns the
larger regions of merge trees."""


def job_for_example(example: LabelledImage, options: Options, workspace: Workspace) -> Job:
    """Prepare an example's image as `segment` would."""
    inputs = ImageInputs(example.image, example.mask, None, None)
    count = min(options.n_segments, area_of(example.truth.shape, example.mask))
    return prepare_job(inputs, count, options, TimeBudget(), workspace)


def uses_merging(example: LabelledImage, options: Options) -> bool:
    """Test whether the pipeline oversegments and merges this image. At high counts it does not."""
    job = job_for_example(example, options, Workspace())
    return builtin.oversegmentation_count(job) > job.count


def training_pairs_from(
    example: LabelledImage,
    options: Options,
    max_pairs_per_round: int,
    rng: np.random.Generator,
    augmentation_count: int = AUGMENTATION_COUNT,
) -> TrainingPairs:
    """Oversegment an example as the options' preset does, and collect pairs from its merges."""
    batches = []
    with borrowed_workspace() as workspace:
        job = job_for_example(example, options, workspace)
        compiled = should_use_compiled_code(job)
        job = guidance.with_predicted_boundaries(job, compiled)
        fine_count = builtin.oversegmentation_count(job)
        if fine_count <= job.count:
            return TrainingPairs.concatenate([])
        fine_labels = builtin.oversegment(job, fine_count, compiled)
        fine_labels, _ = guidance.cut_along_boundaries(job, fine_labels, fine_count, compiled)
        final_count = math.ceil(job.count / _COUNT_DIVISOR)
        for exposure in range(augmentation_count):
            exposed = replace(job, image=jitter_exposure(job.image, rng)) if exposure else job
            fine = build_region_graph(exposed, fine_labels, fine_count, compiled)
            batches.append(
                collect_training_pairs(
                    fine, [example.truth], final_count, max_pairs_per_round, rng, example.folds
                )
            )
    return TrainingPairs.concatenate(batches)


def held_out_errors(
    example: LabelledImage, options: Options, network_of_fold: dict[int, ScoreNetwork]
) -> Ints:
    """Count the mislabelled pixels, in the sense of ASA, in each fold of an example.

    `network_of_fold` maps each fold's ID to the network that was trained without that fold.
    Returns (2, folds): row 0 is for the shipped model, and row 1 is for that network.
    """
    from seedscv.metrics import asa  # `import seedscv` does not load the metrics.

    def segment_with(score: ScoreNetwork | None) -> Labels:
        with borrowed_workspace() as workspace:
            return run_pipeline(
                example.image,
                example.mask,
                init=None,
                edges=None,
                options=replace(options, score=score),
                workspace=workspace,
                segment_prepared=partial(segment_job, try_opencv=False),
            )

    shipped_labels = segment_with(None)
    errors = np.zeros((2, len(network_of_fold)), int)
    for column, (fold_id, network) in enumerate(network_of_fold.items()):
        held_out = example.folds == fold_id
        if held_out.any():
            for row, labels in enumerate([shipped_labels, segment_with(network)]):
                error_rate = 1 - asa(labels, example.truth, mask=held_out)
                errors[row, column] = round(error_rate * held_out.sum())
    return errors

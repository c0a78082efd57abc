"""Scoring and timing several methods on the same images.

A job is a function from an image to its labels. Jobs are passed in a dict, and the results
come back under the same keys.
"""

import statistics
import time
from functools import partial

from seedscv._app.evaluation.scoring import mean_scores, score

COUNT = 400
"""The number of superpixels wherever an experiment does not vary it."""


def score_on(sample, labels):
    return score(labels, sample.segments, sample.image)


def by_key(per_image, summarise):
    """Turn a dict for each image into one dict, summarising each key's values."""
    return {key: summarise([results[key] for results in per_image]) for key in per_image[0]}


def score_jobs(dataset, jobs):
    """Return each job's mean scores over the data set."""
    return by_key(dataset.map(partial(_score_each, jobs)), mean_scores)


def _score_each(jobs, sample):
    return {key: score_on(sample, job(sample.image)) for key, job in jobs.items()}


def timed(job, image):
    """Run a job, and return its labels and the seconds that it took."""
    began = time.perf_counter()
    labels = job(image)
    return labels, time.perf_counter() - began


def time_each(jobs, sample):
    """Time all the jobs on one image in turn, so that a change of load affects them all alike."""
    return {key: timed(job, sample.image) for key, job in jobs.items()}


def score_and_time_jobs(dataset, jobs):
    """Return each job's mean scores, and each job's list of seconds for the images."""

    def measure(sample):
        runs = time_each(jobs, sample)
        return {key: (score_on(sample, labels), took) for key, (labels, took) in runs.items()}

    per_image = dataset.map_alone(measure)
    return (
        by_key(per_image, lambda runs: mean_scores([scores for scores, _ in runs])),
        by_key(per_image, lambda runs: [took for _, took in runs]),
    )


def median_ms(seconds):
    return 1000 * statistics.median(seconds)

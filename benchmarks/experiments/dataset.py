"""The images of a split, and the two ways to go through them: shared out, or alone."""

import contextlib
import functools
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import cv2
import numpy as np
from tqdm import tqdm

from seedscv._app.evaluation.layout import SampleFiles
from seedscv._app.evaluation.samples import read_sample


@dataclass(frozen=True)
class Dataset:
    entries: list[SampleFiles]
    split: str
    shared_map: Callable

    def __str__(self):
        return f"{len(self.entries)} images of BSDS500 {self.split}"

    def at_most(self, count):
        """Images spread evenly through the list: neighbours by name often show the same subject."""
        count = min(count, len(self.entries))
        chosen = [self.entries[place * len(self.entries) // count] for place in range(count)]
        return replace(self, entries=chosen)

    def map(self, measure):
        """`measure(sample)` for each image, on all workers. It must pickle, and time nothing."""
        return self._collect(self.shared_map(functools.partial(_apply, measure), self.entries))

    def map_alone(self, measure):
        """The same while the workers rest, after a call to compile and to fill the caches."""
        # Until glibc has freed a large block, OpenCV pays for fresh pages at each call.
        bytearray(30 * 2**20)
        _apply(measure, self.entries[0])
        return self._collect(_apply(measure, entry) for entry in self.entries)

    def _collect(self, results):
        return list(tqdm(results, total=len(self.entries), unit="image", leave=False, disable=None))


@contextlib.contextmanager
def open_dataset(entries, split, workers):
    _use_one_thread()
    if workers == 1:
        yield Dataset(entries, split, map)
        return
    # A fork would copy the locks of OpenCV's threads without the threads.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, _use_one_thread) as pool:
        yield Dataset(entries, split, pool.map)


def _use_one_thread():
    cv2.setNumThreads(1)


@functools.cache
def _read(entry):
    sample = read_sample(entry)
    if sample.image.shape[2:] != (3,) or sample.image.dtype != np.uint8:
        raise ValueError(f"{entry.image}: is not 8-bit RGB, which is all that the peers take")
    return sample


def _apply(measure, entry):
    return measure(_read(entry))

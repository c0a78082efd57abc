"""The images of a BSDS500 split, and two ways to apply a measurement to each of them.

`Dataset.map` uses a pool of processes, for scores. `Dataset.map_alone` uses only this process, so
that nothing disturbs a timing.
"""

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
        """Return an evenly spread subset, as images with similar names often show one subject."""
        count = min(count, len(self.entries))
        chosen = [self.entries[place * len(self.entries) // count] for place in range(count)]
        return replace(self, entries=chosen)

    def map(self, measure):
        """Call `measure(sample)` for each image on all workers. It must pickle and time nothing."""
        return self._collect(self.shared_map(functools.partial(_apply, measure), self.entries))

    def map_alone(self, measure):
        """Call `measure(sample)` for each image in this process, after one call to warm up."""
        # Allocating and freeing one large block raises glibc's threshold for using mmap. Without
        # that, OpenCV would pay for fresh pages at each call.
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

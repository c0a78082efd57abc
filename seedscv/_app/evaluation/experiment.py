"""One pass over a data set, scoring SEEDS and saved label maps alike."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from seedscv._app.evaluation.contours import Counts, contour_map, count_matches
from seedscv._app.evaluation.layout import Entry, find_label_maps
from seedscv._app.evaluation.report import Results
from seedscv._app.evaluation.samples import Sample, read_label_map, read_sample
from seedscv._app.evaluation.scoring import score
from seedscv._core.borders import boundary_pixels
from seedscv._segment.single import segment
from seedscv.metrics._arguments import Labels


class Experiment:
    """Collects `results`, and `contour_counts` if asked, as each entry is added.

    Parameters
    ----------
    entries : sequence of Entry
        The data set.
    counts : sequence of int
        The numbers of superpixels to ask of ``segment()``.
    label_folders : sequence of Path
        Folders of label maps, one for each method.
    options, rules : mapping
        Keywords for ``segment()`` and for ``score()``.
    contours : bool
        Whether to run the contour benchmark on ``segment()``.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        counts: Sequence[int],
        label_folders: Sequence[Path],
        *,
        options: Mapping[str, Any],
        rules: Mapping[str, Any],
        contours: bool,
    ) -> None:
        self._entries, self._options, self._rules = entries, options, rules
        self._contours = contours
        self._computed = {n: Results("seedscv", n) for n in counts}
        self._saved = [
            (Results(str(folder)), find_label_maps(folder, entries)) for folder in label_folders
        ]
        self.results = [*self._computed.values(), *(results for results, _ in self._saved)]
        self.contour_counts: list[Counts] = []

    def add(self, index: int) -> None:
        """Score every method on the entry at `index`."""
        sample = read_sample(self._entries[index])
        saved = [(results, read_label_map(paths[index], sample)) for results, paths in self._saved]
        with _naming(sample.path):
            for results, labels in saved:
                self._record(results, labels, sample)
            for n, results in self._computed.items():
                if not results.scores:
                    self._segment(sample, n)  # Imports and compilation are not the method's time.
                start = time.perf_counter()
                labels = self._segment(sample, n)
                results.milliseconds.append(1000 * (time.perf_counter() - start))
                self._record(results, labels, sample)
            if self._contours:
                self.contour_counts.append(self._match_contours(sample))

    def _segment(self, sample: Sample, n: int) -> Labels:
        axis = -1 if sample.image.ndim == 3 else None
        options: dict[str, Any] = {"color": sample.color, **self._options}
        return segment(sample.image, n, channel_axis=axis, mask=sample.mask, **options)

    def _record(self, results: Results, labels: Labels, sample: Sample) -> None:
        results.scores.append(
            score(labels, sample.segments, sample.image, mask=sample.mask, **self._rules)
        )

    def _match_contours(self, sample: Sample) -> Counts:
        strength = contour_map(sample.image, lambda _, n: self._segment(sample, n))
        boundaries = [truth.boundaries() for truth in sample.truths]
        if sample.mask is None:
            return count_matches(strength, boundaries)
        # The edge of the mask is given, so finding it earns nothing.
        interior = sample.mask & ~boundary_pixels(sample.mask.view("u1"))
        return count_matches(strength * interior, [person & interior for person in boundaries])


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error

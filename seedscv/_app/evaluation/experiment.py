"""Benchmark superpixel methods against the ground-truth segmentations of a data set.

A method is either `seedscv.segment` at some number of superpixels, or a folder of label maps that
another tool saved. `scoring.score` computes the same metrics for both kinds, such as achievable
segmentation accuracy, undersegmentation error and boundary recall. `seedscv.segment` is also timed,
and can be run on the Berkeley contour benchmark, which measures the precision and recall of its
boundaries. All the methods are evaluated in one pass, so that each image is read only once.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import seedscv
from seedscv._app.evaluation.contours import MatchCounts, contour_map, count_matches
from seedscv._app.evaluation.layout import SampleFiles, find_label_maps
from seedscv._app.evaluation.report import MethodResults
from seedscv._app.evaluation.samples import AnnotatedImage, read_label_map, read_sample
from seedscv._app.evaluation.scoring import score
from seedscv._core.borders import boundary_pixels
from seedscv.metrics._arguments import Labels


class _SavedMethod(NamedTuple):
    """A method whose label maps are files. `paths` has one for each image of the data set."""

    results: MethodResults
    paths: list[Path]


class Experiment:
    """Collects the results of several methods, as `evaluate_image` is called for each image.

    Parameters
    ----------
    dataset : sequence of SampleFiles
        The images and their ground truths.
    counts : sequence of int
        The numbers of superpixels to ask of `seedscv.segment`. Each counts as a method.
    label_folders : sequence of Path
        Folders of saved label maps, one for each further method.
    segment_options : mapping
        Keyword arguments for `seedscv.segment`.
    scoring_options : mapping
        Keyword arguments for `scoring.score`.
    with_contours : bool
        Whether to run the contour benchmark on `seedscv.segment` too.

    Attributes
    ----------
    results : list of MethodResults
        The results for each of `counts`, and then for each of `label_folders`.
    contour_counts : list of ndarray
        The contour benchmark's match counts for each image.
    """

    def __init__(
        self,
        dataset: Sequence[SampleFiles],
        counts: Sequence[int],
        label_folders: Sequence[Path],
        *,
        segment_options: Mapping[str, Any],
        scoring_options: Mapping[str, Any],
        with_contours: bool,
    ) -> None:
        self._dataset = dataset
        self._segment_options = segment_options
        self._scoring_options = scoring_options
        self._with_contours = with_contours
        self._results_by_count = {count: MethodResults("seedscv", count) for count in counts}
        self._saved_methods = [
            _SavedMethod(MethodResults(str(folder)), find_label_maps(folder, dataset))
            for folder in label_folders
        ]
        self.results = list(self._results_by_count.values())
        self.results += [method.results for method in self._saved_methods]
        self.contour_counts: list[MatchCounts] = []

    def input_files(self) -> list[Path]:
        """Return every image, ground truth and label map that the experiment reads."""
        groups = [files.paths for files in self._dataset]
        groups += [method.paths for method in self._saved_methods]
        return [path for paths in groups for path in paths]

    def evaluate_image(self, index: int) -> None:
        """Score every method on the image at `index` of the data set."""
        sample = read_sample(self._dataset[index])
        saved_maps = [read_label_map(method.paths[index], sample) for method in self._saved_methods]
        with _errors_prefixed_with(sample.path):
            for method, labels in zip(self._saved_methods, saved_maps, strict=True):
                self._add_scores(method.results, labels, sample)
            for count, results in self._results_by_count.items():
                if not results.scores:
                    self._segment(sample, count)  # Warm up, so that compiling is not timed.
                start = time.perf_counter()
                labels = self._segment(sample, count)
                results.milliseconds.append(1000 * (time.perf_counter() - start))
                self._add_scores(results, labels, sample)
            if self._with_contours:
                self.contour_counts.append(self._match_contours(sample))

    def _segment(self, sample: AnnotatedImage, count: int) -> Labels:
        axis = -1 if sample.image.ndim == 3 else None
        options: dict[str, Any] = {"color": sample.color, **self._segment_options}
        return seedscv.segment(sample.image, count, channel_axis=axis, mask=sample.mask, **options)

    def _add_scores(self, results: MethodResults, labels: Labels, sample: AnnotatedImage) -> None:
        results.scores.append(
            score(labels, sample.segments, sample.image, mask=sample.mask, **self._scoring_options)
        )

    def _match_contours(self, sample: AnnotatedImage) -> MatchCounts:
        strength = contour_map(sample.image, lambda _, count: self._segment(sample, count))
        boundaries = [truth.boundaries() for truth in sample.truths]
        if sample.mask is None:
            return count_matches(strength, boundaries)
        # The method is given the mask, so it gets no credit for finding the mask's outline.
        interior = sample.mask & ~boundary_pixels(sample.mask.view("u1"))
        return count_matches(strength * interior, [boundary & interior for boundary in boundaries])


@contextmanager
def _errors_prefixed_with(path: Path) -> Iterator[None]:
    """Name the image in errors from the library, which sees only arrays."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error

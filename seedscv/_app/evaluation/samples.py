"""Reading an image together with its ground truths."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._app.evaluation.layout import Entry
from seedscv._app.evaluation.thinning import thin
from seedscv._app.files import open_image, read_labels
from seedscv._app.files.table import read_label_table
from seedscv._core.borders import boundary_pixels
from seedscv._core.choices import Color
from seedscv._core.label_checks import as_label_map
from seedscv._core.libraries.extras import require
from seedscv.metrics._arguments import Labels, Mask


class Truth(NamedTuple):
    """One person's segments, and their boundaries if the file stores these too."""

    segments: Labels
    stored_boundaries: Mask | None = None

    def boundaries(self) -> Mask:
        """The one-pixel lines that the contour benchmark matches."""
        if self.stored_boundaries is None:
            return thin(boundary_pixels(self.segments))
        return self.stored_boundaries


class Sample(NamedTuple):
    """An image, grey or RGB, with ground truths of its size. `mask` is False where it is blank."""

    path: Path
    image: NDArray[Any]
    mask: Mask | None
    truths: list[Truth]
    color: Color = "auto"

    @property
    def segments(self) -> list[Labels]:
        """The ground truths as the metrics take them."""
        return [truth.segments for truth in self.truths]


def read_sample(entry: Entry) -> Sample:
    """Read an entry's files, or raise an error that names the one at fault."""
    image = open_image(entry.image)
    sample = Sample(entry.image, *image.read(), truths=[], color=image.color)
    for path in entry.truths:
        is_berkeley = path.suffix.lower() == ".mat"
        for truth in read_berkeley(path) if is_berkeley else [Truth(_read_map(path))]:
            _check_size(truth.segments, path, sample)
            sample.truths.append(truth)
    return sample


def read_label_map(path: Path, sample: Sample) -> Labels:
    """Read superpixels that were computed for `sample`."""
    labels = _read_map(path)
    _check_size(labels, path, sample)
    return labels


def read_berkeley(path: Path) -> list[Truth]:
    """Read a BSDS500 .mat file: one Segmentation and Boundaries for each person."""
    matlab = require("scipy.io", "eval", "Reading .mat ground truth")
    _check_ordinary(path)
    try:
        people = matlab.loadmat(str(path), variable_names=["groundTruth"])["groundTruth"].ravel()
        truths = [_person(cell.ravel()[0]) for cell in people]
    except Exception as error:  # scipy reports a damaged file with every type of exception.
        raise ValueError(
            f"{path}: not readable as BSDS500 ground truth ({error}); it needs a cell array "
            "groundTruth with a Segmentation in each cell, saved as MATLAB v7 or older"
        ) from error
    if not truths:
        raise ValueError(f"{path}: its groundTruth is empty; it needs at least one Segmentation")
    return truths


def _person(record: np.void) -> Truth:
    # MATLAB stores columns first, and every metric walks along rows.
    segments = np.ascontiguousarray(as_label_map(record["Segmentation"], "Segmentation"))
    if "Boundaries" not in (record.dtype.names or ()):
        return Truth(segments)
    boundaries = np.ascontiguousarray(record["Boundaries"], bool)
    if boundaries.shape != segments.shape:
        raise ValueError("Boundaries and Segmentation differ in size")
    return Truth(segments, boundaries)


def _read_map(path: Path) -> Labels:
    if path.suffix.lower() != ".csv":
        return read_labels(path)
    _check_ordinary(path)
    return read_label_table(path)


def _check_ordinary(path: Path) -> None:
    if not path.is_file():  # Opening a pipe would wait for ever.
        raise ValueError(f"{path}: is a broken link, a pipe or a device; give an ordinary file")


def _check_size(labels: Labels, path: Path, sample: Sample) -> None:
    height, width = sample.image.shape[:2]
    if labels.shape != (height, width):
        turned = labels.shape == (width, height)
        raise ValueError(
            f"{path}: is {labels.shape[1]}×{labels.shape[0]} pixels, but {sample.path} is "
            f"{width}×{height}; "
            + ("one of them is rotated or transposed" if turned else "they must be the same size")
        )

"""Read one image of a data set together with its ground truths, and check that their sizes agree.

A ground truth is a label map in an image or a CSV file, or a MATLAB file in the format of BSDS500.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._app.evaluation.layout import SampleFiles
from seedscv._app.evaluation.thinning import thin
from seedscv._app.files import open_image, read_labels
from seedscv._app.files.table import read_label_table
from seedscv._core.borders import boundary_pixels
from seedscv._core.choices import Color
from seedscv._core.label_checks import as_label_map
from seedscv._core.libraries.extras import require
from seedscv.metrics._arguments import Labels, Mask


class GroundTruth(NamedTuple):
    """One annotator's label map, and its boundary pixels if the file stores those too."""

    segments: Labels
    stored_boundaries: Mask | None = None

    def boundaries(self) -> Mask:
        """Return the boundaries as lines one pixel wide, as the contour benchmark needs them."""
        if self.stored_boundaries is None:
            return thin(boundary_pixels(self.segments))
        return self.stored_boundaries


class AnnotatedImage(NamedTuple):
    """An image of shape (H, W) or (H, W, C), with one or more ground truths of shape (H, W)."""

    path: Path
    image: NDArray[Any]
    mask: Mask | None
    """False where the image is transparent or has no data. None if there is no such pixel."""
    truths: list[GroundTruth]
    color: Color = "auto"
    """The value of the `color` option that the file implies."""

    @property
    def segments(self) -> list[Labels]:
        """The label map of each ground truth."""
        return [truth.segments for truth in self.truths]


def read_sample(files: SampleFiles) -> AnnotatedImage:
    """Read an image and its ground truths. An error names the file that caused it."""
    raster = open_image(files.image)
    pixels, mask = raster.read()
    sample = AnnotatedImage(files.image, pixels, mask, truths=[], color=raster.color)
    for path in files.truths:
        if path.suffix.lower() == ".mat":
            truths = read_berkeley(path)
        else:
            truths = [GroundTruth(_read_image_or_csv(path))]
        for truth in truths:
            _check_same_size(truth.segments, path, sample)
        sample.truths.extend(truths)
    return sample


def read_label_map(path: Path, sample: AnnotatedImage) -> Labels:
    """Read the superpixels that some tool computed for `sample`."""
    labels = _read_image_or_csv(path)
    _check_same_size(labels, path, sample)
    return labels


def read_berkeley(path: Path) -> list[GroundTruth]:
    """Read a BSDS500 .mat file, which has a Segmentation and Boundaries for each annotator."""
    scipy_io = require("scipy.io", "eval", "Reading .mat ground truth")
    _check_regular_file(path)
    try:
        cells = scipy_io.loadmat(str(path), variable_names=["groundTruth"])["groundTruth"].ravel()
        truths = [_truth_from_struct(cell.ravel()[0]) for cell in cells]
    except Exception as error:  # scipy reports a damaged file with many types of exception.
        raise ValueError(
            f"{path}: not readable as BSDS500 ground truth ({error}); it needs a cell array "
            "groundTruth with a Segmentation in each cell, saved as MATLAB v7 or older"
        ) from error
    if not truths:
        raise ValueError(f"{path}: its groundTruth is empty; it needs at least one Segmentation")
    return truths


def _truth_from_struct(struct: np.void) -> GroundTruth:
    # MATLAB's arrays are column-major, and the metrics are faster on row-major ones.
    segments = np.ascontiguousarray(as_label_map(struct["Segmentation"], "Segmentation"))
    if "Boundaries" not in (struct.dtype.names or ()):
        return GroundTruth(segments)
    boundaries = np.ascontiguousarray(struct["Boundaries"], bool)
    if boundaries.shape != segments.shape:
        raise ValueError("Boundaries and Segmentation differ in size")
    return GroundTruth(segments, boundaries)


def _read_image_or_csv(path: Path) -> Labels:
    if path.suffix.lower() != ".csv":
        return read_labels(path)
    _check_regular_file(path)
    return read_label_table(path)


def _check_regular_file(path: Path) -> None:
    if not path.is_file():  # Opening a named pipe would block until something writes to it.
        raise ValueError(f"{path}: is a broken link, a pipe or a device; give an ordinary file")


def _check_same_size(labels: Labels, path: Path, sample: AnnotatedImage) -> None:
    height, width = sample.image.shape[:2]
    if labels.shape == (height, width):
        return
    is_transposed = labels.shape == (width, height)
    hint = "one of them is rotated or transposed" if is_transposed else "they must be the same size"
    raise ValueError(
        f"{path}: is {labels.shape[1]}×{labels.shape[0]} pixels, but {sample.path} is "
        f"{width}×{height}; {hint}"
    )

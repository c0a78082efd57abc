"""`Classifier`, the public class that applies, saves and loads what `fit_classifier` has learnt.

The classifier is trained on a user's scribbles, called *strokes*. It computes Gaussian, derivative
and morphological filters at several scales, and a multilayer perceptron turns each pixel's
responses into class probabilities. `ClassifierModel` does that work, and this class checks the
arguments.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.axes import UNSPECIFIED_AXIS
from seedscv._core.choices import Gaps
from seedscv._labelling.classifier import storage
from seedscv._labelling.classifier.inputs import CheckedImage, check_image
from seedscv._labelling.classifier.model import ClassifierModel


class Classifier:
    """A pixel classifier for images or volumes like those that it was fitted on.

    `fit_classifier` and `Classifier.load` return one. Do not construct it yourself. Applying it
    needs no extra, and it can be shared between threads.
    """

    def __init__(self, model: ClassifierModel) -> None:
        if not isinstance(model, ClassifierModel):
            raise TypeError("get a Classifier from fit_classifier() or Classifier.load(path)")
        self._model = model

    @property
    def classes(self) -> NDArray[np.integer[Any]]:
        """The value that each class had in the strokes, in rising order."""
        return self._model.classes.copy()

    @property
    def unmarked(self) -> int:
        """The value of unpainted pixels in the strokes. Pixels outside a mask get it."""
        return self._model.unmarked

    @property
    def n_channels(self) -> int:
        """The number of channels that an image must have."""
        return len(self._model.channel_map.means)

    @property
    def ndim(self) -> int:
        """The number of spatial axes: 2 for a classifier of images, and 3 for one of volumes."""
        return self._model.ndim

    def __call__(
        self,
        image: ArrayLike,
        *,
        mask: ArrayLike | None = None,
        channel_axis: int | None = UNSPECIFIED_AXIS,
        spacing: Sequence[float] | None = None,
        gaps: Gaps = "drop",
    ) -> NDArray[np.integer[Any]]:
        """Classify every pixel of an image or a volume.

        Parameters
        ----------
        image : (H, W), (H, W, C), (D, H, W) or (D, H, W, C) array_like
            An image of any size. It must have the bands of the training images, in the same order
            and the same units, because it is not rescaled.
        mask : (H, W) or (D, H, W) array_like of bool, optional
            The pixels to classify. The values of the others have no influence, and may be NaN.
        channel_axis : int or None
            The axis of the channels, if there are any. By default it is the last.
        spacing : three numbers, optional
            The size of a voxel, in the unit that was used for training. The default is the volume's
            own spacing if it has one, and else that of the first training volume.
        gaps : {"drop", "fill"}
            What to do with pixels that lack some bands, as in `segment`.

        Returns
        -------
        (H, W) or (D, H, W) ndarray
            One of `classes` for each pixel, and `unmarked` outside the mask.

        Raises
        ------
        TypeError, ValueError
            For an invalid image, or one with another number of channels.

        Warns
        -----
        UserWarning
            If the image has another type than the training images, and a very different range.
        """
        checked = check_image(image, self.ndim, mask, channel_axis, spacing, gaps)
        return self._predict(checked, probabilities=False)

    def probabilities(
        self,
        image: ArrayLike,
        *,
        mask: ArrayLike | None = None,
        channel_axis: int | None = UNSPECIFIED_AXIS,
        spacing: Sequence[float] | None = None,
        gaps: Gaps = "drop",
    ) -> NDArray[np.float32]:
        """Return the probability of each class at each pixel.

        Parameters
        ----------
        image, mask, channel_axis, spacing, gaps
            As for a call of the classifier.

        Returns
        -------
        (H, W, K) or (D, H, W, K) ndarray of float32
            A map for each of the K `classes`, in their order. The values add up to 1 inside the
            mask, and are 0 outside. A call of the classifier gives the most probable class.
        """
        checked = check_image(image, self.ndim, mask, channel_axis, spacing, gaps)
        return self._predict(checked, probabilities=True)

    def _predict(self, image: CheckedImage, probabilities: bool) -> NDArray[Any]:
        spacing = self._model.relative_spacing(image.spacing)
        return self._model.predict(image.values, image.mask, spacing, probabilities=probabilities)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the classifier to a JSON file, which later versions of seedscv will read too.

        Parameters
        ----------
        path : str or path
            The file to write. An existing file is replaced only once the new one is complete.
        """
        from seedscv._core.atomic_files import atomic_stream  # This keeps `import seedscv` quick.

        with atomic_stream(path) as stream:
            stream.write(storage.to_json(self._model).encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Classifier:
        """Read a classifier that `save` wrote. The file holds only numbers, and no code.

        Parameters
        ----------
        path : str or path
            The JSON file.

        Returns
        -------
        Classifier

        Raises
        ------
        OSError
            If the file cannot be read.
        ValueError
            If it is not a classifier, is damaged, or has a newer format.
        """
        return cls(storage.read_model(path))

    def __repr__(self) -> str:
        kind = "images" if self.ndim == 2 else "volumes"
        channels = f"{self.n_channels} channel{'s' * (self.n_channels > 1)}"
        return f"<Classifier of {kind} with {channels}, into {len(self.classes)} classes>"

"""Train a pixel classifier on the user's scribbles in napari, and apply it to all open images.

*Strokes* are the scribbles that the user paints in a Labels layer as examples of each class, with 0
for unmarked pixels. `seedscv.fit_classifier` spreads them over the superpixels, and trains a small
neural network on the colour and texture around each pixel. This module runs that training and the
predictions on a background thread, and saves and loads the classifier. A classifier that was loaded
from a file is used in place of training, until the user paints again.

The code uses these terms:

- An *editor* (`ImageEditor`) manages the strokes and the results of one napari image layer.
- A *source* (`ImageSource`) lists the images of that layer: just one, or one for each step along
  the first axis of a stack. An *index* selects one: ``(i,)`` in a stack, and otherwise ``()``.
- A *subject* is one such image or volume. It reads the pixels from the layer.
- An image's *kind* is its number of dimensions and its number of channels. A classifier serves one
  kind. It is trained on all painted images of the same kind as the one that the user has chosen.

Each image is classified by a background task of its own, which queues the next one when it ends. So
the update after a new stroke never has to wait for a whole stack.
"""

import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import seedscv
from seedscv._app.napari.editor import ImageEditor
from seedscv._app.napari.source import ImageKind, ImageSource
from seedscv._app.napari.subject import StackIndex
from seedscv._app.napari.task_queue import BackgroundTask, TaskQueue

_MAX_NAMED_FAILURES = 3
"""A summary gives the cause for this many of the images that failed, and counts the others."""


class _Model(NamedTuple):
    """A trained classifier, and a description of it for messages."""

    classifier: seedscv.Classifier
    description: str
    """Where it came from: the name of a file, or a phrase such as "the strokes on 3 images"."""

    @property
    def kind(self) -> ImageKind:
        return ImageKind(self.classifier.ndim, self.classifier.n_channels)


class _Target(NamedTuple):
    """One image to classify, and the editor that shows the result."""

    editor: ImageEditor
    source: ImageSource
    position: StackIndex


class ClassifierControl:
    """Handles the buttons that load the classifier, save it, and apply it to all images.

    `editors` has the editor of each image layer in the viewer, with the chosen layer's first.
    """

    def __init__(self, tasks: TaskQueue, on_message: Callable[[str], None]) -> None:
        self._tasks = tasks
        self._on_message = on_message
        self._loaded: _Model | None = None
        self._last_fit: tuple[object, _Model] | None = None
        self._batch: _Batch | None = None

    def load(self, path: Path) -> None:
        """Read a classifier, which `apply_to_all` then uses."""

        def use(classifier: seedscv.Classifier) -> None:
            self._loaded = _Model(classifier, path.name)
            self._on_message(
                f'Loaded {path.name}, a model for {self._loaded.kind}. "Apply to all images" uses '
                "it until you paint again."
            )

        self._tasks.add(
            "load", BackgroundTask("Loading", lambda: seedscv.Classifier.load(path), use)
        )

    def forget_loaded(self) -> None:
        """Go back to fitting the classifier to the strokes."""
        self._loaded = None

    def save(self, path: Path, editors: Sequence[ImageEditor]) -> None:
        """Write the classifier that `apply_to_all` would use."""
        get_model = self._model_getter(editors)

        def fit_and_save() -> str:
            model = get_model()
            model.classifier.save(path)
            return f"Saved {path.name}, a model for {model.kind}."

        self._tasks.add(("save", path), BackgroundTask("Saving", fit_and_save, self._on_message))

    def apply_to_all(self, editors: Sequence[ImageEditor]) -> None:
        """Classify every image of the classifier's kind. This stops a run that is under way."""

        def start(model: _Model) -> None:
            if self._batch is not None:
                self._batch.stop()
            self._batch = _Batch(model, editors, self._tasks, self._on_message)
            self._batch.continue_or_report()

        self._tasks.add("apply", BackgroundTask("Training", self._model_getter(editors), start))

    def _model_getter(self, editors: Sequence[ImageEditor]) -> Callable[[], _Model]:
        """Return a function that gives the loaded classifier, or else trains one.

        The layers of strokes are collected now, on the GUI thread. The returned function may be
        slow, and is meant for the background thread.
        """
        loaded = self._loaded
        if loaded is not None:
            return lambda: loaded
        painted = []
        for editor in editors:
            strokes_layer = editor.layers.find_strokes(editor.source.shape)
            if strokes_layer is not None and editor.source.kind == editors[0].source.kind:
                painted.append((editor.source, strokes_layer.data))
        return lambda: self._fit(painted)

    def _fit(self, painted: list[tuple[ImageSource, Any]]) -> _Model:
        """Train one classifier on all the strokes, or reuse the last one if nothing has changed.

        `painted` pairs each source with the array of its layer of strokes.
        """
        subjects, all_strokes, fingerprint = [], [], []
        for source, layer_data in painted:
            for index in source.indices():
                strokes = np.array(layer_data[index], order="C")  # The user may go on painting.
                if strokes.any():
                    subjects.append(source.new_subject(index))
                    all_strokes.append(strokes)
                    fingerprint.append((source, index, zlib.crc32(strokes.data)))
        if not subjects:
            raise ValueError(
                "There is no model yet. Paint strokes of two classes, or load a model."
            )
        # `_last_fit` is (fingerprint, model). The fingerprint has a checksum of each image's
        # strokes.
        if self._last_fit is None or self._last_fit[0] != fingerprint:
            spacings = [subject.spacing for subject in subjects if subject.spacing is not None]
            classifier = seedscv.fit_classifier(
                [subject.read() for subject in subjects],
                all_strokes,
                spacing=spacings or None,
                channel_axis=len(subjects[0].shape),
            )
            model = _Model(classifier, f"the strokes on {_count_images(len(subjects))}")
            self._last_fit = fingerprint, model
        return self._last_fit[1]


class _Batch:
    """Applies a model to one image after another, and then reports what it did and skipped."""

    def __init__(
        self,
        model: _Model,
        editors: Sequence[ImageEditor],
        tasks: TaskQueue,
        on_message: Callable[[str], None],
    ) -> None:
        self._model = model
        self._tasks = tasks
        self._on_message = on_message
        self._targets: list[_Target] = []
        self._skipped: list[str] = []
        for editor in editors:
            source = editor.source
            if source.kind == model.kind:
                self._targets += [_Target(editor, source, index) for index in source.indices()]
            else:
                self._skipped.append(source.layer.name)
        if not self._targets:
            raise ValueError(
                f"The model is for {model.kind}, and no layer fits it. Check which channels are "
                "ticked, and whether the first axis holds separate images."
            )
        self._started = 0
        self._finished = 0
        self._failures: list[str] = []
        self._is_stopped = False

    def stop(self) -> None:
        """Start no further image, and report nothing."""
        self._is_stopped = True

    def continue_or_report(self) -> None:
        """Queue the next image whose layer is still open, or show the summary if none is left."""
        while self._started < len(self._targets):
            target = self._targets[self._started]
            self._started += 1
            if not target.editor.is_closed:
                self._queue(target)
                return
        self._on_message(self._summary())

    def _queue(self, target: _Target) -> None:
        editor, source, index = target

        def predict() -> Any:
            try:
                return source.new_subject(index).predict(self._model.classifier)
            except (OSError, TypeError, ValueError) as error:  # The other images may still work.
                return error

        def show(result: Any) -> None:
            if self._is_stopped:
                return
            if isinstance(result, Exception):
                self._failures.append(f"{source.layer.name}{list(index) or ''}: {result}")
            elif not editor.is_closed and editor.source is source:
                editor.show_prediction(index, result)
                self._finished += 1
            self.continue_or_report()

        title = f"Image {self._started} of {len(self._targets)}"
        self._tasks.add(self, BackgroundTask(title, predict, show))

    def _summary(self) -> str:
        lines = [f"Classified {_count_images(self._finished)} with {self._model.description}."]
        if self._skipped:
            names = ", ".join(self._skipped)
            lines.append(f"Skipped {names}, because the model is for {self._model.kind}.")
        if self._failures:
            lines.append(f"{_count_images(len(self._failures))} failed.")
            lines += self._failures[:_MAX_NAMED_FAILURES]
        return "\n".join(lines)


def _count_images(count: int) -> str:
    return f"{count:,} image{'s' * (count != 1)}"

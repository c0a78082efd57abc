"""The dock widget of the napari plugin, built with magicgui.

With it, the user makes superpixels of an image, and classifies the pixels by painting *strokes*,
which are scribbles that mark examples of each class. The superpixels come from a *merge tree*, a
hierarchy that is built once and then cut at the count that the slider shows.

The widget only holds the controls, and shows progress and errors. It passes each action on:

- Each image layer has an `ImageEditor`, which computes and shows its superpixels and classes. The
  editor's `source` says which other layers are extra channels, and whether the first axis holds
  separate images.
- One `ClassifierControl` trains, saves, loads and applies the classifier that all images share.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
from magicgui import widgets
from napari.utils.notifications import show_error
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QLabel

from seedscv._app.napari.chooser import ImageChooser
from seedscv._app.napari.classification import ClassifierControl
from seedscv._app.napari.editor import DEFAULT_COUNT, ImageEditor
from seedscv._app.napari.layers import user_images
from seedscv._app.napari.source import ImageSource
from seedscv._app.napari.task_queue import TaskQueue

_SLIDER_STEPS = 200
"""The number of slider steps. They are logarithmic, so that small counts can be chosen exactly."""
_INITIAL_MAX_COUNT = 1600
"""The limit of the spin box until a merge tree is built, whose size then replaces it."""
_MODEL_FILES = "seedscv classifiers (*.json)"


class SuperpixelWidget(widgets.Container):  # type: ignore[misc]
    """Controls to make superpixels of an image layer, and to classify it by painting strokes."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self._viewer = napari_viewer
        self._editor_by_image: dict[Any, ImageEditor] = {}

        self.chooser = ImageChooser(napari_viewer, self._source_of, self._set_source)
        self.image = self.chooser.image
        self.make = widgets.PushButton(text="Make superpixels")
        self.slider = widgets.Slider(max=_SLIDER_STEPS, readout=False)
        self.count = widgets.SpinBox(value=DEFAULT_COUNT, min=1, max=_INITIAL_MAX_COUNT)
        self.count.native.setKeyboardTracking(False)  # Wait until the whole number is typed.
        self._count_row = _horizontal_row(self.slider, self.count)
        self.brush = widgets.PushButton(text="Paint strokes")
        self.fill = widgets.PushButton(text="Fill superpixels by clicking")
        self.uncertainty = widgets.CheckBox(text="Show where a stroke would help")
        self.apply = widgets.PushButton(
            text="Apply to all images",
            tooltip="Learn from all the strokes, or use the loaded model, and classify every image",
        )
        self.save_model = widgets.PushButton(text="Save model…")
        self.load_model = widgets.PushButton(text="Load model…")
        self._task_title = widgets.Label()
        self.progress = _horizontal_row(self._task_title, widgets.ProgressBar(max=0))
        controls = [self.chooser, self.make, self._count_row]
        controls += [self.brush, self.fill, self.uncertainty]
        controls += [self.apply, _horizontal_row(self.save_model, self.load_model), self.progress]
        super().__init__(widgets=controls, labels=False)
        self._count_row.enabled = False
        self.progress.visible = False
        self.message = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.native.layout().addWidget(self.message)

        self.tasks = TaskQueue(self.native, self._show_progress, self._show_error)
        self._classifier = ClassifierControl(self.tasks, self.message.setText)
        self._connect_signals()

    def _connect_signals(self) -> None:
        use_brush = partial(ImageEditor.start_painting, fill_on_click=False)
        use_fill = partial(ImageEditor.start_painting, fill_on_click=True)
        self.image.changed.connect(self._update_count_controls)
        self.make.clicked.connect(lambda: self._run_on_editor(ImageEditor.update_superpixels))
        self.slider.changed.connect(self._set_count_from_slider)
        self.count.changed.connect(lambda: self._run_on_editor(ImageEditor.update_superpixels))
        self.brush.clicked.connect(lambda: self._run_on_editor(use_brush))
        self.fill.clicked.connect(lambda: self._run_on_editor(use_fill))
        self.uncertainty.changed.connect(lambda: self._run_on_editor(ImageEditor.update_classes))
        self.apply.clicked.connect(lambda: self._run_on_editor(self._apply_to_all))
        self.save_model.clicked.connect(lambda: self._run_on_editor(self._save_model))
        self.load_model.clicked.connect(self._load_model)
        self._viewer.layers.events.removed.connect(self._forget_removed_layer)
        self.native_parent_changed.connect(self._close_editors_if_undocked)

    def _editor_of(self, image: Any) -> ImageEditor:
        if image not in self._editor_by_image:
            self._editor_by_image[image] = ImageEditor(
                self._viewer, image, self.tasks, self._show_result, self._classifier.forget_loaded
            )
        return self._editor_by_image[image]

    def _source_of(self, image: Any) -> ImageSource:
        editor = self._editor_by_image.get(image)
        return ImageSource(image) if editor is None else editor.source

    def _set_source(self, more_channels: list[Any], is_stack: bool) -> None:
        self._run_on_editor(lambda editor: editor.set_source(more_channels, is_stack))

    def _run_on_editor(self, action: Callable[[ImageEditor], None]) -> None:
        """Give the chosen image's editor the current settings, and call `action` on it."""
        try:
            image = self.image.value
            if image is None:
                raise ValueError("Open an image first.")
            editor = self._editor_of(image)
            editor.count = self.count.value
            editor.shows_uncertainty = self.uncertainty.value
            action(editor)
        except Exception as error:
            self._show_error(error)

    def _all_editors(self, chosen: ImageEditor) -> list[ImageEditor]:
        """List the editor of each layer that is not a channel of another, the chosen one first."""
        editors = [chosen]
        others = [self._editor_of(image) for image in user_images(self._viewer)]
        channels = [layer for editor in others for layer in editor.source.more_channels]
        for editor in others:
            if editor is not chosen and editor.layers.image not in channels:
                editors.append(editor)
        return editors

    def _apply_to_all(self, chosen: ImageEditor) -> None:
        self._classifier.apply_to_all(self._all_editors(chosen))

    def _save_model(self, chosen: ImageEditor) -> None:
        name, _ = QFileDialog.getSaveFileName(self.native, "Save model", "model.json", _MODEL_FILES)
        if name:
            self._classifier.save(Path(name), self._all_editors(chosen))

    def _load_model(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self.native, "Load model", "", _MODEL_FILES)
        if name:
            self._classifier.load(Path(name))

    def _update_count_controls(self) -> None:
        """Fit the slider and the spin box to the chosen image's merge tree, if it has one."""
        editor = self._editor_by_image.get(self.image.value)
        if editor is None or editor.max_count <= 1:
            self._count_row.enabled = False
            return
        self._count_row.enabled = True
        with self.count.changed.blocked(), self.slider.changed.blocked():
            self.count.max = editor.max_count
            self.count.value = min(editor.count, editor.max_count)
            # Several steps can give one count, so moving the slider needlessly would make it jump.
            if self._count_at_step(self.slider.value) != self.count.value:
                fraction = math.log(self.count.value, editor.max_count)
                self.slider.value = round(_SLIDER_STEPS * fraction)

    def _count_at_step(self, step: int) -> int:
        return round(math.pow(self.count.max, step / _SLIDER_STEPS))

    def _set_count_from_slider(self, step: int) -> None:
        self.count.value = self._count_at_step(step)

    def _show_result(self, text: str) -> None:
        self.message.setText(text)
        self._update_count_controls()

    def _show_progress(self, title: str | None) -> None:
        self._task_title.value = title or ""
        self.progress.visible = title is not None

    def _show_error(self, error: Exception) -> None:
        text = "Out of memory. Crop the layer." if isinstance(error, MemoryError) else str(error)
        self.message.setText(text)
        show_error(text)

    def _forget_removed_layer(self, event: Any) -> None:
        removed = event.value
        if removed in self._editor_by_image:
            self._editor_by_image.pop(removed).close()
        for editor in self._editor_by_image.values():
            source = editor.source
            if removed in source.more_channels:
                remaining = [layer for layer in source.more_channels if layer is not removed]
                editor.set_source(remaining, source.is_stack)

    def _close_editors_if_undocked(self) -> None:
        if self.native.parent() is None:
            self.chooser.disconnect_from_viewer()
            while self._editor_by_image:
                _, editor = self._editor_by_image.popitem()
                editor.close()


def _horizontal_row(*controls: Any) -> Any:
    row = widgets.Container(widgets=controls, layout="horizontal", labels=False)
    row.margins = 0, 0, 0, 0
    return row

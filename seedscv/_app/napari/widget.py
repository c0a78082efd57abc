"""The plugin's dock widget, built with magicgui.

The widget holds the controls and shows progress and errors. It passes each action on to the
`ImageEditor` of the chosen image layer.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import napari
from magicgui import widgets
from napari.utils.notifications import show_error
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from seedscv._app.napari.editor import DEFAULT_COUNT, ImageEditor
from seedscv._app.napari.task_queue import TaskQueue

_SLIDER_STEPS = 200
"""The number of slider steps. They are logarithmic, so that small counts can be chosen exactly."""
_INITIAL_MAX_COUNT = 1600
"""The limit of the spin box until a merge tree is built, whose size then replaces it."""


class SuperpixelWidget(widgets.Container):  # type: ignore[misc]
    """Controls to make superpixels of an image layer, and to classify it by painting strokes."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self._viewer = napari_viewer
        self._editor_by_image: dict[Any, ImageEditor] = {}

        self.image = widgets.ComboBox(
            choices=self._image_choices, tooltip="The image layer to work on"
        )
        self.make = widgets.PushButton(text="Make superpixels")
        self.slider = widgets.Slider(max=_SLIDER_STEPS, readout=False)
        self.count = widgets.SpinBox(value=DEFAULT_COUNT, min=1, max=_INITIAL_MAX_COUNT)
        self.count.native.setKeyboardTracking(False)  # Wait until the whole number is typed.
        self._count_row = _horizontal_row(self.slider, self.count)
        self.brush = widgets.PushButton(text="Paint strokes")
        self.fill = widgets.PushButton(text="Fill superpixels by clicking")
        self.uncertainty = widgets.CheckBox(text="Show where a stroke would help")
        self._task_title = widgets.Label()
        self.progress = _horizontal_row(self._task_title, widgets.ProgressBar(max=0))
        controls = [self.image, self.make, self._count_row, self.brush, self.fill, self.uncertainty]
        super().__init__(widgets=[*controls, self.progress], labels=False)
        self._count_row.enabled = False
        self.progress.visible = False
        self.message = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.native.layout().addWidget(self.message)

        self.tasks = TaskQueue(self.native, self._show_progress, self._show_error)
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
        self._viewer.layers.events.removed.connect(self._close_editor_of_removed_layer)
        self.native_parent_changed.connect(self._close_editors_if_undocked)

    def _image_choices(self, _: Any) -> list[tuple[str, Any]]:
        """Return the viewer's image layers with their names, except the plugin's own."""
        own_layers = [editor.layers.get("doubt") for editor in self._editor_by_image.values()]
        return [
            (layer.name, layer)
            for layer in self._viewer.layers
            if isinstance(layer, napari.layers.Image) and layer not in own_layers
        ]

    def _run_on_editor(self, action: Callable[[ImageEditor], None]) -> None:
        """Give the chosen image's editor the current settings, and call `action` on it."""
        try:
            image = self.image.value
            if image is None:
                raise ValueError("Open an image first.")
            if image not in self._editor_by_image:
                editor = ImageEditor(self._viewer, image, self.tasks, self._show_result)
                self._editor_by_image[image] = editor
            editor = self._editor_by_image[image]
            editor.count = self.count.value
            editor.shows_uncertainty = self.uncertainty.value
            action(editor)
        except Exception as error:
            self._show_error(error)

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

    def _close_editor_of_removed_layer(self, event: Any) -> None:
        editor = self._editor_by_image.pop(event.value, None)
        if editor is not None:
            editor.close()

    def _close_editors_if_undocked(self) -> None:
        while self._editor_by_image and self.native.parent() is None:
            _, editor = self._editor_by_image.popitem()
            editor.close()


def _horizontal_row(*controls: Any) -> Any:
    row = widgets.Container(widgets=controls, layout="horizontal", labels=False)
    row.margins = 0, 0, 0, 0
    return row

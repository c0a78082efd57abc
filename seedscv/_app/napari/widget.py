"""The dock widget."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import napari
from magicgui import widgets
from napari.utils.notifications import show_error
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from seedscv._app.napari.editor import Editor
from seedscv._app.napari.jobs import Jobs

_STEPS = 200
"""Of the slider, which is logarithmic: low counts need the finer steps."""


class Widget(widgets.Container):  # type: ignore[misc]
    """Superpixels of an image layer, and classes that follow the strokes on it."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        self._viewer = napari_viewer
        self._editors: dict[Any, Editor] = {}
        self.image = widgets.ComboBox(choices=self._images, tooltip="The image layer to work on")
        self.make = widgets.PushButton(text="Make superpixels")
        self.slider = widgets.Slider(max=_STEPS, readout=False)
        self.count = widgets.SpinBox(value=400, min=1, max=1600)
        self.count.native.setKeyboardTracking(False)
        self.brush = widgets.PushButton(text="Paint strokes")
        self.fill = widgets.PushButton(text="Fill superpixels by clicking")
        self.doubt = widgets.CheckBox(text="Show where a stroke would help")
        self._title = widgets.Label()
        self._cut, self.progress = (
            _row(self.slider, self.count),
            _row(self._title, widgets.ProgressBar(max=0)),
        )
        controls = self.image, self.make, self._cut, self.brush, self.fill, self.doubt
        super().__init__(widgets=[*controls, self.progress], labels=False)
        self._cut.enabled = self.progress.visible = False
        self.message = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.native.layout().addWidget(self.message)
        self.jobs = Jobs(self.native, self._show_progress, self._show_error)

        self.image.changed.connect(self._show_state)
        self.make.clicked.connect(lambda: self._act(Editor.cut))
        self.slider.changed.connect(self._slide)
        self.count.changed.connect(lambda: self._act(Editor.cut))
        self.brush.clicked.connect(lambda: self._act(partial(Editor.paint, fills=False)))
        self.fill.clicked.connect(lambda: self._act(partial(Editor.paint, fills=True)))
        self.doubt.changed.connect(lambda: self._act(Editor.label))
        napari_viewer.layers.events.removed.connect(self._forget_removed)
        self.native_parent_changed.connect(self._forget_all_if_undocked)

    def _images(self, _: Any) -> list[tuple[str, Any]]:
        doubts = [editor.layers.get("doubt") for editor in self._editors.values()]
        images = (one for one in self._viewer.layers if isinstance(one, napari.layers.Image))
        return [(image.name, image) for image in images if image not in doubts]

    def _act(self, action: Callable[[Editor], None]) -> None:
        try:
            if (image := self.image.value) is None:
                raise ValueError("Open an image first.")
            if image not in self._editors:
                self._editors[image] = Editor(self._viewer, image, self.jobs, self._show_result)
            editor = self._editors[image]
            editor.count, editor.shows_doubt = self.count.value, self.doubt.value
            action(editor)
        except Exception as error:
            self._show_error(error)

    def _show_state(self) -> None:
        editor = self._editors.get(self.image.value)
        self._cut.enabled = has_tree = editor is not None and editor.finest > 1
        if editor is not None and has_tree:
            with self.count.changed.blocked(), self.slider.changed.blocked():
                self.count.max = editor.finest
                self.count.value = min(editor.count, editor.finest)
                if self._count_at(self.slider.value) != self.count.value:
                    self.slider.value = round(_STEPS * math.log(self.count.value, editor.finest))

    def _count_at(self, step: int) -> int:
        return round(math.pow(self.count.max, step / _STEPS))

    def _slide(self, step: int) -> None:
        self.count.value = self._count_at(step)

    def _show_result(self, text: str) -> None:
        self.message.setText(text)
        self._show_state()

    def _show_progress(self, title: str | None) -> None:
        self._title.value, self.progress.visible = title or "", title is not None

    def _show_error(self, error: Exception) -> None:
        text = "Out of memory. Crop the layer." if isinstance(error, MemoryError) else str(error)
        self.message.setText(text)
        show_error(text)

    def _forget_removed(self, event: Any) -> None:
        if (editor := self._editors.pop(event.value, None)) is not None:
            editor.close()

    def _forget_all_if_undocked(self) -> None:
        while self._editors and self.native.parent() is None:
            self._editors.popitem()[1].close()


def _row(*parts: Any) -> Any:
    row = widgets.Container(widgets=parts, layout="horizontal", labels=False)
    row.margins = 0, 0, 0, 0
    return row

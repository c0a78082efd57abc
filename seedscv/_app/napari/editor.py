"""The plugin's behaviour for one image layer: react to the controls and to the user's strokes.

Each action queues a computation on the background thread. When that finishes, a callback on the GUI
thread puts the result into a layer.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from seedscv._app.napari.layers import OverlayLayers
from seedscv._app.napari.subject import ClassifiedPixels, Subject
from seedscv._app.napari.task_queue import BackgroundTask, TaskQueue

DEFAULT_COUNT = 400
_MAX_CLICK_MOVEMENT = 4
"""How far the mouse may move during a click, in screen pixels. A longer move pans the view."""
_LEFT_BUTTON = 1


class _TreeCut(NamedTuple):
    labels: Any
    max_count: int


class ImageEditor:
    """Keeps the superpixels and classes of one image up to date with its data and its strokes.

    `on_message` is called with a line of text for the user each time that a result is shown.
    """

    def __init__(
        self, viewer: Any, image: Any, tasks: TaskQueue, on_message: Callable[[str], None]
    ) -> None:
        self._viewer = viewer
        self._tasks = tasks
        self._on_message = on_message
        self.layers = OverlayLayers(viewer, image)
        self._subject = Subject(image)
        self.count = DEFAULT_COUNT
        """The number of superpixels to show."""
        self.max_count = 0
        """The number of leaves of the merge tree, or 0 until the tree has been built."""
        self.shows_uncertainty = False
        self._fills_on_click = False
        self._strokes_layer: Any = None
        self._is_closed = False
        image.events.data.connect(self._reload_image)
        image.events.scale.connect(self._reload_image)

    def update_superpixels(self) -> None:
        """Show `count` superpixels, by cutting the merge tree. The first call builds the tree."""
        subject = self._subject
        count = self.count

        def cut_tree() -> _TreeCut:
            max_count = subject.tree.n_segments
            return _TreeCut(subject.tree.labels(max(min(count, max_count), 1)), max_count)

        self._queue("Making superpixels", cut_tree, self._show_superpixels)

    def start_painting(self, fill_on_click: bool) -> None:
        """Give the user the brush, or with `fill_on_click` let a click mark a whole superpixel."""
        self._fills_on_click = fill_on_click
        self._queue("Preparing", self._subject.prepare_for_strokes, self._activate_strokes_layer)

    def update_classes(self) -> None:
        """Classify the pixels by the current strokes, if there is a layer of strokes."""
        strokes_layer = self.layers.get("strokes")
        if strokes_layer is None:
            return
        subject = self._subject
        strokes = strokes_layer.data
        with_uncertainty = self.shows_uncertainty
        self._queue(
            "Labelling", lambda: subject.classify(strokes, with_uncertainty), self._show_classes
        )

    def close(self) -> None:
        """Stop updating the layers. They stay in the viewer."""
        self._is_closed = True
        self._disconnect_strokes_layer()

    def _queue(
        self, title: str, compute: Callable[[], Any], on_done: Callable[[Any], None]
    ) -> None:
        """Queue a task, which replaces any waiting task of this editor with the same title."""

        def on_done_unless_closed(result: Any) -> None:
            if not self._is_closed:
                on_done(result)

        if not self._is_closed:
            self._tasks.add((self, title), BackgroundTask(title, compute, on_done_unless_closed))

    def _reload_image(self) -> None:
        image = self.layers.image
        self._queue("Reading", lambda: Subject(image), self._replace_subject)

    def _replace_subject(self, subject: Subject) -> None:
        self._subject = subject
        if self.layers.get("superpixels") is not None:
            self.update_superpixels()
        self.update_classes()

    def _show_superpixels(self, cut: _TreeCut) -> None:
        self.max_count = cut.max_count
        self.layers.show("superpixels", cut.labels)
        self._on_message(f"{cut.labels.max():,} superpixels.")

    def _show_classes(self, result: ClassifiedPixels | None) -> None:
        if result is None:
            return
        classes_layer = self.layers.show("classes", result.classes)
        if classes_layer.colormap is not self._strokes_layer.colormap:
            classes_layer.colormap = self._strokes_layer.colormap
        if result.uncertainty is not None:
            self.layers.show("doubt", result.uncertainty)
        uncertainty_layer = self.layers.get("doubt")
        if uncertainty_layer is not None:
            uncertainty_layer.visible = result.uncertainty is not None
        self._on_message(
            "The classes are updated after each stroke."
            if result.classes.any()
            else "Mark two classes or more, such as an object with label 1 and the rest with 2."
        )

    def _activate_strokes_layer(self, _: None) -> None:
        layer = self.layers.find_or_create_strokes(self._subject.shape)
        if layer != self._strokes_layer:
            self._disconnect_strokes_layer()
            self._connect_strokes_layer(layer)
        self._viewer.layers.selection.active = layer
        layer.mode = "pan_zoom" if self._fills_on_click else "paint"
        if self._fills_on_click and self.layers.get("superpixels") is None:
            self.update_superpixels()
        self.update_classes()

    def _connect_strokes_layer(self, layer: Any) -> None:
        self._strokes_layer = layer
        layer.events.paint.connect(self.update_classes)
        # Undo and redo emit no paint event, but only set_data, which a change of slice emits too.
        layer.events.set_data.connect(self.update_classes)
        layer.mouse_drag_callbacks.append(self._fill_clicked_superpixel)

    def _disconnect_strokes_layer(self) -> None:
        layer = self._strokes_layer
        if layer is not None:
            layer.events.paint.disconnect(self.update_classes)
            layer.events.set_data.disconnect(self.update_classes)
            layer.mouse_drag_callbacks.remove(self._fill_clicked_superpixel)
        self._strokes_layer = None

    def _fill_clicked_superpixel(self, strokes_layer: Any, event: Any) -> Iterator[None]:
        """Paint the superpixel under a click with the selected label.

        napari starts this generator when a button is pressed, and resumes it with an updated
        `event` for each move of the mouse and for the release.
        """
        is_fill_mode = self._fills_on_click and strokes_layer.mode == "pan_zoom"
        if not is_fill_mode or event.button != _LEFT_BUTTON:
            return
        press_position = np.array(event.pos)
        movement = 0
        yield
        while event.type == "mouse_move":
            movement = max(movement, abs(event.pos - press_position).max())
            yield

        superpixels_layer = self.layers.get("superpixels")
        is_3d_view = len(event.dims_displayed) > 2
        if movement > _MAX_CLICK_MOVEMENT or superpixels_layer is None or is_3d_view:
            return
        labels = superpixels_layer.data
        if labels.shape != strokes_layer.data.shape:
            return
        pixel = np.rint(strokes_layer.world_to_data(event.position))
        if ((pixel >= 0) & (pixel < labels.shape)).all():
            superpixel = labels == labels[tuple(pixel.astype(int))]
            strokes_layer.data_setitem(np.nonzero(superpixel), strokes_layer.selected_label)

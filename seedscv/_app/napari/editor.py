"""Interactive segmentation of one napari image layer: show superpixels, and label from scribbles.

The superpixels come from a *merge tree*, a hierarchy of regions that is built once for an image.
*Cutting* the tree gives any number of superpixels quickly. *Strokes* are the scribbles that the
user paints as examples of each class. After each stroke, a `seedscv.Labeller` spreads them over the
image. The results go into overlay layers: "superpixels", "classes", "doubt" (the uncertainty of the
classes) and "prediction" (the classes from a classifier that serves all images).

The *source* (`ImageSource`) lists the layer's images: just one, or one for each step along the
first axis of a *stack*. An *index* selects one: ``(i,)`` in a stack, and otherwise ``()``.
``source.subject(index)`` is that image, together with its cached merge tree and `Labeller`.

Each action queues a computation on the background thread. When that finishes, a callback on the GUI
thread puts the result into a layer. In a stack, only the image on the screen is computed.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from seedscv._app.napari.layers import TRANSFORM_ATTRIBUTES, OverlayLayers
from seedscv._app.napari.source import ImageSource
from seedscv._app.napari.subject import ClassifiedPixels, StackIndex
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

    `on_message` is called with a line of text for the user each time that a result is shown, and
    `on_stroke` each time that the user paints.
    """

    def __init__(
        self,
        viewer: Any,
        image: Any,
        tasks: TaskQueue,
        on_message: Callable[[str], None],
        on_stroke: Callable[[], None],
    ) -> None:
        self._viewer = viewer
        self._tasks = tasks
        self._on_message = on_message
        self._on_stroke = on_stroke
        self.layers = OverlayLayers(viewer, image)
        self.source = ImageSource(image)
        self.count = DEFAULT_COUNT
        """The number of superpixels to show."""
        self.max_count = 0
        """The number of leaves of the merge tree, or 0 until the tree has been built."""
        self.shows_uncertainty = False
        self.is_closed = False
        self._index: StackIndex = ()
        self._fills_on_click = False
        self._strokes_layer: Any = None
        image.events.data.connect(self._reload_image)
        for name in TRANSFORM_ATTRIBUTES:
            getattr(image.events, name).connect(self._reload_if_spacing_changed)
        viewer.dims.events.point.connect(self._follow_the_viewer)

    def set_source(self, more_channels: Sequence[Any], is_stack: bool) -> None:
        """Choose the layers that add channels, and whether the first axis holds separate images."""
        for layer in self.source.more_channels:
            layer.events.data.disconnect(self._reload_image)
        for layer in more_channels:
            layer.events.data.connect(self._reload_image)
        self.source = ImageSource(self.layers.image, more_channels, is_stack)
        self.layers.channel_layers = self.source.more_channels
        if self.source.is_stack:  # Only the image on the screen is computed again.
            self.layers.clear("superpixels", "classes", "doubt")
        self._update_results()

    def update_superpixels(self) -> None:
        """Show `count` superpixels, by cutting the merge tree. The first call builds the tree."""
        source, index, count = self.source, self._index, self.count

        def cut_tree() -> _TreeCut:
            tree = source.subject(index).tree
            return _TreeCut(tree.labels(max(min(count, tree.n_segments), 1)), tree.n_segments)

        self._queue("Making superpixels", cut_tree, partial(self._show_superpixels, index))

    def start_painting(self, fill_on_click: bool) -> None:
        """Give the user the brush, or with `fill_on_click` let a click mark a whole superpixel."""
        self._fills_on_click = fill_on_click
        source, index = self.source, self._index

        def prepare() -> None:
            source.subject(index).prepare_for_strokes()

        self._queue("Preparing", prepare, self._activate_strokes_layer)

    def update_classes(self) -> None:
        """Classify the pixels by the current strokes, if there is a layer of strokes."""
        strokes_layer = self.layers.get("strokes")
        if strokes_layer is None:
            return
        source, index = self.source, self._index
        strokes = strokes_layer.data
        with_uncertainty = self.shows_uncertainty

        def classify() -> ClassifiedPixels | None:
            return source.subject(index).classify(strokes[index], with_uncertainty)

        self._queue("Labelling", classify, partial(self._show_classes, index))

    def show_prediction(self, index: StackIndex, classes: Any) -> None:
        """Show what a classifier made of one image, in place of the classes from the strokes."""
        layer = self.layers.show_one_image("prediction", classes, index, self.source.shape)
        self._use_colours_of_strokes(layer)
        self.layers.set_visible("prediction", self.layers.image.visible)
        self.layers.set_visible("classes", False)

    def close(self) -> None:
        """Stop updating the layers. They stay in the viewer."""
        self.is_closed = True
        self._disconnect_strokes_layer()

    def _queue(
        self, title: str, compute: Callable[[], Any], on_done: Callable[[Any], None]
    ) -> None:
        """Queue a task, which replaces any waiting task of this editor with the same title."""
        source = self.source

        def on_done_unless_outdated(result: Any) -> None:
            if not self.is_closed and self.source is source:
                on_done(result)

        if not self.is_closed:
            self._tasks.add((self, title), BackgroundTask(title, compute, on_done_unless_outdated))

    def _reload_image(self) -> None:
        if not self.is_closed:
            self.set_source(self.source.more_channels, self.source.is_stack)

    def _reload_if_spacing_changed(self) -> None:
        if self.source.has_stale_spacing():
            self._reload_image()

    def _follow_the_viewer(self) -> None:
        if not self.is_closed and self.source.index_at(self._viewer.dims.point) != self._index:
            self._update_results()

    def _update_results(self) -> None:
        self._index = self.source.index_at(self._viewer.dims.point)
        if self.layers.get("superpixels") is not None:
            self.update_superpixels()
        self.update_classes()

    def _show_superpixels(self, index: StackIndex, cut: _TreeCut) -> None:
        self.max_count = cut.max_count
        self.layers.show_one_image("superpixels", cut.labels, index, self.source.shape)
        self._on_message(f"{cut.labels.max():,} superpixels.")

    def _show_classes(self, index: StackIndex, result: ClassifiedPixels | None) -> None:
        if result is None:
            return
        shape = self.source.shape
        layer = self.layers.show_one_image("classes", result.classes, index, shape)
        self._use_colours_of_strokes(layer)
        if result.uncertainty is not None:
            self.layers.show_one_image("doubt", result.uncertainty, index, shape)
        self.layers.set_visible("doubt", result.uncertainty is not None)
        self._on_message(
            "The classes are updated after each stroke."
            if result.classes.any()
            else "Mark two classes or more, such as an object with label 1 and the rest with 2."
        )

    def _use_colours_of_strokes(self, layer: Any) -> None:
        strokes_layer = self._strokes_layer
        if strokes_layer is not None and layer.colormap is not strokes_layer.colormap:
            layer.colormap = strokes_layer.colormap

    def _after_stroke(self) -> None:
        self._on_stroke()
        self.layers.set_visible("classes", True)
        self.update_classes()

    def _activate_strokes_layer(self, _: None) -> None:
        layer = self.layers.find_or_create_strokes(self.source.shape)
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
        layer.events.paint.connect(self._after_stroke)
        # Undo and redo emit no paint event, but only set_data, which a change of slice emits too.
        layer.events.set_data.connect(self.update_classes)
        layer.mouse_drag_callbacks.append(self._fill_clicked_superpixel)

    def _disconnect_strokes_layer(self) -> None:
        layer = self._strokes_layer
        if layer is not None:
            layer.events.paint.disconnect(self._after_stroke)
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
            position = tuple(pixel.astype(int))
            # In a stack, search only the clicked image, and put its index before the coordinates.
            index = position[: len(self._index)]
            in_image = np.nonzero(labels[index] == labels[position])
            in_stack = [np.full_like(in_image[0], step) for step in index]
            strokes_layer.data_setitem((*in_stack, *in_image), strokes_layer.selected_label)

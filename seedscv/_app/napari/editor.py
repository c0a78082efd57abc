"""What the widget's controls do to one image."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from seedscv._app.napari.jobs import Job, Jobs
from seedscv._app.napari.layers import Layers
from seedscv._app.napari.subject import Labelled, Subject

_CLICK = 4
"""Screen pixels that the mouse may move in a click. More is a drag, which pans."""


class Editor:
    """Keeps an image's superpixels and classes in step with its pixels, count and strokes."""

    def __init__(self, viewer: Any, image: Any, jobs: Jobs, on_result: Callable[[str], None]):
        self._viewer, self._jobs, self._on_result = viewer, jobs, on_result
        self.layers, self._subject = Layers(viewer, image), Subject(image)
        self.count, self.finest = 400, 0
        self.fills = self.shows_doubt = False
        self._strokes: Any = None
        self._is_closed = False
        image.events.data.connect(self._start_over)
        image.events.scale.connect(self._start_over)

    def cut(self) -> None:
        """Show the superpixels at `count`."""
        subject, count = self._subject, self.count

        def work() -> tuple[Any, int]:
            finest = subject.tree.n_segments
            return subject.tree.labels(max(min(count, finest), 1)), finest

        self._add("Making superpixels", work, self._show_superpixels)

    def paint(self, fills: bool) -> None:
        """Hand the user the brush, or with `fills` a click that fills a superpixel."""
        self.fills = fills
        self._add("Preparing", self._subject.prepare_for_strokes, self._hand_over)

    def _hand_over(self, _: None) -> None:
        strokes = self.layers.strokes(self._subject.shape)
        if strokes != self._strokes:
            self._release_strokes()
            self._strokes = strokes
            # Undoing tells of itself only as a new slice does.
            strokes.events.paint.connect(self.label)
            strokes.events.set_data.connect(self.label)
            strokes.mouse_drag_callbacks.append(self._fill_on_click)
        self._viewer.layers.selection.active = strokes
        strokes.mode = "pan_zoom" if self.fills else "paint"
        if self.fills and self.layers.get("superpixels") is None:
            self.cut()
        self.label()

    def label(self) -> None:
        """Show the classes of the strokes, if there is a layer of them."""
        if (strokes := self.layers.get("strokes")) is not None:
            subject, data, with_doubt = self._subject, strokes.data, self.shows_doubt
            self._add("Labelling", lambda: subject.label(data, with_doubt), self._show_classes)

    def close(self) -> None:
        """Leave the layers to the user."""
        self._is_closed = True
        self._release_strokes()

    def _add(self, title: str, work: Callable[[], Any], show: Callable[[Any], None]) -> None:
        def show_if_open(result: Any) -> None:
            if not self._is_closed:
                show(result)

        if not self._is_closed:
            self._jobs.add((self, title), Job(title, work, show_if_open))

    def _start_over(self) -> None:
        image = self.layers.image
        self._add("Reading", lambda: Subject(image), self._take_subject)

    def _take_subject(self, subject: Subject) -> None:
        self._subject = subject
        if self.layers.get("superpixels") is not None:
            self.cut()
        self.label()

    def _show_superpixels(self, result: tuple[Any, int]) -> None:
        labels, self.finest = result
        self.layers.show("superpixels", labels)
        self._on_result(f"{labels.max():,} superpixels.")

    def _show_classes(self, result: Labelled | None) -> None:
        if result is None:
            return
        classes = self.layers.show("classes", result.classes)
        if classes.colormap is not self._strokes.colormap:
            classes.colormap = self._strokes.colormap
        if result.doubt is not None:
            self.layers.show("doubt", result.doubt)
        if (doubt := self.layers.get("doubt")) is not None:
            doubt.visible = result.doubt is not None
        self._on_result(
            "The classes follow the strokes."
            if result.classes.any()
            else "Mark two classes or more, such as an object with label 1 and the rest with 2."
        )

    def _fill_on_click(self, strokes: Any, event: Any) -> Iterator[None]:
        if not self.fills or strokes.mode != "pan_zoom" or event.button != 1:
            return
        start, moved = np.array(event.pos), 0
        yield
        while event.type == "mouse_move":
            moved = max(moved, abs(event.pos - start).max())
            yield
        superpixels = self.layers.get("superpixels")
        if moved > _CLICK or superpixels is None or len(event.dims_displayed) > 2:
            return
        labels, place = superpixels.data, np.rint(strokes.world_to_data(event.position))
        if labels.shape == strokes.data.shape and ((place >= 0) & (place < labels.shape)).all():
            region = labels == labels[tuple(place.astype(int))]
            strokes.data_setitem(np.nonzero(region), strokes.selected_label)

    def _release_strokes(self) -> None:
        if (strokes := self._strokes) is not None:
            strokes.events.paint.disconnect(self.label)
            strokes.events.set_data.disconnect(self.label)
            strokes.mouse_drag_callbacks.remove(self._fill_on_click)
        self._strokes = None

"""The napari controls that choose the image layer to segment, and how to interpret it.

The user can add other layers as further channels, and can mark the layer as a *stack*, whose first
axis holds separate images and not the slices of a volume. The layer's *source* (`ImageSource`)
stores these two settings. The controls only show them, and report each change through a callback.
The chosen image follows the selection in napari's list of layers.
"""

from collections.abc import Callable
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QListWidget, QListWidgetItem

from seedscv._app.napari.layers import user_images
from seedscv._app.napari.source import ImageSource
from seedscv._app.napari.subject import shape_of

_MAX_VISIBLE_CHANNELS = 5
"""The list of channels scrolls if it is longer than this."""


class ImageChooser(widgets.Container):  # type: ignore[misc]
    """A box of image layers, a list of other layers to tick as channels, and a box for stacks.

    `source_of` returns a layer's present settings. `on_change` gets the ticked layers, and whether
    the first axis holds separate images.
    """

    def __init__(
        self,
        viewer: Any,
        source_of: Callable[[Any], ImageSource],
        on_change: Callable[[list[Any], bool], None],
    ) -> None:
        self._viewer = viewer
        self._source_of = source_of
        self._on_change = on_change
        self._listed_layers: list[Any] = []
        self.image = widgets.ComboBox(choices=self._image_choices, tooltip="The layer to work on")
        self.stack = widgets.CheckBox(
            text="The first axis holds separate images",
            tooltip="Tick this for a folder of images or a time series, but not for a volume",
        )
        super().__init__(widgets=[self.image, self.stack], labels=False)
        self.margins = 0, 0, 0, 0
        self._channels_title = QLabel("Use these layers as further channels:")
        self.channels = QListWidget()
        self.native.layout().addWidget(self._channels_title)
        self.native.layout().addWidget(self.channels)

        self._choose_first_image()
        self._show_settings()
        self.image.changed.connect(self._show_settings)
        self.stack.changed.connect(self._report_change)
        self.channels.itemChanged.connect(self._report_change)
        viewer.layers.selection.events.active.connect(self._follow_selection)
        viewer.layers.events.renamed.connect(self.reset_choices)

    def reset_choices(self, *_: Any) -> None:
        """Update the controls from the viewer. napari calls this when its layers change."""
        is_chosen_gone = self.image.value not in user_images(self._viewer)
        super().reset_choices()
        if is_chosen_gone:
            self._choose_first_image()
        self._show_settings()

    def disconnect_from_viewer(self) -> None:
        """Stop following the viewer, because the controls are about to be destroyed."""
        self._viewer.layers.selection.events.active.disconnect(self._follow_selection)
        self._viewer.layers.events.renamed.disconnect(self.reset_choices)

    def _image_choices(self, _: Any) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in user_images(self._viewer)]

    def _choose_first_image(self) -> None:
        """Prefer a visible image, then a selected one, and then the one that lies on top."""
        selection = self._viewer.layers.selection
        from_top = user_images(self._viewer)[::-1]
        if from_top:
            self.image.value = max(from_top, key=lambda layer: (layer.visible, layer in selection))

    def _follow_selection(self) -> None:
        """Choose the selected image, unless it is hidden or is a channel of the chosen one."""
        layer = self._viewer.layers.selection.active
        if layer not in user_images(self._viewer) or not layer.visible:
            return
        chosen = self.image.value
        if chosen is None or layer not in self._source_of(chosen).more_channels:
            self.image.reset_choices()  # A new layer is selected before napari announces it.
            self.image.value = layer

    def _show_settings(self) -> None:
        """Show the chosen image's settings, and hide the controls that do not apply to it."""
        image = self.image.value
        self._listed_layers = []
        ticked: tuple[Any, ...] = ()
        if image is not None:
            source = self._source_of(image)
            ticked = source.more_channels
            for layer in user_images(self._viewer):
                if layer in ticked or (layer is not image and shape_of(layer) == shape_of(image)):
                    self._listed_layers.append(layer)
            with self.stack.changed.blocked():
                self.stack.value = source.is_stack
        self.stack.visible = image is not None and image.ndim > 2

        self.channels.clear()
        for layer in self._listed_layers:
            item = QListWidgetItem(layer.name)
            item.setFlags(Qt.ItemFlag.ItemIsUserCheckable | Qt.ItemFlag.ItemIsEnabled)
            item.setCheckState(
                Qt.CheckState.Checked if layer in ticked else Qt.CheckState.Unchecked
            )
            self.channels.addItem(item)
        rows = min(len(self._listed_layers), _MAX_VISIBLE_CHANNELS)
        border = 2 * self.channels.frameWidth()
        self.channels.setFixedHeight(rows * self.channels.sizeHintForRow(0) + border)
        self.channels.setVisible(rows > 0)
        self._channels_title.setVisible(rows > 0)

    def _report_change(self, *_: Any) -> None:
        ticked = [
            layer
            for row, layer in enumerate(self._listed_layers)
            if self.channels.item(row).checkState() == Qt.CheckState.Checked
        ]
        self._on_change(ticked, self.stack.value)

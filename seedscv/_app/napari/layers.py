"""Create and update the napari layers that the plugin draws on top of one image layer.

The user paints *strokes*, which are scribbles that mark a few pixels of each class, and the plugin
classifies all other pixels from them. Each of the plugin's layers has one *role*:

- "superpixels": the outlines of the superpixels.
- "strokes": the Labels layer that the user paints on.
- "classes": the class of every pixel, inferred from this image's strokes.
- "doubt": the uncertainty of those classes, from 0 to 1.
- "prediction": the class of every pixel, from a classifier that is shared by all the images.

The layers copy the image's transform, so that they stay aligned with it, and a layer that the user
deletes is created again when it is next needed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap

from seedscv._app.napari.subject import StackIndex

_ROLE_KEY = "seedscv role"
"""The key in a layer's metadata that marks it as the plugin's, also after the widget is closed."""
TRANSFORM_ATTRIBUTES = ("scale", "translate", "rotate", "shear", "affine", "units")
_ALL_YELLOW = CyclicLabelColormap(colors=["transparent", "yellow"])
_STYLE_BY_ROLE: dict[str, dict[str, Any]] = {
    "superpixels": {"opacity": 0.6, "colormap": _ALL_YELLOW},
    "classes": {"opacity": 0.4},
    "prediction": {"opacity": 0.4},
    "doubt": {"colormap": "magenta", "blending": "additive", "contrast_limits": (0, 1)},
    "strokes": {"opacity": 1},
}
_BRUSH_WIDTHS_PER_IMAGE = 120
"""The first brush is the image's longest side divided by this, so it looks alike on any image."""
_MIN_BRUSH_SIZE = 3
"""The width in pixels of the first brush on a small image."""


def user_images(viewer: Any) -> list[Any]:
    """List the viewer's image layers from the bottom to the top, except the plugin's own."""
    images = [layer for layer in viewer.layers if isinstance(layer, Image)]
    return [layer for layer in images if _ROLE_KEY not in layer.metadata]


class OverlayLayers:
    """The plugin's layers for one image. They are tracked by role, so the user may rename them."""

    def __init__(self, viewer: Any, image: Any) -> None:
        self._viewer = viewer
        self.image = image
        self.channel_layers: Sequence[Any] = ()
        """The other layers that the image takes channels from."""
        self._layer_by_role: dict[str, Any] = {}
        for name in TRANSFORM_ATTRIBUTES:
            getattr(image.events, name).connect(self._copy_image_transform)

    def get(self, role: str) -> Any:
        """Return the layer with this role, or None if it was never made or has been deleted."""
        layer = self._layer_by_role.get(role)
        return layer if layer is not None and layer in self._viewer.layers else None

    def show(self, role: str, data: Any) -> Any:
        """Put `data` in the layer with this role, creating it if needed. Return the layer."""
        layer = self.get(role)
        if layer is not None:
            layer.data = data
            return layer
        layer_type = Image if role == "doubt" else Labels
        name = f"{self.image.name} {role}"
        layer = layer_type(data, name=name, **_STYLE_BY_ROLE[role], **self._image_transform())
        layer.metadata[_ROLE_KEY] = role
        self._layer_by_role[role] = layer
        if role == "superpixels":
            layer.contour = 1  # Draw only the outlines.
            layer.editable = False

        # The strokes stay on top and stay selected, so that the user can go on painting.
        layers = self._viewer.layers
        strokes = self.get("strokes")
        if role == "prediction":
            self._insert_above_image(layer)
        elif strokes is None:
            layers.append(layer)
        else:
            layers.insert(layers.index(strokes), layer)
            layers.selection.active = strokes
        return layer

    def _insert_above_image(self, layer: Any) -> None:
        """Insert a layer just above the image and its channel layers, and keep the selection."""
        layers = self._viewer.layers
        selected = set(layers.selection)
        position = max(layers.index(each) for each in (self.image, *self.channel_layers))
        layers.insert(position + 1, layer)
        layers.selection.clear()
        layers.selection.update(selected)

    def show_one_image(
        self, role: str, data: Any, index: StackIndex, shape: tuple[int, ...]
    ) -> Any:
        """Write the result for one image of a stack into this role's layer. Return the layer.

        `shape` is that of the whole stack. `index` is ``(i,)``, or ``()`` if there is no stack.
        """
        if not index:
            return self.show(role, data)
        layer = self.get(role)
        if layer is None or layer.data.shape != shape or layer.data.dtype != data.dtype:
            layer = self.show(role, np.zeros(shape, data.dtype))
        layer.data[index] = data
        layer.refresh()
        return layer

    def clear(self, *roles: str) -> None:
        """Fill the layers with these roles with zeros, where they exist."""
        for role in roles:
            layer = self.get(role)
            if layer is not None:
                layer.data = np.zeros(layer.data.shape, layer.data.dtype)

    def set_visible(self, role: str, is_visible: bool) -> None:
        """Show or hide the layer with this role, if it exists."""
        layer = self.get(role)
        if layer is not None and layer.visible != is_visible:
            layer.visible = is_visible

    def find_strokes(self, shape: tuple[int, ...]) -> Any:
        """Return the layer of strokes with this shape, or None.

        It is the current one, or else a layer with the expected name, which the user may have
        loaded from a file. A layer of another shape is left as it is.
        """
        name = f"{self.image.name} strokes"
        namesakes = [layer for layer in self._viewer.layers if layer.name == name]
        for layer in self.get("strokes"), *namesakes:
            if isinstance(layer, Labels) and layer.data.shape == shape:
                return layer
        return None

    def find_or_create_strokes(self, shape: tuple[int, ...]) -> Any:
        """Give the role of the strokes to the layer that `find_strokes` finds, or to a new one."""
        layer = self.find_strokes(shape)
        if layer is not None:
            self._layer_by_role["strokes"] = layer
            self._copy_image_transform()
            return layer
        self._layer_by_role.pop("strokes", None)
        layer = self.show("strokes", np.zeros(shape, np.uint8))
        layer.brush_size = max(max(shape[-2:]) // _BRUSH_WIDTHS_PER_IMAGE, _MIN_BRUSH_SIZE)
        return layer

    def _image_transform(self) -> dict[str, Any]:
        return {name: getattr(self.image, name) for name in TRANSFORM_ATTRIBUTES}

    def _copy_image_transform(self) -> None:
        for layer in self._layer_by_role.values():
            if layer.ndim == self.image.ndim:
                for name, value in self._image_transform().items():
                    setattr(layer, name, value)

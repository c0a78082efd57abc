"""Create and update the napari layers that the plugin draws over one image layer.

Each layer has a role: "superpixels", "classes", "doubt" (the classifier's uncertainty) or
"strokes". The layers copy the image's transform, so that they stay aligned with it, and a layer
that the user deletes is created again when it is next needed.
"""

from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap

_TRANSFORM_ATTRIBUTES = ("scale", "translate", "rotate", "shear", "affine", "units")
_ALL_YELLOW = CyclicLabelColormap(colors=["transparent", "yellow"])
_STYLE_BY_ROLE: dict[str, dict[str, Any]] = {
    "superpixels": {"opacity": 0.6, "colormap": _ALL_YELLOW},
    "classes": {"opacity": 0.4},
    "doubt": {"colormap": "magenta", "blending": "additive", "contrast_limits": (0, 1)},
    "strokes": {"opacity": 1},
}
_BRUSH_WIDTHS_PER_IMAGE = 120
"""The first brush is the image's longest side divided by this, so it looks alike on any image."""
_MIN_BRUSH_SIZE = 3
"""The width in pixels of the first brush on a small image."""


class OverlayLayers:
    """The plugin's layers for one image. They are tracked by role, so the user may rename them."""

    def __init__(self, viewer: Any, image: Any) -> None:
        self._viewer = viewer
        self.image = image
        self._layer_by_role: dict[str, Any] = {}
        for name in _TRANSFORM_ATTRIBUTES:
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
        self._layer_by_role[role] = layer
        if role == "superpixels":
            layer.contour = 1  # Draw only the outlines.
            layer.editable = False

        # The strokes stay on top and stay selected, so that the user can go on painting.
        layers = self._viewer.layers
        strokes = self.get("strokes")
        if strokes is None:
            layers.append(layer)
        else:
            layers.insert(layers.index(strokes), layer)
            layers.selection.active = strokes
        return layer

    def find_or_create_strokes(self, shape: tuple[int, ...]) -> Any:
        """Return a layer of strokes with this shape.

        It is the current one, or else a layer with the expected name, which the user may have
        loaded from a file, or else a new one. A layer of another shape is left as it is.
        """
        name = f"{self.image.name} strokes"
        namesakes = [layer for layer in self._viewer.layers if layer.name == name]
        for layer in self.get("strokes"), *namesakes:
            if isinstance(layer, Labels) and layer.data.shape == shape:
                self._layer_by_role["strokes"] = layer
                self._copy_image_transform()
                return layer
        self._layer_by_role.pop("strokes", None)
        layer = self.show("strokes", np.zeros(shape, np.uint8))
        layer.brush_size = max(max(shape) // _BRUSH_WIDTHS_PER_IMAGE, _MIN_BRUSH_SIZE)
        return layer

    def _image_transform(self) -> dict[str, Any]:
        return {name: getattr(self.image, name) for name in _TRANSFORM_ATTRIBUTES}

    def _copy_image_transform(self) -> None:
        for layer in self._layer_by_role.values():
            if layer.ndim == self.image.ndim:
                for name, value in self._image_transform().items():
                    setattr(layer, name, value)

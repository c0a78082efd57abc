"""The layers that go with one image: they lie on it, and are made again if they were deleted."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap

_PLACE = ("scale", "translate", "rotate", "shear", "affine", "units")
_YELLOW = CyclicLabelColormap(colors=["transparent", "yellow"])
_STYLES: dict[str, dict[str, Any]] = {
    "superpixels": {"opacity": 0.6, "colormap": _YELLOW},
    "classes": {"opacity": 0.4},
    "doubt": {"colormap": "magenta", "blending": "additive", "contrast_limits": (0, 1)},
    "strokes": {"opacity": 1},
}


class Layers:
    """Each is known by its role, such as "classes", whatever the user renames it to."""

    def __init__(self, viewer: Any, image: Any) -> None:
        self._viewer, self.image = viewer, image
        self._by_role: dict[str, Any] = {}
        for name in _PLACE:
            getattr(image.events, name).connect(self._follow_image)

    def get(self, role: str) -> Any:
        """The layer, or None if the viewer has none."""
        layer = self._by_role.get(role)
        return layer if layer is not None and layer in self._viewer.layers else None

    def show(self, role: str, data: Any) -> Any:
        """Put `data` in the layer. The strokes stay on top, and keep the brush."""
        if (layer := self.get(role)) is not None:
            layer.data = data
            return layer
        kind, place = Image if role == "doubt" else Labels, self._place()
        layer = self._by_role[role] = kind(
            data, name=f"{self.image.name} {role}", **_STYLES[role], **place
        )
        if role == "superpixels":
            layer.contour, layer.editable = 1, False
        layers, strokes = self._viewer.layers, self.get("strokes")
        layers.insert(len(layers) if strokes is None else layers.index(strokes), layer)
        if strokes is not None:
            layers.selection.active = strokes
        return layer

    def strokes(self, shape: tuple[int, ...]) -> Any:
        """Its own, or one of the same name, as saved strokes have, or else a new one."""
        named = (one for one in self._viewer.layers if one.name == f"{self.image.name} strokes")
        for layer in self.get("strokes"), *named:
            if isinstance(layer, Labels) and layer.data.shape == shape:
                self._by_role["strokes"] = layer
                self._follow_image()
                return layer
        self._by_role.pop("strokes", None)  # Those of another shape are left as they are.
        layer = self.show("strokes", np.zeros(shape, np.uint8))
        layer.brush_size = max(max(shape) // 120, 3)
        return layer

    def _place(self) -> dict[str, Any]:
        return {name: getattr(self.image, name) for name in _PLACE}

    def _follow_image(self) -> None:
        for layer in self._by_role.values():
            if layer.ndim == self.image.ndim:
                for name, value in self._place().items():
                    setattr(layer, name, value)

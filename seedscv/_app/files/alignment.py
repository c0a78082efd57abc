"""How a mask lies over its image or volume: pixel for pixel, turned, or at a lower resolution."""

from dataclasses import dataclass
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.raster import Raster
from seedscv._core.warning import warn

Shape = tuple[int, ...]

_LEAST_REDUCTION = 1.1
"""A mask that is nearer to the full size than this has been cropped, and not scaled."""
_MOST_DISTORTION = 1.05
_STRAY, _STRAY_IF_COARSE = 0.51, 0.999
"""How many of its own pixels a mask's corners may be off. A coarse one's size is rounded."""


@dataclass(frozen=True)
class Fit:
    """For each axis of the image: the mask's axis, and the mask's index at each of the image's."""

    axes: Shape
    indices: tuple[NDArray[np.intp], ...]

    def window(self, array: Any, *index: slice) -> NDArray[Any]:
        """A window of the image's grid, or all of it, from an array on the mask's."""
        index = index or (slice(None),) * len(self.axes)
        wanted = [indices[part] for indices, part in zip(self.indices, index, strict=True)]
        spans = [slice(int(some.min()), int(some.max()) + 1) for some in wanted]
        block = array[tuple(spans[self.axes.index(axis)] for axis in range(len(spans)))]
        block = np.moveaxis(block, self.axes, range(len(spans)))
        for axis, (some, span) in enumerate(zip(wanted, spans, strict=True)):
            if not np.array_equal(some, np.arange(span.start, span.stop)):
                block = block.take(some - span.start, axis)
        return np.asarray(block)


def fit_image(mask: Raster, image: Raster) -> Fit:
    """Lay a mask over an image or a volume, or raise a ValueError."""
    path, where = mask.stored.path, "in the patient"
    to_mask = in_the_patient(path, mask.grid.affine, image.grid.affine)
    if image.dimensions == 2 and to_mask is None:
        to_mask = _on_the_map(mask.georeferencing, image.georeferencing, image.size)
        where = "on the map"
    elif image.dimensions == 2:
        is_level = abs(to_mask[0] @ [0.5, 0, 0, 1] - 0.5) <= _STRAY
        to_mask = to_mask[1:, 1:] if is_level else np.zeros((3, 3))
    if found := fit(path, mask.size, image.size, to_mask, where):
        return found
    if image.dimensions == 3:
        raise ValueError(
            f"{path}: has shape {mask.stored.shape}, which does not match the volume's "
            f"{image.stored.shape}; resample it, or correct the order of its axes"
        )
    raise ValueError(
        f"the image is {image.size[1]}×{image.size[0]} but {path} is "
        f"{mask.size[1]}×{mask.size[0]}; it must have the image's height and width, or be a "
        "smaller copy in the same proportions"
    )


def check_same_size(path: Path, size: Shape, image: Raster) -> None:
    """Refuse a file that goes with an image and is of another size."""
    if size != image.size:
        own, other = ("×".join(map(str, sides[::-1])) for sides in (image.size, size))
        what = "image's height and width" if len(size) == 2 else "volume's shape"
        raise ValueError(f"the image is {own} but {path} is {other}; it must have the {what}")


def fit(path: Path, own: Shape, shape: Shape, to_mask: Any, where: str) -> Fit | None:
    """Lay a mask of shape `own` over `shape`. None if their sizes do not go together.

    `to_mask` takes positions in the image, from the corner of its first pixel and in the order of
    its axes, to those in the mask. It is None unless both are placed.
    """
    if to_mask is None:
        if not _is_in_proportion(own, shape):
            return None
        to_mask = np.diag([*np.divide(own, shape), 1])
    axes = tuple(int(axis) for axis in abs(to_mask[:-1, :-1]).argmax(axis=0))
    is_aligned = sorted(axes) == list(range(len(shape)))
    if is_aligned and any(own[other] > side for side, other in zip(shape, axes, strict=True)):
        return None
    if not is_aligned or not _has_same_extent(own, shape, to_mask, axes):
        raise ValueError(
            f"{path} lies elsewhere {where}, or has another extent than its image; resample it "
            "to the image's grid"
        )
    indices = []
    for axis, (side, other) in enumerate(zip(shape, axes, strict=True)):
        step = to_mask[other, axis]
        if own[other] == side:
            indices.append(np.arange(side)[:: 1 if step > 0 else -1])
        else:
            centres = to_mask[other, -1] + step * (np.arange(side) + 0.5)
            indices.append(centres.clip(0, own[other] - 1).astype(np.intp))
    if sorted(own) != sorted(shape):
        sizes = ("×".join(map(str, sides[::-1])) for sides in (own, shape))
        warn(f"{path} has a lower resolution, and is scaled up from {' to '.join(sizes)}")
    return Fit(axes, tuple(indices))


def _has_same_extent(own: Shape, shape: Shape, to_mask: Any, axes: Shape) -> bool:
    for corner in product((0, 1), repeat=len(shape)):
        found = to_mask @ [*np.multiply(corner, shape), 1]
        for axis, other in enumerate(axes):
            step = to_mask[other, axis]
            edge = own[other] * (corner[axis] if step > 0 else 1 - corner[axis])
            stray = _STRAY_IF_COARSE if abs(step) * _LEAST_REDUCTION < 1 else _STRAY
            if not abs(found[other] - edge) <= stray:
                return False
    return True


def _is_in_proportion(own: Shape, shape: Shape) -> bool:
    """Whether one factor gives the mask's sides, rounded. A volume may keep all its slices."""
    if own == shape:
        return True
    if 0 in own:
        return False
    factors = np.divide(shape, own)[-2:]
    if factors.min() < _LEAST_REDUCTION:
        return False
    sides = list(zip(shape, own, strict=True))
    if len(sides) == 3 and shape[0] == own[0]:
        del sides[0]
    least = max(full / (small + 1) for full, small in sides)
    most = min(full / max(small - 1, 1e-9) for full, small in sides)
    is_exact = least < most and all(-(-full // round(factors[0])) == small for full, small in sides)
    return least < most and (is_exact or factors.max() <= _MOST_DISTORTION * factors.min())


def in_the_patient(path: Path, of_mask: Any, of_scan: Any) -> Any:
    """The 4×4 `to_mask` of two scans' affines, unless either says nothing of its place."""
    if of_mask is None or of_scan is None:
        return None
    # Programs that are given an array alone save it with one of these.
    if any(np.array_equal(of_mask, np.diag([sign, sign, 1, 1])) for sign in (1, -1)):
        if not np.allclose(of_mask, of_scan):
            warn(f"{path} has another affine, a default one; taking it voxel for voxel")
        return None
    to_indices = np.eye(4)[[2, 1, 0, 3]]  # from corners in Z, Y, X to centres in X, Y, Z
    to_indices[:3, 3] = -0.5
    return np.linalg.solve(of_mask @ to_indices, of_scan @ to_indices)


def _on_the_map(mask: Georeferencing, image: Georeferencing, size: Shape) -> Any:
    if mask.transform is None or image.transform is None or not np.linalg.det(mask.transform):
        return None
    corners = np.array([[0, size[1], 0], [0, 0, size[0]], [1, 1, 1]])
    places = image.transform @ corners
    if gdal.has_gdal():
        systems = image.on_the_map()["crs"], mask.on_the_map()["crs"]
        if all(systems) and systems[0] != systems[1]:
            try:
                with gdal.environment():
                    places[:2] = import_module("rasterio.warp").transform(*systems, *places[:2])
            except Exception:  # GDAL's errors have no public base class.
                places[:2] = 0
    elif mask.epsg and image.epsg and mask.epsg != image.epsg:
        places[:2] = 0
    to_mask = np.linalg.solve(mask.transform, places) @ np.linalg.inv(corners)
    return to_mask[np.ix_([1, 0, 2], [1, 0, 2])]

"""Resample a mask to the pixel grid of its image or volume, by nearest-neighbour lookup per axis.

"Mask" stands here for any companion file, which is a raster that goes with the image: a mask, an
edge map, labels, or strokes (scribble annotations that the user painted as examples of classes).

If both files state their position, the mapping between them follows from that. Three kinds of
position are tried in turn: a medical scan's affine ("in the patient"), a geotransform ("on the
map"), and the translation of an OME-Zarr image ("in the specimen"). The mask may then be flipped or
transposed, have a lower resolution, or cover only part of the image. Without positions, it must
have the image's size, or be a smaller copy in the same proportions.

Throughout, `to_mask` is a homogeneous matrix from positions in the image to positions in the mask.
Both are in pixels from the outer corner of the first pixel, in the order (Z,) Y, X.
"""

from dataclasses import dataclass
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.geo import gdal
from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.raster import Raster, format_size
from seedscv._core.warning import warn

Shape = tuple[int, ...]

_MIN_DOWNSAMPLING = 1.1
"""The smallest factor by which a mask counts as downsampled. One that is nearer to the full size
was more likely cropped, and stretching it would shift its edges."""
_MAX_ASPECT_ERROR = 1.05
"""The largest ratio between a small mask's vertical and horizontal factors, which rounding of its
sides makes unequal."""
_MAX_CORNER_ERROR = 0.51
"""How far the corners of a full-size mask may be from the image's, in pixels. This admits programs
that confuse the corner of a pixel with its centre."""
_MAX_COARSE_CORNER_ERROR = 0.999
"""How far the corners of a downsampled mask may be off, in its own pixels. Its size is rounded."""
_MAX_GRID_ERROR = 0.1
"""How far a partial mask may be from the image's grid, in pixels. This admits rounded headers."""
_UNCOVERED = -1


@dataclass(frozen=True)
class Alignment:
    """Which pixel of a mask lies over each pixel of the image. There is an entry per image axis."""

    axes: Shape
    """The axis of the mask that runs along the image's axis."""
    indices: tuple[NDArray[np.intp], ...]
    """The index on that axis for each position in the image, or -1 beyond the mask's edge."""

    def resample(self, array: Any, *window: slice) -> NDArray[Any]:
        """Return a window of the image's grid, or all of it, from an array on the mask's grid.

        The array may be lazy, and may have a channel axis. Where it ends, the result is 0.
        """
        window = window or (slice(None),) * len(self.axes)
        wanted = [indices[part] for indices, part in zip(self.indices, window, strict=True)]
        spans = [_span_of(indices) for indices in wanted]
        block = array[tuple(spans[self.axes.index(axis)] for axis in range(len(spans)))]
        block = np.moveaxis(block, self.axes, range(len(spans)))
        for axis, (indices, span) in enumerate(zip(wanted, spans, strict=True)):
            if not np.array_equal(indices, np.arange(span.start, span.stop)):
                block = block.take(indices - span.start, axis, mode="clip")
                block.swapaxes(0, axis)[indices == _UNCOVERED] = 0
        return np.asarray(block)


def _span_of(indices: NDArray[np.intp]) -> slice:
    """Return the range of the mask that these indices need. Readers take no empty range."""
    covered = indices[indices != _UNCOVERED]
    return slice(int(covered.min()), int(covered.max()) + 1) if covered.size else slice(0, 1)


def align_to_image(mask: Raster, image: Raster) -> Alignment:
    """Align a mask, or a similar companion file, with its image. Raise a ValueError if it fails.

    Two cases are accepted, in this order. The mask has the same extent as the image, at the same or
    a lower resolution. Or it has the same pixel grid, and is shifted by a whole number of pixels.
    """
    path = mask.stored.path
    to_mask, where = _relative_position(mask, image)
    if to_mask is None:
        if not _is_scaled_copy(mask.size, image.size):
            raise _size_error(mask, image)
        to_mask = np.diag([*np.divide(mask.size, image.size), 1])
    # Pair each axis of the image with the axis of the mask that is most nearly parallel to it.
    axes = tuple(abs(to_mask[:-1, :-1]).argmax(axis=0).tolist())
    has_same_sides = sorted(mask.size) == sorted(image.size)
    if len(set(axes)) == len(axes):
        is_larger = any(mask.size[axis] > side for axis, side in zip(axes, image.size, strict=True))
        if not is_larger and _has_same_extent(mask.size, image.size, to_mask, axes):
            if not has_same_sides:
                warn(
                    f"{path} has a lower resolution, and is scaled up from "
                    f"{format_size(mask.size)} to {format_size(image.size)}"
                )
            return _align_same_extent(mask.size, image.size, to_mask, axes)
        # A mask with the same side lengths as the image is unlikely to be a crop. If it did not
        # fit above, its axis order or its origin is wrong, and it is refused.
        if has_same_sides and is_larger:
            raise _size_error(mask, image)
        alignment = _align_same_grid(mask.size, image.size, to_mask, axes)
        if alignment and not has_same_sides:
            if any(_UNCOVERED in indices for indices in alignment.indices):
                warn(f"{path} covers only part of its image; it counts as 0 in the rest")
            return alignment
    raise _other_grid_error(path, where)


def align_strokes(strokes: Raster, image: Raster) -> Alignment:
    """Align strokes, which may be cropped. They are thin, so they are never scaled like a mask."""
    if sorted(strokes.size) == sorted(image.size):
        return align_to_image(strokes, image)
    path = strokes.stored.path
    to_strokes, where = _relative_position(strokes, image)
    if to_strokes is None:
        raise ValueError(
            f"the image is {format_size(image.size)} but {path} is {format_size(strokes.size)}; "
            "strokes must have the image's size, unless both files state their position"
        )
    axes = tuple(abs(to_strokes[:-1, :-1]).argmax(axis=0).tolist())
    has_all_axes = len(set(axes)) == len(axes)
    if has_all_axes and (alignment := _align_same_grid(strokes.size, image.size, to_strokes, axes)):
        return alignment
    raise _other_grid_error(path, where)


def _other_grid_error(path: Path, where: str) -> ValueError:
    return ValueError(
        f"{path} lies elsewhere {where}, or is on another grid than its image; resample it to the "
        "image's grid"
    )


def check_same_size(path: Path, size: Shape, image: Raster) -> None:
    """Refuse a companion file whose size is not the image's."""
    if size != image.size:
        expected = "image's height and width" if len(size) == 2 else "volume's shape"
        raise ValueError(
            f"the image is {format_size(image.size)} but {path} is {format_size(size)}; "
            f"it must have the {expected}"
        )


def _size_error(mask: Raster, image: Raster) -> ValueError:
    if image.dimensions == 3:
        return ValueError(
            f"{mask.stored.path}: has shape {mask.stored.shape}, which does not match the volume's "
            f"{image.stored.shape}; resample it, or correct the order of its axes"
        )
    return ValueError(
        f"the image is {format_size(image.size)} but {mask.stored.path} is "
        f"{format_size(mask.size)}; it must have the image's height and width, or be a smaller "
        "copy in the same proportions"
    )


def _has_same_extent(mask_size: Shape, size: Shape, to_mask: Any, axes: Shape) -> bool:
    """Return whether every corner of the image falls on the matching corner of the mask."""
    for corner in product((0, 1), repeat=len(size)):
        in_mask = to_mask @ [*np.multiply(corner, size), 1]
        for axis, mask_axis in enumerate(axes):
            step = to_mask[mask_axis, axis]
            expected = mask_size[mask_axis] * (corner[axis] if step > 0 else 1 - corner[axis])
            is_coarse = abs(step) * _MIN_DOWNSAMPLING < 1
            tolerance = _MAX_COARSE_CORNER_ERROR if is_coarse else _MAX_CORNER_ERROR
            if not abs(in_mask[mask_axis] - expected) <= tolerance:  # NaN fails too.
                return False
    return True


def _align_same_extent(mask_size: Shape, size: Shape, to_mask: Any, axes: Shape) -> Alignment:
    indices = []
    for axis, (side, mask_axis) in enumerate(zip(size, axes, strict=True)):
        step = to_mask[mask_axis, axis]
        if mask_size[mask_axis] == side:
            indices.append(np.arange(side)[:: 1 if step > 0 else -1])
        else:
            centres = to_mask[mask_axis, -1] + step * (np.arange(side) + 0.5)
            indices.append(centres.clip(0, mask_size[mask_axis] - 1).astype(np.intp))
    return Alignment(axes, tuple(indices))


def _align_same_grid(mask_size: Shape, size: Shape, to_mask: Any, axes: Shape) -> Alignment | None:
    """Align a mask whose pixels coincide with some of the image's. Return None for any other."""
    exact = np.zeros_like(to_mask)
    exact[axes, range(len(axes))] = np.sign(to_mask[axes, range(len(axes))])
    exact[:, -1] = to_mask[:, -1].round()
    corners = np.array([[*corner, 1] for corner in product(*((0, side) for side in size))])
    if not abs((to_mask - exact) @ corners.T).max() <= _MAX_GRID_ERROR:
        return None
    indices = []
    for axis, (side, mask_axis) in enumerate(zip(size, axes, strict=True)):
        centres = exact[mask_axis, -1] + exact[mask_axis, axis] * (np.arange(side) + 0.5)
        is_covered = (centres > 0) & (centres < mask_size[mask_axis])
        if not is_covered.any():
            return None
        indices.append(np.where(is_covered, centres, _UNCOVERED).astype(np.intp))
    return Alignment(axes, tuple(indices))


def _is_scaled_copy(mask_size: Shape, size: Shape) -> bool:
    """Return whether the sizes are equal, or one factor and rounding give the mask's sides."""
    if mask_size == size:
        return True
    if 0 in mask_size:
        return False
    factors = np.divide(size, mask_size)[-2:]
    if factors.min() < _MIN_DOWNSAMPLING:
        return False
    sides = list(zip(size, mask_size, strict=True))
    if len(sides) == 3 and size[0] == mask_size[0]:  # A volume's mask may keep all the slices.
        del sides[0]
    # Each side, rounded up or down, allows a range of factors. The ranges must overlap.
    lowest_factor = max(full / (small + 1) for full, small in sides)
    highest_factor = min(full / max(small - 1, 1e-9) for full, small in sides)
    if lowest_factor >= highest_factor:
        return False
    is_every_nth_pixel = all(-(-full // round(factors[0])) == small for full, small in sides)
    return is_every_nth_pixel or bool(factors.max() <= _MAX_ASPECT_ERROR * factors.min())


def _relative_position(mask: Raster, image: Raster) -> tuple[Any, str]:
    """Return `to_mask`, and a phrase for errors that names its kind, such as "on the map".

    `to_mask` is None unless both files state a position.
    """
    to_mask = _to_mask_in_patient(mask.stored.path, mask.grid.affine, image.grid.affine)
    if to_mask is not None and image.dimensions == 2:
        is_same_slice = abs(to_mask[0] @ [0.5, 0, 0, 1] - 0.5) <= _MAX_CORNER_ERROR
        to_mask = to_mask[1:, 1:] if is_same_slice else np.zeros((3, 3))  # Zeros align nothing.
    if to_mask is not None:
        return to_mask, "in the patient"
    to_mask = _to_mask_on_map(mask.georeferencing, image.georeferencing, image.size[-2:])
    if to_mask is not None and image.dimensions == 2:
        return to_mask, "on the map"
    if to_mask is not None and mask.size[0] == image.size[0]:  # A map does not locate the slices.
        slice_for_slice = np.eye(4)
        slice_for_slice[1:, 1:] = to_mask
        return slice_for_slice, "on the map"
    return _to_mask_in_specimen(mask, image), "in the specimen"


def _to_mask_in_patient(path: Path, mask_affine: Any, image_affine: Any) -> Any:
    """Return the 4×4 `to_mask` of two scans, or None if either affine is missing or a default."""
    if mask_affine is None or image_affine is None:
        return None
    # Programs that are given a bare array save it with the identity, in RAS or in LPS.
    if any(np.array_equal(mask_affine, np.diag([sign, sign, 1, 1])) for sign in (1, -1)):
        if not np.allclose(mask_affine, image_affine):
            warn(f"{path} has another affine, a default one; taking it voxel for voxel")
        return None
    to_voxel_indices = np.eye(4)[[2, 1, 0, 3]]  # An affine takes X, Y, Z, counted from a centre.
    to_voxel_indices[:3, 3] = -0.5
    return np.linalg.solve(mask_affine @ to_voxel_indices, image_affine @ to_voxel_indices)


def _to_mask_on_map(mask: Georeferencing, image: Georeferencing, size: Shape) -> Any:
    """Return the 3×3 `to_mask` that is exact at three corners, or None without two transforms."""
    if mask.transform is None or image.transform is None or not np.linalg.det(mask.transform):
        return None
    height, width = size
    corners = np.array([[0, width, 0], [0, 0, height], [1, 1, 1]])
    on_map = image.transform @ corners
    # Corners that cannot be converted to the mask's CRS become one point, which aligns nothing.
    if gdal.has_gdal():
        image_crs = image.as_rasterio_arguments()["crs"]
        mask_crs = mask.as_rasterio_arguments()["crs"]
        if image_crs and mask_crs and image_crs != mask_crs:
            reproject = import_module("rasterio.warp").transform
            try:
                with gdal.environment():
                    on_map[:2] = reproject(image_crs, mask_crs, *on_map[:2])
            except Exception:  # GDAL's errors have no public base class.
                on_map[:2] = 0
    elif mask.epsg and image.epsg and mask.epsg != image.epsg:
        on_map[:2] = 0
    to_mask = np.linalg.solve(mask.transform, on_map) @ np.linalg.inv(corners)
    return to_mask[np.ix_([1, 0, 2], [1, 0, 2])]  # from (column, row) to (row, column)


def _to_mask_in_specimen(mask: Raster, image: Raster) -> Any:
    """Return `to_mask` for a crop in OME-Zarr, which has a translation and the image's spacing."""
    if not mask.grid.origin or mask.size == image.size:
        return None
    to_mask = np.eye(image.dimensions + 1)
    for axis, letter in enumerate("ZYX"[-image.dimensions :]):
        spacing = image.grid.spacing.get(letter)
        if not spacing or not np.isclose(mask.grid.spacing.get(letter, 0) / spacing, 1):
            return None
        shift = image.grid.origin.get(letter, 0) - mask.grid.origin.get(letter, 0)
        to_mask[axis, -1] = shift / spacing
    return to_mask

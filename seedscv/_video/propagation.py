"""Moves the previous frame's labels into the current frame, by motion compensation.

Each superpixel has one translation. A *cell* is a rectangle of a few pixels.

`propagate_cells` works on the coarse grid of cells. It warps the labels forwards to decide which
superpixel's translation applies to each cell, and then looks backwards along that translation to
find the cell's label. Where the colour is predicted badly, as at an occlusion, the cell goes to the
nearby superpixel with the most similar colour. Otherwise background that an object uncovers would
keep the object's label.

`propagate_pixels` then applies the cells' translations to the full-resolution label map.

A superpixel is *static* if nothing has changed near it. A cell is *frozen* if it lies in a static
superpixel or outside the mask, and it then takes no part.
"""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._video.cells import Float32s, box_blur, l1_distance, sample_bilinear, take_clamped
from seedscv._video.frame import DownsampledFrame
from seedscv._video.motion import SuperpixelMotion
from seedscv._video.state import TrackingState

_MIN_RESIDUAL_TO_REASSIGN = 30
"""A cell may change its superpixel if its predicted colour is wrong by this L1 distance."""
_MAX_REASSIGNED_FRACTION = 0.06
"""At most this fraction of the cells is reconsidered. More suits violent motion, but is slower."""
_CANDIDATE_OFFSETS = np.array([(0, 2), (2, 0), (0, -2), (-2, 0)]).T
"""The offsets, in cells, at which other superpixels are sought for such a cell."""
_REASSIGNMENT_MARGIN = 10
"""Another superpixel must be closer in colour by this L1 distance. Higher gives steadier labels."""


@dataclass(frozen=True)
class PropagatedCells:
    """The cells after motion compensation. Every array is (rows, columns).

    Attributes
    ----------
    motion_labels : ndarray of int
        The previous labels, warped forwards. They say whose translation applies to each cell.
    warped_labels : ndarray of int
        The previous labels, warped backwards: the label that this translation brings to the cell.
    labels : ndarray of int
        `warped_labels` after two corrections: frozen cells are left out, and cells with a wrongly
        predicted colour are reassigned. It is -1 where no label is known.
    residual : ndarray of float
        The L1 distance between the actual and the predicted colour, averaged over 3×3 cells.
    is_frozen : ndarray of bool, or None
        The cells that are outside the mask or in a static superpixel. Their label here is -1.
    """

    motion_labels: Ints
    warped_labels: Ints
    labels: Ints
    residual: Float32s
    is_frozen: Bools | None


def _open_grid(image: Ints) -> tuple[Ints, Ints]:
    """Return the row and the column indices of a 2-D array, shaped to broadcast."""
    return np.arange(image.shape[0])[:, None], np.arange(image.shape[1])


def _warp_forwards(previous: TrackingState, motion: SuperpixelMotion) -> Ints:
    """Return the cell labels, moved by whole cells.

    All labels first move with the camera, which leaves no holes. The superpixels that move
    differently are then drawn on top, each with its own translation.
    """
    height, width = previous.cell_labels.shape
    camera_shift = np.rint(motion.camera_shift)
    down, right = camera_shift.astype(np.intp)
    warped = previous.cell_labels.take(np.arange(height) - down, 0, mode="clip")
    warped = warped.take(np.arange(width) - right, 1, mode="clip")

    moves_differently = l1_distance(motion.cell_shifts, camera_shift[:, None]) > 1
    # The label -1 indexes the appended last entry, so cells outside the mask are not drawn.
    sources = np.flatnonzero(np.append(moves_differently, False).take(previous.cell_labels))
    labels = previous.cell_labels.take(sources)
    shifts = np.rint(motion.cell_shifts).astype(np.intp)
    source_rows = sources // width
    rows = source_rows + shifts[0].take(labels)
    columns = sources - source_rows * width + shifts[1].take(labels)
    in_frame = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    warped.put((rows * width + columns)[in_frame], labels[in_frame])
    return np.asarray(warped)


def _badly_predicted_cells(cells: PropagatedCells) -> Ints:
    """Return the flat indices of the labelled cells with the highest residuals."""
    residuals = (cells.residual * (cells.labels >= 0)).ravel()
    indices = np.flatnonzero(residuals >= _MIN_RESIDUAL_TO_REASSIGN)
    limit = int(_MAX_REASSIGNED_FRACTION * residuals.size)
    if indices.size <= limit:
        return indices
    high_residuals = residuals.take(indices)
    # Keep the `limit` highest residuals, without those that tie with the next highest.
    threshold = np.partition(high_residuals, -limit - 1)[-limit - 1]
    return indices.compress(high_residuals > threshold)


def _reassign_by_colour(
    previous: TrackingState,
    frame: DownsampledFrame,
    motion: SuperpixelMotion,
    cells: PropagatedCells,
) -> None:
    """Give each badly predicted cell to the nearby superpixel of the closest colour, in place."""
    indices = _badly_predicted_cells(cells)
    rows, columns = np.divmod(indices, cells.labels.shape[1])
    row_offsets, column_offsets = _CANDIDATE_OFFSETS[..., None]
    nearby = take_clamped(cells.labels, rows + row_offsets, columns + column_offsets)
    candidates = np.vstack([cells.labels.take(indices), nearby])  # Row 0 is the current label.

    colours = frame.cell_colours.reshape(len(frame.cell_colours), -1).take(indices, 1)
    costs = l1_distance(previous.mean_colours.take(candidates, 1), colours[:, None])
    costs[0] -= _REASSIGNMENT_MARGIN
    costs[candidates < 0] = np.inf
    best = candidates[costs.argmin(axis=0), np.arange(indices.size)]
    cells.labels.put(indices, best)
    cells.motion_labels.put(indices, best)
    cells.warped_labels.put(indices, motion.warp_labels(previous, best, rows, columns))


def propagate_cells(
    previous: TrackingState,
    frame: DownsampledFrame,
    motion: SuperpixelMotion,
    is_frozen: Bools | None,
) -> PropagatedCells:
    """Label the cells of `frame`, except the frozen ones, from the previous frame's labels."""
    motion_labels = _warp_forwards(previous, motion)
    rows, columns = _open_grid(motion_labels)
    warped_labels = motion.warp_labels(previous, motion_labels, rows, columns)
    labels = warped_labels.astype(np.intp)
    if is_frozen is not None:
        # A cell whose warped label is static or masked keeps its previous label instead, so that
        # those areas do not spread. Cells that are themselves frozen then get -1.
        # The appended True is the entry for the label -1.
        comes_from_frozen = np.append(motion.is_static, True).take(labels)
        np.copyto(labels, previous.cell_labels, where=comes_from_frozen)
        labels[is_frozen] = OUTSIDE

    sources = previous.grid.coordinates - motion.cell_shifts.take(motion_labels, 1)
    predicted = sample_bilinear(previous.cell_colours, sources)
    residual = box_blur(l1_distance(predicted, frame.cell_colours))
    cells = PropagatedCells(motion_labels, warped_labels, labels, residual, is_frozen)
    _reassign_by_colour(previous, frame, motion, cells)
    return cells


def propagate_pixels(
    previous: TrackingState,
    frame: DownsampledFrame,
    motion: SuperpixelMotion,
    cells: PropagatedCells,
    final_cell_labels: Labels,
) -> Ints:
    """Return the full-resolution label map, given the final label of each cell.

    If motion brought that label to the cell, the cell copies its pixels from the previous label
    map, so that boundaries keep their detail. Any other cell is filled with its label.
    """
    copies_pixels = (final_cell_labels == cells.warped_labels) | (final_cell_labels < 0)
    # Column 0 of `shifts` is no translation, for the label -1. The superpixels' columns follow it.
    shifts = np.hstack([np.zeros((2, 1), np.intp), motion.pixel_shifts])
    shift_of_cell = cells.motion_labels + 1
    # For speed, the two cases share one array. An entry of 0 or more is the index of a shift, and a
    # negative entry is the bitwise complement of the label to fill the cell with.
    actions = np.where(copies_pixels, shift_of_cell, ~final_cell_labels)
    cell_rows, cell_columns = previous.grid.cell_of_pixel
    if frame.compiled:
        from seedscv._video.kernels import apply_cell_actions

        column_bounds = cell_columns.searchsorted(np.arange(actions.shape[1] + 1))
        moved = np.empty_like(previous.labels)
        apply_cell_actions(previous.labels, actions, shifts, cell_rows, column_bounds, moved)
        return moved
    pixel_actions = actions.take(cell_rows, 0).take(cell_columns, 1)
    down, right = shifts.take(pixel_actions, 1, mode="clip")
    rows, columns = _open_grid(previous.labels)
    moved = take_clamped(previous.labels, rows - down, columns - right)
    return np.where(pixel_actions < 0, ~pixel_actions, moved).astype(moved.dtype)

"""Moving each superpixel as one piece, and settling where they collide or part."""

from dataclasses import dataclass

import numpy as np

from seedscv._core.arrays import OUTSIDE, Bools, Ints, Labels
from seedscv._video.cells import Singles, at, blurred, distance, warped
from seedscv._video.frame import Frame
from seedscv._video.memory import Memory
from seedscv._video.motion import Motion

_DOUBT = 30
"""The surprise from which a cell's owner is in doubt."""
_MOST_DOUBTS = 0.06
"""The share of the cells that may be in doubt: accuracy in wild motion against time."""
_RIVALS = np.array([(0, 2), (2, 0), (0, -2), (-2, 0)]).T
"""Where, in cells, the other superpixels that may take such a cell are sought."""
_LOYALTY = 10
"""How much nearer in colour a rival must be than the superpixel that was carried there."""


@dataclass(frozen=True)
class Carried:
    """The cells after the move, each array (rows, columns).

    Attributes
    ----------
    movers, arrivals : ndarray of int
        The superpixel whose motion each cell follows, and the label which that brings to it.
    owners : ndarray of int
        The label that the cell should have, or -1 if none is known.
    surprise : ndarray of float
        The distance between the colours around the cell and those that were brought there.
    closed : ndarray of bool, or None
        The cells that are masked or at rest. They have no owner.
    """

    movers: Ints
    arrivals: Ints
    owners: Ints
    surprise: Singles
    closed: Bools | None


def _grid(image: Ints) -> tuple[Ints, Ints]:
    return np.arange(image.shape[0])[:, None], np.arange(image.shape[1])


def _thrown(last: Memory, motion: Motion) -> Ints:
    """The owners after each has moved by whole cells. Gaps hold what the camera's motion brings."""
    whole, (height, width) = np.rint(motion.shifts).astype(np.intp), last.owners.shape
    camera = np.rint(motion.camera)
    down, across = camera.astype(np.intp)
    thrown = last.owners.take(np.arange(height) - down, 0, mode="clip")
    thrown = thrown.take(np.arange(width) - across, 1, mode="clip")
    is_apart = np.append(distance(motion.shifts, camera[:, None]) > 1, False)
    places = np.flatnonzero(is_apart.take(last.owners))
    labels, rows = last.owners.take(places), places // width
    rows, columns = rows + whole[0].take(labels), places - rows * width + whole[1].take(labels)
    lands = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    thrown.put((rows * width + columns)[lands], labels[lands])
    return np.asarray(thrown)


def _in_doubt(carried: Carried) -> Ints:
    """The places of the most surprising cells."""
    doubt = (carried.surprise * (carried.owners >= 0)).ravel()
    places, most = np.flatnonzero(doubt >= _DOUBT), int(_MOST_DOUBTS * doubt.size)
    if places.size <= most:
        return places
    doubts = doubt.take(places)
    return places.compress(doubts > np.partition(doubts, -most - 1)[-most - 1])


def _settle(last: Memory, planes: Singles, motion: Motion, carried: Carried) -> None:
    """Give each cell that is in doubt to the superpixel nearby whose colour is most like it."""
    places, owners = _in_doubt(carried), carried.owners
    rows, columns = np.divmod(places, owners.shape[1])
    rivals = at(owners, rows + _RIVALS[0, :, None], columns + _RIVALS[1, :, None])
    offers = np.vstack([owners.take(places), rivals])
    colours = planes.reshape(len(planes), -1).take(places, 1)
    costs = distance(last.colours.take(offers, 1), colours[:, None])
    costs[0] -= _LOYALTY
    costs[offers < 0] = np.inf
    winners = offers[costs.argmin(axis=0), np.arange(places.size)]
    owners.put(places, winners)
    carried.movers.put(places, winners)
    carried.arrivals.put(places, motion.arrivals(last, winners, rows, columns))


def carry_cells(last: Memory, frame: Frame, motion: Motion, closed: Bools | None) -> Carried:
    """Move the labels of the cells."""
    movers = _thrown(last, motion)
    arrivals = motion.arrivals(last, movers, *_grid(movers))
    owners = arrivals.astype(np.intp)
    if closed is not None:
        # Nothing comes out from under a mask or a superpixel at rest.
        np.copyto(owners, last.owners, where=np.append(motion.resting, True).take(owners))
        owners[closed] = OUTSIDE
    brought = warped(last.planes, last.cells.places - motion.shifts.take(movers, 1))
    carried = Carried(movers, arrivals, owners, blurred(distance(brought, frame.planes)), closed)
    _settle(last, frame.planes, motion, carried)
    return carried


def carry_pixels(
    last: Memory, frame: Frame, motion: Motion, carried: Carried, owners: Labels
) -> Ints:
    """The labels of the pixels, given the final owners of the cells.

    A cell whose owner arrived there takes the last frame's pixels along, so that boundaries keep
    their detail. Any other is filled with its owner.
    """
    keeps_detail = (owners == carried.arrivals) | (owners < 0)
    # From 0 up, the column of `steps` to move by; below 0, the complement of the label to fill in.
    orders = np.where(keeps_detail, carried.movers + 1, ~owners)
    steps = np.hstack([np.zeros((2, 1), np.intp), motion.steps])
    row_of, column_of = last.cells.owners
    if frame.compiled:
        from seedscv._video.kernels import move_pixels

        edges = column_of.searchsorted(np.arange(owners.shape[1] + 1))
        moved = np.empty_like(last.labels)
        move_pixels(last.labels, orders, steps, row_of, edges, moved)
        return moved
    orders, (rows, columns) = orders.take(row_of, 0).take(column_of, 1), _grid(last.labels)
    down, across = steps.take(orders, 1, mode="clip")
    moved = at(last.labels, rows - down, columns - across)
    return np.where(orders < 0, ~orders, moved).astype(moved.dtype)

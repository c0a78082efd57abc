"""Moving each superpixel as one piece, and settling where they collide or part."""

from dataclasses import dataclass

import numpy as np

from seedscv._video.cells import Singles, at, blurred, distance, warped
from seedscv._video.memory import Memory
from seedscv._video.motion import Motion, camera_shift
from seedscv_reference.arrays import OUTSIDE, Bools, Ints, Labels

_DOUBT = 30
"""The surprise from which a cell's owner is in doubt."""
_MOST_DOUBTS = 0.1
"""The share of the cells that may be in doubt: accuracy in wild motion against time."""
_RIVALS = np.array([(0, 2), (2, 0), (0, -2), (-2, 0), (4, 4), (4, -4), (-4, 4), (-4, -4)]).T
"""Where, in cells, the other superpixels that may take such a cell are sought."""
_PER_CELL_AWAY, _UNCLAIMED, _MOST_MISMATCH = 2, 15, 50
"""What a rival pays beside its distance in colour: for lying away, for not moving onto the cell,
and at most for what its motion would bring there."""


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
    """

    movers: Ints
    arrivals: Labels
    owners: Ints
    surprise: Singles


def _grid(image: Ints) -> tuple[Ints, Ints]:
    return np.arange(image.shape[0])[:, None], np.arange(image.shape[1])


def _thrown(last: Memory, shifts: Singles) -> Ints:
    """The owners after each has moved by whole cells. Gaps hold what the camera's motion brings."""
    whole, (height, width) = np.rint(shifts).astype(np.intp), last.owners.shape
    camera = np.rint(camera_shift(shifts))
    down, across = camera.astype(np.intp)
    thrown: Ints = last.owners.take(np.arange(height) - down, 0, mode="clip")
    thrown = thrown.take(np.arange(width) - across, 1, mode="clip")
    is_apart = np.append(distance(shifts, camera[:, None]) > 1, False)
    places = np.flatnonzero(is_apart.take(last.owners))
    labels, rows = last.owners.take(places), places // width
    rows, columns = rows + whole[0].take(labels), places - rows * width + whole[1].take(labels)
    lands = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    thrown.put((rows * width + columns)[lands], labels[lands])
    return thrown


def _in_doubt(carried: Carried, shifts: Singles) -> Ints:
    """The places of the cells that are surprising, or lie between superpixels that part."""
    doubt = (carried.surprise * (carried.owners >= 0)).ravel()
    strays = np.flatnonzero((carried.movers != carried.owners) & (carried.owners >= 0))
    one, other = (shifts.take(x.take(strays), 1) for x in (carried.movers, carried.owners))
    doubt[strays[distance(one, other) > 1]] += _DOUBT
    places, most = np.flatnonzero(doubt >= _DOUBT), int(_MOST_DOUBTS * doubt.size)
    if places.size <= most:
        return places
    doubts = doubt.take(places)
    return places.compress(doubts > np.partition(doubts, -most - 1)[-most - 1])


def _settle(last: Memory, planes: Singles, motion: Motion, carried: Carried) -> None:
    """Give each cell that is in doubt to the superpixel nearby that explains it best."""
    places, owners = _in_doubt(carried, motion.shifts), carried.owners
    rows, columns = np.divmod(places, owners.shape[1])
    own = owners.take(places)
    offers = np.vstack([own, at(owners, rows + _RIVALS[0, :, None], columns + _RIVALS[1, :, None])])
    is_offer = (offers != own) & (offers >= 0)
    is_offer[0] = is_offer.any(axis=0)
    offered = np.flatnonzero(is_offer)
    option = offered // max(places.size, 1)
    cell, labels = offered - option * places.size, offers.take(offered)
    down, across = rows.take(cell), columns.take(cell)

    colours = planes.reshape(len(planes), -1).take(places, 1).take(cell, 1)
    shifts = np.rint(motion.shifts).astype(np.intp).take(labels, 1)
    mismatch = distance(at(last.planes, down - shifts[0], across - shifts[1]), colours)
    cost = distance(last.colours.take(labels, 1), colours) + np.minimum(mismatch, _MOST_MISMATCH)
    cost += np.float32(_UNCLAIMED) * (motion.arrivals(last, labels, down, across) != labels)
    cost += np.append(0, _PER_CELL_AWAY * np.hypot(*_RIVALS)).astype(np.float32).take(option)
    costs = np.full(offers.shape, np.inf, np.float32)
    costs.put(offered, cost)

    winners = offers[costs.argmin(axis=0), np.arange(places.size)]
    owners.put(places, winners)
    carried.movers.put(places, winners)
    carried.arrivals.put(places, motion.arrivals(last, winners, rows, columns))


def carry_cells(
    last: Memory, planes: Singles, motion: Motion, resting: Bools, closed: Bools | None
) -> Carried:
    """Move the labels of the cells. Those that are closed, by a mask or by rest, get none."""
    movers = _thrown(last, motion.shifts)
    arrivals = motion.arrivals(last, movers, *_grid(movers))
    owners = arrivals.astype(np.intp)
    if closed is not None:
        # Nothing comes out from under a mask or a superpixel at rest.
        np.copyto(owners, last.owners, where=np.append(resting, True).take(owners))
        owners[closed] = OUTSIDE
    sources = last.cells.places - motion.shifts.take(movers, 1)
    brought = warped(last.planes, sources)
    carried = Carried(movers, arrivals, owners, blurred(distance(brought, planes)))
    _settle(last, planes, motion, carried)
    return carried


def carry_pixels(
    last: Memory, motion: Motion, carried: Carried, owners: Labels, goes_on: Bools, compiled: bool
) -> Labels:
    """The labels of the pixels, given the final owners of the cells.

    A cell whose owner arrived there takes the last frame's pixels along, so that boundaries keep
    their detail. Any other is filled with its owner. `last.count` stands for no label.
    """
    keeps_detail = (owners == carried.arrivals) | (owners < 0)
    movers = np.where(keeps_detail, carried.movers + 1, -1)
    fillers = np.where(owners < 0, np.int32(last.count), owners)
    # Both have a first entry for the outside.
    steps, goes_on = np.pad(motion.steps, ((0, 0), (1, 0))), np.append(False, goes_on)
    row_of, column_of = last.cells.owners
    if compiled:
        from seedscv._video.kernels import move_pixels

        moved, edges = (
            np.empty_like(last.labels),
            column_of.searchsorted(range(owners.shape[1] + 1)),
        )
        move_pixels(last.labels, goes_on, steps, movers, fillers, row_of, edges, moved)
        return moved
    movers, fillers = (cells.take(row_of, 0).take(column_of, 1) for cells in (movers, fillers))
    rows, columns = _grid(last.labels)
    moved = at(last.labels, rows - steps[0].take(movers), columns - steps[1].take(movers))
    return np.where((movers >= 0) & goes_on.take(moved + 1), moved, fillers)

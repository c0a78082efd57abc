"""One frame's labels from the last frame's: move, renew, mend and climb."""

from dataclasses import replace

import numpy as np

from seedscv._engines import choice, climbing
from seedscv._engines.job import Job
from seedscv._prepare.binning import LazyScene
from seedscv._video.carrying import carry_cells, carry_pixels
from seedscv._video.cells import Cells, Singles, planes_of
from seedscv._video.change import at_rest, in_new_light
from seedscv._video.memory import Memory
from seedscv._video.mending import mend
from seedscv._video.motion import Motion, shifts_of
from seedscv._video.renewing import renew
from seedscv_reference.arrays import OUTSIDE, Bools, Labels
from seedscv_reference.climb import climb_from, last_labels
from seedscv_reference.hierarchy import Lattice, Partition
from seedscv_reference.scene import Scene
from seedscv_reference.start import Start


def _climbed(labels: Labels, moving: Bools, job: Job, compiled: bool) -> Labels:
    """Sweep the pixels of the moving labels. The others must be outside."""
    settings, count = climbing.settings_for(job.options, climbing.smoothing_for(job)), moving.sum()
    # Blocks would undo the carried detail, and shelter would keep covered superpixels alive.
    settings = replace(settings, levels=1, shelter=False)
    if count < moving.size:
        labels = np.append(moving.cumsum() - 1, OUTSIDE).astype(np.int32).take(labels)
    grid = Lattice(*job.scene.shape, 1, 1)
    # The climb keeps a superpixel above a share of this size, which newcomers must get under.
    is_round = settings.compactness or settings.prior in ("compact", "combined")
    size = max(job.area // job.count // (1 if is_round else 5), 1)
    start = Start(Partition.of_pixels(labels), int(count), grid, size)
    climber = climbing.climber_for(compiled, job.workspace)
    labels = last_labels(climb_from(job.scene, start, settings, job.deadline, climber))
    if count < moving.size:
        labels = np.append(np.flatnonzero(moving), OUTSIDE).astype(np.int32).take(labels)
    return labels


def _moved(
    last: Memory, job: Job, thumbnail: Scene, planes: Singles, shifts: Singles, resting: Bools
) -> Memory:
    """The next frame, in which the labels at rest stay as they are."""
    compiled, cells, shifts = choice.is_compiled(job), last.cells, shifts * ~resting
    exact = shifts * cells.size + last.remainders
    motion = Motion(shifts, np.rint(exact).astype(np.intp))
    # Superpixels at rest are set aside as if they were masked.
    held = np.append(resting, False).take(last.labels) if resting.any() else None
    shut = held
    if job.mask is not None or last.mask is not None:
        shut = np.zeros(job.scene.shape, bool) if job.mask is None else ~job.mask
        shut = shut if held is None else shut | held
    closed = None if shut is None else cells.sample(shut)

    carried = carry_cells(last, planes, motion, resting, closed)
    renewal = renew(last, thumbnail, planes, carried, shifts, resting, closed, compiled)
    labels = carry_pixels(last, motion, carried, renewal.owners, ~(resting | renewal.new), compiled)
    if shut is not None:
        np.copyto(labels, OUTSIDE, where=shut)
    renewal.new[mend(labels, ~resting, job.scene, renewal.colours, compiled)] = True
    labels = _climbed(labels, ~resting, job, compiled)
    if held is not None:
        np.copyto(labels, last.labels, where=held)
    remainders = (exact - np.rint(exact)) * ~renewal.new
    last = replace(last, mask=job.mask, colours=renewal.colours, remainders=remainders)
    return last.after(labels, planes, resting, renewal.new)


def _are_equal(mask: Bools | None, other: Bools | None) -> bool:
    return mask is other if mask is None or other is None else np.array_equal(mask, other)


def _followed(last: Memory, job: Job, thumbnail: Scene, planes: Singles) -> Memory | None:
    """The next frame, or None if it is unrelated to the last."""
    is_same_ground = last.count == job.count and _are_equal(last.mask, job.mask)
    last = last.for_count(job.count)
    shifts = shifts_of(last, planes)
    if (lit := in_new_light(last, planes, shifts)) is None:
        return None
    last, noise = lit
    resting = at_rest(last, planes, shifts, noise) if is_same_ground else np.zeros(last.count, bool)
    if resting.all():
        return replace(last, new=~resting)
    return _moved(last, job, thumbnail, planes, shifts, resting)


def next_frame(last: Memory | None, job: Job) -> Memory:
    """Segment a frame: on from the last if that is related to it, and otherwise afresh."""
    scene = job.scene
    if last is not None and (*last.labels.shape, len(last.planes)) != scene.colours.shape:
        last = None
    cells = last.cells if last else Cells.for_superpixels(scene.shape, job.area / job.count)
    thumbnail = LazyScene(cells.average(scene.colours, job.mask), scene.weights)
    planes = planes_of(thumbnail.colours, scene.weights)
    if last is not None and (followed := _followed(last, job, thumbnail, planes)):
        return followed
    return Memory.of(choice.run(job, opencv_first=False), job.mask, cells, planes)

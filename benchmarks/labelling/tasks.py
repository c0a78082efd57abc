"""Labelling tasks to train on: from BSDS500 train, generated scenes and generated volumes.

Each task is an image with several paintings, in the styles of `painting` and of a given simulator.
"""

import runpy
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage

import seedscv
from benchmarks import phantoms
from benchmarks.labelling import painting, scenes

_SCENE_COUNTS = {
    scenes.tissue: 45,
    scenes.membranes: 35,
    scenes.street: 35,
    scenes.fluorescent_cells: 25,
    scenes.land_cover: 25,
    scenes.rare_objects: 30,
    scenes.multiplexed_cells: 20,
    scenes.oriented_fibres: 15,
}
_CARVING_SCENE_COUNTS = {scenes.electron_cells: 25, scenes.outlined_cells: 20}
_CARVINGS_PER_SCENE = 8
_VOLUMES_PER_PHANTOM = 5
_PAINTING_ROUNDS = {"membranes": 3, "volumes": 3}
"""These kinds of task are few and unlike the rest, so each is painted more often."""


class Task(NamedTuple):
    """An image or a volume. `truth` has classes from 1, and 0 for void. A volume has a spacing."""

    kind: str
    values: np.ndarray
    truth: np.ndarray
    spacing: tuple | None = None

    def labeller(self, n_segments=None, **options):
        if self.spacing is None:
            return seedscv.Labeller(self.values, n_segments, **options)
        return seedscv.Labeller.of_volume(self.values, n_segments, spacing=self.spacing, **options)


class Painting(NamedTuple):
    """Strokes on a task's image, and the classes that they are meant to give."""

    style: str
    strokes: np.ndarray
    truth: np.ndarray


def load_simulator(path):
    """Return the functions of the script that simulates strokes, by name."""
    return runpy.run_path(str(path))


def on_slices(truth, paint_plane):
    """Paint an image, or three evenly spaced slices of a volume, with ``paint_plane(truth, z)``."""
    if truth.ndim == 2:
        return paint_plane(truth, 0)
    strokes = np.zeros(truth.shape, np.int32)
    for depth in np.arange(1, 4) * len(truth) // 4:
        strokes[depth] = paint_plane(truth[depth], depth)
    return strokes


def strokes_for(truth, seed, scribbles):
    """Return the simulator's strokes for an image or a volume."""
    return on_slices(truth, lambda plane, depth: scribbles(plane, seed + depth))


def large_regions(regions, share):
    """Number the regions that cover more than a share of the image from 1, and the rest 0."""
    regions = regions.astype(np.intp) - regions.min() + 1
    return np.where(np.bincount(regions.ravel())[regions] > share * regions.size, regions, 0)


def paintings_of(truth, scribbles, rng):
    """Paint a task twice with the simulator, and in two other styles with a random effort."""
    seeds = rng.integers(2**30, size=2)
    paintings = [
        Painting("scribbles", strokes_for(truth, seed, scribbles), truth) for seed in seeds
    ]
    for style in rng.choice(list(painting.STYLES), 2, replace=False):
        effort = np.exp(rng.uniform(-1.3, 0.8))

        def paint_plane(plane, _, style=style, effort=effort):
            return painting.paint(plane, style, rng, effort)

        paintings.append(Painting(style, on_slices(truth, paint_plane), truth))
    return paintings


def carving_of(cells, rng):
    """Mark one or two cells of a map of cells, and the cells around them. Walls have the label 0.

    Usually the neighbours share the class of the background, as do all the unmarked cells.
    Otherwise each marked cell has a class of its own, and the unmarked cells are void.
    """
    sizes = np.bincount(cells.ravel())
    candidates = 1 + np.flatnonzero(sizes[1:] >= np.median(sizes[1:]))
    targets = rng.choice(candidates, rng.choice([1, 1, 2]))
    reach = 2 * rng.integers(8, 22) + 1
    is_near = ndimage.maximum_filter(np.isin(cells, targets), reach) & (cells > 0)
    marked = np.unique(cells[is_near])
    classes = np.zeros(sizes.size, int)
    if rng.random() < 0.2:
        classes[marked[:12]] = 1 + np.arange(marked[:12].size)
        truth = classes[cells]
    else:
        classes[marked] = 2
        classes[targets] = 1
        truth = np.where(cells > 0, 2 - np.isin(cells, targets), 0)
    style = rng.choice(["points", "dabs", "dabs", "short lines"])
    return Painting(style, painting.paint_instances(cells, classes, style, rng), truth)


def _photograph_tasks(samples, rng):
    """Yield each photograph's regions, and either one object of it or its smaller regions."""
    for sample in samples:
        people = sample.segments
        yield Task("regions", sample.image, large_regions(people[0], 0.01))
        regions = large_regions(people[rng.integers(1, len(people))], 0.001)[:, ::-1]
        image = sample.image[:, ::-1]
        if rng.random() < 0.3:
            image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        shares = np.bincount(regions.ravel()) / regions.size
        objects = 1 + np.flatnonzero((shares[1:] > 0.03) & (shares[1:] < 0.5))
        choice = rng.random()
        if objects.size and choice < 0.3:
            yield Task("cut-out", image, 1 + (regions == rng.choice(objects)))
        elif np.count_nonzero(shares) < 20 and choice > 0.7:
            yield Task("details", image, regions)


def _generated_tasks(photographs, rng):
    for scene, count in _SCENE_COUNTS.items():
        for _ in range(count):
            yield Task(scene.__name__, *scene(rng, photographs))
    for seed in range(_VOLUMES_PER_PHANTOM):
        for phantom in phantoms.ct, phantoms.nuclei, phantoms.membranes, phantoms.mri:
            values, truth, spacing = phantom(seed)
            truth = large_regions(truth > 0 if phantom is phantoms.nuclei else truth, 0.003)
            yield Task("volumes", values, truth, spacing)


def training_tasks(samples, scribbles, rng):
    """Yield each task with its list of paintings."""
    photographs = [sample.image for sample in samples]
    for tasks in _photograph_tasks(samples, rng), _generated_tasks(photographs, rng):
        for task in tasks:
            rounds = range(_PAINTING_ROUNDS.get(task.kind, 1))
            yield task, [each for _ in rounds for each in paintings_of(task.truth, scribbles, rng)]
    for scene, count in _CARVING_SCENE_COUNTS.items():
        for _ in range(count):
            task = Task(scene.__name__, *scene(rng, photographs))
            yield task, [carving_of(task.truth, rng) for _ in range(_CARVINGS_PER_SCENE)]

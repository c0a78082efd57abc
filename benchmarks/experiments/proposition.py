"""Measure how often the SEEDS paper's Proposition 1 agrees with the exact energy.

The proposition says that moving a block or pixel raises the colour energy H if its histogram
intersects the target superpixel's more than its own. Before each sweep of a real run, random moves
are judged by that rule, by the exact change in H, and by the change that the proof assumes.
"""

import itertools
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.experiments import as_published
from benchmarks.experiments.measuring import COUNT
from seedscv_reference import BASELINES, colour_term, moves, schedules
from seedscv_reference.extensions.deadline import Deadline
from seedscv_reference.extensions.main_loop import optimise
from seedscv_reference.extensions.numpy_optimiser import NumpyOptimiser

IMAGES = 25
PROPOSALS_PER_SWEEP = 100
_ROUNDING = 1e-12
"""A change of H below this is a tie that floating point has blurred."""


class Verdicts(NamedTuple):
    """Whether one move raises the energy, by each of three rules."""

    intersection: bool
    exact: bool
    equal_sizes: bool


def gain_at_equal_sizes(state, cell, target):
    """The change in H as the proof takes it, as if both superpixels kept one and the same size.

    Σ (n + m)² + Σ (k − m)² − Σ n² − Σ k² = 2 m · (n − k + m), for counts m that go from k to n.
    """
    moved = state.cell_histograms(cell)[0]
    source, destination = state.histograms[[state.labels[cell][0], target]]
    return 2 * int(moved @ (destination - source + moved))


def verdicts_on(state, cell, target):
    return Verdicts(
        schedules.score_gain(state, cell, target) > 0,
        moves.exact_gain(state, cell, target, gamma=0) > _ROUNDING,
        gain_at_equal_sizes(state, cell, target) > 0,
    )


class AuditedOptimiser(NumpyOptimiser):
    """Before each sweep, evaluates some random proposals without making them."""

    def __init__(self, verdicts_by_level, *arguments):
        super().__init__(*arguments)
        self._verdicts_by_level = verdicts_by_level
        self._sampler = np.random.default_rng(0)

    def sweep(self):
        sample = itertools.islice(schedules.proposals(self, self._sampler), PROPOSALS_PER_SWEEP)
        self._verdicts_by_level[self.stage.level] += [verdicts_on(self, *move) for move in sample]
        return super().sweep()


def audit(binning, sample):
    """Return, for each level of one run, the verdicts and whether each sweep raised H.

    The run has no prior, so H is the whole energy.
    """
    verdicts, rises = defaultdict(list), defaultdict(list)
    scene = as_published.scene_of(sample.image, binning=binning)
    audited = partial(AuditedOptimiser, verdicts)
    energies = [
        (progress.level, colour_term(progress.optimiser.label_map(), scene.bins))
        for progress in optimise(
            scene, COUNT, BASELINES["SEEDS"], Deadline(), make_optimiser=audited
        )
    ]
    for (_, before), (level, after) in itertools.pairwise(energies):
        rises[level].append(after > before)
    return verdicts, rises


def summarise(verdicts, rises):
    accepted, gains, gains_at_equal_sizes = np.array(verdicts, bool).reshape(-1, 3).T
    samples = accepted == gains, accepted == gains_at_equal_sizes, gains[accepted], rises
    return [f"{len(verdicts):,}", *(f"{np.mean(one):.0%}" if len(one) else "" for one in samples)]


def pooled(per_image, level):
    return [one for by_level in per_image for one in by_level[level]]


def run(dataset, report):
    dataset = dataset.at_most(IMAGES)
    rows = []
    for binning in as_published.BINNINGS:
        verdicts, rises = zip(*dataset.map(partial(audit, binning)), strict=True)
        for level in sorted(set().union(*verdicts)):
            shares = summarise(pooled(verdicts, level), pooled(rises, level))
            rows.append([binning, f"blocks, level {level}" if level else "pixels", *shares])
    report.table(
        "proposition",
        ["Bins", "Moves", "Proposals", "Agree", "At equal sizes", "Good moves", "Good sweeps"],
        rows,
        f"Up to {PROPOSALS_PER_SWEEP} random proposals before each sweep, with {COUNT} superpixels "
        f"on {dataset}. Level 1 has the smallest blocks.",
    )

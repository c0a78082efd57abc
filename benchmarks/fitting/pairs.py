"""The pairs met while merging an example, and what merging each would really have cost."""

import numpy as np

from seedscv._core.options import Options
from seedscv._core.workspace import Workspace
from seedscv._engines import opencv, own
from seedscv._merging import score
from seedscv._merging.costs import EvenCost
from seedscv._merging.graph import Graph, sums_by
from seedscv._merging.merger import Fine
from seedscv._merging.rounds import Steps, merge
from seedscv._segment.pipeline import check_inputs, make_job
from seedscv_reference.extensions.deadline import Deadline

_PAIRS_A_ROUND = 400
_LAST_COUNT = 12
_FINE_SIZES = (40, 90)
_SUPERPIXEL_SIZES = (300, 1600)


def start_of(example, network, rng):
    """Fine superpixels from either engine, and how much of each true segment each one holds."""
    options = Options(color=example.color, preset="accurate")
    inputs = check_inputs(example.image, None, None, None, options)
    area = example.truths[0].size
    job = make_job(
        inputs, int(area / rng.uniform(*_SUPERPIXEL_SIZES)), options, Deadline(), Workspace()
    )
    found = opencv.fine_labels(job) if rng.random() < 0.35 else None
    if found is None:
        count = int(area / rng.uniform(*_FINE_SIZES))
        found = own.fine_labels(job, count, compiled=True), count
    fine = Fine.of(found[0], job.scene, None, found[1], network)
    labels, overlaps = fine.painter.paint(np.arange(fine.graph.count)).ravel(), []
    for truth in example.truths:
        segments = np.unique(truth, return_inverse=True)[1].ravel().astype(np.int64)
        table = np.bincount(
            segments * fine.graph.count + labels, None, (segments.max() + 1) * fine.graph.count
        )
        overlaps.append(table.reshape(-1, fine.graph.count))
    return fine, overlaps


def pairs_of(example, network, rng):
    """The inputs of some pairs, (pairs, INPUTS), and the share that each would mislabel."""
    fine, overlaps = start_of(example, network, rng)
    count = rng.choice([_LAST_COUNT, 100, 200])
    risk = fine.risk
    even, seen, losses = EvenCost(risk, count, fine.graph.sizes.sum() / count), [], []

    def cost(graph, smaller, larger):
        chosen = rng.permutation(smaller.size)[:_PAIRS_A_ROUND]
        seen.append(
            score.inputs(graph, smaller, larger, risk.weights, risk.halvings)[:-1, chosen].T
        )
        parts = [(table[:, smaller[chosen]], table[:, larger[chosen]]) for table in overlaps]
        lost = [one.max(0) + other.max(0) - (one + other).max(0) for one, other in parts]
        losses.append(np.mean(lost, axis=0) / graph.sizes[smaller[chosen]])
        return even(graph, smaller, larger)

    def grouped(graph, group, groups):
        overlaps[:] = [sums_by(group, table, groups) for table in overlaps]
        return Graph.grouped(graph, group, groups)

    merge(fine.graph, min(count, fine.graph.count // 2), cost, Steps(grouped=grouped))
    return np.concatenate(seen), np.concatenate(losses).astype(np.float32)

"""Cutting an image of flat regions exactly.

A hill climb leaves a tooth or a sliver here and there, and cannot move a label to where it is
needed. Where an image is nothing but flat zones and light noise, the zones themselves are found,
and superpixels are cut along them.
"""

import numpy as np

from seedscv._core.cv import load_cv2
from seedscv._merging.graph import Graph
from seedscv._merging.pixels import CHANNELS, graph_of_runs
from seedscv._merging.rounds import merge
from seedscv._merging.variation import Variation
from seedscv_reference.arrays import OUTSIDE, Bools, Bytes, Floats, Ints, Labels
from seedscv_reference.counting import SPECK, split_largest
from seedscv_reference.pieces import components, connected_pieces, find_runs, pieces_of_runs

_SHARP = 1.67
"""The least `Variation.sharpness` of flat zones: noise has √3, a step 2, a photograph under 1.6."""
_LOUDEST = 64
"""Neighbours that differ by this much on average, in the weights of a scene, are not flat."""
_NOISE_QUANTILE, _NOISE_SPAN = 0.8, 1.6
"""Neighbours are linked within this multiple of this quantile of all steps: two deviations."""
_FLAT = 0.35
"""Half of the pixels must be within this share of that tolerance of their stretch's mean."""
_SMALLEST_ZONE, _AMPLE = 12, 0.45
"""A zone counts from so many pixels if it is thicker than a line, and always from this share of a
mean superpixel."""
_ATTEMPTS = 4
"""Merging slivers away and splitting to make up for them can leave new ones."""
_COVERED = 0.9
"""The share of the image that zones must cover. The rest is noise, and joins the likeliest zone."""


def cut_along_flats(
    labels: Labels, colours: Bytes, mask: Bools | None, count: int, variation: Variation
) -> Labels:
    """As many superpixels, none across two flat zones. Any other image keeps its labels."""
    if variation.sharpness < _SHARP or variation.roughness > _LOUDEST * colours.shape[2]:
        return labels
    tolerance = _tolerance(variation)
    zones = None if tolerance is None else _zones(colours, mask, tolerance, count)
    if zones is None:
        return labels
    for _ in range(_ATTEMPTS):
        labels, present = _merged_within(zones, labels, colours, count, no_specks=True)
        if present >= count:
            return labels
        while present < count:
            labels, present = connected_pieces(split_largest(labels, present, count - present))
    return _merged_within(zones, labels, colours, count, no_specks=False)[0]


def _merged_within(
    zones: Labels, labels: Labels, colours: Bytes, count: int, no_specks: bool
) -> tuple[Labels, int]:
    """Cut labels along the zones, and merge the pieces of each down to `count` or fewer in all."""
    names = int(labels.max()) + 1
    runs = find_runs(np.where(labels < 0, OUTSIDE, zones.astype(np.int64) * names + labels))
    piece, pieces = pieces_of_runs(runs)
    graph, zone = graph_of_runs(runs, piece, pieces, colours), np.empty(pieces + 1, np.int64)
    zone[piece] = runs.labels // names
    kept = zone[graph.first] == zone[graph.second]
    within = Graph(graph.regions[:1], graph.first[kept], graph.second[kept], graph.borders[:, kept])
    merges = merge(within, count, _by_size)
    if no_specks:
        owners = merges.owners(count)
        one, other = owners[within.first], owners[within.second]
        is_speck = np.bincount(owners, graph.sizes) < SPECK * graph.sizes.sum() / count
        if specks := np.count_nonzero(is_speck[np.union1d(one[one != other], other[one != other])]):
            count -= int(specks)
            merges = merge(within, count, _by_size)
    owners = np.append(merges.owners(count), OUTSIDE)
    return runs.paint(owners[piece]), pieces - merges.smaller.size


def _by_size(graph: Graph, smaller: Ints, larger: Ints) -> Floats:
    return np.asarray(graph.sizes[smaller] * (graph.sizes[smaller] + graph.sizes[larger]))


def _tolerance(variation: Variation) -> Ints | None:
    """How far neighbours in a zone may differ in each channel; None if the sample is not flat."""
    values = variation.pixels().astype(np.int16)
    if len(values) < 2:
        return None
    steps = abs(np.diff(values, axis=0))
    ordered = np.sort(steps.T, kind="stable")
    has_noise = ordered[:, len(steps) * 2 // 5].any()
    tolerance = (_NOISE_SPAN * has_noise * ordered[:, int(len(steps) * _NOISE_QUANTILE)]).astype(
        int
    )
    stretch = np.append(0, (steps > 2 * tolerance + 2).any(axis=1).cumsum())
    lengths = np.bincount(stretch)
    for channel, limit in zip(values.T, _FLAT * (tolerance + 1) + 0.5, strict=True):
        means = np.bincount(stretch, channel) / lengths
        if 2 * np.count_nonzero(abs(channel - means[stretch]) > limit) > channel.size:
            return None
    return np.asarray(tolerance + 1)


def _linked(one: Bytes, other: Bytes, tolerance: Ints) -> Bools:
    if not one.size:
        return np.zeros(one.shape[:2], bool)
    gaps = load_cv2().absdiff(one, other).reshape(one.shape)
    close = [gaps[..., channel] <= most for channel, most in enumerate(tolerance.tolist())]
    return np.asarray(np.logical_and.reduce(close))


def _patches(colours: Bytes, mask: Bools | None, tolerance: Ints) -> Labels:
    """Number the sets of pixels that are linked through neighbours of nearly the same colour."""
    across = _linked(colours[:, 1:], colours[:, :-1], tolerance)
    down = _linked(colours[1:], colours[:-1], tolerance)
    if mask is not None:
        across &= mask[:, 1:] == mask[:, :-1]
        down &= mask[1:] & mask[:-1]
    begins = np.ones(colours.shape[:2], bool)
    begins[:, 1:] = ~across
    run = begins.cumsum(dtype=np.int32).reshape(begins.shape) - 1
    down[:, 1:] &= ~(down[:, :-1] & across[1:] & across[:-1])  # one link for two runs is enough
    patch = components(int(run[-1, -1]) + 1, run[:-1][down], run[1:][down])[0]
    patches = patch.astype(np.int32).take(run)
    return patches if mask is None else np.where(mask, patches, np.int32(OUTSIDE))


def _zones(colours: Bytes, mask: Bools | None, tolerance: Ints, count: int) -> Labels | None:
    """The flat zone of each pixel; None unless `count` superpixels can follow them all."""
    runs = find_runs(_patches(colours, mask, tolerance))
    piece, pieces = pieces_of_runs(runs)
    graph = graph_of_runs(runs, piece, pieces, colours)
    sizes, ends = graph.sizes, (graph.first, graph.second)
    rims = sum(np.bincount(end, graph.borders[0], pieces) for end in ends)
    is_ample = sizes >= _AMPLE * sizes.sum() / count
    is_zone = is_ample | ((sizes >= _SMALLEST_ZONE) & (rims < 1.5 * sizes))
    zones, small = np.count_nonzero(is_zone), np.count_nonzero(is_zone & ~is_ample)
    if not 1 < zones <= count or 2 * small > count or sizes[is_zone].sum() < _COVERED * sizes.sum():
        return None
    marked = Graph(np.vstack([sizes, is_zone, graph.regions[CHANNELS:]]), *ends, graph.borders)
    owners = merge(marked, int(zones), _by_colour).owners(int(zones))
    return runs.paint(np.append(owners, OUTSIDE)[piece])


def _by_colour(graph: Graph, smaller: Ints, larger: Ints) -> Floats:
    """Two zones merge only if nothing else can, and noise joins the nearest colour."""
    means, is_zone = graph.regions[2:] / graph.sizes, graph.regions[1] > 0
    gaps = abs(means[:, smaller] - means[:, larger]).sum(axis=0) + 1
    return np.where(is_zone[smaller] & is_zone[larger], np.inf, gaps)

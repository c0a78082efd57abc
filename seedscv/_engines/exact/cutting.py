"""Which exact cut a job gets, if any."""

from seedscv._core.arrays import Labels
from seedscv._engines.exact.flats import flat_zones
from seedscv._engines.exact.spots import spot_zones
from seedscv._engines.exact.zones import cut_along
from seedscv._engines.job import Job
from seedscv._merging.costs import SPECK

_MOST_COMPACT = 0.5
"""Above this compactness, shape was asked for rather than edges."""
_SLIVER = 0.42
"""On flat ground, a superpixel under this share of the mean size is what an edge left over."""


def with_clean_edges(labels: Labels, job: Job) -> Labels:
    """Cut flat regions and small spots exactly, unless the options ask for something else."""
    labels, zones = cut_along_flats(labels, job)
    if zones is not None or not _seeks_edges(job):
        return labels
    count = _count_of(labels, job)
    zones = spot_zones(job.scene, job.mask, count, job.variation)
    return labels if zones is None else cut_along(zones, labels, job.scene.colours, count, SPECK)


def cut_along_flats(labels: Labels, job: Job) -> tuple[Labels, Labels | None]:
    """The labels, and the flat zones along which they were cut, if there are any."""
    colours, count = job.scene.colours, _count_of(labels, job)
    zones = flat_zones(colours, job.mask, count, job.variation) if _seeks_edges(job) else None
    return labels if zones is None else cut_along(zones, labels, colours, count, _SLIVER), zones


def _seeks_edges(job: Job) -> bool:
    if job.init is not None or job.options.iterations == 0 or job.deadline.has_cut_short:
        return False
    return (job.options.compactness or 0) <= _MOST_COMPACT


def _count_of(labels: Labels, job: Job) -> int:
    return job.count if job.mask is None else int(labels.max()) + 1

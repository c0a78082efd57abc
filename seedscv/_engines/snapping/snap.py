"""Post-processing that aligns superpixels with regions of flat colour, or with small spots.

Two detectors are tried in turn. The first finds flat colours as connected components of similar
pixels. The second finds small spots on a plain background by a top-hat transform. Each returns a
label map of *zones*, which are regions that no superpixel may cross, or None if the image is not of
its kind. If both return None, the labels stay as they are.

To *snap* is to intersect the superpixels with the zones, and then to merge the pieces within each
zone until the number of superpixels is restored. A `Job` holds the image, the requested number of
superpixels and the options of the call.
"""

from seedscv._core.arrays import Labels
from seedscv._engines.job import Job
from seedscv._engines.snapping.flat_regions import detect_flat_zones
from seedscv._engines.snapping.spots import detect_spot_zones
from seedscv._engines.snapping.zones import cut_along_zones
from seedscv._merging.costs import SPECK_SHARE

_MAX_COMPACTNESS = 0.5
"""Above this `compactness`, the user cares more for the shape of superpixels than for edges."""
_MIN_SHARE_IN_FLAT_ZONE = 0.42
"""In a flat zone, a superpixel under this share of the mean size is a sliver that the cut left
over, and is merged away. A higher share gives more even sizes, and takes more splits."""


def snap_to_zones(job: Job, labels: Labels) -> Labels:
    """Snap the labels to flat regions or to small spots, if the image consists of either."""
    labels, zones = snap_to_flat_zones(job, labels)
    if zones is not None or not _may_snap(job):
        return labels
    count = _label_count(job, labels)
    zones = detect_spot_zones(job.image, count, job.statistics)
    if zones is None:
        return labels
    return cut_along_zones(zones, labels, job.image.colours, count, SPECK_SHARE)


def snap_to_flat_zones(job: Job, labels: Labels) -> tuple[Labels, Labels | None]:
    """Snap the labels to flat regions. Also return the zones, or None if the image is not flat."""
    if not _may_snap(job):
        return labels, None
    count = _label_count(job, labels)
    zones = detect_flat_zones(job.image, count, job.statistics)
    if zones is not None:
        labels = cut_along_zones(zones, labels, job.image.colours, count, _MIN_SHARE_IN_FLAT_ZONE)
    return labels, zones


def _may_snap(job: Job) -> bool:
    """Whether the options allow snapping, which renumbers labels, moves pixels and takes time.

    It is skipped if the user gave initial labels, asked for no iterations or for very compact
    superpixels, or if the time budget has run out.
    """
    if job.init is not None or job.options.iterations == 0 or job.budget.has_cut_short:
        return False
    return (job.options.compactness or 0) <= _MAX_COMPACTNESS


def _label_count(job: Job, labels: Labels) -> int:
    """Count the labels. A mask with many separate parts can force more than were requested."""
    return job.count if job.mask is None else int(labels.max()) + 1

"""What an engine is given.

An engine's ``run(job)`` returns a new array of `job.count` connected labels from 0, with -1 outside
the mask.
"""

from dataclasses import dataclass, field, replace

from seedscv._core.arrays import Bools, Ints, Labels, area_of
from seedscv._core.process_state import MERGES
from seedscv._core.workspace import Workspace
from seedscv._engines.binning import LazyScene
from seedscv._engines.variation import Variation, measure_variation
from seedscv._merging.agglomeration import FAST_MERGE_RATE
from seedscv._merging.oversegmentation import Oversegmentation
from seedscv._merging.score import default_network
from seedscv._options.checked import Options
from seedscv._prepare.noise import measure_noise
from seedscv._prepare.sampling import square_sides
from seedscv_reference import Scene
from seedscv_reference.extensions.counting import with_count
from seedscv_reference.extensions.deadline import Deadline as Deadline

_COMPACTNESS_IN_GRAIN = 0.3
"""Without it, superpixels would follow the grain's blobs across the faint borders."""
_ALL_LEVELS = 32
_MOST_IN_NUMPY = 10_000


@dataclass(frozen=True)
class Job:
    """One prepared image. `count` is at most `area`, the number of pixels inside the mask."""

    scene: Scene
    count: int
    mask: Bools | None
    init: Ints | None
    options: Options
    deadline: Deadline
    workspace: Workspace
    area: int = field(init=False)
    variation: Variation = field(init=False)

    def __post_init__(self) -> None:
        scene, mask = self.scene, self.mask
        area = area_of(scene.shape, mask)
        vars(self).update(area=area, variation=measure_variation(scene, mask))

    @property
    def is_plain(self) -> bool:
        """Whether it starts from a whole grid, and runs to its end on one thread."""
        is_whole = self.mask is None and self.init is None
        return is_whole and self.options.time_budget is None and self.workspace.thread_count == 1

    def fine(self, labels: Labels, count: int, compiled: bool) -> Oversegmentation:
        """The graph of about `count` superpixels."""
        compiled = compiled and (next(MERGES) > 0 or count > _MOST_IN_NUMPY)
        network = self.options.score or default_network()
        if not compiled:
            return Oversegmentation.of(labels, self.scene, self.mask, count, network)
        from seedscv._merging.compiled.pixel_graph import fine_of

        return fine_of(labels, self.scene, self.mask, count, network)

    def merged(self, fine: Oversegmentation, pace: float = FAST_MERGE_RATE) -> tuple[Labels, int]:
        """The job's superpixels from fine ones, and their number."""
        labels, count, falls_short = fine.merged(self.count, self.options.min_size, pace)
        return with_count(labels, self.scene, self.count) if falls_short else (labels, count)

    def recounted(self, labels: Ints, count: int) -> Labels:
        """Any labels, merged and split to `count` connected ones. Specks may stay."""
        return with_count(labels, self.scene, count, no_specks=False)[0]

    def without_grain(self) -> "Job":
        """The job for an image that noise may drown. A `sigma` that is given is trusted instead."""
        scene, mask, options = self.scene, self.mask, self.options
        if options.sigma:
            return self
        sides = square_sides(scene.shape, self.area / self.count)
        if (grain := measure_noise(scene.colours, mask, sides)) is None:
            return self
        colours = grain.smoothed(scene.colours, mask)
        is_free = options.compactness is None and options.prior == "smooth" and scene.edges is None
        if grain.coarseness and is_free and options.backend != "opencv":
            # Given levels, the climb starts from the grid. Blocks would be grouped by their noise.
            compactness = _COMPACTNESS_IN_GRAIN * grain.coarseness
            options = replace(
                options, compactness=compactness, levels=options.levels or _ALL_LEVELS
            )
        scene = LazyScene(colours, scene.weights, scene.edges, mask, options.bins)
        return replace(self, scene=scene, options=options)

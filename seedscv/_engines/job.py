"""`Job`: the input of one segmentation, which is an image, a number of superpixels and the options.

A job is passed to an *engine*, which is an implementation of SEEDS superpixels: either OpenCV's or
this library's own.
"""

from dataclasses import dataclass, field

from seedscv._core.arrays import Bools, Ints, area_of
from seedscv._core.prepared_image import PreparedImage
from seedscv._core.workspace import Workspace
from seedscv._engines.histogram_bins import LazilyBinnedScene
from seedscv._engines.row_statistics import RowStatistics, measure_row_statistics
from seedscv._engines.time_budget import TimeBudget
from seedscv._options.checked import Options


@dataclass(frozen=True)
class Job:
    """One image to segment into `count` connected superpixels.

    Attributes
    ----------
    image : PreparedImage
        The colours, the edge map and the mask.
    count : int
        The number of superpixels wanted. It is at most `area`.
    init : (H, W) ndarray of int, optional
        A label map to start from.
    options : Options
        The checked options of the call.
    budget : TimeBudget
        The clock of the `time_budget` option.
    workspace : Workspace
        The threads and the reusable arrays of the call.
    area : int
        The number of pixels inside the mask.
    statistics : RowStatistics
        The image's noise and contrast, from which the engines choose their parameters.
    """

    image: PreparedImage
    count: int
    init: Ints | None
    options: Options
    budget: TimeBudget
    workspace: Workspace
    area: int = field(init=False)
    statistics: RowStatistics = field(init=False)
    scene: LazilyBinnedScene = field(init=False, repr=False)
    """The image and its histogram bins, as `seedscv_reference` takes them. Only engines read it."""

    def __post_init__(self) -> None:
        vars(self).update(  # The dataclass is frozen, so plain assignment would raise.
            area=area_of(self.image.shape, self.image.mask),
            statistics=measure_row_statistics(self.image),
            scene=LazilyBinnedScene(self.image, self.options.bins),
        )

    @property
    def mask(self) -> Bools | None:
        """The pixels to segment. None means all of them."""
        return self.image.mask

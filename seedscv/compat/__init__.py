"""A drop-in for ``cv2.ximgproc.createSuperpixelSEEDS`` that does not crash.

Where OpenCV is safe, the results are OpenCV's own. New code is better served by
:func:`seedscv.segment`, which always gives the count asked for and connected labels.
"""

from seedscv._core.cv import replace_seeds as _replace_seeds
from seedscv.compat._seeds import SuperpixelSEEDS, createSuperpixelSEEDS

__all__ = ["SuperpixelSEEDS", "createSuperpixelSEEDS", "install"]


def install() -> None:
    """Make ``cv2.ximgproc.createSuperpixelSEEDS`` this module's, for code you cannot edit.

    It takes the place of OpenCV's function, or creates ``cv2.ximgproc`` where there is none, for
    the rest of the process. Call it before importing code that does ``from cv2.ximgproc import
    createSuperpixelSEEDS``. Calling it again does no harm.

    Examples
    --------
    >>> import cv2
    >>> from seedscv import compat
    >>> compat.install()
    >>> cv2.ximgproc.createSuperpixelSEEDS(32, 32, 3, 400, 4).getNumberOfSuperpixels()
    400
    """
    _replace_seeds(createSuperpixelSEEDS)

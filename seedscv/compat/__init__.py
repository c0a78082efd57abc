"""Drop-ins for ``cv2.ximgproc.createSuperpixelSEEDS`` and ``skimage.segmentation.slic``.

The first does not crash, and where OpenCV is safe its results are OpenCV's own. The second takes
slic's arguments and gives SEEDS superpixels. New code is better served by :func:`seedscv.segment`.
"""

from seedscv._core.libraries.cv import replace_seeds as _replace_seeds
from seedscv.compat._seeds import SuperpixelSEEDS, createSuperpixelSEEDS
from seedscv.compat._slic import slic

__all__ = ["SuperpixelSEEDS", "createSuperpixelSEEDS", "install", "slic"]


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

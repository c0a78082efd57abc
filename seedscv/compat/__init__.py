"""Replacements for ``cv2.ximgproc.createSuperpixelSEEDS`` and ``skimage.segmentation.slic``.

`createSuperpixelSEEDS` gives OpenCV's own results, and uses seedscv's engine for the inputs on
which OpenCV would crash. `slic` takes scikit-image's arguments and returns SEEDS superpixels. New
code should call :func:`seedscv.segment`.
"""

from seedscv._core.libraries.cv import replace_seeds as _replace_seeds
from seedscv.compat._seeds import SuperpixelSEEDS, createSuperpixelSEEDS
from seedscv.compat._slic import slic

__all__ = ["SuperpixelSEEDS", "createSuperpixelSEEDS", "install", "slic"]


def install() -> None:
    """Replace ``cv2.ximgproc.createSuperpixelSEEDS`` with seedscv's, for code you cannot edit.

    The change lasts for the rest of the process, and ``cv2.ximgproc`` is created if it is missing.
    Call this before importing code that does ``from cv2.ximgproc import createSuperpixelSEEDS``.
    Calling it again does no harm.

    Examples
    --------
    >>> import cv2
    >>> from seedscv import compat
    >>> compat.install()
    >>> cv2.ximgproc.createSuperpixelSEEDS(32, 32, 3, 400, 4).getNumberOfSuperpixels()
    400
    """
    _replace_seeds(createSuperpixelSEEDS)

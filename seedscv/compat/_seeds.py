"""A replacement for OpenCV's ``createSuperpixelSEEDS`` and its object that does not crash.

The object wraps a real OpenCV object if the settings are predicted to be safe for it. Each frame
whose values are also safe goes to that object, so the labels are OpenCV's own. Every other frame
goes to the fallback, which calls `seedscv.segment` for the same number of superpixels.
"""

import threading
import warnings
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seedscv._core.libraries.cv import create_seeds, has_seeds, load_cv2
from seedscv.compat._arguments import (
    SeedsArguments,
    as_c_int,
    as_flag,
    as_frame,
    as_settings,
    require_finite,
)
from seedscv.compat._binning import inspect_frame
from seedscv.compat._contours import contour_mask
from seedscv.compat._errors import opencv_error
from seedscv.compat._fallback import fallback_labels, promised_count, warn_once_of_missing_seeds
from seedscv.compat._resources import opencv_can_serve


class SuperpixelSEEDS:
    """Superpixels for frames of one size, with the methods of OpenCV's class of this name.

    Get one from :func:`createSuperpixelSEEDS`, which has an example.
    """

    def __init__(self, settings: SeedsArguments) -> None:
        self._cv2 = load_cv2()
        self._settings = settings
        self._opencv: Any = None
        # After iterate(), the labels are either here or inside the OpenCV object.
        self._own_labels: NDArray[np.int32] | None = None
        self._iterated = False
        self._warned = False
        # OpenCV works without the GIL, and two threads in one object corrupt it.
        self._lock = threading.RLock()
        if not has_seeds():
            warn_once_of_missing_seeds()
        elif opencv_can_serve(settings):
            try:
                self._opencv = create_seeds(*settings)
            except self._cv2.error:
                self._opencv = None  # Out of memory, under a limit that free_memory cannot see.

    def getNumberOfSuperpixels(self) -> int:
        """Return the number of superpixels. It never changes, and every label is below it.

        Returns
        -------
        int
            The number that OpenCV makes, which often differs from ``num_superpixels``. For settings
            on which OpenCV crashes, it is normally ``num_superpixels``.
        """
        return promised_count(self._settings)

    def iterate(self, img: ArrayLike, num_iterations: int = 4) -> None:
        """Segment a frame, from the start: earlier frames have no effect on it.

        Parameters
        ----------
        img : array_like, shape (H, W) or (H, W, C), or a list of C bands
            The frame, of the size given at creation. Colours are not converted. OpenCV reads
            uint8, uint16 and float32 in 0..1; other real types go to seedscv's own engine.
        num_iterations : int
            Passes over the pixels, after the blocks have moved.

        Raises
        ------
        cv2.error
            If `img` has another size, is not an image, or holds NaN or infinity.

        Warns
        -----
        RuntimeWarning
            Once for this object, if OpenCV misreads the range of `img`.
        """
        frame = as_frame(img, self._settings)
        iterations = as_c_int("num_iterations", num_iterations, default=4)
        opencv_reads_it = isinstance(img, np.ndarray) and self._opencv is not None
        with self._lock:
            if opencv_reads_it and self._iterate_in_opencv(frame, iterations):
                self._own_labels = None
            else:
                require_finite(frame)
                self._own_labels = fallback_labels(frame, self._settings, iterations)
            self._iterated = True

    def getLabels(self, labels_out: Any = None) -> NDArray[np.int32]:
        """Return the labels of the last frame.

        Parameters
        ----------
        labels_out : ndarray or cv2.UMat, optional
            As in OpenCV, it is not filled: use the return value. A UMat makes that a UMat.

        Returns
        -------
        ndarray of int32, shape (H, W)
            A fresh copy, which is yours to edit.
        """
        with self._lock:
            self._require_iterate("getLabels")
            if self._own_labels is None:
                labels = self._opencv.getLabels(labels_out)
            elif isinstance(labels_out, self._cv2.UMat):
                labels = self._cv2.UMat(self._own_labels)
            else:
                labels = self._own_labels.copy()
        return cast("NDArray[np.int32]", labels)

    def getLabelContourMask(self, image: Any = None, thick_line: bool = False) -> NDArray[np.uint8]:
        """Return the borders between the superpixels of the last frame.

        Parameters
        ----------
        image : ndarray or cv2.UMat, optional
            Filled and returned if it is uint8 of shape (H, W). As in OpenCV, a lone positional
            True or False is taken as this argument and has no effect.
        thick_line : bool
            Mark both sides of each border.

        Returns
        -------
        ndarray of uint8, shape (H, W)
            255 on the borders, 0 elsewhere.
        """
        thick = as_flag("thick_line", thick_line)
        with self._lock:
            self._require_iterate("getLabelContourMask")
            if self._own_labels is None:
                mask = self._opencv.getLabelContourMask(image, thick)
            else:
                # Copying through cv2 applies its rules for output arrays.
                mask = self._cv2.copyTo(contour_mask(self._own_labels, thick), None, image)
        return cast("NDArray[np.uint8]", mask)

    # The methods of cv2.Algorithm. OpenCV's SEEDS stores nothing through them.

    def clear(self) -> None:
        """Do nothing, as in OpenCV."""

    def empty(self) -> bool:
        """Return False, as in OpenCV."""
        return False

    def getDefaultName(self) -> str:
        """Return the name under which `save` writes."""
        return "my_object"

    def read(self, fn: Any) -> None:
        """Read nothing from the ``cv2.FileNode`` `fn`, as in OpenCV."""

    def write(self, fs: Any, name: str | None = None) -> None:
        """Write an empty entry to the ``cv2.FileStorage`` `fs` if `name` is given, as in OpenCV."""
        if name:
            fs.startWriteStruct(name, self._cv2.FileNode_MAP)
            fs.endWriteStruct()

    def save(self, filename: str) -> None:
        """Write a file with one empty entry, as in OpenCV."""
        storage = self._cv2.FileStorage(filename, self._cv2.FILE_STORAGE_WRITE)
        if not storage.isOpened():
            raise opencv_error(
                f"filename {filename!r} cannot be written. Check that its folder exists."
            )
        self.write(storage, self.getDefaultName())
        storage.release()

    def _iterate_in_opencv(self, frame: NDArray[Any], iterations: int) -> bool:
        """Let OpenCV segment the frame if it safely can, and say whether it did."""
        safe, warning = inspect_frame(frame, self._settings.bins)
        if not safe:
            return False
        try:
            self._opencv.iterate(frame, iterations)
        except self._cv2.error:
            return False  # The frame has more channels than this version of OpenCV can hold.
        if warning and not self._warned:
            self._warned = True
            warnings.warn(warning, RuntimeWarning, stacklevel=3)
        return True

    def _require_iterate(self, method: str) -> None:
        if not self._iterated:
            raise opencv_error(f"{method}() was called before iterate(). Call iterate(img) first.")


def createSuperpixelSEEDS(
    image_width: int,
    image_height: int,
    image_channels: int,
    num_superpixels: int,
    num_levels: int,
    prior: int = 2,
    histogram_bins: int = 5,
    double_step: bool = False,
) -> SuperpixelSEEDS:
    """Create a SEEDS object, as ``cv2.ximgproc.createSuperpixelSEEDS`` does.

    Wherever OpenCV is safe, it does the work and the results are its own, bit for bit. Wherever it
    would crash, hang, run out of memory or refuse the type, seedscv's own engine gives connected
    superpixels instead.

    Parameters
    ----------
    image_width, image_height, image_channels : int
        The size of every frame.
    num_superpixels : int
        A target. Ask ``getNumberOfSuperpixels()`` for the count.
    num_levels : int
        Levels of blocks, lowered to what fits the image.
    prior : int
        How strongly borders are smoothed, from 0 (not at all) to 5.
    histogram_bins : int
        Bins for each channel.
    double_step : bool
        Go over each level of blocks twice.

    Returns
    -------
    SuperpixelSEEDS
        An object that can be reused for any number of frames.

    Raises
    ------
    cv2.error
        If an argument is not an integer (also a TypeError), or a size or `histogram_bins` is
        below 1 (also a ValueError).

    Warns
    -----
    RuntimeWarning
        Once for the process, if the installed OpenCV has no SEEDS.

    Notes
    -----
    OpenCV misreads some frames. You get its result, and one RuntimeWarning for each object:

    - float32 above 1, such as 0..255 or hue in degrees, all goes to the top bin.
    - A narrow range, such as 12-bit data in uint16, goes to one bin, so the image is ignored.
    - Negative float32 that it happens to survive counts as other colours.

    OpenCV 4.10 also reads foreign byte order with the bytes swapped. seedscv reads it correctly.

    seedscv's own engine takes ``num_iterations``, and smooths borders if `prior` is above 0. It
    chooses its own bins and levels, and finds the range of the data itself.

    OpenCV keeps ``histogram_bins ** image_channels`` floats for every block. seedscv's engine takes
    over if these would need more than 80% of the free memory (container limits and ``ulimit -v``
    count), would overflow OpenCV's indices, or exceed both 4 GiB and 64 KiB a pixel. A call near
    the memory limit can therefore give different labels on different machines, though never a
    different count.

    Examples
    --------
    >>> import numpy as np
    >>> from seedscv.compat import createSuperpixelSEEDS
    >>> image = np.random.default_rng(0).integers(0, 256, (321, 481, 3), dtype=np.uint8)
    >>> seeds = createSuperpixelSEEDS(481, 321, 3, 400, 4)
    >>> seeds.iterate(image, 4)
    >>> seeds.getNumberOfSuperpixels(), seeds.getLabels().shape
    (260, (321, 481))
    """
    size = image_width, image_height, image_channels
    options = num_superpixels, num_levels, prior, histogram_bins, double_step
    return SuperpixelSEEDS(as_settings(*size, *options))

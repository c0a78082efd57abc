"""Find the size of a DICOM frame's pixels, and its position in the patient.

Positions are LPS coordinates in millimetres: x, y and z point to the patient's left, back and head.
Each kind of image states them in its own way. Section numbers refer to part 3 of the DICOM
standard.
"""

from typing import Any, NamedTuple

import numpy as np

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.medical.dicom.datasets import FrameAttributes

_CENTIMETRES = 3
"""The code for this unit in an ultrasound region (C.8.5.5.1.15)."""
_MILLIMETRES_PER_CENTIMETRE = 10
_MIN_NORMAL_LENGTH = 0.5
"""Two perpendicular unit vectors give a normal of length 1. Some files have zeros instead."""


class PixelSpacing(NamedTuple):
    """The distances between a frame's rows and between its columns, in millimetres."""

    between_rows: float
    between_columns: float
    is_at_detector: bool = False
    """Whether they were measured on an X-ray detector or film, where the patient is magnified."""


class Plane(NamedTuple):
    """Where a frame lies. Each field is a vector in LPS coordinates."""

    origin: Any
    """The centre of the first pixel."""
    along_row: Any
    """The unit vector in which the column index grows."""
    along_column: Any
    """The unit vector in which the row index grows."""

    @property
    def normal(self) -> Any:
        """The unit vector that completes a right-handed system."""
        normal = np.cross(self.along_row, self.along_column)
        return normal / np.linalg.norm(normal)

    def shifted(self, offset: Any) -> "Plane":
        """Return the plane moved by a vector."""
        return self._replace(origin=self.origin + offset)


def read_pixel_spacing(attributes: FrameAttributes) -> PixelSpacing | None:
    """Return the size of a pixel, in the patient if possible, or None if the file states none.

    In a radiograph, Pixel Spacing is the calibrated size, unless it only repeats the size at the
    detector (10.7.1.1). The latter can be corrected if the file estimates the magnification.
    """
    in_patient = _positive_pair(attributes.numbers("PixelSpacing"))
    at_detector = _positive_pair(
        attributes.numbers(
            "ImagerPixelSpacing", "NominalScannedPixelSpacing", "ImagePlanePixelSpacing"
        )
    )
    is_calibrated = in_patient != at_detector or attributes.text("PixelSpacingCalibrationType")
    if in_patient and is_calibrated:
        return PixelSpacing(*in_patient)
    if at_detector is None:
        return _ultrasound_pixel_spacing(attributes)
    magnification = attributes.number("EstimatedRadiographicMagnificationFactor") or 0
    if magnification >= 1:
        return PixelSpacing(at_detector[0] / magnification, at_detector[1] / magnification)
    return PixelSpacing(*at_detector, is_at_detector=True)


def _positive_pair(numbers: tuple[float, ...]) -> tuple[float, float] | None:
    return (numbers[0], numbers[1]) if len(numbers) == 2 and min(numbers) > 0 else None


def _ultrasound_pixel_spacing(attributes: FrameAttributes) -> PixelSpacing | None:
    """Return the pixel size if all the regions of an ultrasound screen that show tissue agree."""
    sizes = set()
    for region in attributes.items("SequenceOfUltrasoundRegions"):
        if (region.number("RegionLocationMaxX1") or 0) > (attributes.number("Columns") or 0):
            return None  # The picture was scaled down or cropped after the regions were written.
        units = region.number("PhysicalUnitsYDirection"), region.number("PhysicalUnitsXDirection")
        steps = region.numbers("PhysicalDeltaY") + region.numbers("PhysicalDeltaX")
        if units == (_CENTIMETRES, _CENTIMETRES):
            millimetres = tuple(abs(step) * _MILLIMETRES_PER_CENTIMETRE for step in steps)
            sizes.add(_positive_pair(millimetres))
    size = sizes.pop() if len(sizes) == 1 else None
    return PixelSpacing(*size) if size else None


def read_plane(attributes: FrameAttributes, frame_number: int) -> Plane | None:
    """Return where the frame with this number in its file lies, or None if that is not stated.

    Frames that have only the position of their whole file all get that same plane.
    """
    if attributes.get("SliceVector") is not None:
        return _nuclear_medicine_plane(attributes, frame_number)
    plane = _stated_plane(attributes)
    if plane is None or attributes.get("GridFrameOffsetVector") is None:
        return plane
    # A dose grid's offsets start either at 0 or at the first frame's z (C.8.8.3.2).
    offset = vector_entry(attributes, "GridFrameOffsetVector", frame_number)
    first_offset = vector_entry(attributes, "GridFrameOffsetVector", 0)
    return plane.shifted((offset - first_offset) * plane.normal)


def _stated_plane(attributes: FrameAttributes) -> Plane | None:
    position = attributes.numbers("ImagePositionPatient", "ImagePositionVolume")
    if len(position) != 3:
        return None
    cosines = np.array(attributes.numbers("ImageOrientationPatient", "ImageOrientationVolume"))
    if len(cosines) != 6 or np.linalg.norm(np.cross(cosines[:3], cosines[3:])) < _MIN_NORMAL_LENGTH:
        return axial_plane(position)
    along_row, along_column = (vector / np.linalg.norm(vector) for vector in cosines.reshape(2, 3))
    return Plane(np.array(position), along_row, along_column)


def axial_plane(origin: Any = (0, 0, 0)) -> Plane:
    """Return the plane that viewers assume for a frame without an orientation."""
    return Plane(np.array(origin, float), np.array([1.0, 0, 0]), np.array([0, 1.0, 0]))


def _nuclear_medicine_plane(attributes: FrameAttributes, frame_number: int) -> Plane | None:
    """Locate a SPECT slice from the first one's position and a signed spacing (C.8.4.15)."""
    spacing = attributes.number("SpacingBetweenSlices")
    if not spacing:
        return None
    sources = [*attributes.items("DetectorInformationSequence"), attributes]
    first = next(filter(None, map(_stated_plane, sources)), axial_plane())
    slice_number = vector_entry(attributes, "SliceVector", frame_number)
    return first.shifted((slice_number - 1) * spacing * first.normal)


def vector_entry(attributes: FrameAttributes, keyword: str, frame_number: int) -> float:
    """Return a frame's entry in an attribute that has one number for each frame of the file."""
    vector = attributes.get(keyword)
    entries = [vector] if isinstance(vector, int | float) else vector
    if frame_number >= len(entries):
        raise UnreadableError(f"has more frames than entries in its {keyword}; export it again")
    return float(entries[frame_number])

"""Describe each 2-D frame of a DICOM file: where it lies, what it shows, and when it was taken.

After this step it no longer matters whether frames came from many files, from one multi-frame
file, or from the tiles of a Siemens mosaic, which is one picture that holds many slices. No
attribute that identifies the patient is read.

As in MRI, *contrast* means the settings that tell the volumes of a series apart, such as the echo
time. Section numbers refer to part 3 of the DICOM standard.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.medical.dicom import geometry, mosaic
from seedscv._app.files.medical.dicom.datasets import (
    FrameAttributes,
    attributes_by_frame,
    count_frames,
    read_image_dataset,
)
from seedscv._app.files.medical.dicom.geometry import PixelSpacing, Plane
from seedscv._app.files.medical.dicom.scaling import IDENTITY, Scaling, read_scaling

_SLIDE_CLASS = "1.2.840.10008.5.1.4.1.1.77.1.6"
_PER_FRAME_DATA = ("PerFrameFunctionalGroupsSequence", "GridFrameOffsetVector", "SliceVector")
_NUMERIC_CONTRASTS = {
    "time point": ("TemporalPositionIndex", "TemporalPositionIdentifier"),
    "echo": ("EchoNumbers",),
    "echo time": ("EffectiveEchoTime", "EchoTime"),
    "b-value": ("DiffusionBValue",),
    "inversion time": ("InversionTimes", "InversionTime"),
    "flip angle": ("FlipAngle",),
}
"""The quantities that tell volumes apart, with their keywords in enhanced and in classic files."""
_CONTRAST_DECIMALS = 3
"""Values are rounded to this before they are compared, as scanners vary in the last digits."""
_NUCLEAR_MEDICINE_VECTORS = {
    "energy window": "EnergyWindowVector",
    "detector": "DetectorVector",
    "phase": "PhaseVector",
    "rotation": "RotationVector",
    "R-R interval": "RRIntervalVector",
    "time slot": "TimeSlotVector",
    "time slice": "TimeSliceVector",
    "angular view": "AngularViewVector",
}
"""The dimensions of a nuclear medicine file other than its slices (C.8.4.8)."""


@dataclass(frozen=True, eq=False)
class DicomFile:
    """What all the frames of one file have in common."""

    path: Path
    instance_uid: str
    series_uid: str
    concatenation_uid: str
    """This is shared by the parts of a multi-frame image that was split into several files."""
    series_number: float
    description: str
    """The modality and the description of the series, for the list of series."""
    n_frames: int
    channels: int
    stored_type: np.dtype[Any]
    bits_stored: int
    palette_type: np.dtype[Any] | None
    """The type of the palette's colours, if the stored values are indices into one."""
    is_mosaic: bool
    has_frame_positions: bool
    """Whether each frame can have its own position. Old multi-frame files have one for all."""
    is_movie: bool
    """Whether the frames follow each other in time or angle, and are not slices."""
    slice_spacing: float | None
    """The stated distance between slices in millimetres, for frames that have no positions."""
    slide_width: int | None
    """If the frames are the tiles of a whole slide, the width in pixels that they add up to."""


@dataclass(frozen=True, eq=False)
class DicomFrame:
    """One 2-D image in a DICOM file."""

    file: DicomFile
    number: int
    """Its index among the file's frames."""
    window: tuple[slice, slice]
    """Its rows and columns in that frame. Only the slice of a mosaic takes less than all."""
    plane: Plane | None
    pixel_spacing: PixelSpacing | None
    scaling: Scaling
    stack: str
    """The name of its stack or segment, if an enhanced file has several."""
    contrast: dict[str, Any]
    """Values, such as the echo time, that all the frames of one volume share, by their names."""
    acquisition_order: tuple[Any, ...]
    """A key that sorts frames at one position by when they were acquired."""
    instance_number: float

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width."""
        rows, columns = self.window
        return rows.stop - rows.start, columns.stop - columns.start


def read_frames(path: Path) -> list[DicomFrame]:
    """List a file's frames without decoding them. A file that is not an image has none."""
    dataset = read_image_dataset(path)
    if dataset is None:
        return []
    file = _describe_file(path, dataset)
    whole_window = slice(0, int(dataset.Rows)), slice(0, int(dataset.Columns))
    is_little_endian = dataset.original_encoding[1] is not False
    is_grey = file.channels == 1 and file.palette_type is None
    frames = []
    for number, attributes in enumerate(attributes_by_frame(dataset)):
        frame = DicomFrame(
            file,
            number,
            whole_window,
            plane=geometry.read_plane(attributes, number),
            pixel_spacing=geometry.read_pixel_spacing(attributes),
            scaling=read_scaling(attributes, is_little_endian) if is_grey else IDENTITY,
            stack=_read_stack_name(attributes),
            contrast=_read_contrast(attributes, number),
            acquisition_order=_read_acquisition_order(attributes),
            instance_number=attributes.number("InstanceNumber") or 0,
        )
        if file.slide_width is not None:
            return [frame]  # OpenSlide reads the tiles, of which there may be a million.
        if file.is_mosaic:
            tiles = mosaic.split_mosaic(dataset, frame.plane, frame.pixel_spacing)
            frames += [replace(frame, window=tile.window, plane=tile.plane) for tile in tiles]
        else:
            frames.append(frame)
    return frames


def _describe_file(path: Path, dataset: Any) -> DicomFile:
    attributes = FrameAttributes([dataset])
    first_frame = next(attributes_by_frame(dataset))
    n_frames = count_frames(dataset)
    bits_allocated = int(dataset.BitsAllocated)
    movie_keywords = "FrameTime", "FrameTimeVector", *_NUCLEAR_MEDICINE_VECTORS.values()
    is_slide = attributes.text("SOPClassUID") == _SLIDE_CLASS
    return DicomFile(
        path,
        instance_uid=attributes.text("SOPInstanceUID"),
        series_uid=attributes.text("SeriesInstanceUID"),
        concatenation_uid=attributes.text("ConcatenationUID"),
        series_number=attributes.number("SeriesNumber") or 0,
        description=", ".join(
            filter(None, map(attributes.text, ("Modality", "SeriesDescription")))
        ),
        n_frames=n_frames,
        channels=int(attributes.number("SamplesPerPixel") or 1),
        stored_type=_stored_type(dataset, bits_allocated),
        bits_stored=min(int(attributes.number("BitsStored") or bits_allocated), bits_allocated),
        palette_type=_palette_type(attributes),
        is_mosaic=mosaic.is_mosaic(attributes),
        has_frame_positions=n_frames == 1 or any(keyword in dataset for keyword in _PER_FRAME_DATA),
        is_movie=n_frames > 1
        and "SliceVector" not in dataset
        and any(map(attributes.numbers, movie_keywords)),
        slice_spacing=abs(first_frame.number("SpacingBetweenSlices") or 0) or None,
        slide_width=int(attributes.number("TotalPixelMatrixColumns") or 0) if is_slide else None,
    )


def _stored_type(dataset: Any, bits_allocated: int) -> np.dtype[Any]:
    if "PixelData" not in dataset:
        return np.dtype(np.float32 if "FloatPixelData" in dataset else np.float64)
    if bits_allocated not in (1, 8, 16, 32, 64):
        raise UnreadableError(
            f"packs its pixels in {bits_allocated} bits each; convert it with gdcmconv --raw"
        )
    kind = "i" if dataset.get("PixelRepresentation") == 1 else "u"
    return np.dtype(f"{kind}{max(bits_allocated // 8, 1)}")


def _palette_type(attributes: FrameAttributes) -> np.dtype[Any] | None:
    if attributes.text("PhotometricInterpretation") != "PALETTE COLOR":
        return None
    descriptor = attributes.numbers("RedPaletteColorLookupTableDescriptor")
    # A palette of 256 colours usually has 16 bits for each, of which only the upper 8 are used.
    is_8_bit = descriptor[2:] == (8,) or attributes.number("BitsAllocated") == 8
    return np.dtype(np.uint8 if is_8_bit else np.uint16)


def _read_stack_name(attributes: FrameAttributes) -> str:
    if segment := attributes.text("ReferencedSegmentNumber"):
        return f"segment {segment}"
    stack = attributes.text("StackID")
    return f"stack {stack}" if stack else ""


def _read_contrast(attributes: FrameAttributes, frame_number: int) -> dict[str, Any]:
    """Return the same keys for every frame. An absent value is an empty tuple or string."""
    numbers = {name: attributes.numbers(*keywords) for name, keywords in _NUMERIC_CONTRASTS.items()}
    gradients = [*attributes.items("DiffusionGradientDirectionSequence"), attributes]
    numbers["gradient"] = gradients[0].numbers("DiffusionGradientOrientation")
    for name, keyword in _NUCLEAR_MEDICINE_VECTORS.items():
        numbers[name] = ()
        if attributes.get(keyword) is not None:
            numbers[name] = (geometry.vector_entry(attributes, keyword, frame_number),)
    contrast: dict[str, Any] = {
        name: tuple(round(value, _CONTRAST_DECIMALS) for value in values)
        for name, values in numbers.items()
    }
    contrast["component"] = attributes.text("ComplexImageComponent")  # magnitude, phase and so on
    contrast["type"] = attributes.text("FrameType", "ImageType")
    contrast["spin labelling"] = attributes.text("ASLContext")
    return contrast


def _read_acquisition_order(attributes: FrameAttributes) -> tuple[Any, ...]:
    """Return all that a frame says about its order, with the most reliable attributes first."""
    timestamp = attributes.text("FrameAcquisitionDateTime", "AcquisitionDateTime")
    return (
        attributes.numbers(*_NUMERIC_CONTRASTS["time point"]),
        attributes.numbers("DimensionIndexValues"),
        attributes.numbers("FrameAcquisitionNumber", "AcquisitionNumber"),
        attributes.numbers("TemporalPositionTimeOffset"),
        timestamp or attributes.text("AcquisitionDate") + attributes.text("AcquisitionTime"),
        attributes.numbers("FrameReferenceTime"),
        attributes.numbers("NominalCardiacTriggerDelayTime", "TriggerTime"),
        attributes.numbers("NominalPercentageOfCardiacPhase"),
        attributes.numbers("NominalPercentageOfRespiratoryPhase"),
        attributes.numbers(*_NUMERIC_CONTRASTS["echo time"]),
        attributes.numbers(*_NUMERIC_CONTRASTS["echo"]),
    )

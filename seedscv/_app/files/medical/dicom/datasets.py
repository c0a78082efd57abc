"""Parse DICOM files with pydicom, and look up the attributes that apply to one frame.

A frame is one 2-D image. An "enhanced" file holds many frames, and nests their attributes in
sequences called functional groups, which either belong to one frame or are shared by all. A lookup
tries the frame's own groups, then the shared groups, and then the top level of the file.

Section numbers in this package refer to the DICOM standard, part 3 (PS3.3).
"""

import math
import os
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from seedscv._app.files.errors import UnreadableError
from seedscv._core.libraries.extras import require

PIXEL_DATA_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_MAX_EAGER_BYTES = 4096
"""Longer values, above all the pixels, stay on the disk until they are used."""
_FRAGMENT_HEADER_BYTES = 8
_DIRECTORY_CLASS = "1.2.840.10008.1.3.10"
_FUNCTIONAL_GROUPS = (
    "FrameContentSequence",
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PlanePositionVolumeSequence",
    "PlaneOrientationVolumeSequence",
    "PixelMeasuresSequence",
    "FramePixelDataPropertiesSequence",
    "PixelValueTransformationSequence",
    "TemporalPositionSequence",
    "CardiacSynchronizationSequence",
    "RespiratorySynchronizationSequence",
    "MRImageFrameTypeSequence",
    "MREchoSequence",
    "MRDiffusionSequence",
    "MRModifierSequence",
    "MRTimingAndRelatedParametersSequence",
    "MRArterialSpinLabelingSequence",
    "SegmentIdentificationSequence",
    "UnassignedPerFrameConvertedAttributesSequence",
    "UnassignedSharedConvertedAttributesSequence",
)
"""The sequences of an enhanced file (C.7.6.16) that hold attributes which we use."""


def is_installed() -> bool:
    """Whether pydicom is installed. This does not import it."""
    return find_spec("pydicom") is not None


def load_pydicom() -> Any:
    """Import pydicom, or raise an ImportError that names the extra."""
    pydicom = require("pydicom", "medical", "DICOM")
    # Its warnings about invalid values quote those values, which may identify a patient.
    warnings.filterwarnings("ignore", module=r"pydicom\b")
    return pydicom


def read_image_dataset(path: Path) -> Any:
    """Parse a file, leaving its pixels on the disk. Return None for a report, plan or the like.

    An incomplete file is refused, so that a series cannot lose a slice unnoticed.
    """
    pydicom = load_pydicom()
    try:
        dataset = pydicom.dcmread(os.path.abspath(path), defer_size=_MAX_EAGER_BYTES, force=True)
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # pydicom raises many types of exception.
        raise UnreadableError(
            f"cannot be parsed ({error}); copy it again if it is truncated, or convert it with "
            "gdcmconv --raw"
        ) from error
    if not dataset.file_meta.get("TransferSyntaxUID"):  # Old files do not state their encoding.
        is_implicit, is_little_endian = dataset.original_encoding
        syntax = pydicom.uid.ExplicitVRLittleEndian
        if is_implicit:
            syntax = pydicom.uid.ImplicitVRLittleEndian
        elif not is_little_endian:
            syntax = pydicom.uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = syntax
    keyword = next((keyword for keyword in PIXEL_DATA_KEYWORDS if keyword in dataset), None)
    if keyword is not None:
        _check_pixels_are_complete(path, dataset, dataset.get_item(keyword, keep_deferred=True))
        return dataset
    if _is_complete_without_pixels(dataset):
        return None
    raise UnreadableError("is truncated, or its pixel data was removed; copy it again")


def _is_complete_without_pixels(dataset: Any) -> bool:
    """Whether a file that has no pixel data is of a class that needs none."""
    sop_class = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
    if sop_class == _DIRECTORY_CLASS or "SpectroscopyData" in dataset:
        return True
    is_image_class = "Image Storage" in getattr(sop_class, "name", "") or "Rows" in dataset
    return "SeriesInstanceUID" in dataset and not is_image_class


def _check_pixels_are_complete(path: Path, dataset: Any, element: Any) -> None:
    """Compare the size of the raw pixel data `element` with the size that the header implies."""
    attributes = FrameAttributes([dataset])
    sizes = [attributes.number(keyword) for keyword in ("Rows", "Columns", "BitsAllocated")]
    if not all(sizes):
        raise UnreadableError("does not state the size of its image; convert it with gdcmconv")
    syntax = dataset.file_meta.TransferSyntaxUID
    available = path.stat().st_size - element.value_tell
    if is_encapsulated(dataset):
        needed: float = count_frames(dataset) * _FRAGMENT_HEADER_BYTES
    else:
        is_deflated = syntax.is_transfer_syntax and syntax.is_deflated
        available = element.length if is_deflated else min(element.length, available)
        samples = attributes.number("SamplesPerPixel") or 1
        if attributes.text("PhotometricInterpretation") == "YBR_FULL_422":
            samples = 2  # Two neighbouring pixels share their two colour samples.
        needed = count_frames(dataset) * samples * math.prod(filter(None, sizes)) / 8
    if available < needed:
        raise UnreadableError("is truncated: its pixels run past its end; copy it again")


def is_encapsulated(dataset: Any) -> bool:
    """Whether the pixel data is a sequence of compressed fragments."""
    syntax = dataset.file_meta.TransferSyntaxUID
    return bool(not syntax.is_transfer_syntax or syntax.is_encapsulated)


def count_frames(dataset: Any) -> int:
    """Return the number of frames in a file. Most files have one, and do not say so."""
    return max(int(FrameAttributes([dataset]).number("NumberOfFrames") or 1), 1)


class FrameAttributes:
    """Looks up attributes by their DICOM keywords in several data sets, of which the first wins.

    An attribute that is empty or malformed counts as absent.
    """

    def __init__(self, datasets: list[Any]) -> None:
        self._datasets = datasets
        self._tags = [dataset.keys() for dataset in datasets]
        self._tag_for_keyword = load_pydicom().datadict.tag_for_keyword

    def get(self, keyword: str) -> Any:
        """Return an attribute's value as pydicom gives it, or None."""
        tag = self._tag_for_keyword(keyword)
        for dataset, tags in zip(self._datasets, self._tags, strict=True):
            if tag in tags:
                try:
                    element = dataset[tag]
                except (ValueError, TypeError, NotImplementedError):
                    continue
                if not element.is_empty:
                    return element.value
        return None

    def text(self, *keywords: str) -> str:
        """Return the first of these attributes that exists, with its values joined by spaces."""
        for keyword in keywords:
            if (value := self.get(keyword)) is not None:
                return " ".join(map(str, _as_list(value))).strip()
        return ""

    def numbers(self, *keywords: str) -> tuple[float, ...]:
        """Return the values of the first of these attributes that holds finite numbers."""
        for keyword in keywords:
            if (value := self.get(keyword)) is None:
                continue
            try:
                numbers = tuple(map(float, _as_list(value)))
            except (ValueError, TypeError):
                continue
            if all(map(math.isfinite, numbers)):
                return numbers
        return ()

    def number(self, *keywords: str) -> float | None:
        """Return the first value of the first of these attributes that holds numbers, or None."""
        return next(iter(self.numbers(*keywords)), None)

    def items(self, keyword: str) -> list["FrameAttributes"]:
        """Return the items of a sequence attribute."""
        return [FrameAttributes([item]) for item in self.get(keyword) or ()]


def _as_list(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | bytes | int | float) else list(value)


def attributes_by_frame(dataset: Any) -> Iterator[FrameAttributes]:
    """Yield each frame's attributes: first its own, then the shared ones, then the file's."""
    n_frames = count_frames(dataset)
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or []
    if per_frame and len(per_frame) < n_frames:
        raise UnreadableError(
            f"has {n_frames} frames but describes only {len(per_frame)}; export it again"
        )
    common = []
    for shared in dataset.get("SharedFunctionalGroupsSequence") or []:
        common += _flatten_groups(shared)
    common.append(dataset)
    for number in range(n_frames):
        own = _flatten_groups(per_frame[number]) if per_frame else []
        yield FrameAttributes(own + common)


def _flatten_groups(groups: Any) -> list[Any]:
    """List a data set of functional groups, followed by the items of the groups that we use."""
    present = FrameAttributes([groups])
    return [groups, *(item for name in _FUNCTIONAL_GROUPS for item in present.get(name) or ())]

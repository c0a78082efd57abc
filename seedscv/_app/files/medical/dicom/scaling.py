"""Convert a DICOM frame's stored values to real ones, such as Hounsfield units or grays.

Transformations that only serve the display (windows, VOI tables, MONOCHROME1) are not applied.
Section numbers refer to part 3 of the DICOM standard.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.medical.dicom.datasets import FrameAttributes
from seedscv._core.warning import warn

_INTEGER_TYPES = (np.uint8, np.int8, np.uint16, np.int16, np.uint32, np.int32)
_FULL_TABLE_ENTRIES = 2**16
_SAME_SLOPE_TOLERANCE = 1e-3
"""The relative difference up to which two slopes are the same number, rounded differently."""


@dataclass(frozen=True)
class LinearScaling:
    """The real value is ``slope * stored + intercept``."""

    slope: float = 1
    intercept: float = 0

    def result_type(self, stored_type: np.dtype[Any], bits_stored: int) -> np.dtype[Any]:
        """Return the smallest integer type that holds every possible result, or else float64."""
        if self == IDENTITY:
            return stored_type
        if stored_type.kind != "f" and self.slope % 1 == 0 and self.intercept % 1 == 0:
            lowest = -(2 ** (bits_stored - 1)) if stored_type.kind == "i" else 0
            stored_range = lowest, lowest + 2**bits_stored - 1
            low, high = sorted(self.slope * value + self.intercept for value in stored_range)
            for candidate in _INTEGER_TYPES:
                if np.iinfo(candidate).min <= low and high <= np.iinfo(candidate).max:
                    return np.dtype(candidate)
        return np.dtype(np.float64)

    def apply(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Return the real values."""
        if self == IDENTITY:
            return stored
        return stored.astype(np.float64) * self.slope + self.intercept


IDENTITY = LinearScaling()


@dataclass(frozen=True, eq=False)
class TableScaling:
    """The real value is ``table[stored - first]``. Values beyond the table take its nearer end."""

    first: int
    table: NDArray[Any]

    def result_type(self, stored_type: np.dtype[Any], bits_stored: int) -> np.dtype[Any]:
        """Return the type of the table's entries."""
        return self.table.dtype

    def apply(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Return the real values."""
        return self.table.take(stored.astype(np.int64) - self.first, mode="clip")


Scaling = LinearScaling | TableScaling


def read_scaling(attributes: FrameAttributes, is_little_endian: bool) -> Scaling:
    """Return a frame's scaling: the first that it has of the following.

    1. Dose Grid Scaling (C.8.8.3).
    2. A Modality LUT, or a Rescale Slope and Intercept other than 1 and 0 (C.11.1).
    3. A single Real World Value Mapping (C.7.6.16.2.11).
    """
    if dose_scaling := attributes.number("DoseGridScaling"):
        return LinearScaling(dose_scaling)
    # In X-ray angiography, the table undoes a logarithm. It is applied like any other.
    if tables := attributes.items("ModalityLUTSequence"):
        is_signed = attributes.number("PixelRepresentation") == 1
        return _read_modality_table(tables[0], is_signed, is_little_endian)
    rescale = LinearScaling(
        attributes.number("RescaleSlope") or 1, attributes.number("RescaleIntercept") or 0
    )
    mappings = [_read_mapping(item) for item in attributes.items("RealWorldValueMappingSequence")]
    if rescale == IDENTITY and len(mappings) == 1:
        return mappings[0]
    if not all(_is_same_line(mapping, rescale) for mapping in mappings):
        warn("its values follow the rescale slope, and not its differing real-world value mapping")
    return rescale


def _is_same_line(mapping: Scaling, rescale: LinearScaling) -> bool:
    return isinstance(mapping, LinearScaling) and np.allclose(
        (mapping.slope, mapping.intercept),
        (rescale.slope, rescale.intercept),
        rtol=_SAME_SLOPE_TOLERANCE,
    )


def _read_mapping(item: FrameAttributes) -> Scaling:
    if table := item.numbers("RealWorldValueLUTData"):
        first = item.number("RealWorldValueFirstValueMapped") or 0
        return TableScaling(int(first), np.array(table))
    slope = item.number("RealWorldValueSlope") or 1
    return LinearScaling(slope, item.number("RealWorldValueIntercept") or 0)


def _read_modality_table(
    item: FrameAttributes, is_signed: bool, is_little_endian: bool
) -> TableScaling:
    descriptor = item.numbers("LUTDescriptor")
    data = item.get("LUTData")
    if len(descriptor) != 3 or data is None:
        raise UnreadableError("has an incomplete modality lookup table; export it again")
    # The count is unsigned, with 0 for a full table. The first value has the pixels' signedness.
    n_entries = int(descriptor[0]) % _FULL_TABLE_ENTRIES or _FULL_TABLE_ENTRIES
    first = int(descriptor[1])
    if is_signed and first >= _FULL_TABLE_ENTRIES // 2:
        first -= _FULL_TABLE_ENTRIES
    if not isinstance(data, bytes):
        table = np.atleast_1d(np.array(data).astype(np.uint16))
    elif len(data) < 2 * n_entries:  # Entries of 8 bits may be stored in one byte each.
        table = np.frombuffer(data, np.uint8)
    else:
        table = np.frombuffer(data, "<u2" if is_little_endian else ">u2").astype(np.uint16)
    if len(table) < n_entries:
        raise UnreadableError("has an incomplete modality lookup table; export it again")
    return TableScaling(first, table[:n_entries])

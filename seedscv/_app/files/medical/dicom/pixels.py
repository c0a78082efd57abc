"""Decode the pixels of a DICOM file to their stored values, with colour as RGB.

pydicom decodes uncompressed and run-length data. The JPEG family needs compiled codecs, which
come with GDCM inside SimpleITK. GDCM would also rescale, invert and reorder the frames by its own
rules, so it is given a temporary file that holds the compressed pixels and nothing else.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.medical import itk_process
from seedscv._app.files.medical.dicom.datasets import (
    is_encapsulated,
    load_pydicom,
    read_image_dataset,
)
from seedscv._app.files.medical.dicom.frames import DicomFile
from seedscv._core.libraries.extras import require

_PIXEL_LAYOUT_KEYWORDS = (
    "Rows",
    "Columns",
    "SamplesPerPixel",
    "PhotometricInterpretation",
    "PlanarConfiguration",
    "BitsAllocated",
    "BitsStored",
    "HighBit",
    "PixelRepresentation",
    "PixelData",
)


def decode_frames(file: DicomFile, apply_palette: bool) -> NDArray[Any]:
    """Return all the frames of a file as an (N, H, W) or (N, H, W, 3) array."""
    pydicom = load_pydicom()
    dataset = read_image_dataset(file.path)
    syntax = dataset.file_meta.TransferSyntaxUID
    shape: tuple[int, ...] = (file.n_frames, dataset.Rows, dataset.Columns)
    if file.channels > 1:
        shape += (file.channels,)
    try:
        if is_encapsulated(dataset) and syntax != pydicom.uid.RLELossless:
            values = _decode_with_gdcm(dataset, file)
        else:
            dataset.NumberOfFrames = file.n_frames  # It may be missing or malformed.
            values = pydicom.pixels.pixel_array(dataset, allow_excess_frames=False)
        values = values.reshape(shape)
        if apply_palette:
            values = _apply_palette(values, dataset, file)
    except (RuntimeError, ValueError, AttributeError, TypeError) as error:
        raise UnreadableError(
            f"has pixels in {syntax.name} that cannot be decoded ({error}); copy it again if it "
            "is incomplete, or convert it with dcm2niix or gdcmconv --raw"
        ) from error
    return np.asarray(values)


def _apply_palette(indices: NDArray[Any], dataset: Any, file: DicomFile) -> Any:
    colours = load_pydicom().pixels.apply_color_lut(indices, dataset)[..., :3]
    is_big_endian = dataset.original_encoding[1] is False
    if is_big_endian and "RedPaletteColorLookupTableData" in dataset:
        colours = colours.byteswap()  # pydicom reads this table in the machine's byte order.
    if file.palette_type == np.uint8 and colours.max() > np.iinfo(np.uint8).max:
        colours = colours >> 8
    return colours


def _decode_with_gdcm(dataset: Any, file: DicomFile) -> Any:
    if not itk_process.is_installed():
        require("SimpleITK", "medical", "Compressed DICOM")
    pydicom = load_pydicom()
    bare = pydicom.Dataset()
    for keyword in _PIXEL_LAYOUT_KEYWORDS:
        if keyword in dataset:
            bare.add(dataset[keyword])
    bare["PixelData"].VR = "OB"
    bare.NumberOfFrames = file.n_frames
    if file.channels == 1:
        bare.PhotometricInterpretation = "MONOCHROME2"
    bare.SOPClassUID = pydicom.uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    bare.SOPInstanceUID = pydicom.uid.generate_uid()
    bare.file_meta = pydicom.dataset.FileMetaDataset()
    bare.file_meta.TransferSyntaxUID = dataset.file_meta.TransferSyntaxUID
    n_values = file.n_frames * dataset.Rows * dataset.Columns * file.channels
    with tempfile.TemporaryDirectory(prefix="seedscv-") as folder:
        path = Path(folder, "pixels.dcm")
        bare.save_as(path, implicit_vr=False, little_endian=True, enforce_file_format=True)
        return itk_process.read_voxels(path, "GDCMImageIO", n_values * file.stored_type.itemsize)

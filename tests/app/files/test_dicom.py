"""DICOM files and folders: their values, encodings, pixel sizes and kinds."""

import gzip
import os
import shutil
import sys
import warnings
from pathlib import Path

import imagecodecs
import nibabel
import nrrd
import numpy as np
import pandas as pd
import pydicom
import pytest
import tifffile
from pydicom import uid
from pydicom.data import get_testdata_file
from pydicom.pixels import apply_modality_lut

from scans import (
    ACROSS,
    DOWN,
    NORMAL,
    ORIGIN,
    SCAN,
    make_dicom,
    make_series,
    read_aligned_labels,
    read_voxels,
    save_shuffled,
    sequence,
)
from seedscv._app.files import open_file, read_image
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.volume import open_volume


@pytest.mark.parametrize("name", ["l.nii.gz", "l.nrrd", "l.mha", "l.mhd", "l.nhdr"])
def test_an_oblique_series_in_any_order(segment, assert_means, name):
    save_shuffled(make_series(RescaleSlope=2, RescaleIntercept=-1024))
    Path("series/README.txt").write_text("notes")
    Path("series/DICOMDIR").write_bytes(bytes(128) + b"DICM")
    tifffile.imwrite("series/preview.tif", SCAN[0])
    assert segment(f"series -o {name} --regions r.csv --overlay o.png") == ""
    assert_means(read_aligned_labels(name), 2.0 * SCAN - 1024)
    for path in filter(Path.is_file, Path().iterdir()):
        data = path.read_bytes()
        assert b"Secret" not in (gzip.decompress(data) if path.suffix == ".gz" else data)


def test_each_slice_has_its_own_scale(segment):
    slices = [
        make_dicom(p, z, RescaleSlope=1 + z / 8, RescaleIntercept=0) for z, p in enumerate(SCAN)
    ]
    save_shuffled(slices)
    expected = [apply_modality_lut(dataset.pixel_array, dataset) for dataset in slices]
    np.testing.assert_allclose(read_voxels("series"), expected)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.RLELossless, None),
        (uid.DeflatedExplicitVRLittleEndian, None),
        (uid.ExplicitVRLittleEndian, None),
        (uid.JPEG2000Lossless, lambda a: imagecodecs.jpeg2k_encode(a, codecformat="j2k")),
        (uid.JPEGLosslessSV1, imagecodecs.ljpeg_encode),
    ],
)
def test_compressed_slices(segment, syntax, encode):
    for dataset, plane in zip(slices := make_series(), SCAN, strict=True):
        if syntax == uid.RLELossless:
            dataset.compress(syntax)
        elif encode:
            dataset.PixelData = pydicom.encaps.encapsulate([bytes(encode(plane))])
        dataset.file_meta.TransferSyntaxUID = syntax
    save_shuffled(slices)
    np.testing.assert_array_equal(read_voxels("series"), SCAN)
    os.truncate("series/IM0", os.path.getsize("series/IM0") - 30)
    for name in "series", "series/IM0":
        assert "truncated" in segment(f"{name} -o l.nii", status=1)


@pytest.mark.parametrize(("dtype", "bits"), [("u1", 8), ("u2", 12), ("u2", 16), ("i2", 16)])
@pytest.mark.parametrize("scale", [{}, {"RescaleSlope": 0.5, "RescaleIntercept": -7}])
def test_monochrome1_keeps_the_stored_values(segment, dtype, bits, scale):
    dataset = make_dicom(
        (SCAN[0] - 50 * (dtype == "i2")).astype(dtype), 0, "MONOCHROME1", bits, **scale
    )
    dataset.save_as("a.dcm", enforce_file_format=True)
    np.testing.assert_allclose(
        read_image("a.dcm").pixels, apply_modality_lut(dataset.pixel_array, dataset)
    )


def test_a_tilted_gantry_keeps_its_shear(segment):
    save_shuffled([make_dicom(p, ImagePositionPatient=[0, 0, 2 * z]) for z, p in enumerate(SCAN)])
    for name in "l.nrrd", "l.nii":
        segment(f"series -o {name}")
    np.testing.assert_allclose(nrrd.read("l.nrrd")[1]["space directions"][2], [0, 0, 2], atol=1e-6)
    np.testing.assert_allclose(nibabel.load("l.nii").affine[:3, 2], [0, 0, 2], atol=1e-6)


def test_several_series_are_listed_and_one_is_chosen(segment, assert_means):
    save_shuffled(make_series(SeriesNumber=2, SeriesDescription="plain"))
    save_shuffled(make_series(3 * SCAN[:4], SeriesNumber=10, SeriesInstanceUID="2.25.3"))
    listed = segment("series -o l.nrrd", status=1)
    assert "0: 6 slices of 24×20, CT, plain, 2.25.2; 1: 4 slices" in listed
    assert "--select series=" in listed
    assert "Secret" not in listed
    for choice in "1", "2.25.3":
        segment(f"series --select series={choice} -o l.nrrd --regions r.csv")
        assert_means(read_aligned_labels("l.nrrd"), 3 * SCAN[:4])
    assert "no series '2'" in segment("series --select series=2 -o l.nrrd", status=1)


def test_a_series_in_time(segment):
    save_shuffled(
        [
            make_dicom(p + 7 * t, z, InstanceNumber=6 * t + z)
            for t in (0, 1)
            for z, p in enumerate(SCAN)
        ]
    )
    assert "--select time=0" in segment("series -o l.nrrd", status=1)
    np.testing.assert_array_equal(read_voxels("series", time=1), SCAN + 7)
    assert "time=0 to 1" in segment("series --select time=2 -o l.nrrd", status=1)


def test_a_duplicate_slice_and_a_report_are_ignored(segment):
    shutil.copy(save_shuffled(make_series())[2], "series/copy")
    report = make_dicom(
        SCAN[0], SOPClassUID=uid.BasicTextSRStorage, Modality="SR", TextValue="a" * 600
    )
    for tag in "PixelData", "Rows", "Columns":
        delattr(report, tag)
    save_shuffled([report])
    assert "passed over 1 DICOM file" in segment("series -o l.nii")
    assert read_aligned_labels("l.nii").shape == SCAN.shape


@pytest.mark.parametrize(
    ("number", "length", "words"),
    [(2, None, "unevenly spaced, 2.5 to 5 mm"), (5, -100, "truncated"), (0, 200, "truncated")],
)
def test_a_series_that_is_incomplete_is_refused(segment, number, length, words):
    path = Path(save_shuffled(make_series())[number])
    path.unlink() if length is None else path.write_bytes(path.read_bytes()[:length])
    assert words in segment("series -o l.nii", status=1)


def test_slices_without_positions_go_by_their_numbers(segment):
    save_shuffled(make_series(ImagePositionPatient=None, ImageOrientationPatient=None))
    with pytest.warns(UserWarning, match="no positions"):
        np.testing.assert_array_equal(read_voxels("series"), SCAN[::-1])


def test_a_single_dicom_is_an_image(segment, assert_means):
    make_dicom(SCAN[0], RescaleSlope=1, RescaleIntercept=-5).save_as("a", enforce_file_format=True)
    assert "position and orientation" in segment("a -o l.npy --regions r.csv")
    assert_means(np.load("l.npy"), SCAN[0] - 5)
    for name in "l.nrrd", "l.nii.gz":
        assert segment(f"a -o {name}") == ""
        np.testing.assert_array_equal(read_aligned_labels(name, like="a")[0], np.load("l.npy"))
        segment(f"a -o {name} --skip-existing --regions again{name}.csv")
        assert Path(f"again{name}.csv").read_bytes() == Path("r.csv").read_bytes()
    colours = np.moveaxis(SCAN[:3], 0, -1).astype(np.uint8)
    photo = make_dicom(colours, model="RGB", SOPClassUID=uid.SecondaryCaptureImageStorage)
    photo.save_as("b.dcm", enforce_file_format=True)
    np.testing.assert_array_equal(read_image("b.dcm").pixels, colours)


@pytest.mark.parametrize("order", [range(6), range(5, -1, -1)], ids=["upwards", "downwards"])
def test_a_multi_frame_dicom(segment, assert_means, order):
    flat = dict.fromkeys(["ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"])
    dataset = make_dicom(SCAN[order], SOPClassUID=uid.EnhancedCTImageStorage, **flat)
    dataset.SharedFunctionalGroupsSequence = sequence(
        PlaneOrientationSequence=sequence(ImageOrientationPatient=[*ACROSS, *DOWN]),
        PixelMeasuresSequence=sequence(PixelSpacing=[0.9, 0.7], SliceThickness=3),
        PixelValueTransformationSequence=sequence(RescaleSlope=2, RescaleIntercept=-9),
    )
    positions = [(ORIGIN + 2.5 * z * NORMAL).round(4).tolist() for z in order]
    dataset.PerFrameFunctionalGroupsSequence = [
        sequence(PlanePositionSequence=sequence(ImagePositionPatient=position))[0]
        for position in positions
    ]
    dataset.save_as("a.dcm", enforce_file_format=True)
    segment("a.dcm -o l.nii --regions r.csv")
    labels = nibabel.load("l.nii")
    assert_means(labels.get_fdata().T, 2.0 * SCAN[order] - 9)
    corners = [labels.affine[:3] @ [0, 0, z, 1] * [-1, -1, 1] for z in range(6)]
    np.testing.assert_allclose(corners, positions, atol=1e-3)


def test_a_dicom_that_starts_like_a_tiff(segment):
    for dataset in (slices := make_series()):
        dataset.preamble = b"II*\0\0\0\x10\0".ljust(128, b"\0")
    np.testing.assert_array_equal(read_image(save_shuffled(slices)[0]).pixels, SCAN[0])
    np.testing.assert_array_equal(read_voxels("series"), SCAN)


def test_a_series_beside_photographs_leaves_their_names(segment):
    save_shuffled(make_series()[:1])
    tifffile.imwrite("series/a.tif", SCAN[0])
    segment("series -o out")
    assert sorted(os.listdir("out")) == ["a.png", "series.nii.gz"]
    assert read_aligned_labels("out/series.nii.gz", like="series/IM0").max() == 7


def save_one(dataset):
    dataset.save_as("a.dcm", enforce_file_format=True)


def bundled_sample(name):
    return get_testdata_file(name, download=False)


def test_deep_colour_in_run_length_encoding(segment):
    colours = np.moveaxis(200 * SCAN[:3], 0, -1)
    dataset = make_dicom(colours, model="RGB", RescaleSlope=1, RescaleIntercept=-1024)
    dataset.compress(uid.RLELossless)
    save_one(dataset)
    np.testing.assert_array_equal(read_image("a.dcm").pixels, colours)


def test_a_palette_gives_colours_or_indices():
    path = bundled_sample("examples_palette.dcm")
    dataset = pydicom.dcmread(path)
    colours = pydicom.pixels.apply_color_lut(dataset.pixel_array, dataset) // 256
    np.testing.assert_array_equal(read_image(path).pixels, colours)
    indices = open_file(path, ReadRequest(indices=True)).read().pixels
    np.testing.assert_array_equal(indices[0], dataset.pixel_array)


@pytest.mark.parametrize(
    "encoding", ["RLE", "bigendian", "implicit", "jp2klossless", "jpeg_ls_lossless", "padded"]
)
def test_every_encoding_of_a_real_slice_gives_the_same_values(encoding):
    expected = pydicom.dcmread(bundled_sample("MR_small.dcm")).pixel_array
    actual = read_image(bundled_sample(f"MR_small_{encoding}.dcm")).pixels
    np.testing.assert_array_equal(actual, expected)


@pytest.mark.parametrize("name", ["rtdose.dcm", "rtdose_expb.dcm", "rtdose_rle.dcm"])
def test_a_real_dose_is_in_gray(name):
    dataset = pydicom.dcmread(bundled_sample("rtdose.dcm"))
    expected = dataset.pixel_array * float(dataset.DoseGridScaling)
    np.testing.assert_allclose(read_voxels(bundled_sample(name)), expected)
    assert open_volume(Path(bundled_sample(name))).spacing == (5000, 10_000, 10_000)


@pytest.mark.parametrize("value_representation", ["US", "OW"])
@pytest.mark.parametrize("first", [30, -30])
def test_a_modality_lookup_table_is_applied(segment, first, value_representation):
    table = np.arange(64, dtype=np.uint16) ** 2
    (lookup,) = sequence(ModalityLUTType="US")
    lookup.add_new("LUTDescriptor", "SS", [64, first, 16])
    data = table.tolist() if value_representation == "US" else table.tobytes()
    lookup.add_new("LUTData", value_representation, data)
    stored = SCAN[0].astype(np.int16) + first - 30
    save_one(make_dicom(stored, ModalityLUTSequence=[lookup]))
    np.testing.assert_array_equal(read_image("a.dcm").pixels, table[(stored - first).clip(0, 63)])


def test_a_real_world_value_mapping_applies_unless_there_is_a_rescale(segment):
    mapping = sequence(RealWorldValueSlope=0.25, RealWorldValueIntercept=3.0)
    save_one(make_dicom(SCAN[0], RealWorldValueMappingSequence=mapping))
    np.testing.assert_allclose(read_image("a.dcm").pixels, SCAN[0] / 4 + 3)
    save_one(make_dicom(SCAN[0], RealWorldValueMappingSequence=mapping, RescaleSlope=2))
    with pytest.warns(UserWarning, match="real-world value mapping"):
        np.testing.assert_allclose(read_image("a.dcm").pixels, 2 * SCAN[0])


def ultrasound_regions(*centimetres, right_edge=23):
    tags = {"PhysicalUnitsXDirection": 3, "PhysicalUnitsYDirection": 3}
    tags["RegionLocationMaxX1"] = right_edge
    regions = [sequence(PhysicalDeltaX=s, PhysicalDeltaY=s, **tags)[0] for s in centimetres]
    return {"SequenceOfUltrasoundRegions": regions}


AT_DETECTOR = {"ImagerPixelSpacing": [0.2, 0.2]}


@pytest.mark.parametrize(
    ("tags", "outcome"),
    [
        ({"PixelSpacing": [0.1, 0.3]}, 0.03),
        ({"PixelSpacing": [0.1, 0.1], **AT_DETECTOR}, 0.01),
        ({"EstimatedRadiographicMagnificationFactor": 2, **AT_DETECTOR}, 0.01),
        (ultrasound_regions(0.03, 0.03), 0.09),
        (AT_DETECTOR, "detector"),
        ({"PixelSpacing": [0.2, 0.2], **AT_DETECTOR}, "detector"),
        ({"NominalScannedPixelSpacing": [0.2, 0.2]}, "detector"),
        ({"PixelSpacing": [0, 0]}, "--spacing"),
        (ultrasound_regions(0.03, 0.05), "--spacing"),
        (ultrasound_regions(0.03, right_edge=47), "--spacing"),
        ({}, "--spacing"),
    ],
)
def test_a_flat_image_is_measured_in_the_patient_or_not_at_all(segment, tags, outcome):
    unplaced = dict.fromkeys(["ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"])
    unplaced["SOPClassUID"] = uid.DigitalXRayImageStorageForPresentation
    save_one(make_dicom(SCAN[0], **unplaced | tags))
    if isinstance(outcome, str):
        assert outcome in segment("a.dcm --regions r.csv --physical", status=1)
    else:
        segment("a.dcm --regions r.csv --physical")
        assert pd.read_csv("r.csv").physical_area.sum() == pytest.approx(outcome * SCAN[0].size)


def test_a_real_mosaic_is_unpacked_as_by_nibabel(segment):
    with warnings.catch_warnings(action="ignore"):
        from nibabel.nicom import dicomwrappers
    sample = Path(dicomwrappers.__file__).with_name("tests") / "data/siemens_dwi_0.dcm.gz"
    Path("a.dcm").write_bytes(gzip.decompress(sample.read_bytes()))
    expected = dicomwrappers.wrapper_from_file("a.dcm")
    np.testing.assert_array_equal(read_voxels("a.dcm"), np.moveaxis(expected.get_data(), 2, 0))
    in_ras = np.diag([-1, -1, 1, 1]) @ expected.affine[:, [1, 0, 2, 3]]
    np.testing.assert_allclose(open_file("a.dcm").grid.affine, in_ras, atol=1e-3)


def make_mosaic(voxels, n_slices, **tags):
    tiles = [*voxels, *np.zeros((3, *voxels.shape[1:]), voxels.dtype)]
    picture = np.block([tiles[:3], tiles[3:6], tiles[6:]])
    dataset = make_dicom(picture, ImageType=["ORIGINAL", "PRIMARY", "M", "MOSAIC"], **tags)
    if n_slices:
        dataset.private_block(0x19, "SIEMENS MR HEADER", create=True).add_new(0x0A, "US", n_slices)
    return dataset


def test_mosaics_without_their_csa_header_are_volumes_without_a_position(segment):
    tags = {"SpacingBetweenSlices": 4}
    save_shuffled([make_mosaic(SCAN + t, 6, InstanceNumber=t, **tags) for t in range(3)])
    with pytest.warns(UserWarning, match="mosaic"):
        volume = open_volume(Path("series"), request=ReadRequest(time=2))
    np.testing.assert_array_equal(volume.read().pixels[..., 0], SCAN + 2)
    assert (volume.grid.affine, volume.spacing) == (None, pytest.approx((4000, 900, 700)))
    save_one(make_mosaic(SCAN, None))
    assert "dcm2niix" in segment("a.dcm -o l.nii", status=1)


def test_the_folder_of_a_slide_is_one_image(segment, monkeypatch):
    picture = np.random.default_rng(0).integers(256, size=(32, 64, 3), dtype=np.uint8)
    levels = []
    for level in picture, picture[::2, ::2]:
        height, width = level.shape[:2]
        tiles = level.reshape(height // 16, 16, width // 16, 16, 3).swapaxes(1, 2)
        dataset = make_dicom(tiles.reshape(-1, 16, 16, 3), model="RGB")
        dataset.SOPClassUID = uid.VLWholeSlideMicroscopyImageStorage
        dataset.ImageType = ["ORIGINAL", "PRIMARY", "VOLUME", "NONE"]
        dataset.DimensionOrganizationType = "TILED_FULL"
        dataset.TotalPixelMatrixRows, dataset.TotalPixelMatrixColumns = height, width
        dataset.TotalPixelMatrixFocalPlanes = 1
        levels.append(dataset)
    names = save_shuffled(levels, "slide")
    np.testing.assert_array_equal(read_image("slide").pixels, picture)
    assert open_file("slide", ReadRequest(level=1)).shape == (16, 32, 3)
    monkeypatch.setattr("seedscv._app.files.microscopy.slides.has_openslide", lambda: False)
    for name in "slide", names[0]:
        assert "'large' extra" in segment(f"{name} -o l.npy", status=1)


@pytest.mark.parametrize("name", ["rtplan.dcm", "rtstruct.dcm", "test-SR.dcm", "waveform_ecg.dcm"])
def test_a_valid_file_without_an_image_is_not_called_damaged(segment, name):
    os.mkdir("folder")
    shutil.copy(bundled_sample(name), "folder")
    for path in "folder", f"folder/{name}":
        message = segment(f"{path} -o l.nii", status=1)
        assert "holds no image" in message
        assert "damaged" not in message


def test_an_encoding_without_a_decoder_is_named(segment):
    dataset = make_dicom(SCAN[0])
    dataset.PixelData = pydicom.encaps.encapsulate([bytes(100)])
    dataset.file_meta.TransferSyntaxUID = uid.MPEG4HP41
    save_one(dataset)
    message = segment("a.dcm -o l.png", status=1)
    assert "MPEG-4" in message
    assert "damaged" not in message


def test_an_absurd_number_of_frames_is_refused_at_once(segment):
    save_one(make_dicom(SCAN[0], NumberOfFrames=2_000_000_000))
    assert "truncated" in segment("a.dcm -o l.nii", status=1)


def test_a_missing_library_names_the_extra(segment, monkeypatch):
    save_shuffled(make_series())
    shutil.copy(bundled_sample("MR_small_jp2klossless.dcm"), "a.dcm")
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    assert "'medical' extra" in segment("a.dcm -o l.nii", status=1)
    monkeypatch.setitem(sys.modules, "pydicom", None)
    assert "needs pydicom" in segment("series -o l.nii", status=1)

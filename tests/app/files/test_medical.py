"""DICOM, NRRD, MetaImage and Analyze, judged by pydicom, pynrrd, nibabel and SimpleITK."""

import gzip
import os
import shutil
import sys
from pathlib import Path

import imagecodecs
import nibabel
import nrrd
import numpy as np
import pandas as pd
import pydicom
import pytest
import SimpleITK
import tifffile
from pydicom import uid
from pydicom.pixels import apply_modality_lut

from seedscv._app.files import open_file, read_image
from seedscv._app.files.interface.request import Request
from seedscv._app.files.medical import itk_process
from seedscv._app.files.volume import open_volume

Z, Y, X = np.mgrid[:6, :20, :24]
SCAN = (20 + X + Y + 60 * (X > 10) + 25 * Z).astype(np.uint16)
ACROSS, DOWN, NORMAL = np.array([[1, 0, 0], [0, 0.96, 0.28], [0, -0.28, 0.96]])
ORIGIN = np.array([-20, 35, 110])
IN_LPS = np.column_stack([0.7 * ACROSS, 0.9 * DOWN, 2.5 * NORMAL, ORIGIN])
AFFINE = np.vstack([IN_LPS * [[-1], [-1], [1]], [0, 0, 0, 1]])
PATIENT = {"PatientName": "Secret^Name", "PatientID": "Secret1", "InstitutionName": "Secret"}


def dicom(pixels, z=0, model="MONOCHROME2", bits=None, **tags):
    one = pydicom.Dataset()
    one.set_pixel_data(pixels, model, bits or 8 * pixels.itemsize)
    usual = {
        "SOPClassUID": uid.CTImageStorage,
        "Modality": "CT",
        "SeriesInstanceUID": "2.25.2",
        "ImageOrientationPatient": [*ACROSS, *DOWN],
        "ImagePositionPatient": (ORIGIN + 2.5 * z * NORMAL).round(4).tolist(),
        "PixelSpacing": [0.9, 0.7],
        "SliceThickness": 3,
    }
    one.update({key: value for key, value in (PATIENT | usual | tags).items() if value is not None})
    return one


def save(slices, folder="series"):
    """Under names that say nothing of the order."""
    os.makedirs(folder, exist_ok=True)
    taken = len(os.listdir(folder))
    names = [f"{folder}/IM{taken + n}" for n in np.random.default_rng(0).permutation(len(slices))]
    for one, name in zip(slices, names, strict=True):
        one.save_as(name, enforce_file_format=True)
    return names


def series(voxels=SCAN, **tags):
    return [dicom(plane, z, InstanceNumber=9 - z, **tags) for z, plane in enumerate(voxels)]


def by_itk(name, voxels=SCAN, **options):
    image = SimpleITK.GetImageFromArray(voxels)
    image.SetSpacing((0.7, 0.9, 2.5))
    image.SetOrigin(ORIGIN.tolist())
    image.SetDirection(np.column_stack([ACROSS, DOWN, NORMAL]).ravel())
    image.SetMetaData("descrip", "Secret")
    SimpleITK.WriteImage(image, name, **options)


def labels_in_place(name, like=None):
    """The labels, once their own format's reader and ITK both put them at AFFINE, or on `like`."""
    image = SimpleITK.ReadImage(name)
    if like is not None:
        for part in "GetSize", "GetOrigin", "GetSpacing", "GetDirection":
            assert getattr(image, part)() == pytest.approx(
                getattr(SimpleITK.ReadImage(like), part)()
            )
        return SimpleITK.GetArrayFromImage(image)
    steps = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    np.testing.assert_allclose(np.column_stack([steps, image.GetOrigin()]), IN_LPS, atol=1e-3)
    if ".nii" in name:
        np.testing.assert_allclose(nibabel.load(name).affine, AFFINE, atol=1e-3)
    elif name.endswith((".nrrd", ".nhdr")):
        np.testing.assert_allclose(nrrd.read(name)[1]["space directions"].T, steps, atol=1e-3)
    return SimpleITK.GetArrayFromImage(image)


def voxels_of(name, **request):
    return open_volume(Path(name), request=Request(**request)).read().pixels[..., 0]


@pytest.mark.parametrize("name", ["l.nii.gz", "l.nrrd", "l.mha", "l.mhd", "l.nhdr"])
def test_an_oblique_series_in_any_order(segment, assert_means, name):
    save(series(RescaleSlope=2, RescaleIntercept=-1024))
    Path("series/README.txt").write_text("notes")
    Path("series/DICOMDIR").write_bytes(bytes(128) + b"DICM")
    tifffile.imwrite("series/preview.tif", SCAN[0])
    assert segment(f"series -o {name} --regions r.csv --overlay o.png") == ""
    assert_means(labels_in_place(name), 2.0 * SCAN - 1024)
    for path in filter(Path.is_file, Path().iterdir()):
        data = path.read_bytes()
        assert b"Secret" not in (gzip.decompress(data) if path.suffix == ".gz" else data)


def test_each_slice_has_its_own_scale(segment):
    slices = [dicom(p, z, RescaleSlope=1 + z / 8, RescaleIntercept=0) for z, p in enumerate(SCAN)]
    save(slices)
    expected = [apply_modality_lut(one.pixel_array, one) for one in slices]
    np.testing.assert_allclose(voxels_of("series"), expected)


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
    for one, plane in zip(slices := series(), SCAN, strict=True):
        if syntax == uid.RLELossless:
            one.compress(syntax)
        elif encode:
            one.PixelData = pydicom.encaps.encapsulate([bytes(encode(plane))])
        one.file_meta.TransferSyntaxUID = syntax
    save(slices)
    np.testing.assert_array_equal(voxels_of("series"), SCAN)
    os.truncate("series/IM0", os.path.getsize("series/IM0") - 30)
    for name in "series", "series/IM0":
        assert "truncated" in segment(f"{name} -o l.nii", status=1)


@pytest.mark.parametrize(("dtype", "bits"), [("u1", 8), ("u2", 12), ("u2", 16), ("i2", 16)])
@pytest.mark.parametrize("scale", [{}, {"RescaleSlope": 0.5, "RescaleIntercept": -7}])
def test_white_for_zero_is_for_display(segment, dtype, bits, scale):
    one = dicom((SCAN[0] - 50 * (dtype == "i2")).astype(dtype), 0, "MONOCHROME1", bits, **scale)
    one.save_as("a.dcm", enforce_file_format=True)
    np.testing.assert_allclose(read_image("a.dcm").pixels, apply_modality_lut(one.pixel_array, one))


def test_a_tilted_gantry_keeps_its_shear(segment):
    save([dicom(p, ImagePositionPatient=[0, 0, 2 * z]) for z, p in enumerate(SCAN)])
    for name in "l.nrrd", "l.nii":
        segment(f"series -o {name}")
    np.testing.assert_allclose(nrrd.read("l.nrrd")[1]["space directions"][2], [0, 0, 2], atol=1e-6)
    np.testing.assert_allclose(nibabel.load("l.nii").affine[:3, 2], [0, 0, 2], atol=1e-6)


def test_several_series_are_listed_and_one_is_chosen(segment, assert_means):
    save(series(SeriesNumber=2, SeriesDescription="plain"))
    save(series(3 * SCAN[:4], SeriesNumber=10, SeriesInstanceUID="2.25.3"))
    listed = segment("series -o l.nrrd", status=1)
    assert "0: 6 slices of 24×20, CT, plain, 2.25.2; 1: 4 slices" in listed
    assert "--select series=" in listed
    assert "Secret" not in listed
    for choice in "1", "2.25.3":
        segment(f"series --select series={choice} -o l.nrrd --regions r.csv")
        assert_means(labels_in_place("l.nrrd"), 3 * SCAN[:4])
    assert "no series '2'" in segment("series --select series=2 -o l.nrrd", status=1)


def test_a_series_in_time(segment):
    save(
        [dicom(p + 7 * t, z, InstanceNumber=6 * t + z) for t in (0, 1) for z, p in enumerate(SCAN)]
    )
    assert "--select time=0" in segment("series -o l.nrrd", status=1)
    np.testing.assert_array_equal(voxels_of("series", time=1), SCAN + 7)
    assert "time=0 to 1" in segment("series --select time=2 -o l.nrrd", status=1)


def test_a_copied_slice_and_a_report_do_no_harm(segment):
    shutil.copy(save(series())[2], "series/copy")
    report = dicom(SCAN[0], SOPClassUID=uid.BasicTextSRStorage, Modality="SR", TextValue="a" * 600)
    for tag in "PixelData", "Rows", "Columns":
        delattr(report, tag)
    save([report])
    assert "passed over 1 DICOM file" in segment("series -o l.nii")
    assert labels_in_place("l.nii").shape == SCAN.shape


@pytest.mark.parametrize(
    ("number", "length", "words"),
    [(2, None, "unevenly spaced, 2.5 to 5 mm"), (5, -100, "truncated"), (0, 200, "truncated")],
)
def test_a_series_that_is_not_whole_is_refused(segment, number, length, words):
    path = Path(save(series())[number])
    path.unlink() if length is None else path.write_bytes(path.read_bytes()[:length])
    assert words in segment("series -o l.nii", status=1)


def test_slices_without_positions_go_by_their_numbers(segment):
    save(series(ImagePositionPatient=None, ImageOrientationPatient=None))
    with pytest.warns(UserWarning, match="no positions"):
        np.testing.assert_array_equal(voxels_of("series"), SCAN[::-1])


def test_a_single_dicom_is_an_image(segment, assert_means):
    dicom(SCAN[0], RescaleSlope=1, RescaleIntercept=-5).save_as("a", enforce_file_format=True)
    assert "place in the patient" in segment("a -o l.npy --regions r.csv")
    assert_means(np.load("l.npy"), SCAN[0] - 5)
    for name in "l.nrrd", "l.nii.gz":
        assert segment(f"a -o {name}") == ""
        np.testing.assert_array_equal(labels_in_place(name, like="a")[0], np.load("l.npy"))
        segment(f"a -o {name} --skip-existing --regions again{name}.csv")
        assert Path(f"again{name}.csv").read_bytes() == Path("r.csv").read_bytes()
    colours = np.moveaxis(SCAN[:3], 0, -1).astype(np.uint8)
    photo = dicom(colours, model="RGB", SOPClassUID=uid.SecondaryCaptureImageStorage)
    photo.save_as("b.dcm", enforce_file_format=True)
    np.testing.assert_array_equal(read_image("b.dcm").pixels, colours)


def item(**tags):
    (one := pydicom.Dataset()).update(tags)
    return [one]


@pytest.mark.parametrize("order", [range(6), range(5, -1, -1)], ids=["upwards", "downwards"])
def test_a_multi_frame_dicom(segment, assert_means, order):
    flat = dict.fromkeys(["ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"])
    one = dicom(SCAN[order], SOPClassUID=uid.EnhancedCTImageStorage, **flat)
    one.SharedFunctionalGroupsSequence = item(
        PlaneOrientationSequence=item(ImageOrientationPatient=[*ACROSS, *DOWN]),
        PixelMeasuresSequence=item(PixelSpacing=[0.9, 0.7], SliceThickness=3),
        PixelValueTransformationSequence=item(RescaleSlope=2, RescaleIntercept=-9),
    )
    places = [(ORIGIN + 2.5 * z * NORMAL).round(4).tolist() for z in order]
    one.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=item(ImagePositionPatient=place))[0] for place in places
    ]
    one.save_as("a.dcm", enforce_file_format=True)
    segment("a.dcm -o l.nii --regions r.csv")
    labels = nibabel.load("l.nii")
    assert_means(labels.get_fdata().T, 2.0 * SCAN[order] - 9)
    corners = [labels.affine[:3] @ [0, 0, z, 1] * [-1, -1, 1] for z in range(6)]
    np.testing.assert_allclose(corners, places, atol=1e-3)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr", "a.mha", "a.mhd", "a.hdr", "a.nii"])
def test_volumes_of_every_type(segment, assert_means, name, dtype):
    voxels = (SCAN / 3).astype(dtype)
    by_itk(name, voxels, useCompression=dtype == "i2")
    output = {"u1": "l.nii.gz", "f4": "l.mha"}.get(dtype, "l.nrrd")
    segment(f"{name} -o {output} --regions r.csv")
    assert_means(labels_in_place(output), voxels)
    assert b"Secret" not in Path(output).read_bytes()


@pytest.mark.parametrize("name", ["a.hdr", "a.img", "a.img.gz"])
def test_analyze_as_nibabel_writes_it(segment, assert_means, name):
    header = nibabel.AnalyzeHeader(endianness=">")
    header.set_data_dtype(">f4")
    nibabel.AnalyzeImage((SCAN / 7).T, np.diag([1, 2, 3, 1]), header).to_filename(name)
    segment(f"{name} -o l.nrrd --regions r.csv")
    assert_means(labels_in_place("l.nrrd", like=name), SCAN / 7)


def test_nrrd_as_pynrrd_writes_it(segment, assert_means):
    notes = {"space": "right-anterior-superior", "space origin": AFFINE[:3, 3]}
    notes |= {"space directions": AFFINE[:3, :3].T, "space units": ["microns"] * 3}
    nrrd.write("a.nrrd", (SCAN / 7).T.astype(">f4"), notes)
    for name in "l.nrrd", "l.nii":
        segment(f"a.nrrd -o {name} --regions r.csv")
    assert_means(labels_in_place("l.nrrd"), SCAN / 7)
    assert nrrd.read_header("l.nrrd")["space units"] == ["microns"] * 3
    np.testing.assert_allclose(nibabel.load("l.nii").affine[:3], AFFINE[:3] / 1000, atol=1e-7)


@pytest.mark.parametrize("ending", ["nrrd", "mha", "nii"])
def test_a_flat_scan_gives_flat_labels(segment, assert_means, ending):
    image = SimpleITK.GetImageFromArray(SCAN[0].astype("f4"))
    image.SetSpacing((0.5, 2))
    image.SetOrigin((4, -9))
    SimpleITK.WriteImage(image, f"a.{ending}")
    segment(f"a.{ending} -o l.{ending} --regions r.csv")
    assert_means(labels_in_place(f"l.{ending}", like=f"a.{ending}"), SCAN[0])


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd", "a.mha"])
def test_one_time_point_of_a_scan(segment, name):
    volumes = [SimpleITK.GetImageFromArray(SCAN + t) for t in range(3)]
    SimpleITK.WriteImage(SimpleITK.JoinSeries(volumes), name)
    assert "--select time=0" in segment(f"{name} -o l.nii", status=1)
    np.testing.assert_array_equal(voxels_of(name, time=2), SCAN + 2)


def test_a_microscope_s_stack_gives_millimetres(segment):
    sizes = {"axes": "ZYX", "PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
    tifffile.imwrite("a.ome.tif", SCAN, metadata=sizes)
    segment("a.ome.tif --volume -o l.mha")
    assert SimpleITK.ReadImage("l.mha").GetSpacing() == pytest.approx((0.00025, 0.0005, 0.002))


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha", "a.mhd a.raw", "a.nhdr a.raw", "a.hdr a.img"])
def test_a_cut_or_missing_file_is_refused(segment, name):
    header, data = name.split()[0], Path(name.split()[-1])
    by_itk(header)
    data.write_bytes(data.read_bytes()[:-300])
    assert "truncated" in segment(f"{header} -o l.nii", status=1)
    if " " in name:
        data.unlink()
        assert f"{data}, which is missing" in segment(f"{header} -o l.nii", status=1)


def test_no_output_replaces_the_voxels_of_a_header(segment):
    by_itk("l.mhd", useCompression=True)
    os.rename("l.mhd", "a.mhd")
    assert "overwrite the input" in segment("a.mhd -o l.mhd", status=1)


def test_a_stalled_library_is_stopped(segment, monkeypatch):
    by_itk("a.nrrd")
    monkeypatch.setattr(itk_process, "_SECONDS", 0.3)
    os.mkfifo("pipe")
    with pytest.raises(RuntimeError, match="stalled"):
        itk_process.call(0, "voxels", os.path.abspath("pipe"), "NrrdImageIO")
    monkeypatch.setattr(itk_process, "_SECONDS", 15)
    assert open_file("a.nrrd").shape == SCAN.shape


def test_the_extra_is_named(segment, monkeypatch):
    save(series())
    np.save("a.npy", SCAN)
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    assert "'medical' extra" in segment("series -o l.nii", status=1)
    assert "'medical' extra" in segment("a.npy --volume -o l.nrrd", status=1)


def test_many_scans_in_one_run(segment):
    save(series(), "in/study/1.2.3")
    for name in "in/a.nii.gz", "in/b.mhd", "in/c.hdr", "in/d.nrrd":
        by_itk(name)
    line = "in -r -o out --regions all.csv --skip-existing"
    segment(line)
    made = ["a.nii.gz", "b.mha", "c.nii.gz", "d.nrrd", "study/1.2.3.nii.gz"]
    assert sorted(p.relative_to("out").as_posix() for p in Path("out").rglob("*.*")) == made
    assert all(labels_in_place(f"out/{name}").max() == 7 for name in made)
    table = Path("all.csv").read_bytes()
    segment(line)
    assert Path("all.csv").read_bytes() == table
    assert pd.read_csv("all.csv").groupby("file").size().tolist() == [8] * 5
    segment("in/b.mhd in/b.raw in/c.hdr in/c.img -o listed --format nrrd")
    assert sorted(os.listdir("listed")) == ["b.nrrd", "c.nrrd"]


def test_a_dicom_that_starts_like_a_tiff(segment):
    for one in (slices := series()):
        one.preamble = b"II*\0\0\0\x10\0".ljust(128, b"\0")
    np.testing.assert_array_equal(read_image(save(slices)[0]).pixels, SCAN[0])
    np.testing.assert_array_equal(voxels_of("series"), SCAN)


def test_what_gdcm_would_misread_is_refused(segment):
    deep = dicom(np.moveaxis(SCAN[:3], 0, -1), model="RGB")
    deep.compress(uid.RLELossless)
    deep.save_as("a.dcm", enforce_file_format=True)
    assert "cannot be decoded" in segment("a.dcm -o l.png", status=1)


def test_a_series_beside_photographs_leaves_their_names(segment):
    save(series()[:1])
    tifffile.imwrite("series/a.tif", SCAN[0])
    segment("series -o out")
    assert sorted(os.listdir("out")) == ["a.png", "series.nii.gz"]
    assert labels_in_place("out/series.nii.gz", like="series/IM0").max() == 7

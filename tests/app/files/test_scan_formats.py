"""NRRD, MetaImage, Analyze and NIfTI pairs, checked against pynrrd, nibabel and SimpleITK."""

import os
import sys
from pathlib import Path
from unittest.mock import Mock

import nibabel
import nrrd
import numpy as np
import pandas as pd
import pytest
import SimpleITK
import tifffile

from scans import (
    AFFINE,
    SCAN,
    make_series,
    read_aligned_labels,
    read_voxels,
    save_shuffled,
    write_with_itk,
)
from seedscv._app.files import open_file, write_labels
from seedscv._app.files.interface.units import MICROMETRES
from seedscv._app.files.medical import itk_process, text_headers
from seedscv._app.files.volume import open_volume


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr", "a.mha", "a.mhd", "a.hdr", "a.nii"])
def test_volumes_of_every_type(segment, assert_means, name, dtype):
    voxels = (SCAN / 3).astype(dtype)
    write_with_itk(name, voxels, useCompression=dtype == "i2")
    output = {"u1": "l.nii.gz", "f4": "l.mha"}.get(dtype, "l.nrrd")
    segment(f"{name} -o {output} --regions r.csv")
    assert_means(read_aligned_labels(output), voxels)
    assert b"Secret" not in Path(output).read_bytes()


@pytest.mark.parametrize("name", ["a.hdr", "a.img", "a.img.gz"])
def test_analyze_as_nibabel_writes_it(segment, assert_means, name):
    header = nibabel.AnalyzeHeader(endianness=">")
    header.set_data_dtype(">f4")
    nibabel.AnalyzeImage((SCAN / 7).T, np.diag([1, 2, 3, 1]), header).to_filename(name)
    segment(f"{name} -o l.nrrd --regions r.csv")
    assert_means(read_aligned_labels("l.nrrd", like=name), SCAN / 7)


def test_nrrd_as_pynrrd_writes_it(segment, assert_means):
    notes = {"space": "right-anterior-superior", "space origin": AFFINE[:3, 3]}
    notes |= {"space directions": AFFINE[:3, :3].T, "space units": ["microns"] * 3}
    nrrd.write("a.nrrd", (SCAN / 7).T.astype(">f4"), notes)
    for name in "l.nrrd", "l.nii":
        segment(f"a.nrrd -o {name} --regions r.csv")
    assert_means(read_aligned_labels("l.nrrd"), SCAN / 7)
    assert nrrd.read_header("l.nrrd")["space units"] == ["microns"] * 3
    np.testing.assert_allclose(nibabel.load("l.nii").affine[:3], AFFINE[:3] / 1000, atol=1e-7)


@pytest.mark.parametrize("ending", ["nrrd", "mha", "nii"])
def test_a_flat_scan_gives_flat_labels(segment, assert_means, ending):
    image = SimpleITK.GetImageFromArray(SCAN[0].astype("f4"))
    image.SetSpacing((0.5, 2))
    image.SetOrigin((4, -9))
    SimpleITK.WriteImage(image, f"a.{ending}")
    segment(f"a.{ending} -o l.{ending} --regions r.csv")
    assert_means(read_aligned_labels(f"l.{ending}", like=f"a.{ending}"), SCAN[0])


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd", "a.mha"])
def test_one_time_point_of_a_scan(segment, name):
    volumes = [SimpleITK.GetImageFromArray(SCAN + t) for t in range(3)]
    SimpleITK.WriteImage(SimpleITK.JoinSeries(volumes), name)
    assert "--select time=0" in segment(f"{name} -o l.nii", status=1)
    np.testing.assert_array_equal(read_voxels(name, time=2), SCAN + 2)


def test_a_microscope_s_stack_gives_millimetres(segment):
    sizes = {"axes": "ZYX", "PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
    tifffile.imwrite("a.ome.tif", SCAN, metadata=sizes)
    segment("a.ome.tif --volume -o l.mha")
    assert SimpleITK.ReadImage("l.mha").GetSpacing() == pytest.approx((0.00025, 0.0005, 0.002))


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha", "a.mhd a.raw", "a.nhdr a.raw", "a.hdr a.img"])
def test_a_truncated_or_missing_file_is_refused(segment, name):
    header, data = name.split()[0], Path(name.split()[-1])
    write_with_itk(header)
    data.write_bytes(data.read_bytes()[:-300])
    assert "truncated" in segment(f"{header} -o l.nii", status=1)
    if " " in name:
        data.unlink()
        assert f"{data}, which is missing" in segment(f"{header} -o l.nii", status=1)


def test_no_output_replaces_the_read_voxels_a_header(segment):
    write_with_itk("l.mhd", useCompression=True)
    os.rename("l.mhd", "a.mhd")
    assert "overwrite the input" in segment("a.mhd -o l.mhd", status=1)


def test_many_scans_in_one_run(segment):
    save_shuffled(make_series(), "in/study/1.2.3")
    for name in "in/a.nii.gz", "in/b.mhd", "in/c.hdr", "in/d.nrrd":
        write_with_itk(name)
    line = "in -r -o out --regions all.csv --skip-existing"
    segment(line)
    made = ["a.nii.gz", "b.mha", "c.nii.gz", "d.nrrd", "study/1.2.3.nii.gz"]
    assert sorted(p.relative_to("out").as_posix() for p in Path("out").rglob("*.*")) == made
    assert all(read_aligned_labels(f"out/{name}").max() == 7 for name in made)
    table = Path("all.csv").read_bytes()
    segment(line)
    assert Path("all.csv").read_bytes() == table
    assert pd.read_csv("all.csv").groupby("file").size().tolist() == [8] * 5
    segment("in/b.mhd in/b.raw in/c.hdr in/c.img -o listed --format nrrd")
    assert sorted(os.listdir("listed")) == ["b.nrrd", "c.nrrd"]


def test_a_stalled_library_is_stopped(segment, monkeypatch):
    write_with_itk("a.nrrd")
    os.mkfifo("pipe")
    with monkeypatch.context() as patch:
        patch.setattr(itk_process, "_BASE_TIMEOUT_SECONDS", 0.3)
        with pytest.raises(RuntimeError, match="stalled"):
            itk_process.read_voxels(Path("pipe"), "NrrdImageIO", 0)
    assert open_file("a.nrrd").shape == SCAN.shape


def test_only_reading_a_nrrd_needs_the_extra(segment, monkeypatch):
    np.save("a.npy", SCAN)
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    segment("a.npy --volume -o l.nrrd")
    assert nrrd.read("l.nrrd")[0].shape == SCAN.shape[::-1]
    assert "'medical' extra" in segment("l.nrrd -o again.nii", status=1)


@pytest.mark.parametrize(
    ("fields", "micrometres"),
    [
        ({"spacings": [0.5, 0.25, 2], "units": ["um"] * 3}, (2, 0.25, 0.5)),
        ({"spacings": [5, 4, 2], "units": ["nm", "nm", "um"]}, (2, 0.004, 0.005)),
        ({"spacings": [0.5, 0.25, 2]}, (2000, 250, 500)),
        (
            {"space dimension": 3, "space directions": np.eye(3), "space units": ["cm"] * 3},
            (1e4,) * 3,
        ),
    ],
)
def test_the_units_of_a_nrrd_reach_the_table_and_the_labels(segment, fields, micrometres):
    nrrd.write("a.nrrd", SCAN.T, fields)
    segment("a.nrrd -o l.nrrd --regions r.csv --physical")
    table = pd.read_csv("r.csv")
    cubic_micrometres = table.physical_volume.sum() * MICROMETRES[table.unit[0]] ** 3
    assert cubic_micrometres == pytest.approx(SCAN.size * np.prod(micrometres))
    read_aligned_labels("l.nrrd", like="a.nrrd")
    assert open_volume(Path("l.nrrd")).spacing == pytest.approx(micrometres)


def test_the_units_of_a_nrrd_skip_its_channel_axis(segment):
    fields = {"spacings": [np.nan, 1, 2, 3], "units": ["", "nm", "nm", "um"]}
    fields["kinds"] = ["vector", "domain", "domain", "domain"]
    nrrd.write("a.nrrd", np.stack([SCAN.T, SCAN.T]), fields)
    assert open_volume(Path("a.nrrd")).spacing == pytest.approx((3, 0.002, 0.001))


@pytest.mark.parametrize("name", ["none.nrrd", "partial.nrrd", "none.mha"])
def test_a_size_that_is_not_stated_is_not_a_millimetre(segment, name):
    nrrd.write("none.nrrd", SCAN.T)
    nrrd.write("partial.nrrd", SCAN.T, {"spacings": [0.5, 0.5, np.nan]})
    header = "NDims = 3\nDimSize = 24 20 6\nElementType = MET_USHORT\nElementDataFile = LOCAL\n"
    Path("none.mha").write_bytes(header.encode() + SCAN.tobytes())
    assert "--spacing" in segment(f"{name} --regions r.csv --physical", status=1)
    segment(f"{name} --regions r.csv --physical --spacing 2,1,1")
    assert pd.read_csv("r.csv").physical_volume.sum() == 2 * SCAN.size


def test_a_mask_saved_by_itk_fits_a_nrrd_with_units(segment):
    nrrd.write("a.nrrd", SCAN.T, {"spacings": [0.5, 0.5, 2], "units": ["um"] * 3})
    SimpleITK.WriteImage(SimpleITK.ReadImage("a.nrrd") > 100, "mask.mha")
    segment("a.nrrd --mask mask.mha -o l.npy")
    np.testing.assert_array_equal(np.load("l.npy") >= 0, SCAN > 100)


@pytest.mark.parametrize("name", ["a.hdr", "a.img.gz"])
@pytest.mark.parametrize(
    ("pair_class", "single_class"),
    [(nibabel.Nifti1Pair, nibabel.Nifti1Image), (nibabel.Nifti2Pair, nibabel.Nifti2Image)],
)
def test_a_nifti_pair_gives_the_labels_of_a_single_file(segment, name, pair_class, single_class):
    voxels = np.where(SCAN > 60, SCAN, np.nan).T.astype(np.float32)
    for image_class, filename in (pair_class, name), (single_class, "b.nii"):
        image = image_class(voxels, None)
        image.set_qform(np.diag([3, 3, 3, 1]), "scanner")
        image.set_sform(AFFINE, "aligned")
        image.to_filename(filename)
    segment(f"{name} -o of_pair.nii")
    segment("b.nii -o of_single.nii")
    assert Path("of_pair.nii").read_bytes() == Path("of_single.nii").read_bytes()
    labels = nibabel.load("of_pair.nii")
    np.testing.assert_allclose(labels.affine, AFFINE, atol=1e-5)
    np.testing.assert_array_equal(labels.get_fdata() < 0, np.isnan(voxels))


def test_analyze_keeps_nan_and_its_order_of_axes(segment):
    voxels = np.where(SCAN > 60, SCAN, np.nan).astype(np.float32)
    nibabel.AnalyzeImage(np.stack([voxels.T + 1, voxels.T], -1), np.eye(4)).to_filename("a.img")
    segment("a.img --select time=1 -o l.npy")
    np.testing.assert_array_equal(np.load("l.npy") < 0, np.isnan(voxels))
    np.testing.assert_array_equal(read_voxels("a.img", time=1), voxels)


@pytest.mark.parametrize("can_link", [True, False])
@pytest.mark.parametrize("name", ["é.nrrd", "扫描.mha", "é 1.nhdr", "aé.mhd", "é.hdr", "list.nhdr"])
def test_simpleitk_is_given_only_ascii_names(segment, monkeypatch, name, can_link):
    """On Windows it can open no others. The worker process enters the folder by itself."""
    os.makedirs("Müller/ü")
    if name == "list.nhdr":
        names = [f"ü/é{z}.raw" for z in range(len(SCAN))]
        for plane, data_name in zip(SCAN, names, strict=True):
            plane.tofile(f"Müller/{data_name}")
        fields = "type: uint16\ndimension: 3\nsizes: 24 20 6\nendian: little\nencoding: raw"
        text = "\n".join(["NRRD0004", fields, "data file: LIST", *names, ""])
        Path("Müller", name).write_text(text, encoding="utf-8")
    elif name.endswith(".hdr"):
        nibabel.AnalyzeImage(SCAN.T.astype("i2"), np.eye(4)).to_filename(f"Müller/{name}")
    else:
        write_labels(f"Müller/{name}", SCAN)
    call_worker = itk_process._call_worker

    def refuse_other_names(task, path, *arguments):
        assert path.name.isascii()
        assert all(map(str.isascii, text_headers.data_file_names(path)))
        return call_worker(task, path, *arguments)

    monkeypatch.setattr(itk_process, "_call_worker", refuse_other_names)
    if not can_link:
        monkeypatch.setattr(Path, "symlink_to", Mock(side_effect=OSError))
    np.testing.assert_array_equal(read_voxels(f"Müller/{name}"), SCAN)


@pytest.mark.parametrize("suffix", [".mhd", ".nhdr"])
@pytest.mark.parametrize("stem", ["=1", "LIST", "LISTED", "LOCAL", " a", "a b", "a:b", "é", "#1"])
def test_a_detached_header_refers_to_an_awkward_name(segment, stem, suffix):
    write_labels(stem + suffix, SCAN)
    np.testing.assert_array_equal(read_voxels(stem + suffix), SCAN)
    image = SimpleITK.ReadImage(os.path.abspath(stem + suffix))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(image), SCAN)


@pytest.mark.parametrize("name", ["50%.mhd", "a%03d.nhdr", "a\nb.nhdr", "a\\b.mhd"])
def test_a_name_that_a_detached_header_cannot_hold_is_refused(segment, name):
    np.save("a.npy", SCAN)
    assert "choose another name" in segment(f"a.npy --volume -o '{name}'", status=1)

"""Stacks, pyramids and slides, compared with tifffile, ngff-zarr and OpenSlide."""

import os
from pathlib import Path

import imagecodecs
import ngff_zarr
import nibabel
import numpy as np
import openslide
import pytest
import tifffile
import zarr
from PIL import Image

from file_matrix import scene
from seedscv._app.cli.main import main
from seedscv._app.files import open_file, open_image, read_image, read_labels
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.microscopy import slides
from seedscv._app.files.volume import open_volume

STACK = np.moveaxis(scene(6, "uint8"), -1, 0)
GREEN = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)


def sizes(*values, axes="ZYX"):
    named = zip("ZYX"[-len(values) :], values, strict=True)
    return {"axes": axes} | {f"PhysicalSize{axis}": size for axis, size in named}


def nifti_spacing(name="l.nii"):
    header = nibabel.load(name).header
    return header.get_xyzt_units()[0], pytest.approx(header.get_zooms()[::-1])


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
@pytest.mark.parametrize("axes", ["YX", "CYX", "ZYX"])
def test_a_display_lut_is_not_colour(segment, flavour, axes):
    planes = STACK[0] if axes == "YX" else STACK[:3]
    options = {flavour: True, "metadata": {"axes": axes}}
    options |= {"photometric": "palette"} if flavour == "ome" else {}
    tifffile.imwrite("a.tif", planes, colormap=GREEN, **options)
    stored = open_file("a.tif")
    np.testing.assert_array_equal(stored.read().pixels, planes)
    assert stored.color == ("raw" if axes == "CYX" else "auto")


def test_an_inverting_lut_leaves_the_values(segment):
    description = tifffile.imagej_description(STACK[0].shape)
    tifffile.imwrite(
        "a.tif", STACK[0], photometric="miniswhite", description=description, metadata=None
    )
    np.testing.assert_array_equal(read_image("a.tif").pixels, STACK[0])


@pytest.mark.parametrize(
    ("unit", "micrometres"),
    [("inch", 25_400), ("nm", 1e-3), ("micron", 1), ("\\u00B5m", 1), ("cm", 1e4), ("pixel", None)],
)
def test_spacing_keeps_its_unit_through_every_format(segment, unit, micrometres):
    notes = {"axes": "ZYX", "unit": unit, "spacing": 2}
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(4, 2), metadata=notes)
    for name in "b.tif", "b.zarr", "b.ome.zarr":
        assert segment(f"a.tif --volume -o {name}") == ""
        segment(f"{name} --volume -o l.nii")
        expected = np.multiply([2, 0.5, 0.25], micrometres or 1).tolist()
        assert nifti_spacing() == ("micron" if micrometres else "unknown", expected)
    assert zarr.open_array("b.zarr").shape == STACK.shape
    assert "cannot hold the input's spacing" in segment("a.tif --volume -o l.npy")


def test_each_series_and_level_has_its_own_spacing(segment):
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(STACK[:, ::5, ::5], metadata=sizes(9, 9, 9))
        file.write(STACK[:, :44], subifds=1, metadata=sizes(2, 0.5, 0.5))
        file.write(STACK[:, :44:2, ::2], subfiletype=1)
        file.write(~STACK[:, :44], metadata=sizes(3, 1, 1) | {"Name": "later"})
    for flags, request, voxels, spacing in [
        ("", ReadRequest("1"), STACK[:, :44], [2, 0.5, 0.5]),
        ("--select series=1,level=1", ReadRequest("1", level=1), STACK[:, :44:2, ::2], [2, 1, 1]),
        ("--select series=later", ReadRequest("2"), ~STACK[:, :44], [3, 1, 1]),
    ]:
        assert ("--select series=2" in segment(f"a.ome.tif --volume {flags} -o l.nii")) == (
            not flags
        )
        assert nifti_spacing() == ("micron", spacing)
        np.testing.assert_array_equal(open_file("a.ome.tif", request).read().pixels, voxels)


def test_one_time_point_of_a_stack(segment, assert_means):
    movie = np.stack([STACK, ~STACK]).astype("f4") / 7
    tifffile.imwrite("a.tif", movie, imagej=True, metadata={"axes": "TZYX"})
    tifffile.imwrite("b.tif", movie, imagej=True, truncate=True, metadata={"axes": "TCYX"})
    segment("a.tif --volume --select time=1 -o l.npy --regions r.csv")
    assert_means(np.load("l.npy"), movie[1])
    segment("b.tif --select time=1 -o l.npy --regions r.csv")
    assert_means(np.load("l.npy"), *movie[1])


@pytest.mark.parametrize("choice", ["series=1", "time=1", "level=1"])
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_choice_that_the_file_lacks_is_refused(segment, name, choice):
    Image.fromarray(STACK[0]).save(name)
    assert "has no " in segment(f"{name} --select {choice} -o l.png", status=1)
    segment(f"{name} --select {choice.replace('1', '0')} -o l.png")


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9])
@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}, {}])
@pytest.mark.parametrize("truncate", [False, True])
def test_a_truncated_stack_is_refused(segment, kind, truncate, share):
    truncate &= "ome" not in kind
    tifffile.imwrite("a.tif", STACK, truncate=truncate, metadata={"axes": "ZYX"}, **kind)
    os.truncate("a.tif", int(share * STACK.nbytes))
    for flag in "", "--volume":
        assert "truncated" in segment(f"a.tif {flag} -o l.npy", status=1)


def test_an_acquisition_that_stopped_early_is_refused(segment):
    tifffile.imwrite("whole.ome.tif", STACK, metadata={"axes": "ZYX"})
    for count in 1, 5:
        notes = {"description": tifffile.tiffcomment("whole.ome.tif"), "metadata": None}
        tifffile.imwrite("a.tif", STACK[:count], **notes)
        assert "truncated" in segment("a.tif --volume -o l.npy", status=1)


def test_a_slice_that_kept_its_stack_s_description_opens(segment):
    Image.fromarray(STACK[0]).save("a.tif", description=tifffile.imagej_description(STACK.shape))
    assert "1 of the 6 planes" in segment("a.tif -o l.png")


def test_an_ome_tiff_in_several_files_is_one_volume(segment):
    os.mkdir("in")
    uuid = "urn:uuid:00000000-0000-4000-8000-00000000000{}".format
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="{z}.tif">{uuid(z)}</UUID>'
        "</TiffData>"
        for z in range(6)
    )
    shape = 'SizeX="70" SizeY="45" SizeZ="6" SizeC="1" SizeT="1" DimensionOrder="XYZCT"'
    for z, plane in enumerate(STACK):
        image = f'<Image><Pixels Type="uint8" {shape}>{planes}</Pixels></Image>'
        tifffile.imwrite(
            f"in/{z}.tif", plane, description=f'<OME UUID="{uuid(z)}">{image}</OME>', metadata=None
        )
    segment("in --volume -o l.npy")
    assert np.load("l.npy").shape == STACK.shape
    assert "overwrite the input" in segment("in/0.tif --volume --overlay in/3.tif", status=1)
    os.remove("in/5.tif")
    assert "missing" in segment("in/0.tif --volume -o l.npy", status=1)


def ome_zarr(name, version, voxels=STACK):
    units = {"z": "micrometer", "y": "nanometer", "x": "nanometer"}
    scale, shift = {"z": 2, "y": 500, "x": 250}, {"z": 7, "y": -40, "x": 0.5}
    image = ngff_zarr.to_ngff_image(voxels, list("zyx"), scale, shift, axes_units=units)
    ngff_zarr.to_ngff_zarr(name, ngff_zarr.to_multiscales(image, []), version=version)
    return image


@pytest.mark.parametrize("version", ["0.4", "0.5", "0.6"])
def test_labels_as_ome_zarr_lie_over_their_image(segment, assert_means, version):
    voxels = np.where(STACK < 99, 0, STACK / 7).astype("f4")  # 0 is the fill value, and is data.
    image = ome_zarr("a.zarr", version, voxels)
    for name in "a.zarr", "a.zarr/scale0/image":
        assert segment(f"{name} --volume -o l.ome.zarr --regions r.csv") == ""
        [labels] = ngff_zarr.from_ngff_zarr("l.ome.zarr").images
        for part in "dims", "scale", "translation", "axes_units":
            np.testing.assert_equal(getattr(labels, part), getattr(image, part))
        assert_means(np.asarray(labels.data), voxels)
        assert labels.data.min() == 0
    assert open_volume(Path("a.zarr")).spacing == pytest.approx((2, 0.5, 0.25))
    assert "origin" in segment("a.zarr --volume -o l.tif")
    assert "not a Zarr array" in segment("l.tif --volume -o a.zarr", status=1)


def pyramid(group, pixels, **notes):
    levels = [
        {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1, s, s]}]}
        for n, s in enumerate([0.5, 1])
    ]
    if "axes" not in notes or isinstance(notes["axes"][0], str):  # Scales came with 0.4.
        levels = [{"path": level["path"]} for level in levels]
    group.attrs["multiscales"] = [{"datasets": levels} | notes]
    for n in 0, 1:
        level = pixels[None, None, None, :: 2**n, :: 2**n]
        group.create_array(str(n), shape=level.shape, dtype=level.dtype)[...] = level


@pytest.mark.parametrize(
    ("notes", "spacing"),
    [
        ({"version": "0.1"}, None),
        ({"version": "0.3", "axes": list("tczyx")}, None),
        (
            {
                "axes": [{"name": name, "unit": "millimeter"} for name in "tczyx"],
                "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1, 3, 3]}],
            },
            3000,
        ),
    ],
)
def test_a_level_of_an_earlier_ome_zarr(segment, notes, spacing):
    pyramid(zarr.open_group("a.zarr", zarr_format=2), STACK[0], **notes)
    image = open_image("a.zarr", request=ReadRequest(level=1))
    np.testing.assert_array_equal(image.read().pixels, STACK[0, ::2, ::2])
    assert image.stored.spacing.get("X") == spacing


def test_the_images_of_a_converted_slide_and_of_a_plate(segment):
    slide = zarr.open_group("a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    plate = zarr.open_group("b.zarr", zarr_format=2, attributes={"plate": {}})
    for number, well in enumerate(["A/2/0", "A/10/0"]):
        pyramid(slide.create_group(str(number)), STACK[number])
        pyramid(plate.create_group(well), STACK[number])
    assert "only series 0 is read" in segment("a.zarr -o l.npy")
    assert "0: A/2/0; 1: A/10/0" in segment("b.zarr -o l.npy", status=1)
    for name, series in ("a.zarr", "1"), ("b.zarr", "A/10/0"):
        np.testing.assert_array_equal(
            open_image(name, None, ReadRequest(series)).read()[0], STACK[1]
        )


def test_a_folder_of_slices_is_one_volume(segment, assert_means):
    os.mkdir("in")
    for z, plane in enumerate(STACK):
        tifffile.imwrite(f"in/z{z + 7}.tif", plane / np.float32(7))
    assert segment("in --volume -o l.npy --regions r.csv") == ""
    assert_means(np.load("l.npy"), STACK / 7)
    assert "overwrite the input" in segment("in --volume -o in/z8.tif", status=1)
    os.remove("in/z9.tif")
    assert "missing between z8.tif and z10.tif" in segment("in --volume -o l.npy")
    tifffile.imwrite("in/z9.tif", STACK[0, 1:])
    assert "z9.tif is 70×44" in segment("in --volume -o l.npy", status=1)


def aperio(compression):
    """A slide of two levels. The tiles of 33003 hold YCbCr, and do not say so."""
    rgb = np.kron(scene(3, "uint8")[:32, :64], np.ones((2, 2, 1), np.uint8))
    with tifffile.TiffWriter("a.svs") as file:
        for level in rgb, rgb[::2, ::2]:
            notes = {"description": "Aperio Image Library\n128x64|MPP = 0.25", "metadata": None}
            notes |= {"tile": (32, 32), "compression": compression, "photometric": "rgb"}
            if compression == "jpeg":
                file.write(level, **notes)
                continue
            values = np.asarray(
                Image.fromarray(level).convert("YCbCr" if compression == 33003 else "RGB")
            )
            tiles = (
                t
                for rows in np.split(values, len(level) // 32)
                for t in np.split(rows, level.shape[1] // 32, 1)
            )
            data = (
                imagecodecs.jpeg2k_encode(t.copy(), codecformat="j2k", mct=False) for t in tiles
            )
            file.write(data, shape=level.shape, dtype="u1", **notes)
    return rgb


@pytest.mark.parametrize("compression", ["jpeg", 33003, 33005])
def test_a_slide_has_openslide_s_colours(segment, monkeypatch, compression):
    rgb, slide = aperio(compression), openslide.OpenSlide("a.svs")
    for level, size in enumerate(slide.level_dimensions):
        image = open_image("a.svs", request=ReadRequest(level=level))
        expected = np.asarray(slide.read_region((0, 0), level, size))[..., :3]
        np.testing.assert_array_equal(image.read().pixels, expected)
        np.testing.assert_array_equal(image.sliceable()[0][5:30, 9:50], expected[5:30, 9:50])
        assert image.stored.spacing == dict.fromkeys("YX", 0.25 * 2**level)
    assert abs(read_image("a.svs").pixels - rgb.astype(int)).mean() < 3
    monkeypatch.setattr(slides, "has_openslide", lambda: False)
    if compression == 33003:
        assert "'large' extra" in segment("a.svs -o l.tif", status=1)
    else:
        assert abs(read_image("a.svs").pixels - rgb.astype(int)).mean() < 3


@pytest.mark.parametrize("flags", ["-n 9", "--region-size 16"])
def test_the_labels_of_an_image_keep_its_spacing(segment, flags):
    aperio("jpeg")
    for name in "l.tif", "l.ome.zarr":
        assert main(f"segment a.svs {flags} -qo {name}".split()) == 0
        assert open_file(name).spacing == {"Y": 0.25, "X": 0.25}
    np.testing.assert_array_equal(read_labels("l.tif"), read_labels("l.ome.zarr"))
    with Image.open("l.tif") as by_pillow:
        assert by_pillow.info["dpi"] == pytest.approx((101_600, 101_600))

"""No subcommand, in any of its modes, may write over an input or over another output."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import SimpleITK
import zarr
from PIL import Image

from seedscv._app.cli.main import main

RELEASED_SCORE = Path(__file__).parents[2] / "fitting" / "released" / "version-1.json"
MODES = {
    "in memory": "segment -n 4",
    "in tiles": "segment --region-size 8",
    "labelling": "label --strokes strokes.tif",
}
OVERWRITES = "would overwrite the input"


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    """A folder with every kind of input that the tests below try to overwrite."""
    folder = tmp_path_factory.mktemp("inputs")
    pixels = np.random.default_rng(0).integers(1, 3, (24, 24), np.uint8)
    pictures = ["a.tif", "b.tif", "strokes.tif", "out.tif.msk", "a.tif.ovr"]
    pictures += ["slices/0.tif", "slices/1.tif", "set/images/a.png", "set/labels/a.png"]
    for name in pictures:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(folder / name, "PNG" if name.endswith(".png") else "TIFF")
    for name in "a.zarr", "group.zarr/image", "group.zarr/other", "stores/0.zarr", "stores/1.zarr":
        zarr.create_array(folder / name, data=pixels)
    zarr.open_group(folder / "group.zarr", mode="a")
    shutil.copy(folder / "a.tif", folder / "a.zarr" / "kept.tif")
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(pixels), str(folder / "detached.mhd"))
    (folder / "notes.zarr").mkdir()
    (folder / "notes.zarr" / "thesis.txt").write_text("the only copy")
    (folder / "tool").mkdir()
    np.savetxt(folder / "tool" / "a.csv", pixels, "%d", delimiter=",")
    shutil.copy(RELEASED_SCORE, folder / "score.json")
    return folder


@pytest.fixture
def assert_refused(template, tmp_path, monkeypatch, capsys):
    """Run a command line, and check that it fails with `message` and changes no file."""
    shutil.copytree(template, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def snapshot():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    def check(line, message):
        before = snapshot()
        assert main(line.split()) == 1
        printed = capsys.readouterr()
        assert message in printed.err
        assert (len(printed.err.splitlines()), printed.out) == (1, "")
        assert snapshot() == before

    return check


@pytest.fixture(params=MODES)
def mode(request):
    return MODES[request.param]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        pytest.param("a.tif -o a.tif", OVERWRITES, id="the image"),
        pytest.param("a.tif -o slices/../a.tif", OVERWRITES, id="the image by another path"),
        pytest.param("a.tif --mask b.tif -o b.tif", OVERWRITES, id="the mask"),
        pytest.param("a.tif --edges b.tif -o b.tif", OVERWRITES, id="the edges"),
        pytest.param("slices --volume -o slices/1.tif", OVERWRITES, id="a slice"),
        pytest.param("a.tif --mask out.tif.msk -o out.tif", OVERWRITES, id="as a stale sidecar"),
        pytest.param("a.zarr -o a.zarr", OVERWRITES, id="a store"),
        pytest.param("a.zarr -o a.zarr/c/l.tif", OVERWRITES, id="inside a store"),
        pytest.param("stores --volume -o stores/0.zarr/l.tif", OVERWRITES, id="inside a slice"),
        pytest.param("group.zarr/image -o group.zarr", OVERWRITES, id="the store's group"),
        pytest.param("a.zarr/kept.tif -o a.zarr", OVERWRITES, id="a store around the image"),
        pytest.param("a.tif -o group.zarr", "not a Zarr array", id="another group"),
        pytest.param("a.tif -o b.tif/l.tif", "b.tif is a file", id="below a file"),
        pytest.param("a.tif -o l.xlsx", "ending in", id="another format"),
    ],
)
def test_an_unsafe_output_is_refused_in_every_mode(assert_refused, mode, arguments, message):
    assert_refused(f"{mode} {arguments}", message)


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("arguments", "target"),
    [
        ("a.tif", "a.tif"),
        ("a.tif", "a.tif.ovr"),
        ("detached.mhd", "detached.raw"),
        ("a.tif --score score.json", "score.json"),
    ],
)
def test_a_link_to_any_file_that_is_read_is_refused(assert_refused, mode, link, arguments, target):
    link(target, "link.tif")
    assert_refused(f"{mode} {arguments} -o link.tif", f"{OVERWRITES} {target}")


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_two_outputs_may_not_be_one_file(assert_refused, mode, link):
    second = "--overlay link.png" if mode.startswith("label") else "--regions link.csv"
    link("b.tif", second.split()[1])
    assert_refused(f"{mode} a.tif -o b.tif {second}", "written twice")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("segment a.tif --init b.tif -o b.tif", OVERWRITES),
        ("segment a.tif --score score.json --polygons score.json", OVERWRITES),
        ("segment set/images --mask set/labels -o set/labels", OVERWRITES),
        ("segment slices -o slices", "holds the input images"),
        ("segment a.tif b.tif -o l.tif", "give a folder"),
        ("segment a.tif --region-size 8 -o notes.zarr", "not a Zarr array"),
        ("label slices --strokes a.tif -o slices", "holds the input images"),
        ("label a.tif --strokes strokes.tif -o strokes.tif", OVERWRITES),
        ("label a.tif --strokes strokes.tif --overlay a.tif", OVERWRITES),
        ("evaluate set --labels tool -o tool/a.csv", OVERWRITES),
        ("evaluate set/images --truth tool --per-image tool/a.csv", OVERWRITES),
        ("evaluate set -o x.csv --per-image ./x.csv", "written twice"),
        ("evaluate set -o a.tif/x.csv", "a.tif is a file"),
        ("fit set -o a.tif/x.json", "a.tif is a file"),
        ("video slices -o a.tif/x.avi", "a.tif is a file"),
    ],
)
def test_guards_for_the_files_of_one_subcommand(assert_refused, line, message):
    assert_refused(line, message)


@pytest.mark.parametrize(
    ("line", "target"),
    [
        ("video slices -o link.avi", "slices/1.tif"),
        ("video slices --score score.json -o link.avi", "score.json"),
        ("fit set -o link.json", "set/labels/a.png"),
        ("evaluate set -o link.csv", "set/images/a.png"),
        ("evaluate set --score score.json -o link.csv", "score.json"),
    ],
)
def test_the_other_subcommands_refuse_a_link_to_an_input(assert_refused, line, target):
    os.symlink(target, line.split()[-1])
    assert_refused(line, f"{OVERWRITES} {target}")

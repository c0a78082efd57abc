"""Flags that choose what is computed, and what the command says beside its results."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import seedscv
from seedscv._app.cli.main import build_parser, main
from seedscv._app.files import read_labels
from seedscv.large import segment_tiled


@pytest.fixture(scope="module")
def rgb(coffee):
    return coffee[::6, ::6].copy()


@pytest.fixture(autouse=True)
def beside_an_image(tmp_path, monkeypatch, rgb):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name in "a.png", "in/b.png", "in/c.png":
        Image.fromarray(rgb).save(name)


@pytest.fixture
def run(capsys):
    """Run `seedscv segment`, check its exit status, and return its standard error."""

    def run(line, status=0):
        try:
            got = main(["segment", *line.split()])
        except SystemExit as exit:
            got = exit.code
        printed = capsys.readouterr().err
        assert got == status, printed
        return printed

    return run


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


@pytest.mark.parametrize("name", ["l.gpkg", "l.SHP", "l.geojson", "l.h5", "l.nii.gz", "l.j2k"])
def test_an_unsupported_ending_is_an_error_and_not_a_folder(run, name):
    assert "a file ending in .png, .tif" in run(f"a.png -o {name}", status=1)
    assert names_in(".") == {"a.png", "in"}
    assert "ending in .geojson" in run("a.png --polygons p.shp", status=1)


@pytest.mark.parametrize("name", ["run.2", "v1.final", "l.gpkg/"])
def test_other_names_are_folders(run, name):
    run(f"a.png -n 9 -o {name}")
    assert names_in(name) == {"a.png"}


def test_every_image_in_a_folder_is_segmented_or_reported(run, rgb):
    Image.fromarray(rgb).save("in/d.j2k")
    tifffile.imwrite("in/e.svs", rgb)
    tifffile.imwrite("in/e.svs.ovr", rgb[::2, ::2])
    zarr.create_array("in/f.zarr", data=rgb)
    tifffile.imwrite("in/b.dng", rgb[..., 0], photometric="CFA")
    causes = {"g.heic": "HEIC", "h.czi": "microscope", "i.nii.gz": "NIfTI", "j.jxl": "JPEG XL"}
    for name in *causes, "notes.txt", "b.png.aux.xml":
        Path("in", name).write_bytes(b"some content")
    lines = run("in -r -q -n 9 -o out", status=1).splitlines()
    for line, (name, cause) in zip(lines, ({"b.dng": "raw file"} | causes).items(), strict=True):
        assert name in line
        assert cause in line
    assert names_in("out") == {f"{stem}.png" for stem in "bcdef"}


def test_zarr_is_replaced_but_never_an_input_or_another_folder(run, rgb):
    for count in 5, 9:
        run(f"a.png -n {count} -o l.zarr")
    assert np.array_equal(zarr.open_array("l.zarr")[:], seedscv.segment(rgb, 9))
    assert "overwrite the input" in run("l.zarr -o l.zarr", status=1)
    assert "overwrite the input" in run("l.zarr -o l.zarr/c/l.png", status=1)
    zarr.create_group("group.zarr")
    assert "not a Zarr array" in run("a.png -o group.zarr", status=1)


@pytest.mark.parametrize("size", ["-n 20", "--region-size 16"])
def test_bands_that_a_file_declares_as_non_colour_are_not_converted(run, rgb, size):
    def expected(color):
        if size.startswith("-n"):
            return seedscv.segment(rgb, 20, color=color)
        return segment_tiled(rgb, 16, color=color).compute()

    tifffile.imwrite("bands.tif", rgb, photometric="minisblack", planarconfig="contig")
    assert not np.array_equal(expected("raw"), expected("rgb"))
    for flag, color in ("", "raw"), ("--color rgb", "rgb"):
        run(f"bands.tif {size} -o l.tif {flag}")
        assert np.array_equal(read_labels("l.tif"), expected(color))


def test_edges_and_shape_options_work_in_memory_and_in_tiles(run, rgb):
    edges = np.zeros(rgb.shape[:2], np.uint8)
    edges[:, 41] = edges[29] = 255
    Image.fromarray(edges).convert("RGB").save("e.png")
    tifffile.imwrite("e.tif", edges, tile=(32, 32))
    options = {"edges": edges, "compactness": 0.2, "sigma": 1.5}
    for name in "e.png", "e.tif":
        flags = f"--edges {name} --compactness 0.2 --sigma 1.5 -o l.tif"
        run(f"a.png -n 20 {flags}")
        assert np.array_equal(read_labels("l.tif"), seedscv.segment(rgb, 20, **options))
        run(f"a.png --region-size 16 {flags}")
        assert np.array_equal(read_labels("l.tif"), segment_tiled(rgb, 16, **options).compute())


def test_bad_edges_are_named(run, rgb):
    np.save("small.npy", np.zeros((9, 9)))
    for size in "-n 9", "--region-size 16":
        assert "small.npy is 9×9" in run(f"a.png {size} -o l.tif --edges small.npy", status=1)
        assert "b.png: has 3 channels" in run(f"a.png {size} -o l.tif --edges in/b.png", status=1)
    assert "overwrite the input" in run("a.png -o small.npy --edges small.npy", status=1)


@pytest.mark.parametrize(
    "flag",
    [
        "--compactness 10",
        "--sigma -1",
        "--sigma nan",
        "-n 1,000",
        "-n 9,",
        "--spacing 1,2",
        "--select 1",
        "--select time=-1",
        "--select level=1,level=2",
    ],
)
def test_a_bad_value_is_a_usage_error(run, flag):
    assert flag.split()[0] in run(f"a.png -o l.png {flag}", status=2).splitlines()[-1]


def test_the_error_for_a_stack_suggests_the_volume_flag(run):
    tifffile.imwrite("stack.tif", np.zeros((5, 30, 30), np.uint8))
    for size in "-n 9", "--region-size 16":
        assert "--volume" in run(f"stack.tif {size} -o l.tif", status=1)
    assert "add --volume" in run("a.png -o l.png --spacing 2 1 1", status=1)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_warning_is_printed_once_and_names_flags_instead_of_keywords(run, rgb, workers):
    mask = np.zeros(rgb.shape[:2], bool)
    mask[:, :60] = mask[::20, 70::8] = True
    Image.fromarray(mask).save("m.png")
    line = f"in -n 20 -o out --mask m.png --workers {workers}"
    [note] = run(line).splitlines()
    assert note.startswith(("seedscv: note: in/b.png: mask", "seedscv: note: in/c.png: mask"))
    assert "--specks drop" in note
    assert run(f"{line} --quiet") == run(f"{line} --specks drop") == ""


@pytest.mark.parametrize(
    "line", ["segment a.png -o l.png", "video a.mp4 -o b.mp4", "evaluate folder"]
)
def test_quiet_silences_notes_in_every_command(monkeypatch, capsys, line):
    class Compiling(UserWarning):
        pass

    def work(args):
        warnings.warn("compiling,\n  once", Compiling, stacklevel=1)
        return 0

    monkeypatch.setattr(f"seedscv._app.cli.{line.split()[0]}._run", work)
    for flags, printed in ([], "seedscv: note: compiling, once\n"), (["--quiet"], ""):
        assert main([*line.split(), *flags]) == 0
        assert capsys.readouterr().err == printed


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("segment a --co raw", "color", "raw"),
        ("segment a --com 0.5", "compactness", 0.5),
        ("video a -o b --c=raw", "color", "raw"),
        ("video a -o b --s 3", "start_label", 3),
        ("video a -o b --sc c", "score", "c"),
        ("evaluate a --sp val", "split", "val"),
    ],
)
def test_abbreviations_keep_their_meaning(line, name, value):
    assert getattr(build_parser().parse_args(line.split()), name) == value


def test_several_counts_are_cuts_of_one_merge_tree(run, rgb):
    run("a.png -n 40,5,12 -o l.png --overlay o.png --start-label 1")
    tree = seedscv.merge_tree(rgb, 40, start_label=1)
    for count in 5, 12, 40:
        labels = read_labels(f"l.{count}.png")
        assert np.array_equal(labels, tree.labels(count))
        assert len(np.unique(labels)) == count
        assert np.array_equal(Image.open(f"o.{count}.png"), seedscv.overlay(rgb, labels))


def test_skip_existing_restores_a_missing_count_in_a_folder(run):
    line = "in -n 5,12 -o out --polygons out --regions all.csv --skip-existing"
    run(line)
    made = {f"{stem}.{n}.{kind}" for stem in "bc" for n in (5, 12) for kind in ("png", "geojson")}
    lost = Path("out/c.5.png").read_bytes()
    Path("out/c.5.png").unlink()
    run(line)
    assert names_in("out") == made
    assert Path("out/c.5.png").read_bytes() == lost
    assert [len(Path(f"all.{n}.csv").read_text().splitlines()) for n in (5, 12)] == [11, 25]


def test_a_count_above_the_number_of_pixels_gives_one_label_per_pixel(run):
    np.save("tiny.npy", np.arange(12).reshape(3, 4))
    run("tiny.npy -n 2,100 -o l.npy")
    assert [np.load(f"l.{n}.npy").max() for n in (2, 100)] == [1, 11]

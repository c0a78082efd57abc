"""Each flag of each subcommand changes the output, or tells the user that it does not.

The flags are taken from the parser, so a new flag fails here until it has a case.
"""

import argparse
import contextlib
import functools
import io
import shutil
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pyogrio.raw
import pytest
import shapely
import tifffile
from PIL import Image

import seedscv
from partitions import needs_numba
from scenes import shaded_tints
from seedscv._app.cli.main import build_parser, main
from seedscv._app.evaluation import experiment
from seedscv._fitting import fit

RELEASED_SCORE = Path(__file__).parents[2] / "fitting" / "released" / "version-1.json"


class Case(NamedTuple):
    """A value for a flag, and what the command line needs for the flag to matter."""

    value: str = ""
    context: str = ""
    input: str | None = None
    """An input to use instead of the mode's own. `{}` stands for the mode's own."""
    changes: str = "files"
    """What must differ: the "files", what is "printed", or the "status", from failure to success.

    A flag that affects only the speed changes "nothing", and its help must state that.
    """


class Mode(NamedTuple):
    """One way of running a subcommand, in which the segmentation flags take their own path."""

    command: str
    input: str
    arguments: str
    refused: tuple[str, ...] = ()
    """The flags that fail with a message that names them."""
    unused: tuple[str, ...] = ()
    """The flags that change nothing, with a note that says so."""


IMAGE_ONLY_FLAGS = (
    *("--preset", "--prior", "--score", "--color", "--bins", "--levels"),
    *("--iterations", "--means-iterations", "--time-budget", "--backend"),
)
TILED_VOLUME = "--volume --region-size 6 -o out/l.zarr"
MODES = {
    "segment": Mode("segment", "image.npy", "-n 30 -o out/l.npy"),
    "nested": Mode("segment", "image.npy", "-n 20,50 -o out/l.npy", unused=("--backend",)),
    "tiles": Mode("segment", "image.npy", "--region-size 14 -o out/l.tif", ("--time-budget",)),
    "volume": Mode("segment", "volume.npy", "--volume -n 30 -o out/l.npy", IMAGE_ONLY_FLAGS),
    "tiled volume": Mode("segment", "volume.npy", TILED_VOLUME, IMAGE_ONLY_FLAGS),
    "label": Mode(
        "label", "image.npy", "--strokes strokes.png -n 30 -o out/l.npy", unused=("--backend",)
    ),
    "video": Mode(
        "video",
        "frames",
        "-n 30 -o out/v.avi",
        refused=("--min-size",),
        unused=("--specks", "--gaps", "--start-label"),
    ),
    "fit": Mode("fit", "tints", "-n 16 -o out/s.json"),
    "evaluate": Mode("evaluate", "photos", "-o out/e.csv", unused=("--gaps", "--start-label")),
    "doctor": Mode("doctor", "", ""),
}

SEGMENTATION_CASES = {
    "--preset": Case("accurate"),
    "--prior": Case("none"),
    "--compactness": Case("0.9"),
    "--sigma": Case("2"),
    "--specks": Case("drop", input="islands/{}"),
    "--gaps": Case("fill", input="gaps/{}"),
    "--min-size": Case("130"),
    "--score": Case("score.json", "--preset accurate"),
    "--color": Case("raw"),
    "--start-label": Case("3"),
    "--bins": Case("2"),
    "--levels": Case("1"),
    "--iterations": Case("0"),
    "--means-iterations": Case("0", "--backend numba"),
    "--time-budget": Case("0"),
    "--backend": Case("opencv", "--backend numba"),
    "--threads": Case("2", changes="nothing"),
}
QUIET = Case(changes="printed")
WITH_TABLE = "--regions out/r.csv"
COLUMN_FLAGS = [
    "--minimum",
    "--maximum",
    "--median",
    "--valid-count",
    "--perimeter",
    "--surface",
    "--shape",
]
INPUT_CASES = {
    "--mask": Case("mask.png"),
    "--edges": Case("edges.npy"),
    "--select": Case("series=1", "--select series=0", "series.tif"),
    "--channel-axis": Case("0", input="planes.npy", changes="status"),
    "--volume": Case(input="volume.tif", changes="status"),
    "--spacing": Case("4,1,1", "--volume", "volume.npy"),
}
# The test compares the command lines with and without the flag, so a repeated flag overrides.
OWN_CASES = {
    "segment": INPUT_CASES
    | {
        "--n-segments": Case("9"),
        "--region-size": Case("20", "--region-size 14"),
        "--output": Case("out/other.npy"),
        "--format": Case("tif", "-o out"),
        "--overlay": Case("out/o.png"),
        "--mean-color": Case("out/m.png"),
        "--regions": Case("out/r.csv"),
        "--polygons": Case("out/p.geojson"),
        "--minimum": Case(context=WITH_TABLE),
        "--maximum": Case(context=WITH_TABLE),
        "--median": Case(context=WITH_TABLE),
        "--shape": Case(context=WITH_TABLE),
        "--valid-count": Case(context=WITH_TABLE),
        "--perimeter": Case(context=WITH_TABLE),
        "--surface": Case(context=WITH_TABLE),
        "--physical": Case("--spacing 2,2", WITH_TABLE),
        "--init": Case("strokes.png"),
        "--recursive": Case(context="-o out", input="photos/images", changes="status"),
        "--workers": Case("1", "-o out", "frames", changes="nothing"),
        "--skip-existing": Case(context="-o out/existing.npy"),
        "--quiet": QUIET,
        "--tile": Case("32", "--region-size 8"),
        "--nodata": Case("0"),
    },
    "label": INPUT_CASES
    | {
        "--strokes": Case("other-strokes.png"),
        "--output": Case("out/other.npy"),
        "--format": Case("tif", "-o out"),
        "--overlay": Case("out/o.png"),
        "--probabilities": Case("out/p.npy"),
        "--objects": Case("out/o.csv"),
        "--polygons": Case("out/p.geojson"),
        "--save-model": Case("out/m.json"),
        **dict.fromkeys(COLUMN_FLAGS, Case(context="--objects out/o.csv")),
        "--physical": Case("--spacing 2,2", "--objects out/o.csv"),
        "--unmarked": Case("1"),
        "--class-field": Case("other", "--strokes points.gpkg --layer first"),
        "--layer": Case("first", "--strokes points.gpkg", changes="status"),
        "--recursive": Case("", "-o out --strokes painted", "photos/images", changes="status"),
        "--workers": Case("1", changes="nothing"),
        "--tile": Case("64", "-o out/l.tif"),
        "--n-segments": Case("9"),
        "--quiet": QUIET,
    },
    "video": {
        "--output": Case("out/other.avi"),
        "--n-segments": Case("9"),
        "--fps": Case("5"),
        "--quiet": QUIET,
    },
    "fit": {
        "--output": Case("out/other.json"),
        "--n-segments": Case("8"),
        "--quiet": Case(context="-n 5000", changes="printed"),
        "--truth": Case("tints/other", "--truth tints/labels", "tints/images"),
        "--split": Case("val"),
        "--limit": Case("1"),
        "--ignore-label": Case("9"),
    },
    "evaluate": {
        "--truth": Case("photos/other", "--truth photos/labels", "photos/images"),
        "--split": Case("train"),
        "--limit": Case("1"),
        "--n-segments": Case("9"),
        "--labels": Case("photos/other/val"),
        "--tolerance": Case("1"),
        "--ignore-label": Case("1"),
        "--contours": Case(context="--limit 1", changes="printed"),
        "--output": Case("out/other.csv"),
        "--per-image": Case("out/each.csv"),
        "--quiet": Case(context="--start-label 1", changes="printed"),
    },
    "doctor": {"--quiet": QUIET},
}
# These need a cluster or every kernel. test_cli_segment_tiled.py and test_compiling.py run them.
# --model excludes --strokes, and test_cli_label_batch.py runs it.
SLOW_FLAGS = {"--scheduler", "--compile", "--model"}
TILE_FLAGS = {"--region-size", "--tile", "--nodata"}


def subcommand_parsers():
    actions = build_parser()._actions
    return next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices


def actions_by_flag(command):
    actions = subcommand_parsers()[command]._actions
    return {a.option_strings[-1]: a for a in actions if a.option_strings and a.dest != "help"}


def modes_and_flags():
    """Pair each flag with the main mode of its subcommand, and a segmentation flag with all."""
    for command in subcommand_parsers():
        for flag in sorted(actions_by_flag(command).keys() - SLOW_FLAGS):
            if (command, flag) == ("fit", "--preset"):
                continue  # Its other value needs PyTorch, so tests/pytorch checks its effect.
            if flag in SEGMENTATION_CASES:
                yield from ((name, flag) for name, mode in MODES.items() if mode.command == command)
            else:
                yield "tiles" if flag in TILE_FLAGS and command == "segment" else command, flag


def save(name, array):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if name.endswith(".npy"):
        np.save(name, array)
    else:
        Image.fromarray(np.asarray(array, np.uint8)).save(name)


def save_inputs(coffee):
    image = coffee[:384:6, :512:4].copy()
    image[:4, :4] = 0
    rows, columns = np.indices(image.shape[:2])
    volume = np.stack([image[::2, shift : shift + 48 : 2, :] for shift in range(10)])
    for name, pixels in ("image.npy", image), ("volume.npy", volume):
        save(name, pixels if name == "image.npy" else pixels[..., 1])
        has_gaps, has_islands = pixels / 255, pixels / 255
        has_gaps[..., 5:15, :, 0] = np.nan
        has_islands[..., -9:, :] = np.nan
        has_islands[..., 3::8, -4, :] = 0.5
        save(f"gaps/{name}", has_gaps)
        save(f"islands/{name}", has_islands)
    strokes = np.where((rows % 16 == 8) & (columns % 16 < 6), 1 + (rows + columns) // 16 % 5, 0)
    save("strokes.png", strokes)
    save("strokes.npy", np.broadcast_to(strokes[::2, :48:2], volume.shape[:3]))
    save("planes.npy", np.moveaxis(image, -1, 0))
    tifffile.imwrite("volume.tif", volume[..., 1], metadata={"axes": "ZYX"})
    save("other-strokes.png", strokes[::-1])
    save("painted/val/a.png", strokes)
    points = shapely.to_wkb(shapely.points([(9, 9), (99, 50)]))
    for layer in "first", "second":
        values = [np.array([1, 2]), np.array([4, 3])]
        with warnings.catch_warnings(action="ignore"):  # They are in pixels, and have no CRS.
            pyogrio.raw.write(
                "points.gpkg",
                points,
                values,
                ["class", "other"],
                layer=layer,
                geometry_type="Point",
            )
    save("mask.png", 255 * (rows > 9))
    save("edges.npy", np.float32((columns % 23 == 0) | (rows % 19 == 0)))
    with tifffile.TiffWriter("series.tif") as tiff:
        tiff.write(image)
        tiff.write(image[::-1])
    for index in range(3):
        save(f"frames/{index}.png", np.roll(image, 2 * index, axis=1))
    for index, (split, name) in enumerate([("train", "a"), ("train", "b"), ("val", "a")]):
        tints, truth = shaded_tints(index)
        truth = np.where(np.indices(truth.shape)[0] < 20, 9, truth)
        save(f"tints/images/{split}/{name}.png", tints)
        save(f"tints/labels/{split}/{name}.png", truth)
        save(f"tints/other/{split}/{name}.png", truth // 2)
    for index, (split, name) in enumerate([("val", "a"), ("val", "b"), ("train", "a")]):
        save(f"photos/images/{split}/{name}.png", np.roll(image, 9 * index, axis=0))
        save(f"photos/labels/{split}/{name}.png", columns // 40)
        save(f"photos/other/{split}/{name}.png", rows // 20)
    save("islands/photos/images/a.npy", np.load("islands/image.npy"))
    save("islands/photos/labels/a.png", columns // 40)
    shutil.copy(RELEASED_SCORE, "score.json")


class Run(NamedTuple):
    status: int
    files: dict
    printed: str


@pytest.fixture(scope="module")
def run(tmp_path_factory, coffee):
    """Run a command line in a folder of small inputs. Each line is run only once."""

    @functools.cache
    def run(line):
        shutil.rmtree("out", ignore_errors=True)
        save("out/existing.npy", np.zeros(1))
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            status = main(line.split())
        files = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
        return Run(status, files, printed.getvalue())

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("flags"))
        patch.setattr(fit, "ORIENTATIONS", 2)  # for speed
        # With a real clock, the times in the table would differ between any two runs.
        patch.setattr(experiment, "time", SimpleNamespace(perf_counter=lambda: 0.0))
        save_inputs(coffee)
        yield run


def find_case(mode_name, flag):
    """Return the flag's case, adapted to the mode where the general one does not apply."""
    case = SEGMENTATION_CASES.get(flag) or OWN_CASES[MODES[mode_name].command][flag]
    if flag in MODES[mode_name].refused + MODES[mode_name].unused:
        return Case(case.value)
    return SPECIAL_CASES.get((mode_name, flag), case)


WITH_CHANNELS = "--channel-axis -1"
SPECIAL_CASES = {
    ("volume", "--specks"): Case("drop", WITH_CHANNELS, "islands/{}"),
    ("volume", "--gaps"): Case("fill", WITH_CHANNELS, "gaps/{}"),
    ("tiled volume", "--specks"): Case("drop", WITH_CHANNELS, "islands/{}"),
    ("tiled volume", "--gaps"): Case("fill", WITH_CHANNELS, "gaps/{}"),
    ("nested", "--min-size"): Case("100"),
    # The leaves of a merge tree are so small that they use histograms only if they are told to.
    ("nested", "--bins"): Case("2", "--means-iterations 0"),
    ("label", "--bins"): Case("2", "--means-iterations 0"),
    ("evaluate", "--backend"): Case("opencv", "--backend numba -n 30"),
    ("evaluate", "--min-size"): Case("15"),
    ("video", "--backend"): Case("reference", changes="nothing"),
    ("label", "--volume"): Case("", "--strokes strokes.npy", "volume.tif", changes="status"),
    ("label", "--spacing"): Case("4,1,1", "--volume --strokes strokes.npy", "volume.npy"),
}


@needs_numba
@pytest.mark.ximgproc
@pytest.mark.parametrize(("mode_name", "flag"), list(modes_and_flags()))
def test_a_flag_has_an_effect_or_says_that_it_has_none(run, mode_name, flag):
    mode, case = MODES[mode_name], find_case(mode_name, flag)
    source = (case.input or "{}").format(mode.input)
    line = " ".join(f"{mode.command} {source} {mode.arguments} {case.context}".split())
    without, given = run(line), run(f"{line} {flag} {case.value}")
    if case.changes == "status":
        assert (without.status, given.status) == (1, 0), given.printed
        return
    assert without.status == 0, without.printed
    if flag in mode.refused:
        assert given.status == 1
        assert flag[2:] in given.printed.replace("_", "-")
        return
    assert given.status == 0, given.printed
    if flag in mode.unused:
        assert f"{flag} has no effect" in given.printed
        assert given.files == without.files
    elif case.changes == "nothing":
        assert "does not change" in actions_by_flag(mode.command)[flag].help
        assert given.files == without.files
    else:
        assert getattr(given, case.changes) != getattr(without, case.changes)


@pytest.mark.parametrize("command", ["video", "evaluate"])
def test_the_help_offers_no_flag_that_is_useless(command):
    text = subcommand_parsers()[command].format_help()
    assert "--sigma" in text
    assert [flag for flag in MODES[command].refused + MODES[command].unused if flag in text] == []


def test_a_video_refuses_the_opencv_backend_and_its_help_does_not_offer_it(run):
    refusal = run("video frames -o out/v.avi --backend opencv")
    assert (refusal.status, "opencv" in refusal.printed) == (1, True)
    assert "opencv" not in subcommand_parsers()["video"].format_help()


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("segment image.npy --overlay out/o.png", "--format npy"),
        ("segment image.npy -n 20,50 -o out/l.npy", "--bins 2"),
        ("video frames -n 30 -o out/v.avi", "--color bgr"),
        ("fit frames/0.png --truth strokes.png -n 5000 -o out/s.json", "--split val"),
        ("fit frames/0.png --truth strokes.png -n 5000 -o out/s.json", "--limit 1"),
    ],
)
def test_a_flag_that_this_command_line_cannot_use_gets_a_note(run, line, flag):
    given = run(f"{line} {flag}")
    assert (given.status, given.files) == (0, run(line).files)
    assert f"{flag.split()[0]} has no effect" in given.printed


@pytest.mark.parametrize("options", [{"preset": "accurate"}, {"iterations": 6}])
def test_several_counts_honour_the_preset_and_many_iterations(run, options):
    ((name, value),) = options.items()
    line = "segment image.npy -n 20,50 -o out/l.npy"
    given = run(f"{line} --{name} {value}")
    assert given.files not in (run(line).files, run(f"{line} --iterations 2").files)
    tree = seedscv.merge_tree(np.load("image.npy"), 50, **options)
    for count in 20, 50:
        written = np.load(io.BytesIO(given.files[Path(f"out/l.{count}.npy")]))
        np.testing.assert_array_equal(written, tree.labels(count))

import inspect
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

import seedscv
from seedscv._app.cli.main import main
from seedscv._app.files import read_image, read_labels
from seedscv._merging import score


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def rgb(coffee):
    return coffee[::6, ::6].copy()


@pytest.fixture
def run(capsys):
    """Run `seedscv segment`, check its exit status, and return what it printed."""

    def run(line, *more, status=0):
        try:
            got = main(["segment", "-n", "30", *line.split(), *more])
        except SystemExit as exit:
            got = exit.code
        printed = capsys.readouterr()
        assert got == status, printed.err
        return printed.err if status else printed.out + printed.err

    return run


def save(pixels, *names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(name, "JPEG" if name.lower().endswith(".jpg") else "PNG")


def contents(folder="."):
    files = filter(Path.is_file, Path(folder).rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.mark.parametrize("name", ["labels.png", "labels.TIF", "new/labels.npy"])
def test_one_image_with_every_output(run, rgb, name):
    save(rgb, "a.png")
    printed = run(f"a.png -o {name} --overlay o.png --mean-color m.png --regions r.csv")
    labels = seedscv.segment(rgb, 30)
    assert "30 superpixels" in printed
    np.testing.assert_array_equal(read_labels(name), labels)
    np.testing.assert_array_equal(read_image("o.png").pixels, seedscv.overlay(rgb, labels))
    np.testing.assert_array_equal(read_image("m.png").pixels, seedscv.mean_color(rgb, labels))
    expected = pd.DataFrame({"file": "a.png"} | seedscv.region_stats(labels, rgb))
    pd.testing.assert_frame_equal(pd.read_csv("r.csv"), expected)


def test_every_option_of_segment_has_a_flag_that_reaches_it(run, rgb, monkeypatch):
    keywords = set(inspect.signature(seedscv.segment).parameters)
    keywords.remove("region_size")  # Its flag segments in tiles, and does not call segment().
    seen = {}

    def record(image, n_segments, **options):
        seen.update(options, image=image, n_segments=n_segments)
        return np.full(image.shape[:2], 5, np.int32)

    monkeypatch.setattr(seedscv, "segment", record)
    np.save("a.npy", rgb.transpose(2, 0, 1))
    save(rgb[..., 0] // 128, "m.png")
    options = {"color": "raw", "start_label": 5, "preset": "accurate", "prior": "edge", "bins": 4}
    options |= {"levels": 2, "iterations": 0, "means_iterations": 3, "time_budget": 0.5}
    options |= {"backend": "reference", "threads": 2}
    options |= {"compactness": 0.5, "sigma": 1.5, "specks": "drop", "gaps": "fill", "min_size": 7}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    Path("s.json").write_text(score.FILE.read_text())
    files = "--mask m.png --init m.png --edges m.png --score s.json"
    run(f"a.npy -o l.png --channel-axis 0 {files} {flags}")
    assert keywords <= set(seen)
    assert seen.pop("score") == "s.json"
    arrays = {"image": rgb, "mask": rgb[..., 0] > 127, "init": rgb[..., 0] // 128}
    arrays["edges"] = arrays["init"]
    np.testing.assert_equal(seen, options | arrays | {"n_segments": 30, "channel_axis": 2})


@pytest.mark.parametrize("start", [0, 1])
def test_transparency_and_a_mask_combine(run, rgb, start):
    rows, columns = np.indices(rgb.shape[:2])
    save(np.dstack([rgb, (rows > 9) * np.uint8(255)]), "a.png")
    save(columns > 20, "mask.png")
    run(f"a.png -o l.png --mask mask.png --start-label {start} --regions r.csv")
    inside = (rows > 9) & (columns > 20)
    expected = seedscv.segment(rgb, 30, mask=inside, start_label=start)
    np.testing.assert_array_equal(read_labels("l.png"), expected)
    assert pd.read_csv("r.csv").area.sum() == inside.sum()


def test_one_picture_saved_in_many_ways_gives_one_label_map(run, rgb):
    os.mkdir("in")
    for pixels in (rgb, rgb[..., 1]):
        for suffix in ("png", "bmp", "webp", "tif"):
            Image.fromarray(pixels).save(f"in/a.{suffix}", lossless=True)
        save(np.dstack([pixels, np.full(rgb.shape[:2], 255, np.uint8)]), "in/opaque.png")
        np.save("in/float.npy", pixels / 255)
        np.save("in/deep.npy", pixels * np.uint16(257))
        run("in -o out")
        assert len(contents("out")) == 7
        assert len(set(contents("out").values())) == 1
        np.testing.assert_array_equal(read_labels("out/deep.png"), seedscv.segment(pixels, 30))


def test_bgr_arrays_are_drawn_in_their_true_colours(run, rgb):
    np.save("a.npy", rgb[..., ::-1])
    run("a.npy --color bgr --overlay o.png")
    expected = seedscv.overlay(rgb, seedscv.segment(rgb, 30))
    np.testing.assert_array_equal(read_image("o.png").pixels, expected)


def test_no_data_does_not_wash_out_the_picture(run, rgb):
    heights = rgb[..., 1].astype(np.int16) * 3 + 500
    heights[:20] = -32768
    tifffile.imwrite("a.tif", heights, extratags=[(42113, "s", 0, "-32768")])
    run("a.tif --overlay o.png")
    blue = read_image("o.png").pixels[..., 2]
    assert not blue[:20].any()
    assert blue[20:].std() > 40


def test_a_folder_with_odd_names_and_system_files(run, rgb):
    save(rgb, "in/a.jpg", "in/a.png", "in/B.JPG", "in/é 写真 [1].png", "in/bare", "in/sub/c.png")
    for clutter in ("Thumbs.db", "._a.jpg", ".DS_Store", "notes.txt", "__MACOSX/d.png"):
        Path("in", clutter).parent.mkdir(exist_ok=True)
        Path("in", clutter).write_bytes(b"\0\5\x16\7 not a picture")
    assert "5 images: 5 done" in run("in -o out")
    names = {"a.jpg.png", "a.png.png", "B.png", "é 写真 [1].png", "bare.png"}
    assert set(contents("out")) == names
    for _ in range(2):  # The second run must not take the first one's results for inputs.
        run("in -r -o in/results")
        assert set(contents("in/results")) == names | {"sub/c.png"}
    run("-o listed", "in/é 写真 [1].png", "in/Thumbs.db", "in/._a.jpg")
    assert set(contents("listed")) == {"é 写真 [1].png"}


def test_inputs_with_the_same_stem_get_different_output_names(run, rgb):
    save(rgb, "x/a.jpg", "x/a.png", "y/a.png", "y/deep/b.png")
    run("**/*.png y/a.png -o out --format npy")
    assert set(contents("out")) == {"x/a.png.npy", "y/a.npy", "y/deep/b.npy"}
    run("x/*.jpg -o runs")
    run("x/*.png -o runs --overlay runs")
    assert set(contents("runs")) == {"a.jpg.png", "a.png.png", "a.png.overlay.png"}


def test_workers_do_not_change_the_results(run, rgb):
    for index in range(5):
        save(np.roll(rgb, 9 * index, axis=1), f"in/{index}.png")
    run("in -o one --regions one/all.csv --workers 1")
    run("in -o three --regions three/all.csv --workers 3")
    assert contents("one") == contents("three")
    assert len(set(contents("one").values())) == 6


def test_bad_files_are_reported_and_the_others_are_segmented(run, rgb):
    save(rgb, "in/a.png", "in/z.png")
    save(np.zeros((9, 9, 4), np.uint8), "in/clear.png")
    Path("in/cut.png").write_bytes(Path("in/a.png").read_bytes()[:999])
    Path("in/empty.jpg").touch()
    lines = run("in gone.png *.bmp -o out", status=1).splitlines()
    causes = {"gone.png": "no such", "*.bmp": "no images match", "clear.png": "transparent"}
    causes |= {"cut.png": "truncated", "empty.jpg": "0 bytes"}
    for line, (name, cause) in zip(lines, causes.items(), strict=True):
        assert line.count(name) == 1
        assert cause in line
    assert set(contents("out")) == {"a.png", "z.png"}


def test_one_table_takes_grey_and_colour_images(run, rgb):
    save(rgb[..., 0], "=1+1.png")
    save(rgb, "b.png")
    assert "2 done" in run("=1+1.png b.png --regions all.csv")
    table = pd.read_csv("all.csv").groupby("file").count()
    assert table[["std_0", "mean_2"]].T.to_dict("list") == {"'=1+1.png": [30, 0], "b.png": [30, 30]}


def test_skip_existing_makes_missing_outputs_from_the_existing_labels(run, rgb):
    save(rgb, "in/a.png")
    run("in -o out -n 12")
    kept = contents("out")["a.png"]
    save(rgb, "in/b.png")
    line = "in -o out --overlay out --regions all.csv --skip-existing"
    run(line)
    assert contents("out")["a.png"] == kept
    drawn = seedscv.overlay(rgb, read_labels("out/a.png"))
    np.testing.assert_array_equal(read_image("out/a.overlay.png").pixels, drawn)
    assert "2 skipped" in run(line)
    assert pd.read_csv("all.csv").groupby("file").size().tolist() == [12, 30]


def test_a_folder_of_masks_is_matched_by_name(run, rgb):
    save(rgb, "in/a.jpg", "in/b.jpg", "in/c.jpg")
    inside = np.indices(rgb.shape[:2])[0] > 30
    save(inside, "masks/A.png")
    save(inside[1:], "masks/b.png")
    wrong_size, missing = run("in -o out --mask masks", status=1).splitlines()
    assert "100×67" in wrong_size
    assert "c.jpg: the --mask folder has no file" in missing
    np.testing.assert_array_equal(read_labels("out/a.png") >= 0, inside)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a.png -o a.png", "overwrite the input"),
        ("a.png -o l.png --overlay in/../a.png", "overwrite the input"),
        ("a.png -o link.png", "overwrite the input"),
        ("a.png -o in/b.png --mask in/b.png", "overwrite the input"),
        ("a.png -o l.png --overlay l.png", "written twice"),
        ("in -o in", "holds the input images"),
        ("a.png -o .", "holds the input images"),
        ("in -o l.png", "give a folder"),
        ("a.png -o l.jpg", ".png, .tif"),
        ("a.png -o l.png --overlay o.npy", "--overlay o.npy"),
        ("a.png -o l.png --format npy", "contradicts"),
        ("in -o a.png/out", "a.png is a file"),
        ("a.png", "nothing to write"),
        ("a.png -o l.png --start-label 65530", "16-bit PNG"),
        ("a.png -o l.png --mask gone.png", "gone.png"),
        ("in -o out --start-label 3000000000 --format npy", "start_label"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(run, rgb, line, words):
    save(rgb, "a.png", "in/b.png", "in/c.png")
    os.link("a.png", "link.png")
    before = contents()
    [message] = run(line, status=1).splitlines()
    assert words in message
    assert contents() == before


@pytest.mark.parametrize("flag", ["-n 0", "-n 1.5", "--workers 0", "--time-budget nan", "--bins x"])
def test_a_bad_number_is_a_usage_error(run, flag):
    assert flag.split()[0] in run(f"a.png -o l.png {flag}", status=2).splitlines()[-1]


def test_the_progress_bar_is_for_terminals(run, rgb, monkeypatch):
    save(rgb, "in/a.png", "in/b.png")
    assert run("in -o out") == "2 images: 2 done\n"
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "2/2" in run("in -o out")
    assert run("in -o out --quiet") == ""


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(("stop", "workers"), [("SIGINT", 1), ("SIGINT", 2), ("SIGTERM", 2)])
def test_an_interrupt_leaves_only_whole_files(coffee, stop, workers):
    save(coffee, "a.png")
    os.mkdir("in")
    for index in range(300):
        os.link("a.png", f"in/{index}.png")
    # A backend that every OpenCV wheel runs without a warning.
    line = f"-m seedscv segment in -o out --overlay out --workers {workers} --backend reference"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stderr=subprocess.PIPE,
        text=True,
        # A test run started in the background has inherited "ignore Ctrl-C".
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (
            any(Path("out").glob("[0-9]*")) and any(Path("out").glob(".seedscv-*"))
        ):
            time.sleep(0.001)
        process.send_signal(getattr(signal, stop))
        assert process.communicate(timeout=60)[1] == "seedscv: interrupted\n"
    assert process.returncode == 130
    written = list(Path("out").iterdir())
    assert 0 < len(written) < 600
    for path in written:
        assert not path.name.startswith(".")
        assert read_image(path).pixels.shape[:2] == coffee.shape[:2]

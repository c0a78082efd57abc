import csv
import io
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from PIL import Image

import seedscv
from seedscv import metrics
from seedscv._app.cli.main import main

ROWS, COLUMNS = np.indices((48, 64))
HALVES = (COLUMNS >= 32).astype(np.uint8)
QUARTER = (COLUMNS >= 16).astype(np.uint8)


def save(path, array):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(array).save(path)


def save_berkeley(path, *segmentations):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    cells = np.empty((1, len(segmentations)), object)
    cells[0] = [
        {"Segmentation": one + 1, "Boundaries": np.diff(one, append=one[:, -1:])}
        for one in segmentations
    ]
    scipy.io.savemat(path, {"groundTruth": cells})


def evaluate(command):
    assert main(["evaluate", *command.split(), "-o", "scores.csv"]) == 0
    return read_rows("scores.csv")


def read_rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch, coffee):
    """Work in a folder with a data set of two images, and a tool's label maps for them."""
    monkeypatch.chdir(tmp_path)
    image = np.array(coffee[:384:8, :512:8])
    for name, truth in [("a", HALVES), ("b", QUARTER)]:
        save(f"set/images/{name}.png", image)
        save(f"set/labels/{name}.png", truth)
        save(f"tool/{name}.png", HALVES)
    return image


def test_scores_are_those_of_segment_with_the_same_options(photo):
    rows = evaluate("set -n 6 20 --prior none")
    assert [row["asked"] for row in rows] == ["6", "20"]
    for row in rows:
        labels = seedscv.segment(photo, int(row["asked"]), prior="none")
        assert float(row["pieces"]) == len(np.unique(labels))
        assert float(row["asa"]) == pytest.approx(metrics.asa(labels, [HALVES, QUARTER]))
        assert float(row["density"]) == pytest.approx(metrics.boundary_density(labels))
        assert float(row["milliseconds"]) > 0


def test_saved_label_maps_are_scored_in_the_table_and_both_files(capsys):
    (row,) = evaluate("set --labels tool --per-image each.csv")
    assert (row["method"], row["asa"], row["recall"], row["asked"]) == ("tool", "0.875", "0.5", "")
    each = [(row["image"], row["asa"]) for row in read_rows("each.csv")]
    assert each == [("a.png", "1.0"), ("b.png", "0.75")]
    title, headings, line = capsys.readouterr().out.splitlines()
    assert title.endswith("2 images")
    cells = dict(zip(headings.split(), line.split(), strict=True))
    assert (cells["Count"], cells["ASA"], cells["BR"], cells["ms"]) == (
        "2.0",
        "0.8750",
        "0.500",
        "-",
    )


def test_label_maps_may_be_csv_or_npy_and_are_split_into_connected_components():
    os.mkdir("stripes")
    stripes = COLUMNS // 16 % 2 - 1
    np.savetxt("stripes/a.csv", stripes, "%d", delimiter=",")
    np.save("stripes/b.npy", stripes)
    rows = evaluate("set/images --truth set/labels --labels tool stripes")
    assert [(row["pieces"], row["asa"]) for row in rows] == [("2.0", "0.875"), ("4.0", "1.0")]


@pytest.mark.parametrize("root", [".", "BSR", "BSR/BSDS500", "BSR/BSDS500/data"])
def test_the_bsds500_archive_is_read_from_any_level(photo, root):
    for split, truths in [("val", [HALVES, QUARTER]), ("train", [QUARTER])]:
        save(f"BSR/BSDS500/data/images/{split}/a.jpg", photo)
        save_berkeley(f"BSR/BSDS500/data/groundTruth/{split}/a.mat", *truths)
    for litter in ("Thumbs.db", "._a.jpg"):
        Path("BSR/BSDS500/data/images/val", litter).touch()
    assert evaluate(f"{root} --labels tool")[0]["asa"] == "0.875"
    assert evaluate(f"{root} --labels tool --split train")[0]["asa"] == "0.75"


def test_a_folder_holds_several_truths_of_one_image():
    os.remove("set/labels/a.png")
    save("set/labels/a/1.png", HALVES)
    save("set/labels/a/2.png", QUARTER)
    assert evaluate("set --labels tool --limit 1")[0]["asa"] == "0.875"


def test_tolerance_and_ignored_label_reach_the_scores():
    assert evaluate("set --labels tool --tolerance 17")[0]["recall"] == "1.0"
    assert evaluate("set --labels tool --ignore-label 0")[0]["asa"] == "1.0"


def test_transparent_pixels_are_not_scored(photo):
    save("set/images/b.png", np.dstack([photo, QUARTER * 255]))
    assert evaluate("set --labels tool")[0]["asa"] == "1.0"


def test_contours_find_the_edge_of_a_grey_image(capsys):
    save("set/images/a.png", HALVES * 200)
    evaluate("set -n 8 --limit 1 --contours")
    last = capsys.readouterr().out.splitlines()[-1].split()
    assert last[:2] == ["Contours:", "ODS"]
    assert float(last[2]) > 0.9


@pytest.mark.parametrize(("flag", "shown"), [("", True), ("--quiet", False)])
def test_a_terminal_shows_progress(monkeypatch, flag, shown):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    evaluate(f"set --labels tool {flag}")
    assert ("0/2" in sys.stderr.getvalue()) == shown


def replace(old, new, content):
    os.remove(old)
    Path(new).write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: os.remove("set/labels/b.png"), "no ground truth for 1 of 2 images (b.png)"),
        (lambda: os.remove("tool/a.png"), "tool: no label map for 1 of 2 images (a.png)"),
        (lambda: save("set/labels/b.png", HALVES[1:]), "labels/b.png: is 64×47 pixels"),
        (lambda: save("tool/b.png", HALVES.T), "rotated or transposed"),
        (lambda: save("set/labels/b.tif", HALVES), "b.png and b.tif share a name"),
        (lambda: save("set/images/a.jpg", HALVES), "a.jpg and a.png share a name"),
        (lambda: replace("set/labels/b.png", "set/labels/b.mat", b"no"), "b.mat: not readable"),
        (lambda: replace("tool/b.png", "tool/b.csv", b""), "b.csv: not a label map"),
        (lambda: replace("tool/b.png", "tool/b.csv", b"1,x"), "b.csv: not a label map"),
        (lambda: Path("set/images/b.png").write_bytes(b""), "images/b.png"),
        (lambda: shutil.rmtree("set"), "set: no such folder"),
        (lambda: shutil.rmtree("set/labels"), "--truth"),
        (lambda: [path.unlink() for path in Path("set/images").iterdir()], "holds no images"),
    ],
)
def test_a_faulty_file_is_named_and_nothing_is_written(capsys, damage, message):
    damage()
    assert main(["evaluate", "set", "--labels", "tool", "-o", "scores.csv"]) == 1
    output = capsys.readouterr()
    assert message in output.err.replace(os.sep, "/")
    assert not output.out
    assert not Path("scores.csv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--split test", "has no split 'test'"),
        ("--labels tool --prior none", "--prior has no effect"),
        ("-o x.csv --per-image ./x.csv", "give each its own name"),
        ("-o set/labels/a.png", "needs the name of a .csv file"),
        ("--tolerance nan", "needs a positive number"),
        ("--contours --ignore-label 0", "not allowed with"),
    ],
)
def test_bad_flags_are_refused(capsys, flags, message):
    with pytest.raises(SystemExit, match=r"^[12]$"):
        sys.exit(main(["evaluate", "set", *flags.split()]))
    assert message in capsys.readouterr().err

"""No output replaces an earlier file unless it is complete.

A limit on the size of files stands for a disk that fills up: a write that crosses it stores what
fits, and the next one fails.
"""

import shlex
from contextlib import contextmanager, suppress
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
from PIL import Image

import seedscv
from seedscv._app.cli.main import main
from seedscv._core.atomic_files import atomic_stream

resource = pytest.importorskip("resource")

VOLUME_FORMATS = "npy tif zarr ome.zarr nii nii.gz nrrd nhdr mha mhd"
COMMANDS = [
    *(f"segment a.png -n 9 -o out/l.{suffix}" for suffix in ("png", "tif", "npy")),
    *(f"segment v.npy --volume -n 60 -o out/l.{suffix}" for suffix in VOLUME_FORMATS.split()),
    *(f"segment a.png --region-size 8 -o out/l.{suffix}" for suffix in ("tif", "zarr")),
    *(f"segment a.png -n 9 --overlay out/o.{s}" for s in ("png", "jpg", "webp", "bmp", "tif")),
    *(f"segment a.png -n 9 --polygons out/p.{suffix}" for suffix in ("geojson", "gpkg")),
    *(f"video frames -n 4 -o out/v.{suffix}" for suffix in ("mp4", "mov", "mkv", "avi")),
    "segment a.png -n 9 --regions out/r.csv",
    "segment unusual_crs.tif -n 9 -o out/l.tif",
    "label a.png --strokes strokes.png -n 9 -o out/classes.png",
    *(f"label a.png --strokes strokes.png -n 9 --probabilities out/p.{s}" for s in ("tif", "npy")),
    "label a.png --strokes strokes.png -n 9 --save-model out/model.json",
    "evaluate frames --labels truth --truth truth -o out/scores.csv",
]


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    picture = rng.integers(256, size=(48, 64, 3), dtype=np.uint8)
    classes = np.zeros((48, 64), np.uint8)
    classes[:8], classes[-8:] = 1, 2
    for folder in "frames", "truth":
        Path(folder).mkdir()
    for name in "a.png", "frames/1.png", "frames/2.png":
        Image.fromarray(picture).save(name)
    for name in "strokes.png", "truth/1.png", "truth/2.png":
        Image.fromarray(classes).save(name)
    np.save("v.npy", rng.normal(size=(12, 16, 20)))
    placement = {"crs": "+proj=eqearth", "transform": rasterio.Affine(9, 0, 0, 0, -9, 0)}
    with rasterio.open(
        "unusual_crs.tif", "w", "GTiff", 64, 48, 1, dtype="uint8", **placement
    ) as file:
        file.write(picture[..., 0], 1)


@contextmanager
def file_size_limit(n_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def outputs():
    return {path: path.read_bytes() if path.is_file() else None for path in Path("out").rglob("*")}


def assert_a_full_disk_changes_nothing(command, capsys):
    arguments = shlex.split(command)
    assert main(arguments) == 0, capsys.readouterr().err
    before = outputs()
    largest = max(len(content or b"") for content in before.values())
    for limit in largest - 1, largest - 9, largest // 2:
        with file_size_limit(limit):
            status = main(arguments)
        message = capsys.readouterr().err
        assert status == 1, limit
        assert outputs() == before
        assert "out/" in message
        assert ".seedscv-" not in message


@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_keeps_the_earlier_output(command, capsys):
    assert_a_full_disk_changes_nothing(command, capsys)


@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv"])
def test_a_full_disk_keeps_the_earlier_video_without_pyav(suffix, capsys, monkeypatch):
    monkeypatch.setattr("seedscv._app.files.video.files._has_av", lambda: False)
    assert_a_full_disk_changes_nothing(f"video frames -n 4 -o out/v.{suffix}", capsys)


def test_a_full_disk_keeps_the_other_layers_of_a_geopackage(capsys):
    plots = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([1], [2]), crs="EPSG:32632")
    Path("out").mkdir()
    plots.to_file("out/p.gpkg", layer="plots")
    assert_a_full_disk_changes_nothing("segment a.png -n 9 --polygons out/p.gpkg", capsys)


def test_a_full_disk_keeps_the_earlier_score():
    truth = np.asarray(Image.open("strokes.png"))
    score = seedscv.fit_score([np.asarray(Image.open("a.png"))] * 2, [truth] * 2)
    score.save("out/score.json")
    before = outputs()
    limit = Path("out/score.json").stat().st_size - 1
    with file_size_limit(limit), pytest.raises(OSError, match=r"score\.json"):
        score.save("out/score.json")
    assert outputs() == before


def test_a_failed_write_counts_even_if_the_library_ignores_it():
    def write_carelessly():
        with atomic_stream("out/a.bin") as stream:
            with file_size_limit(10), suppress(OSError):
                stream.write(bytes(1_000_000))
            stream.write(b"end")

    with pytest.raises(OSError, match=r"a\.bin"):
        write_carelessly()
    assert not outputs()

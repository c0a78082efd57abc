"""Every output flag keeps the earlier file, and fails, if the disk fills just before the end."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from seedscv._app.cli.main import main

resource = pytest.importorskip("resource")


@pytest.mark.parametrize(
    "line",
    [
        "segment a.png -n 9 -o out.png",
        "segment a.png -n 9 --overlay out.jpg",
        "segment a.png -n 9 --mean-color out.bmp",
        "segment a.png -n 9 --regions out.csv",
        "segment a.png -n 9 --polygons out.geojson",
        "segment set/images -n 9 --regions out.csv",
        "segment a.png --region-size 8 -o out.tif",
        "label a.png --strokes set/labels/a.png -o out.npy",
        "label a.png --strokes set/labels/a.png --overlay out.jpg",
        "video set/images -n 9 -o out.avi",
        "fit set -n 5000 -o out.json",
        "evaluate set --labels set/labels -o out.csv",
        "evaluate set --labels set/labels --per-image out.csv",
    ],
)
def test_the_earlier_file_survives(line, coffee, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    image = coffee[:384:8, :512:8]
    halves = (np.indices(image.shape[:2])[1] > 30).astype(np.uint8) + 1
    for name, pixels in ("a.png", image), ("set/images/a.png", image), ("set/labels/a.png", halves):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(name)
    assert main(line.split()) == 0
    output = Path(line.split()[-1])
    full_size = output.stat().st_size
    output.write_bytes(b"earlier")
    names_before = set(Path().iterdir())
    capsys.readouterr()

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (full_size - 1, limits[1]))
    try:
        status = main(line.split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    assert (status, output.read_bytes()) == (1, b"earlier")
    assert "wrote" not in capsys.readouterr().out
    assert set(Path().iterdir()) == names_before

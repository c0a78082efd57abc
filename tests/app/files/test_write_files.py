import csv
import errno
import os

import cv2
import numpy as np
import pytest
from PIL import Image

from seedscv._app.files import atomic_write, read_labels, write_csv, write_image, write_labels


@pytest.mark.parametrize("name", ["a.png", "A.PNG", "a.tif", "a.tiff", "a.npy", "A.NPY"])
@pytest.mark.parametrize("values", [[0, 1, 65535], [-1, 0, 65534]])
def test_labels_survive_a_round_trip(tmp_path, name, values):
    labels = np.array([values], np.int32)
    write_labels(tmp_path / name, labels)
    np.testing.assert_array_equal(read_labels(tmp_path / name), labels, strict=True)
    assert os.listdir(tmp_path) == [name]


def test_other_programs_see_one_16_bit_channel(tmp_path):
    write_labels(tmp_path / "a.png", np.array([[-1, 0, 300]], np.int32))
    assert cv2.imread(str(tmp_path / "a.png"), cv2.IMREAD_UNCHANGED).tolist() == [[65535, 0, 300]]
    with Image.open(tmp_path / "a.png") as image:
        assert np.asarray(image).tolist() == [[65535, 0, 300]]


@pytest.mark.parametrize("values", [[0, 65536], [-1, 65535], [-2, 5]])
def test_labels_that_png_cannot_hold_are_refused_and_fit_the_others(tmp_path, values):
    labels = np.array([values], np.int32)
    with pytest.raises(ValueError, match=r"\.tif or \.npy"):
        write_labels(tmp_path / "a.png", labels)
    assert not os.listdir(tmp_path)
    write_labels(tmp_path / "a.tif", labels)
    assert read_labels(tmp_path / "a.tif").tolist() == [values]


def test_a_picture_too_long_for_its_format(tmp_path):
    with pytest.raises(ValueError, match="16383"):
        write_image(tmp_path / "a.webp", np.zeros((1, 20_000, 3), np.uint8))


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    def write_half():
        with atomic_write(tmp_path / "a.txt") as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.txt": "old"}


def test_a_full_disk_is_reported_with_the_name_of_the_output(tmp_path):
    with pytest.raises(OSError, match=r"No space.*a\.png"), atomic_write(tmp_path / "a.png"):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")
def test_links_permissions_and_special_files_are_kept(tmp_path):
    real, link, pipe = tmp_path / "real", tmp_path / "link", tmp_path / "pipe"
    real.touch(0o640)
    link.symlink_to(real)
    with atomic_write(link) as draft:
        draft.write_text("new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (1, "new", 0o640)
    os.mkfifo(pipe)
    with pytest.raises(ValueError, match="ordinary file"), atomic_write(pipe):
        pass


def test_names_stay_text_and_numbers_stay_numbers(tmp_path):
    risky = ["=1+1.png", "+a.png", "-a.png", "@a.png", " =a", "\t1", "007", "1e5", "2024-01-02"]
    risky += ["MAR1", "1-Mar", "TRUE", "'quoted.png"]
    plain = ["a.png", "007.png", "é 写真.png", 'a,"b"\n.png', "a=b.png", "2024-01-02/5.jpg"]
    write_csv(tmp_path / "a.csv", ["file", "value"], [(name, -1.5) for name in risky + plain])
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8-sig") as file:
        names, values = zip(*list(csv.reader(file))[1:], strict=True)
    assert list(names) == [f"'{name}" for name in risky] + plain
    assert set(values) == {"-1.5"}

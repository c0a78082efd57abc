"""The command that draws on a video, with PyAV and without."""

import re
import struct
import sys
from fractions import Fraction

import cv2
import numpy as np
import pytest
from PIL import Image

from seedscv._app.cli.main import main
from seedscv._app.files.video.frames import FrameClock

STEADY = range(0, 600, 20)
SLOWING = [*range(0, 200, 20), *range(200, 1400, 120)]
QUICKENING = [*range(0, 1200, 120), *range(1200, 1400, 20)]


@pytest.fixture
def av():
    return pytest.importorskip("av")


@pytest.fixture(params=["PyAV", "OpenCV alone"])
def library(request, monkeypatch):
    """What the command finds installed. The tests keep PyAV, to make and inspect files."""
    if request.param == "PyAV":
        request.getfixturevalue("av")
    else:
        monkeypatch.setattr("seedscv._app.files.video.files._has_av", lambda: False)
    return request.param


def record(av, path, ticks, sound=0.0, codec="libx264", rotation=0, aspect=1, **flips):
    """A noisy 64×48 video, bright at its top left, with frames at these 600ths of a second."""
    rng = np.random.default_rng(0)
    with av.open(str(path), "w") as file:
        video = file.add_stream(codec, rate=30, width=64, height=48)
        video.time_base = video.codec_context.time_base = Fraction(1, 600)
        video.codec_context.sample_aspect_ratio = Fraction(aspect)
        if rotation or flips:
            video.set_display_rotation(rotation, **flips)
        audio = file.add_stream("aac", rate=44100) if sound else None
        for tick in ticks:
            picture = rng.integers(0, 120, (48, 64, 3), np.uint8)
            picture[:16, :16] = 255
            frame = av.VideoFrame.from_ndarray(picture, format="rgb24")
            frame.pts, frame.time_base = tick, Fraction(1, 600)
            file.mux(video.encode(frame))
        file.mux(video.encode())
        if audio:
            samples = np.zeros((1, round(44100 * sound)), np.float32)
            silence = av.AudioFrame.from_ndarray(samples, format="fltp", layout="mono")
            silence.sample_rate, silence.pts = 44100, 0
            file.mux([*audio.encode(silence), *audio.encode()])
    return path


def frames_of(av, path):
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


def draw(source, name="out.mp4"):
    return main(["video", str(source), "-o", str(source.with_name(name)), "-n", "4", "-q"])


@pytest.fixture
def clip(tmp_path, coffee):
    path = tmp_path / "ein Clip %d é.avi"
    writer = cv2.VideoWriter(
        str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"MJPG"), 12, (160, 120)
    )
    for left in range(0, 40, 2):
        writer.write(np.ascontiguousarray(coffee[100:220, left : left + 160] // 2))
    writer.release()
    return path


@pytest.mark.parametrize("suffix", [".mp4", ".avi", ".mkv", ".MOV"])
def test_the_command_draws_on_every_frame(clip, library, suffix):
    output = clip.with_name("drawn" + suffix)
    assert main(["video", str(clip), "-o", str(output), "-n", "20"]) == 0
    capture = cv2.VideoCapture(str(output))
    frames = np.array([capture.read()[1] for _ in range(20)])
    assert not capture.read()[0]
    assert (frames.shape, capture.get(cv2.CAP_PROP_FPS)) == ((20, 120, 160, 3), 12)
    line_share = (frames[..., 1] > 170).mean(axis=(1, 2))
    assert ((line_share > 0.02) & (line_share < 0.3)).all()


@pytest.mark.parametrize(
    ("damage", "output", "words"),
    [
        (lambda path: path.unlink(), "out.mp4", "No such file"),
        (lambda path: path.write_text("words"), "out.mp4", "not a video"),
        (lambda path: path.write_bytes(path.read_bytes()[:25_000]), "out.mp4", "truncated"),
        (lambda path: None, "out.gif", ".mp4"),
        (lambda path: None, "ein Clip %d é.avi", "would overwrite the input"),
    ],
)
def test_the_command_names_a_mistake_and_writes_nothing(
    clip, library, capsys, damage, output, words
):
    damage(clip)
    before = {path: path.read_bytes() for path in clip.parent.iterdir()}
    assert main(["video", str(clip), "-o", str(clip.with_name(output))]) == 1
    assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in clip.parent.iterdir()} == before


def test_the_command_tells_of_a_few_missing_frames(clip, library, capsys):
    content = clip.read_bytes()
    frames = [found.start() for found in re.finditer(b"00dc....\xff\xd8", content, re.DOTALL)]
    clip.write_bytes(content[: frames[18]])
    assert main(["video", str(clip), "-o", str(clip.with_name("out.mp4"))]) == 0
    assert "read 18 frames of a stated 20" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["in.mkv", "in.mp4", "in.mov", "in.ts", "in.flv", "in.asf"])
def test_sound_may_outlast_the_picture(av, tmp_path, capsys, name):
    assert draw(record(av, tmp_path / name, STEADY, sound=2.5)) == 0
    assert len(frames_of(av, tmp_path / "out.mp4")) == 30
    assert not capsys.readouterr().err


def test_without_pyav_long_sound_names_the_extra(av, tmp_path, capsys, monkeypatch):
    source = record(av, tmp_path / "in.mkv", STEADY, sound=2.5)
    monkeypatch.setitem(sys.modules, "av", None)
    assert draw(source) == 1
    assert "'video' extra" in capsys.readouterr().err


@pytest.mark.parametrize("sound", [0, 1.3])
def test_half_a_file_is_refused_with_or_without_sound(av, library, tmp_path, capsys, sound):
    source = record(av, tmp_path / "in.mkv", range(0, 2400, 20), sound * 4)
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    assert draw(source) == 1
    assert "truncated" in capsys.readouterr().err


@pytest.mark.parametrize("ticks", [SLOWING, QUICKENING, [tick + 3000 for tick in SLOWING]])
@pytest.mark.parametrize(("source", "name"), [("in.mkv", "out.mp4"), ("in.mp4", "out.mkv")])
def test_frames_of_a_variable_rate_keep_their_times(av, tmp_path, capsys, ticks, source, name):
    assert draw(record(av, tmp_path / source, ticks), name) == 0
    times = [frame.time for frame in frames_of(av, tmp_path / name)]
    assert times == pytest.approx((np.array(ticks) - ticks[0]) / 600, abs=0.002)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("ticks", [SLOWING, QUICKENING])
@pytest.mark.parametrize("source", ["in.mkv", "in.mp4"])
def test_at_a_constant_rate_the_length_is_kept(av, library, tmp_path, ticks, source):
    assert draw(record(av, tmp_path / source, ticks), "out.avi") == 0
    assert frames_of(av, tmp_path / "out.avi")[-1].time == pytest.approx(ticks[-1] / 600, abs=0.2)


@pytest.mark.parametrize(("rotation", "corner"), [(90, (-8, 8)), (-90, (8, -8))])
def test_a_phone_held_upright_stays_upright(av, library, tmp_path, rotation, corner):
    if not hasattr(av.VideoStream, "set_display_rotation"):
        pytest.skip("this PyAV cannot write a rotation")
    assert draw(record(av, tmp_path / "in.mp4", STEADY[:3], rotation=rotation)) == 0
    picture = frames_of(av, tmp_path / "out.mp4")[0].to_ndarray(format="rgb24")
    assert picture.shape == (64, 48, 3)
    assert picture[corner].min() > 200


@pytest.mark.parametrize("name", ["in.avi", "in.mkv", "in.ts"])
def test_a_constant_rate_stays_constant(av, tmp_path, name):
    assert draw(record(av, tmp_path / name, STEADY)) == 0
    times = [frame.time for frame in frames_of(av, tmp_path / "out.mp4")]
    assert times == pytest.approx(np.arange(30) / 30, abs=1e-4)


def test_times_rise_whatever_the_stamps():
    clock = FrameClock(10)
    times = [clock.next_time(stamp) for stamp in (7.0, 7.5, None, 0.0, 8.0, 1e6, 1e6 + 0.3)]
    assert times == pytest.approx([0, 0.5, 0.6, 0.7, 1, 1.1, 1.4])


@pytest.mark.parametrize("rotation", [0, 90, 180, -90])
@pytest.mark.parametrize("flip", ["hflip", "vflip"])
def test_a_mirrored_clip_is_shown_mirrored(av, tmp_path, rotation, flip):
    if not hasattr(av.VideoStream, "set_display_rotation"):
        pytest.skip("this PyAV cannot write a rotation")
    source = record(av, tmp_path / "in.mp4", STEADY[:3], rotation=rotation, **{flip: True})
    assert draw(source) == 0
    stored, shown = (frames_of(av, tmp_path / name)[0] for name in ("in.mp4", "out.mp4"))
    expected = np.flip(
        np.rot90(stored.to_ndarray(format="gray"), rotation // 90), int(flip == "hflip")
    )
    assert shown.to_ndarray(format="gray")[expected > 240].mean() > 200


@pytest.mark.parametrize(
    ("aspect", "rotation", "size"),
    [("3/2", 0, (96, 48)), ("3/4", 90, (48, 48)), ("2", 90, (48, 128))],
)
@pytest.mark.parametrize("name", ["out.mp4", "out.avi"])
def test_oblong_pixels_are_made_square(av, library, tmp_path, aspect, rotation, size, name):
    if rotation and not hasattr(av.VideoStream, "set_display_rotation"):
        pytest.skip("this PyAV cannot write a rotation")
    assert (
        draw(record(av, tmp_path / "in.mp4", STEADY[:3], rotation=rotation, aspect=aspect), name)
        == 0
    )
    [frame, *_] = frames_of(av, tmp_path / name)
    assert (frame.width, frame.height) == size


def test_a_frame_over_the_limit_is_refused(library, tmp_path, capsys):
    screen = b"GIF89a" + struct.pack("<HH", 9000, 9000) + b"\x80" + bytes(8)
    (tmp_path / "in.gif").write_bytes(screen + b",\0\0\0\0\1\0\1\0\0\2\2D\1\0" * 2 + b";")
    assert draw(tmp_path / "in.gif") == 1
    assert "9000×9000 are over the limit of 67,108,864" in capsys.readouterr().err


def test_a_folder_of_frames_is_a_clip(av, library, tmp_path, capsys):
    (folder := tmp_path / "frames").mkdir()
    for number in range(8, 12):
        Image.new("RGB", (64, 48), (20 * number, 0, 60)).save(folder / f"{number}.png")
    assert (
        main(["video", str(folder), "-n", "1", "--fps", "10", "-o", str(tmp_path / "a.mp4")]) == 0
    )
    frames = frames_of(av, tmp_path / "a.mp4")
    assert [frame.time for frame in frames] == pytest.approx([0, 0.1, 0.2, 0.3])
    reds = [frame.to_ndarray(format="rgb24")[..., 0].mean() for frame in frames]
    assert reds == pytest.approx([160, 180, 200, 220], abs=6)
    Image.new("RGB", (64, 50)).save(folder / "12.png")
    assert draw(folder) == 1
    assert "12.png is 64×50" in capsys.readouterr().err


def test_a_title_that_is_not_utf_8_is_no_obstacle(av, tmp_path):
    source = record(av, tmp_path / "in.mkv", STEADY[:3])
    assert b"Lavf" in source.read_bytes()
    source.write_bytes(source.read_bytes().replace(b"Lavf", b"L\xe9\xff\xfe"))
    assert draw(source) == 0
    assert len(frames_of(av, tmp_path / "out.mp4")) == 3

import sys

from processes import run_python
from seedscv._app.cli.main import main

USE_EVERYTHING = """
import gc, itertools, numba, numpy as np, seedscv
from seedscv._app.cli.main import main

def compiled():
    kernels = (one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher)
    ours = (one for one in kernels if one.__module__.startswith("seedscv"))
    return {(one.__name__, str(types)) for one in ours for types in one.signatures}

main(["doctor", "--compile"])
ahead = compiled()
random = np.random.default_rng(1)
for channels, is_masked in itertools.product([1, 2, 3, 7], [False, True]):
    scene = random.random((5, 9, 12, channels)).repeat(5, 0).repeat(16, 1).repeat(16, 2)
    mask = random.random((5, 9, 12)).repeat(5, 0).repeat(16, 1).repeat(16, 2) > 0.1
    for shape, spacing in [((25, 30, 40), None), ((1, 60, 9), None), ((9, 30, 20), (1, 9, 1))]:
        box = tuple(map(slice, shape))
        inside = mask[box] if is_masked else None
        for count in (1, 30, 900):
            seedscv.segment_volume(scene[box], count, spacing=spacing, mask=inside, channel_axis=3)
    inside = mask[0, :, :160] if is_masked else None
    for options in OPTIONS:
        seedscv.segment(scene[0, :, :160], 60, mask=inside, **options)
        segmenter = seedscv.Segmenter(60, mask=inside, **options)
        for left in (0, 0, 3, 20):
            segmenter(frame := scene[0, :, left : left + 160].copy())
        for top in (0, 0, 0, 0, 0, 5, 10, 15):
            frame[top : top + 20, 100:130] = top / 20
            segmenter(frame)
    seedscv.merge_tree(scene[0, :, :160], 60, mask=inside).labels(9)
list(seedscv.segment_many([scene[0, :32, :32, :3]] * 30, 75))
print(len(ahead) > 10, sorted(compiled() - ahead))
"""
OPTIONS = [
    {},
    {"preset": "accurate"},
    {"backend": "numba", "prior": "combined", "threads": 2},
    {"compactness": 0.5, "sigma": 1},
]


def test_nothing_is_left_to_compile():
    *_, images, video, volumes, left = run_python(f"{OPTIONS = }{USE_EVERYTHING}").splitlines()
    assert [line.split()[2] for line in (images, video, volumes)] == ["images", "video", "volumes"]
    assert left == "True []"


def test_compiling_without_numba_names_the_extra_to_install(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    assert main(["doctor", "--compile"]) == 1
    assert "'fast' extra" in capsys.readouterr().err

"""Every call and command line that a release took is still taken, with the same defaults."""

import json
from pathlib import Path

import numpy as np
import pytest

import interface
from processes import run_python
from seedscv._app.cli.main import main

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.json"))
DEFAULT_DEPENDS_ON_INPUT = {"seedscv segment -n", "seedscv segment --n-segments"}


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    """A release's names and its flags."""
    entries = json.loads(request.param.read_text())
    flags = {key: value for key, value in entries.items() if " " in key and "[" not in key}
    return {key: value for key, value in entries.items() if key not in flags}, flags


def breaks(old, new):
    """The arguments, old or new, through which a call written for `old` could go wrong."""
    by_name = {argument[0]: argument for argument in new}
    broken = []
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("VAR_"):
            is_kept = any(argument[1] == kind for argument in new)
        elif (now := by_name.pop(name, None)) is None:
            is_kept = False
        else:
            is_kept = (
                now[1] in (kind, "POSITIONAL_OR_KEYWORD")
                and (kind == "KEYWORD_ONLY" or new.index(now) == place)
                and default in ([], now[2:])
            )
        if not is_kept:
            broken.append(name)
    added = by_name.values()
    return broken + [name for name, kind, *default in added if not default and "VAR_" not in kind]


def test_names_and_arguments(released):
    today, names = interface.names(), released[0]
    assert sorted(names.keys() - today.keys()) == []
    broken = {name: breaks(old, today[name]) for name, old in names.items() if old is not None}
    assert {name: arguments for name, arguments in broken.items() if arguments} == {}


def test_flags(released):
    today, flags = interface.flags(), released[1]
    assert sorted(flags.keys() - today.keys()) == []
    for flag, old in flags.items():
        new = today[flag]
        # A positional argument may come to accept several values, since one still works.
        is_widened = "<argument" in flag and (old["nargs"], new["nargs"]) == (None, "+")
        assert new["nargs"] == old["nargs"] or is_widened, flag
        assert new["default"] == old["default"] or flag in DEFAULT_DEPENDS_ON_INPUT, flag
        assert new["required"] <= old["required"], flag
        if new["choices"] is not None:
            assert set(old["choices"] or ["anything"]) <= set(new["choices"]), flag
    commands = {flag.split()[1] for flag in flags}
    added = [flag for flag in today.keys() - flags.keys() if flag.split()[1] in commands]
    assert [flag for flag in added if today[flag]["required"]] == []


def test_an_image_gets_400_superpixels_by_default(tmp_path, coffee):
    np.save(tmp_path / "in.npy", coffee[::4, ::4])
    assert main(["segment", str(tmp_path / "in.npy"), "-o", str(tmp_path / "out.npy")]) == 0
    assert np.load(tmp_path / "out.npy").max() == 399


def test_subpackages_are_attributes_without_an_import_of_their_own():
    code = "import seedscv as s; print(s.__version__ > '', s.compat, s.large, s.metrics)"
    assert run_python(code).count("<module 'seedscv.") == 3


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda image, n=4, added=0, *, mask=None, more=1, **options: 0, []),
        (lambda image, n=4, mask=None, **options: 0, []),
        (lambda picture, n=4, *, mask=None, **options: 0, ["image", "picture"]),
        (lambda image, added=0, n=4, *, mask=None, **options: 0, ["n"]),
        (lambda image, *, n=4, mask=None, **options: 0, ["n"]),
        (lambda image, n=5, *, mask=None, **options: 0, ["n"]),
        (lambda image, n=4, *, mask, added, **options: 0, ["mask", "added"]),
        (lambda image, n=4, *, mask=None: 0, ["options"]),
    ],
)
def test_the_comparison_tells_additions_from_breaks(changed, broken):
    old = interface.arguments(lambda image, n=4, *, mask=None, **options: 0)
    assert breaks(old, interface.arguments(changed)) == broken

"""The names of results for inputs on several drives. Pure paths let this run on any system."""

import ntpath
from pathlib import PurePosixPath, PureWindowsPath

import pytest

from seedscv._app.cli.planning.search import relative_paths


def relative_names(files, path_type=PureWindowsPath):
    paths = [path_type(file) for file in files]
    return [path.as_posix() for path in relative_paths(paths, [path.parent for path in paths])]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ([r"C:\x\a.png", r"D:\x\a.png"], ["C/a.png", "D/a.png"]),
        ([r"C:\x\1\a.png", r"c:\X\2\a.png", r"D:\a.png"], ["C/1/a.png", "c/2/a.png", "D/a.png"]),
        ([r"C:\a.png", r"\\lab\scans\x\a.png"], ["C/a.png", "lab/scans/a.png"]),
        ([r"\\lab\old\a.png", r"\\lab\new\a.png"], ["lab/old/a.png", "lab/new/a.png"]),
        ([r"\\?\C:\x\a.png", r"D:\a.png"], ["C/a.png", "D/a.png"]),
    ],
)
def test_each_drive_gets_its_own_subfolder(files, expected):
    with pytest.raises(ValueError, match="same drive"):
        ntpath.commonpath(files)
    assert relative_names(files) == expected


def test_inputs_on_one_drive_are_relative_to_their_common_folder():
    assert relative_names([r"C:\x\1\a.png", r"c:\X\2\3\a.png"]) == ["1/a.png", "2/3/a.png"]
    assert relative_names(["/x/a.png", "/X/a.png"], PurePosixPath) == ["x/a.png", "X/a.png"]


def test_a_folder_of_slices_on_each_drive_keeps_its_name():
    folders = [PureWindowsPath(r"C:\ct"), PureWindowsPath(r"D:\ct")]
    assert [path.as_posix() for path in relative_paths(folders, folders)] == ["C/ct", "D/ct"]

"""Expand the files, folders and glob patterns of a command line into a list of images.

Each image also gets a relative path, by which its results are arranged in an output folder.
`FolderIndex` finds the files that share an image's base name, such as its mask or its painted
annotations (strokes). These are called the image's *companions*.
"""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path, PurePath

from seedscv._app.files.geo.vector_files import is_vector_file
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.kinds import (
    dicom_files,
    is_hidden,
    is_plain_folder,
    is_unsupported_image,
    is_zarr,
    looks_readable,
    stem_of,
    visible_entries,
)
from seedscv._app.files.slices import are_slices, images_in

_SIDECAR_ENDINGS = (".aux.xml", ".msk", ".ovr")
_SYSTEM_FILE_NAMES = ("thumbs.db", "desktop.ini", ".ds_store")


@dataclass(frozen=True)
class FoundImage:
    """An image file, a Zarr store or a folder of slices."""

    path: Path
    relative: Path
    """The path below the folder that all the inputs have in common."""


@dataclass
class SearchResult:
    """The images that were found, and a message for each argument or folder that gave none."""

    images: list[FoundImage] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    is_single_input: bool = False
    """Whether the only argument names one image itself, and is not a folder or pattern of them."""


@dataclass(frozen=True)
class SearchSettings:
    """How folders are searched."""

    recursive: bool
    excluded: Collection[Path]
    """The absolute paths to skip: output folders, masks and the like."""
    stack_slices: bool
    """Whether a folder of 2-D images is one volume. A folder of DICOM slices always is."""
    expect_one_input: bool
    """Whether to ignore the other images in a folder that holds the slices of a volume."""
    selection: ReadRequest
    """The value of ``--select``, which decides whether a file counts as a 2-D slice."""


def find_images(arguments: Sequence[str], settings: SearchSettings) -> SearchResult:
    """Return the images that the arguments name, in order and without repeats."""
    result = SearchResult()
    path_by_absolute: dict[Path, Path] = {}
    roots = set()
    for argument in arguments:
        if not argument:
            result.problems.append("an input is an empty string; give a file, folder or pattern")
            continue
        path = Path(os.path.expanduser(argument))
        root, matches = _expand(path, settings, result.problems)
        if not matches:
            result.problems.append(f"{argument}: {_reason_for_no_images(path, settings)}")
            continue
        if matches == [path]:
            result.is_single_input = len(arguments) == 1
            # The shell expands `photos/*` to every file, including those that a search skips.
            if len(arguments) > 1 and _is_sidecar_or_system_file(path):
                continue
        roots.add(absolute(root))
        for match in matches:
            path_by_absolute.setdefault(absolute(match), match)
    relative = relative_paths(list(path_by_absolute), roots)
    for path, relative_path in zip(path_by_absolute.values(), relative, strict=True):
        result.images.append(FoundImage(path, Path(relative_path)))
    return result


def relative_paths(paths: Sequence[PurePath], roots: Collection[PurePath]) -> list[PurePath]:
    """Make absolute `paths` relative to the deepest folder that contains all the `roots`.

    On Windows, roots on different drives have no common folder. Each drive then uses the common
    folder of its own roots, and the relative paths start with the drive's letter or share's name.
    """
    roots_by_drive = defaultdict(list)
    for root in roots:
        # As a path, and not as text, the key ignores the case of a drive's letter.
        roots_by_drive[type(root)(root.anchor)].append(root)
    base_by_drive = {drive: _common_folder(group) for drive, group in roots_by_drive.items()}

    results = []
    for path in paths:
        path_type = type(path)
        base = base_by_drive[path_type(path.anchor)]
        # A folder of slices is an input, and can be the common folder itself.
        relative = path_type(path.name) if path == base else path.relative_to(base)
        if len(base_by_drive) > 1:
            drive_names = re.findall(r"[^\\/:?]+", path.drive)
            relative = path_type(*drive_names, relative)
        results.append(relative)
    return results


def _common_folder(folders: Sequence[PurePath]) -> PurePath:
    """Return the deepest folder that contains all of `folders`, which are on one drive."""
    common = folders[0]
    for folder in folders:
        while not folder.is_relative_to(common):
            common = common.parent
    return common


def absolute(path: Path) -> Path:
    """Return the absolute path without ``..``. Unlike `Path.resolve`, this follows no links."""
    return Path(os.path.abspath(path))


class FolderIndex:
    """Finds files by name. It lists each folder only once, however many names are looked up."""

    def __init__(self) -> None:
        self._index_by_folder: dict[Path, dict[str, list[Path]]] = {}
        self._companions_by_folder: dict[Path, dict[str, list[Path]]] = {}

    def images_named(self, folder: Path, name: str) -> list[Path]:
        """Return the images in `folder` whose name or stem is `name`, ignoring case."""
        if folder not in self._index_by_folder:
            self._index_by_folder[folder] = _index_by_name(folder)
        return self._index_by_folder[folder].get(name.casefold(), [])

    def companions_of(self, folder: Path, image: Path) -> list[Path]:
        """Return the images and vector files in `folder` with the same `base_name` as `image`."""
        if folder not in self._companions_by_folder:
            index = defaultdict(list)
            for path in companion_files_in(folder):
                index[base_name(path)].append(path)
            self._companions_by_folder[folder] = index
        return self._companions_by_folder[folder].get(base_name(image), [])


def base_name(path: Path) -> str:
    """Return a name in lower case without its ending, even if that is .ome.tif or .seg.nrrd."""
    return re.sub(r"\.(ome|seg)$", "", stem_of(path).casefold())


def companion_files_in(folder: Path) -> list[Path]:
    """List the images and the vector files in a folder, which need not exist."""
    try:
        paths = visible_entries(folder)
    except OSError:
        return []
    return [path for path in paths if is_vector_file(path) or looks_readable(path)]


def _index_by_name(folder: Path) -> dict[str, list[Path]]:
    try:
        paths = sorted(folder.iterdir())
    except OSError:
        return {}
    index = defaultdict(list)
    for path in filter(looks_readable, _only_images(paths)):
        for name in {stem_of(path).casefold(), path.name.casefold()}:
            index[name].append(path)
    return index


def _expand(path: Path, settings: SearchSettings, problems: list[str]) -> tuple[Path, list[Path]]:
    """Return the folder in which one argument's search starts, and the images that it finds."""
    if is_plain_folder(path):
        return path, list(_search_folder(path, settings, problems))
    # A path that exists is never a pattern, because names such as "scan [1].png" are common.
    if os.path.lexists(path):
        return path.parent, [path]
    root = Path(*takewhile(lambda part: not glob.has_magic(part), path.parent.parts))
    return root, list(_search_pattern(path, root, settings, problems))


def _reason_for_no_images(path: Path, settings: SearchSettings) -> str:
    if is_plain_folder(path):
        hint = "" if settings.recursive else "; add -r to search its subfolders"
        return f"no images in this folder{hint}"
    return "no images match" if glob.has_magic(str(path)) else "no such file or folder"


def _search_folder(folder: Path, settings: SearchSettings, problems: list[str]) -> Iterator[Path]:
    """Yield the images in a folder. A folder that holds the slices of a volume is itself one."""

    def record_problem(error: OSError) -> None:
        problems.append(f"{error.filename}: {error.strerror}")

    for parent_name, subfolder_names, file_names in os.walk(folder, onerror=record_problem):
        parent = Path(parent_name)
        included = [
            name
            for name in sorted(subfolder_names)
            if absolute(parent / name) not in settings.excluded
        ]
        # Subfolders are candidates too, because a Zarr store is a folder.
        images = list(_only_images(parent / name for name in sorted(file_names + included)))
        if slices := _volume_slices_in(parent, settings):
            yield parent
            images = [] if settings.expect_one_input else [p for p in images if p not in slices]
        yield from images
        # os.walk descends only into the subfolders that are left in its list.
        subfolder_names[:] = [
            name
            for name in included
            if settings.recursive and not is_hidden(name) and not is_zarr(parent / name)
        ]


def _volume_slices_in(folder: Path, settings: SearchSettings) -> set[Path]:
    """Return the files in `folder` that together are one volume, if there are any."""
    slices = dicom_files(folder)
    if slices or not settings.stack_slices:
        return set(slices)
    images = images_in(folder)
    return set(images) if are_slices(images, settings.selection) else set()


def _search_pattern(
    pattern: Path, root: Path, settings: SearchSettings, problems: list[str]
) -> Iterator[Path]:
    """Yield the images that match a glob pattern, whose part without wildcards is `root`.

    The command expands patterns itself, because Windows shells do not, and because a long list of
    files can exceed the limit on the length of a command line.
    """
    excluded = {path for path in settings.excluded if absolute(root) in path.parents}
    for path in map(Path, sorted(glob.glob(str(pattern), recursive=True))):
        full_path = absolute(path)
        if excluded.intersection([full_path, *full_path.parents]):
            continue
        if is_plain_folder(path):
            yield from _search_folder(path, settings, problems)
        else:
            yield from _only_images([path])


def _only_images(paths: Iterable[Path]) -> Iterator[Path]:
    """Yield the visible images. Unsupported formats are included, so that each gets an error."""
    for path in paths:
        if not is_hidden(path.name) and (looks_readable(path) or is_unsupported_image(path)):
            yield path


def _is_sidecar_or_system_file(path: Path) -> bool:
    name = path.name.lower()
    # macOS stores a file's metadata in a second file whose name starts with "._".
    return name.endswith(_SIDECAR_ENDINGS) or name.startswith("._") or name in _SYSTEM_FILE_NAMES

"""From the files, folders and patterns on a command line to a list of images."""

import glob
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import takewhile
from pathlib import Path

from seedscv._app.files.interface.request import Request
from seedscv._app.files.kinds import (
    dicom_files,
    is_hidden,
    is_other_image,
    is_plain_folder,
    is_zarr,
    looks_readable,
    stem_of,
)
from seedscv._app.files.slices import are_slices, images_in


@dataclass(frozen=True)
class Source:
    """An image, and its path from the folder that all the inputs have in common."""

    path: Path
    relative: Path


@dataclass
class Inputs:
    """The images found, and a message for each argument or folder that gave none."""

    sources: list[Source] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    is_one_file: bool = False


@dataclass(frozen=True)
class Search:
    """How folders are searched."""

    recursive: bool
    avoided: Collection[Path]
    """Absolute paths, of outputs and masks."""
    stacks_slices: bool
    """Whether a folder of flat images is one volume, as a folder of DICOM slices always is."""
    wants_one: bool
    """Whether the outputs are files, so that a series is meant and not what lies beside it."""
    request: Request


def find_inputs(arguments: Sequence[str], search: Search) -> Inputs:
    """Expand the arguments."""
    inputs = Inputs()
    found: dict[Path, Path] = {}
    roots = set()
    for argument in arguments:
        path = Path(os.path.expanduser(argument))
        if not argument:
            inputs.problems.append("an input is an empty string; give a file, folder or pattern")
            continue
        # What exists is never a pattern: "scan [1].png" is a common name.
        if is_plain_folder(path):
            root, files = path, list(_walk(path, search, inputs.problems))
            if path in files:
                inputs.is_one_file = len(arguments) == len(files) == 1
            nothing = "no images in this folder" + (
                "" if search.recursive else "; -r searches subfolders"
            )
        elif os.path.lexists(path):
            root, files, nothing = path.parent, [path], ""
            inputs.is_one_file = len(arguments) == 1
        else:
            root = Path(*takewhile(lambda part: not glob.has_magic(part), path.parent.parts))
            files = list(_match(path, root, search, inputs.problems))
            nothing = "no images match" if glob.has_magic(argument) else "no such file or folder"
        # The shell's `photos/*` brings the same clutter as the folder would.
        if len(arguments) > 1 and files == [path] and _is_clutter(path):
            continue
        if not files:
            inputs.problems.append(f"{argument}: {nothing}")
            continue
        roots.add(absolute(root))
        for file in files:
            found.setdefault(absolute(file), file)
    if found:
        base = Path(os.path.commonpath(list(roots)))
        for full, path in found.items():  # A folder of slices may be the base itself.
            inputs.sources.append(
                Source(path, Path(full.name) if full == base else full.relative_to(base))
            )
    return inputs


def absolute(path: Path) -> Path:
    """The path from the root, without `..` and without following links."""
    return Path(os.path.abspath(path))


class Listings:
    """Look-ups by name that list each folder once, however many images it has."""

    def __init__(self) -> None:
        self._index = cache(_index_by_name)

    def named(self, folder: Path, name: str) -> list[Path]:
        """The images in `folder` called `name`, with or without their extension, in any case."""
        return self._index(folder).get(name.casefold(), [])


def _index_by_name(folder: Path) -> dict[str, list[Path]]:
    index = defaultdict(list)
    try:
        paths = sorted(folder.iterdir())
    except OSError:
        return {}
    for path in filter(looks_readable, _images(paths)):
        for name in {stem_of(path).casefold(), path.name.casefold()}:
            index[name].append(path)
    return index


def _walk(folder: Path, search: Search, problems: list[str]) -> Iterator[Path]:
    def note(error: OSError) -> None:
        problems.append(f"{error.filename}: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=note):
        kept = [
            name for name in sorted(folders) if absolute(Path(parent, name)) not in search.avoided
        ]
        files = list(_images(Path(parent, name) for name in sorted(names + kept)))
        if slices := _slices_in(Path(parent), search):
            yield Path(parent)
            files = [] if search.wants_one else [file for file in files if file not in slices]
        yield from files
        folders[:] = [
            name
            for name in kept
            if search.recursive and not is_hidden(name) and not is_zarr(Path(parent, name))
        ]


def _slices_in(folder: Path, search: Search) -> set[Path]:
    if (slices := dicom_files(folder)) or not search.stacks_slices:
        return set(slices)
    slices = images_in(folder)
    return set(slices) if are_slices(slices, search.request) else set()


def _match(pattern: Path, root: Path, search: Search, problems: list[str]) -> Iterator[Path]:
    """Expand a pattern here, since Windows shells do not and long lists overflow the others."""
    below_root = {folder for folder in search.avoided if absolute(root) in folder.parents}
    for path in map(Path, sorted(glob.glob(str(pattern), recursive=True))):
        full = absolute(path)
        if below_root.intersection([full, *full.parents]):
            continue
        if is_plain_folder(path):
            yield from _walk(path, search, problems)
        else:
            yield from _images([path])


def _images(paths: Iterable[Path]) -> Iterator[Path]:
    """Those that cannot be read too, so that each gets its message."""
    for path in paths:
        if not is_hidden(path.name) and (looks_readable(path) or is_other_image(path)):
            yield path


def _is_clutter(path: Path) -> bool:
    name = path.name.lower()
    is_sidecar = name.endswith((".aux.xml", ".msk", ".ovr"))
    return is_sidecar or name.startswith("._") or name in ("thumbs.db", "desktop.ini", ".ds_store")

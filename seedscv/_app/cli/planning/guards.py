"""Refuse outputs that would destroy data, before anything is written.

Every subcommand that writes files passes them all to `check_outputs`, which applies these guards:

1. No output lies below a path that is a file.
2. No output is an input, or a file that an input is read from: a slice of a stack, the data file of
   a detached header, a source of a VRT, or a sidecar.
3. No two outputs are the same file.
4. No output lies inside a Zarr store that is an input, or is a folder that contains an input.
5. The format's writer accepts the path. For example, it does not replace an unrelated Zarr group.

Guards 2 to 4 also cover the files that a writer replaces or removes along with its output. Files
are compared by device and inode, so links and other spellings of a path are recognised.
"""

import os
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from seedscv._app.files import check_writable
from seedscv._app.files.kinds import is_plain_folder, is_zarr
from seedscv._app.files.opening import files_of, is_scan
from seedscv._app.files.slices import images_in
from seedscv._app.files.writing.labels import files_touched_by


class PlannedOutput(NamedTuple):
    """A file that will be written, with the flag that asks for it and the input it is made from."""

    path: Path
    flag: str
    source: Path | None = None

    @property
    def purpose(self) -> str:
        """The words that identify this output in a message."""
        return self.flag if self.source is None else f"{self.flag} of {self.source}"


def check_output_files(
    paths_by_flag: Mapping[str, Path | None], inputs: Iterable[Path | str | None]
) -> None:
    """Apply the guards to one output for each flag. None stands for a flag that was not given."""
    outputs = [PlannedOutput(path, flag) for flag, path in paths_by_flag.items() if path]
    check_outputs(outputs, [Path(path) for path in inputs if path])


def check_outputs(outputs: Sequence[PlannedOutput], inputs: Collection[Path]) -> None:
    """Raise an error if writing `outputs` could damage one of `inputs`, or another output."""
    for output in outputs:
        check_not_below_a_file(output.flag, output.path)
    changed = [
        output._replace(path=path)
        for output in outputs
        for path in (output.path, *files_touched_by(output.path))
    ]
    # Listing the files behind an input means opening it, which is slow in a large batch. That is
    # needed only if an output replaces something, or goes into an existing store.
    folders = {folder for output in outputs for folder in _enclosing_folders(output.path)}
    if any(os.path.exists(output.path) for output in changed) or any(map(is_zarr, folders)):
        inputs = [path for source in inputs for path in _files_read_for(source)]
    _check_all_distinct(changed, inputs)
    _check_not_nested(outputs, inputs)
    for output in outputs:
        check_writable(output.path)


def check_not_below_a_file(flag: str, path: Path) -> None:
    """Refuse an output whose folder cannot be created, because a file has the folder's name."""
    for parent in path.parents:
        if parent.is_file():
            raise ValueError(f"{flag} {path}: {parent} is a file, not a folder")


def _check_all_distinct(outputs: Sequence[PlannedOutput], inputs: Collection[Path]) -> None:
    """Refuse an output that is the same file as an input or as another output."""
    input_by_identity = {_file_identity(path): path for path in inputs}
    output_by_identity: dict[Hashable, PlannedOutput] = {}
    for output in outputs:
        identity = _file_identity(output.path)
        if identity in input_by_identity:
            raise _overwrite_error(output.path, input_by_identity[identity])
        if identity in output_by_identity:
            raise ValueError(
                f"{output.path} would be written twice, as {output_by_identity[identity].purpose} "
                f"and as {output.purpose}; give each its own name"
            )
        output_by_identity[identity] = output


def _check_not_nested(outputs: Sequence[PlannedOutput], inputs: Collection[Path]) -> None:
    """Refuse an output inside an input's Zarr store, and an output folder that holds an input."""
    output_paths = [output.path for output in outputs]
    input_stores = filter(is_zarr, inputs)
    if nested := _find_nested(output_paths, input_stores):
        output, store = nested
        raise _overwrite_error(output, store)
    replaced_folders = filter(os.path.isdir, output_paths)
    if nested := _find_nested(inputs, replaced_folders):
        source, folder = nested
        raise _overwrite_error(folder, source)


def _find_nested(paths: Iterable[Path], folders: Iterable[Path]) -> tuple[Path, Path] | None:
    """Return the first of `paths` that lies below one of `folders`, together with that folder."""
    folder_by_identity = {_file_identity(folder): folder for folder in folders}
    if not folder_by_identity:
        return None
    for path in paths:
        for identity in map(_file_identity, _enclosing_folders(path)):
            if identity in folder_by_identity:
                return path, folder_by_identity[identity]
    return None


def _enclosing_folders(path: Path) -> set[Path]:
    """Return all the folders above `path`. If it is a link, include those above its target."""
    link = Path(os.path.realpath(path.parent), path.name)
    return {*link.parents, *Path(os.path.realpath(path)).parents}


def _files_read_for(source: Path) -> set[Path]:
    """Return an input's path, and every other file that is read when the input is opened."""
    if is_plain_folder(source) and not is_scan(source):
        return {source}.union(*map(files_of, images_in(source)))
    return files_of(source)


def _file_identity(path: Path) -> Hashable:
    """Return a key that is equal for all names of one file, whether or not the file exists yet."""
    resolved = os.path.realpath(path)
    try:
        status = os.stat(resolved)
    except OSError:
        return os.path.normcase(resolved)
    # Some network and virtual file systems report the inode 0 for every file.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(resolved)


def _overwrite_error(output: Path, source: Path) -> ValueError:
    return ValueError(f"{output} would overwrite the input {source}; choose another name or folder")

"""Finding a data set's files, and pairing them by name."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from seedscv._app.files import IMAGE_SUFFIXES

# Formats that cannot hold labels stay in, so that reading one says what is wrong with it.
_LABEL_SUFFIXES = IMAGE_SUFFIXES | {".csv"}
_TRUTH_SUFFIXES = _LABEL_SUFFIXES | {".mat"}
# Any level of the BSDS500 archive will do as the data set's folder.
_DATA_FOLDERS = (".", "data", "BSDS500/data", "BSR/BSDS500/data")
_TRUTH_FOLDERS = ("groundTruth", "labels")
_NAMES_SHOWN = 5


class Entry(NamedTuple):
    """An image file and the files of its ground truths."""

    image: Path
    truths: tuple[Path, ...]


def find_entries(
    dataset: str | os.PathLike[str],
    split: str | None = None,
    *,
    truth_folder: str | os.PathLike[str] | None = None,
    limit: int | None = None,
    usual_split: str = "val",
) -> list[Entry]:
    """List the first `limit` images by name, or raise an error naming those without ground truth.

    `dataset` holds images/ beside groundTruth/ or labels/; with `truth_folder`, it holds the
    images themselves. `split` is a subfolder of both: `usual_split` if there are only subfolders.
    """
    root = _existing(Path(dataset))
    images, truths = _find_folders(root) if truth_folder is None else (root, Path(truth_folder))
    if split is None and not _files(images, IMAGE_SUFFIXES) and _subfolders(images):
        split = usual_split
    if split is not None:
        images, truths = _split_of(images, split), _split_of(truths, split)

    paths = _files(images, IMAGE_SUFFIXES)
    if not paths:
        raise ValueError(f"{images}: holds no images; give the folder that does")
    paths = _pick(_by_stem(paths), sorted({path.stem for path in paths})[:limit])

    candidates = _by_stem(_files(truths, _TRUTH_SUFFIXES))
    for folder in _subfolders(truths):
        candidates.setdefault(folder.name, []).append(folder)
    _check_all_present(paths, candidates, truths, "ground truth")
    chosen = _pick(candidates, [path.stem for path in paths])
    return [Entry(path, _truth_files(truth)) for path, truth in zip(paths, chosen, strict=True)]


def find_label_maps(folder: Path, entries: Sequence[Entry]) -> list[Path]:
    """Return the label map in `folder` for each entry, or raise an error naming the missing."""
    candidates = _by_stem(_files(folder, _LABEL_SUFFIXES))
    _check_all_present([entry.image for entry in entries], candidates, folder, "label map")
    return _pick(candidates, [entry.image.stem for entry in entries])


def _find_folders(root: Path) -> tuple[Path, Path]:
    for data in (root / name for name in _DATA_FOLDERS):
        for truths in (data / name for name in _TRUTH_FOLDERS):
            if (data / "images").is_dir() and truths.is_dir():
                return data / "images", truths
    raise ValueError(
        f"{root}: has no images/ beside groundTruth/ or labels/; for a plain folder of images, "
        "name the folder of their ground truths with --truth"
    )


def _split_of(folder: Path, split: str) -> Path:
    if (folder / split).is_dir():
        return folder / split
    names = [path.name for path in _subfolders(folder)]
    remedy = f"pass --split with one of {_some(names)}" if names else "it has no subfolders"
    raise ValueError(f"{folder}: has no split {split!r}; {remedy}")


def _truth_files(path: Path) -> tuple[Path, ...]:
    if not path.is_dir():
        return (path,)
    if files := _files(path, _TRUTH_SUFFIXES):
        return tuple(files)
    raise ValueError(f"{path}: holds no ground truth; put the image's label maps in it")


def _check_all_present(
    images: list[Path], candidates: dict[str, list[Path]], folder: Path, kind: str
) -> None:
    if missing := [path for path in images if path.stem not in candidates]:
        raise ValueError(
            f"{folder}: no {kind} for {len(missing)} of {len(images)} images "
            f"({_some([path.name for path in missing])}); name each after its image, such as "
            f"{missing[0].stem}.png"
        )


def _pick(candidates: dict[str, list[Path]], stems: list[str]) -> list[Path]:
    for stem in stems:
        first, *others = candidates[stem]
        if others:
            raise ValueError(
                f"{first} and {others[0].name} share a name, and files are paired by name; "
                "move or rename one"
            )
    return [candidates[stem][0] for stem in stems]


def _by_stem(paths: list[Path]) -> dict[str, list[Path]]:
    groups: dict[str, list[Path]] = {}
    for path in paths:
        groups.setdefault(path.stem, []).append(path)
    return groups


def _files(folder: Path, suffixes: Collection[str]) -> list[Path]:
    named = (path for path in _visible(folder) if path.suffix.lower() in suffixes)
    return [path for path in named if not path.is_dir()]


def _subfolders(folder: Path) -> list[Path]:
    return [path for path in _visible(folder) if path.is_dir()]


def _visible(folder: Path) -> list[Path]:
    # Archives made on a Mac hold a hidden "._" twin of every file.
    return sorted(path for path in _existing(folder).iterdir() if not path.name.startswith("."))


def _existing(folder: Path) -> Path:
    if not folder.is_dir():
        problem = "is a file; give its folder" if folder.exists() else "no such folder"
        raise ValueError(f"{folder}: {problem}")
    return folder


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")

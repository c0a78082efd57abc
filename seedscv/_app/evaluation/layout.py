"""Find the files of a data set, and pair each image with its ground truth by the file's stem.

A data set is a folder that holds ``images/`` and either ``groundTruth/`` or ``labels/``, as BSDS500
does. The images and the ground truths can also be given as two separate folders. Both may have
subfolders for splits, such as ``train/`` and ``val/``. An image with several ground truths has a
folder of them that is named after the image.
"""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from seedscv._app.files import IMAGE_SUFFIXES

# Formats that cannot hold labels, such as JPEG, are included so that the reader can explain that.
_LABEL_SUFFIXES = IMAGE_SUFFIXES | {".csv"}
_TRUTH_SUFFIXES = _LABEL_SUFFIXES | {".mat"}
# With these, the user may name any level of the unpacked BSDS500 archive.
_DATA_FOLDERS = (".", "data", "BSDS500/data", "BSR/BSDS500/data")
_TRUTH_FOLDERS = ("groundTruth", "labels")
_MAX_NAMES_IN_MESSAGE = 5


class SampleFiles(NamedTuple):
    """An image file and the files of its ground truths."""

    image: Path
    truths: tuple[Path, ...]

    @property
    def paths(self) -> list[Path]:
        """The image and its ground truths, in one list."""
        return [self.image, *self.truths]


def find_entries(
    dataset: str | os.PathLike[str],
    split: str | None = None,
    *,
    truth_folder: str | os.PathLike[str] | None = None,
    limit: int | None = None,
    default_split: str = "val",
) -> list[SampleFiles]:
    """Return the first `limit` images, sorted by name, each with its ground truths.

    With `truth_folder`, `dataset` is the folder of the images themselves. Without `split`,
    `default_split` is used if the images' folder holds only subfolders. An image whose ground truth
    is missing or ambiguous raises a ValueError.
    """
    root = Path(dataset)
    _check_is_folder(root)
    if truth_folder is None:
        image_folder, truth_folder = _find_image_and_truth_folders(root)
    else:
        image_folder, truth_folder = root, Path(truth_folder)
    if split is None and not _list_files(image_folder, IMAGE_SUFFIXES):
        split = default_split if _list_subfolders(image_folder) else None
    if split is not None:
        image_folder = _split_folder(image_folder, split)
        truth_folder = _split_folder(truth_folder, split)

    images_by_stem = _group_by_stem(_list_files(image_folder, IMAGE_SUFFIXES))
    if not images_by_stem:
        raise ValueError(f"{image_folder}: holds no images; give the folder that does")
    images = [_only_path(images_by_stem[stem]) for stem in sorted(images_by_stem)[:limit]]

    truths_by_stem = _group_by_stem(_list_files(truth_folder, _TRUTH_SUFFIXES))
    for folder in _list_subfolders(truth_folder):
        truths_by_stem.setdefault(folder.name, []).append(folder)
    truths = _pair_by_stem(images, truths_by_stem, truth_folder, "ground truth")
    return [
        SampleFiles(image, _truth_files(truth)) for image, truth in zip(images, truths, strict=True)
    ]


def find_label_maps(folder: Path, dataset: Sequence[SampleFiles]) -> list[Path]:
    """Return the label map in `folder` for each image, or raise an error that lists the missing."""
    maps_by_stem = _group_by_stem(_list_files(folder, _LABEL_SUFFIXES))
    return _pair_by_stem([files.image for files in dataset], maps_by_stem, folder, "label map")


def _find_image_and_truth_folders(root: Path) -> tuple[Path, Path]:
    for data in (root / name for name in _DATA_FOLDERS):
        for truths in (data / name for name in _TRUTH_FOLDERS):
            if (data / "images").is_dir() and truths.is_dir():
                return data / "images", truths
    raise ValueError(
        f"{root}: has no images/ beside groundTruth/ or labels/; for a plain folder of images, "
        "name the folder of their ground truths with --truth"
    )


def _split_folder(folder: Path, split: str) -> Path:
    if (folder / split).is_dir():
        return folder / split
    names = [path.name for path in _list_subfolders(folder)]
    remedy = f"pass --split with one of {_short_list(names)}" if names else "it has no subfolders"
    raise ValueError(f"{folder}: has no split {split!r}; {remedy}")


def _truth_files(path: Path) -> tuple[Path, ...]:
    """Return the ground truths of one image, from one file or from a folder of them."""
    if not path.is_dir():
        return (path,)
    files = _list_files(path, _TRUTH_SUFFIXES)
    if not files:
        raise ValueError(f"{path}: holds no ground truth; put the image's label maps in it")
    return tuple(files)


def _pair_by_stem(
    images: list[Path], candidates_by_stem: dict[str, list[Path]], folder: Path, noun: str
) -> list[Path]:
    """Return the one candidate with each image's stem. `folder` and `noun` are for the error."""
    unpaired = [image for image in images if image.stem not in candidates_by_stem]
    if unpaired:
        raise ValueError(
            f"{folder}: no {noun} for {len(unpaired)} of {len(images)} images "
            f"({_short_list([image.name for image in unpaired])}); name each after its image, "
            f"such as {unpaired[0].stem}.png"
        )
    return [_only_path(candidates_by_stem[image.stem]) for image in images]


def _only_path(paths_with_one_stem: list[Path]) -> Path:
    first, *others = paths_with_one_stem
    if others:
        raise ValueError(
            f"{first} and {others[0].name} share a name, and files are paired by name; "
            "move or rename one of them"
        )
    return first


def _group_by_stem(paths: list[Path]) -> dict[str, list[Path]]:
    groups: dict[str, list[Path]] = {}
    for path in paths:
        groups.setdefault(path.stem, []).append(path)
    return groups


def _list_files(folder: Path, suffixes: Collection[str]) -> list[Path]:
    paths = _list_visible(folder)
    return [path for path in paths if path.suffix.lower() in suffixes and not path.is_dir()]


def _list_subfolders(folder: Path) -> list[Path]:
    return [path for path in _list_visible(folder) if path.is_dir()]


def _list_visible(folder: Path) -> list[Path]:
    _check_is_folder(folder)
    # An archive that was made on macOS holds a hidden "._" file beside each real one.
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _check_is_folder(path: Path) -> None:
    if not path.is_dir():
        problem = "is a file; give its folder" if path.exists() else "no such folder"
        raise ValueError(f"{path}: {problem}")


def _short_list(names: list[str]) -> str:
    ellipsis = ", ..." if len(names) > _MAX_NAMES_IN_MESSAGE else ""
    return ", ".join(names[:_MAX_NAMES_IN_MESSAGE]) + ellipsis

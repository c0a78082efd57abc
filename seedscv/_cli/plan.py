"""The files that ``seedscv segment`` will read and write, settled before any is touched."""

import argparse
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from seedscv._cli.inputs import Listings, Source, find_inputs
from seedscv._files import IMAGE_SUFFIXES, LABEL_SUFFIXES, PICTURE_SUFFIXES


@dataclass(frozen=True)
class _Product:
    flag: str
    suffixes: tuple[str, ...]
    ending_in_folder: str


_PRODUCTS = {
    "output": _Product("-o", LABEL_SUFFIXES, ".png"),
    "overlay": _Product("--overlay", PICTURE_SUFFIXES, ".overlay.png"),
    "mean_color": _Product("--mean-color", PICTURE_SUFFIXES, ".mean.png"),
    "regions": _Product("--regions", (".csv",), ".regions.csv"),
}
# Such a name is a mistaken format and not a folder, unlike "run.2".
_FILE_SUFFIXES = IMAGE_SUFFIXES | {
    ".csv",
    ".npz",
    ".mat",
    ".txt",
    ".json",
    ".xlsx",
    ".zarr",
    ".pdf",
}


@dataclass(frozen=True)
class Job:
    """One image. `outputs` has the keys "output", "overlay", "mean_color" and "regions" in use.

    `masks` and `inits` are None unless asked for, and else the files that match the image.
    """

    image: Path
    outputs: dict[str, Path]
    masks: list[Path] | None
    inits: list[Path] | None


@dataclass(frozen=True)
class Plan:
    """The jobs, the arguments that gave none, and the CSV for the regions of all, if any."""

    jobs: list[Job]
    problems: list[str]
    table: Path | None


def make_plan(args: argparse.Namespace) -> Plan:
    """Name every output, and refuse a plan that would lose a file."""
    given = {key: text for key in _PRODUCTS if (text := getattr(args, key)) is not None}
    if not given:
        raise ValueError("nothing to write; add -o labels.png, or -o FOLDER for several images")
    places = {key: Path(os.path.expanduser(text)) for key, text in given.items()}
    folders = {key: places[key] for key, text in given.items() if _is_folder(text, _PRODUCTS[key])}
    companions = [path for path in (args.mask, args.init) if path is not None]
    for path in companions:
        path.stat()  # One message for a missing file, not one for each image.
    inputs = find_inputs(args.inputs, args.recursive, [*folders.values(), *companions])
    table = None
    if "regions" in places and "regions" not in folders and not inputs.is_one_file:
        table = places.pop("regions")
    _check_places(places, folders, inputs.sources, args.format)

    endings = {key: product.ending_in_folder for key, product in _PRODUCTS.items()}
    if args.format:
        endings["output"] = f".{args.format}"
    listings = Listings()
    jobs = []
    for source in inputs.sources:
        name = _output_name(source, listings)
        outputs = {
            key: place / f"{name}{endings[key]}" if key in folders else place
            for key, place in places.items()
        }
        masks, inits = (_companions(path, source, listings) for path in (args.mask, args.init))
        jobs.append(Job(source.path, outputs, masks, inits))
    plan = Plan(jobs, inputs.problems, table)
    _check_nothing_is_overwritten(plan)
    return plan


def _is_folder(text: str, product: _Product) -> bool:
    path = Path(os.path.expanduser(text))
    if not text:
        raise ValueError(f"{product.flag} is an empty string; give a file or a folder")
    if path.is_dir():
        return True
    suffix = "" if text.endswith(("/", os.sep)) else path.suffix.lower()
    if suffix in product.suffixes:
        return False
    if path.exists() or suffix in _FILE_SUFFIXES:
        endings = ", ".join(product.suffixes)
        raise ValueError(f"{product.flag} {text}: give a folder, or a file ending in {endings}")
    return True


def _check_places(
    places: dict[str, Path], folders: dict[str, Path], sources: list[Source], format: str | None
) -> None:
    homes = {os.path.realpath(parent) for parent in {source.path.parent for source in sources}}
    for key, place in places.items():
        flag = _PRODUCTS[key].flag
        if blocker := next(filter(Path.is_file, place.parents), None):
            raise ValueError(f"{flag} {place}: {blocker} is a file, not a folder")
        if key not in folders and len(sources) > 1:
            raise ValueError(
                f"{flag} {place} is one file, but there are {len(sources)} images; give a folder"
            )
        if key in folders and key != "regions" and os.path.realpath(place) in homes:
            raise ValueError(
                f"{flag} {place} holds the input images, which results could replace or be "
                f"mistaken for; give another folder, such as {place / 'superpixels'}"
            )
    labels = None if "output" in folders else places.get("output")
    if format and labels and not labels.suffix.lower().startswith(f".{format[:3]}"):
        raise ValueError(f"--format {format} contradicts -o {labels}; leave it out")


def _output_name(source: Source, listings: Listings) -> Path:
    """The relative path, which keeps its extension only if a neighbour has the same stem.

    Neighbours count whether they are inputs or not, so that runs on `*.jpg` and on `*.png` do
    not write the same names.
    """
    namesakes = listings.named(source.path.parent, source.path.stem)
    if any(path.name != source.path.name for path in namesakes):
        return source.relative
    return source.relative.with_name(source.path.stem)


def _companions(place: Path | None, source: Source, listings: Listings) -> list[Path] | None:
    if place is None:
        return None
    if not place.is_dir():
        return [place]
    folder = place / source.relative.parent
    name = source.path.name
    return listings.named(folder, name) or listings.named(folder, source.path.stem)


def _check_nothing_is_overwritten(plan: Plan) -> None:
    read = {
        _identity(path): path
        for job in plan.jobs
        for path in (job.image, *(job.masks or ()), *(job.inits or ()))
    }
    written: dict[object, str] = {}
    for path, purpose in _outputs(plan):
        identity = _identity(path)
        if identity in read:
            raise ValueError(
                f"{path} would overwrite the input {read[identity]}; choose another name or folder"
            )
        if identity in written:
            raise ValueError(
                f"{path} would be written twice, as {written[identity]} and as {purpose}; "
                "give each its own name or folder"
            )
        written[identity] = purpose


def _outputs(plan: Plan) -> Iterator[tuple[Path, str]]:
    for job in plan.jobs:
        for key, path in job.outputs.items():
            yield path, f"{_PRODUCTS[key].flag} of {job.image}"
    if plan.table is not None:
        yield plan.table, "--regions"


def _identity(path: Path) -> object:
    """Equal for two names of one file: through links, or in another case on macOS and Windows."""
    resolved = os.path.realpath(path)
    try:
        status = os.stat(resolved)
    except OSError:
        return os.path.normcase(resolved)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(resolved)

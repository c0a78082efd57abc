"""The files that ``seedscv segment`` will read and write, settled before any is touched."""

import argparse
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from seedscv._cli.inputs import Listings, Source, find_inputs
from seedscv._files import IMAGE_SUFFIXES, LABEL_SUFFIXES, PICTURE_SUFFIXES, check_writable
from seedscv._files.geo.polygons import GEOJSON_SUFFIXES
from seedscv._files.kinds import OTHER_IMAGES, is_zarr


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
    "polygons": _Product("--polygons", GEOJSON_SUFFIXES, ".geojson"),
}
_COMPANIONS = ("mask", "init", "edges")
# Such a name is a mistaken format and not a folder, unlike "run.2".
_OTHER_FORMATS = (
    ".csv .tsv .txt .xls .xlsx .parquet .feather .json .xml .pdf .svg .eps .html .mp4 .avi "
    ".npz .mat .pkl .pt .h5 .hdf .hdf5 .nc .zarr .n5 .zip .gz .tar .roi .asc .cog .geotiff "
    ".geojson .geojsonl .topojson .gpkg .shp .shx .dbf .gdb .kml .kmz .gml .fgb .dxf .sqlite .wkt"
)
_FILE_SUFFIXES = {*IMAGE_SUFFIXES, *OTHER_IMAGES, *_OTHER_FORMATS.split()}


@dataclass(frozen=True)
class Job:
    """One image. `outputs` has for each count the products in use, such as "overlay".

    `companions` has those of "mask", "init" and "edges" in use, with the files that match.
    """

    image: Path
    outputs: dict[int, dict[str, Path]]
    companions: dict[str, list[Path]]


@dataclass(frozen=True)
class Plan:
    """The jobs, the arguments that gave none, and by count any CSV for the regions of all."""

    jobs: list[Job]
    problems: list[str]
    tables: dict[int, Path]


def make_plan(args: argparse.Namespace, counts: tuple[int, ...]) -> Plan:
    """Name every output, and refuse a plan that would lose a file."""
    given = {key: text for key in _PRODUCTS if (text := getattr(args, key)) is not None}
    if not given:
        raise ValueError("nothing to write; add -o labels.png, or -o FOLDER for several images")
    places = {key: Path(os.path.expanduser(text)) for key, text in given.items()}
    folders = {key: places[key] for key, text in given.items() if _is_folder(text, _PRODUCTS[key])}
    companions = {key: path for key in _COMPANIONS if (path := getattr(args, key)) is not None}
    for path in companions.values():
        path.stat()  # One message for a missing file, not one for each image.
    inputs = find_inputs(args.inputs, args.recursive, [*folders.values(), *companions.values()])
    marks = {count: f".{count}" if len(counts) > 1 else "" for count in counts}
    tables = {}
    if "regions" in places and "regions" not in folders and not inputs.is_one_file:
        table = places.pop("regions")
        tables = {count: _marked(table, mark) for count, mark in marks.items()}
    _check_places(places, folders, inputs.sources, args.format)

    endings = {key: product.ending_in_folder for key, product in _PRODUCTS.items()}
    if args.format:
        endings["output"] = f".{args.format}"
    listings = Listings()
    jobs = []
    for source in inputs.sources:
        name = _output_name(source, listings)
        outputs = {
            count: {
                key: place / f"{name}{mark}{endings[key]}"
                if key in folders
                else _marked(place, mark)
                for key, place in places.items()
            }
            for count, mark in marks.items()
        }
        matches = {key: _companions(path, source, listings) for key, path in companions.items()}
        jobs.append(Job(source.path, outputs, matches))
    plan = Plan(jobs, inputs.problems, tables)
    _check_nothing_is_overwritten(plan)
    return plan


def _marked(path: Path, mark: str) -> Path:
    return path.with_name(f"{path.stem}{mark}{path.suffix}")


def _is_folder(text: str, product: _Product) -> bool:
    path = Path(os.path.expanduser(text))
    if not text:
        raise ValueError(f"{product.flag} is an empty string; give a file or a folder")
    is_array = path.suffix.lower() == ".zarr" and is_zarr(path)
    if path.is_dir() and not is_array:
        return True
    suffix = "" if text.endswith(("/", os.sep)) and not is_array else path.suffix.lower()
    if suffix in product.suffixes:
        return False
    if path.exists() or suffix in _FILE_SUFFIXES:
        endings = ", ".join(product.suffixes)
        is_vector = product.flag == "-o" and suffix in (".geojson", ".gpkg", ".shp")
        hint = "; for outlines, use --polygons outlines.geojson" if is_vector else ""
        raise ValueError(
            f"{product.flag} {text}: give a folder, or a file ending in {endings}{hint}"
        )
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
        if (
            key in folders
            and key not in ("regions", "polygons")
            and os.path.realpath(place) in homes
        ):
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


def _companions(place: Path, source: Source, listings: Listings) -> list[Path]:
    if not place.is_dir() or is_zarr(place):
        return [place]
    folder = place / source.relative.parent
    name = source.path.name
    return listings.named(folder, name) or listings.named(folder, source.path.stem)


def _check_nothing_is_overwritten(plan: Plan) -> None:
    read = {
        _identity(path): path
        for job in plan.jobs
        for path in chain([job.image], *job.companions.values())
    }
    stores = {identity: path for identity, path in read.items() if is_zarr(path)}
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
        if path.suffix.lower() == ".zarr":
            check_apart(path, list(read.values()))
        elif stores and not stores.keys().isdisjoint(map(_identity, path.parents)):
            check_apart(path, list(stores.values()))


def check_apart(output: Path, inputs: list[Path]) -> None:
    """Refuse an output that is an input, holds one, or lies in one, under whatever name."""

    def holds(outer: Path, inner: Path) -> bool:
        inner = Path(os.path.realpath(inner))
        places = (place for place in (inner, *inner.parents) if place.exists())
        return outer.exists() and any(outer.samefile(place) for place in places)

    for path in inputs:
        path.stat()
        if holds(output, path) or (is_zarr(path) and holds(path, output)):
            raise ValueError(f"{output} would overwrite the input {path}; choose another name")
    check_writable(output)


def _outputs(plan: Plan) -> Iterator[tuple[Path, str]]:
    for job in plan.jobs:
        for outputs in job.outputs.values():
            for key, path in outputs.items():
                yield path, f"{_PRODUCTS[key].flag} of {job.image}"
    for path in plan.tables.values():
        yield path, "--regions"


def _identity(path: Path) -> object:
    """Equal for two names of one file: through links, or in another case on macOS and Windows."""
    resolved = os.path.realpath(path)
    try:
        status = os.stat(resolved)
    except OSError:
        return os.path.normcase(resolved)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(resolved)

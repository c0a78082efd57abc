"""The files that ``seedscv segment`` will read and write, settled before any is touched."""

import argparse
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, product
from pathlib import Path

from seedscv._app.cli.messages import USER_ERRORS
from seedscv._app.cli.segmenting.inputs import Listings, Search, Source, absolute, find_inputs
from seedscv._app.files import LABEL_SUFFIXES, PICTURE_SUFFIXES, check_writable, open_file
from seedscv._app.files.geo.polygons import POLYGON_SUFFIXES
from seedscv._app.files.kinds import (
    OTHER_IMAGES,
    READ_SUFFIXES,
    is_plain_folder,
    is_zarr,
    stem_of,
    suffix_of,
)
from seedscv._app.files.opening import files_of, is_scan
from seedscv._app.files.slices import are_slices, images_in
from seedscv._app.files.volume import VOLUME_SUFFIXES
from seedscv._app.files.writing.labels import SCAN_ENDINGS, files_touched_by


@dataclass(frozen=True)
class _Product:
    flag: str
    suffixes: tuple[str, ...]
    ending_in_folder: str


_PRODUCTS = {
    "output": _Product("-o", (*LABEL_SUFFIXES, *SCAN_ENDINGS), ".png"),
    "overlay": _Product("--overlay", PICTURE_SUFFIXES, ".overlay.png"),
    "mean_color": _Product("--mean-color", PICTURE_SUFFIXES, ".mean.png"),
    "regions": _Product("--regions", (".csv",), ".regions.csv"),
    "polygons": _Product("--polygons", POLYGON_SUFFIXES, ".geojson"),
}
_COMPANIONS = ("mask", "init", "edges")
# Such a name is a mistaken format and not a folder, unlike "run.2".
_OTHER_FORMATS = (
    ".csv .tsv .txt .xls .xlsx .parquet .feather .json .xml .pdf .svg .eps .html .mp4 .avi "
    ".npz .mat .pkl .pt .h5 .hdf .hdf5 .nc .zarr .n5 .zip .gz .tar .roi .asc .cog .geotiff "
    ".geojson .geojsonl .topojson .gpkg .shp .shx .dbf .gdb .kml .kmz .gml .fgb .dxf .sqlite .wkt"
)
_FILE_SUFFIXES = {*READ_SUFFIXES, *OTHER_IMAGES, ".hdr", *_OTHER_FORMATS.split()}


@dataclass(frozen=True)
class Job:
    """An image or a volume. `outputs` has for each count the products in use, such as "overlay".

    The count 0 stands for the default. `companions` has those of "mask", "init" and "edges" in use,
    with the files that match.
    """

    image: Path
    outputs: dict[int, dict[str, Path]]
    companions: dict[str, list[Path]]
    is_volume: bool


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
        raise ValueError(
            "nothing to write; add -o labels.png, -o labels.nii.gz for a volume, or -o FOLDER"
        )
    places = {key: Path(os.path.expanduser(text)) for key, text in given.items()}
    folders = {key: places[key] for key, text in given.items() if _is_folder(text, _PRODUCTS[key])}
    companions = {key: path for key in _COMPANIONS if (path := getattr(args, key)) is not None}
    for path in companions.values():
        path.stat()  # One message for a missing file, not one for each image.
    avoided = {absolute(path) for path in [*folders.values(), *companions.values()]}
    search = Search(args.recursive, avoided, args.volume, not folders, args.select)
    with warnings.catch_warnings(action="ignore"):  # The jobs open the files again, and name them.
        inputs = find_inputs(args.inputs, search)
        volumes = {s for s in inputs.sources if is_volume_input(s.path, args)}
    sources = _without_parts(inputs.sources, volumes)
    marks = {count: f".{count}" if len(counts) > 1 else "" for count in counts}
    tables = {}
    if "regions" in places and "regions" not in folders and not inputs.is_one_file:
        table = places.pop("regions")
        tables = {count: _marked(table, mark) for count, mark in marks.items()}
    _check_places(places, folders, sources, args.format)
    if "output" in places and "output" not in folders:
        for source in sources:
            check_labels_suit(places["output"], source.path, source in volumes)

    endings = {key: product.ending_in_folder for key, product in _PRODUCTS.items()}
    listings = Listings()
    jobs = []
    for source in sources:
        name, is_volume = _output_name(source, listings), source in volumes
        usual = _usual_format(source.path) if is_volume else "png"
        endings["output"] = f".{args.format or usual}"
        if args.format:
            check_labels_suit(Path(f"labels.{args.format}"), source.path, is_volume)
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
        for key, found in matches.items():
            # A folder may hold the slices of one companion, and not several by name.
            if is_volume and len(sources) == 1 and not found:
                found += [companions[key]] * are_slices(images_in(companions[key]))
        jobs.append(Job(source.path, outputs, matches, is_volume))
    plan = Plan(jobs, inputs.problems, tables)
    _check_nothing_is_overwritten(plan)
    return plan


def is_volume_input(path: Path, args: argparse.Namespace) -> bool:
    """Without --volume, scans are volumes unless they are flat."""
    if args.volume:
        return True
    if not is_scan(path):
        return False
    if path.is_dir():
        return True
    try:
        stored = open_file(path, args.select)
    except USER_ERRORS:
        return True
    depths = [side for axis, side in zip(stored.axes, stored.shape, strict=True) if axis in "ZT"]
    return max(depths, default=0) > (0 if suffix_of(path) == ".nii" and "Z" in stored.axes else 1)


def _without_parts(sources: list[Source], volumes: set[Source]) -> list[Source]:
    """A volume in several files is one input, however many of them were found."""
    parts: dict[Path, Source] = {}
    for source in sources:
        if source in volumes and absolute(source.path) not in parts:
            for part in files_of(source.path):
                parts.setdefault(absolute(part), source)
    return [source for source in sources if parts.get(absolute(source.path), source) is source]


def _usual_format(volume: Path) -> str:
    own = {".nrrd": "nrrd", ".nhdr": "nrrd", ".mha": "mha", ".mhd": "mha"}.get(suffix_of(volume))
    return own or ("nii.gz" if is_scan(volume) else "tif")


def check_labels_suit(labels: Path, source: Path, is_volume: bool) -> None:
    """Refuse a format that is not for the labels of this input."""
    flat = (*LABEL_SUFFIXES, *SCAN_ENDINGS) if is_scan(source) else LABEL_SUFFIXES
    if not labels.name.lower().endswith(endings := VOLUME_SUFFIXES if is_volume else flat):
        raise ValueError(
            f"-o {labels}: for {'a volume' if is_volume else 'an image'} such as {source}, give a "
            f"file ending in {', '.join(endings)}"
        )


def _marked(path: Path, mark: str) -> Path:
    ending = re.search(r"(\.nii\.gz|\.ome\.zarr|\.[^.]*)?$", path.name, re.IGNORECASE)
    start = ending.start() if ending else len(path.name)
    return path.with_name(f"{path.name[:start]}{mark}{path.name[start:]}")


def _is_folder(text: str, product: _Product) -> bool:
    path = Path(os.path.expanduser(text))
    if not text:
        raise ValueError(f"{product.flag} is an empty string; give a file or a folder")
    is_array = path.suffix.lower() == ".zarr" and is_zarr(path)
    if path.is_dir() and not is_array:
        return True
    suffix = "" if text.endswith(("/", os.sep)) and not is_array else path.suffix.lower()
    if suffix and path.name.lower().endswith(product.suffixes):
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
    parents = {s.path if is_plain_folder(s.path) else s.path.parent for s in sources}
    homes = set(map(os.path.realpath, parents))
    for key, place in places.items():
        flag = _PRODUCTS[key].flag
        check_parents(flag, place)
        if key not in folders and len(sources) > 1:
            raise ValueError(
                f"{flag} {place} is one file, for one image or one volume, but there are "
                f"{len(sources)}; give a folder"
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
    if format and labels and f".{format[:3]}" not in "".join(labels.suffixes[-2:]).lower():
        raise ValueError(f"--format {format} contradicts -o {labels}; leave it out")


def check_parents(flag: str, place: Path) -> None:
    """Refuse an output below a file."""
    if blocker := next(filter(Path.is_file, place.parents), None):
        raise ValueError(f"{flag} {place}: {blocker} is a file, not a folder")


def _output_name(source: Source, listings: Listings) -> Path:
    """The relative path, which keeps its extension only if a neighbour has the same stem.

    Neighbours count whether they are inputs or not, so that runs on `*.jpg` and on `*.png` do
    not write the same names.
    """
    namesakes = listings.named(source.path.parent, stem_of(source.path))
    if is_plain_folder(source.path):
        return source.relative
    others = {path.name for path in namesakes} - {source.path.name}
    if others and is_scan(source.path):  # An Analyze header's voxels are no other image.
        others -= {path.name for path in files_of(source.path)}
    if others:
        return source.relative
    return source.relative.with_name(stem_of(source.path))


def _companions(place: Path, source: Source, listings: Listings) -> list[Path]:
    if not place.is_dir() or is_zarr(place):
        return [place]
    folder = place / source.relative.parent
    name = source.relative.name
    return listings.named(folder, name) or listings.named(folder, stem_of(source.path))


def _check_nothing_is_overwritten(plan: Plan) -> None:
    inputs = {path for job in plan.jobs for path in chain([job.image], *job.companions.values())}
    # Only a file that exists can be a part of one, and finding the parts means opening them all.
    is_rerun = any(os.path.exists(path) for path, _ in _outputs(plan))
    read = {
        _identity(part): part for path in inputs for part in (_parts(path) if is_rerun else [path])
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
        if path.suffix.lower() == ".zarr" and path.exists():
            check_apart(path, list(inputs))
        elif stores and not stores.keys().isdisjoint(map(_identity, path.parents)):
            check_apart(path, list(stores.values()))
        check_writable(path)


def _parts(path: Path) -> set[Path]:
    is_of_slices = is_plain_folder(path) and not is_scan(path)
    return {path, *images_in(path)} if is_of_slices else files_of(path)


def check_apart(output: Path, inputs: list[Path]) -> None:
    """Refuse an output that is an input, holds one, or lies in one, under whatever name."""

    def holds(outer: Path, inner: Path) -> bool:
        inner = Path(os.path.realpath(inner))
        places = (place for place in (inner, *inner.parents) if place.exists())
        return outer.exists() and any(outer.samefile(place) for place in places)

    for path in inputs:
        path.stat()
        for part, touched in product(_parts(path), [output, *files_touched_by(output)]):
            if holds(touched, part) or (is_zarr(part) and holds(part, touched)):
                raise ValueError(f"{output} would overwrite the input {part}; choose another name")
    check_writable(output)


def _outputs(plan: Plan) -> Iterator[tuple[Path, str]]:
    for job in plan.jobs:
        for outputs in job.outputs.values():
            for key, path in outputs.items():
                for touched in path, *files_touched_by(path):
                    yield touched, f"{_PRODUCTS[key].flag} of {job.image}"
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

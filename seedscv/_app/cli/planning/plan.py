"""The planner: turn a command line into the list of files to read and to write.

``segment`` in memory, ``segment`` in tiles and ``label`` all call `make_plan`, and differ only in
their `PlanRules`. Planning reads folder listings and file headers, and changes nothing on disk.

A "companion" is an input that goes with an image, such as its mask or its strokes, which are
scribbles that the user painted as examples of classes. The flag ``--score`` names the file of a
neural network that guides the merging of superpixels.
"""

import argparse
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from seedscv._app.cli.messages import USER_ERRORS
from seedscv._app.cli.planning.companions import CompanionMatcher
from seedscv._app.cli.planning.guards import PlannedOutput, check_not_below_a_file, check_outputs
from seedscv._app.cli.planning.outputs import (
    LABELS,
    POLYGONS,
    PROBABILITIES,
    TILED_LABELS,
    Destination,
    OutputKind,
    check_format_flag,
    check_label_format,
    default_label_format,
    parse_destination,
    with_name_tag,
)
from seedscv._app.cli.planning.search import (
    FolderIndex,
    FoundImage,
    SearchResult,
    SearchSettings,
    absolute,
    find_images,
)
from seedscv._app.cli.segmentation_flags import flag_name
from seedscv._app.files import open_file
from seedscv._app.files.geo.polygons import has_polygons
from seedscv._app.files.kinds import is_plain_folder, stem_of, suffix_of
from seedscv._app.files.opening import files_of, is_scan


@dataclass(frozen=True)
class PlanRules:
    """What one use of the planner reads and writes."""

    outputs: tuple[OutputKind, ...]
    companions: tuple[str, ...]
    """The names of the flags that give companions, such as "mask"."""
    example_outputs: str
    """The flags to suggest when a command line asks for no output."""
    is_batch: bool = False
    """Whether folders and patterns are searched for inputs, and outputs may be folders.

    A batch also reads the flags ``--recursive`` and ``--format``. Without it there is one input,
    and every path is taken as it is written.
    """
    model_output: str | None = None
    """The name of a flag that writes one file for the whole run, and is enough as its output."""
    model_inputs: tuple[str, ...] = ("score",)
    """The names of the flags that read one file for the whole run."""


@dataclass(frozen=True)
class WorkItem:
    """One image or volume to process, with all its files."""

    image: Path
    is_volume: bool
    outputs: list[dict[str, Path]]
    """One dict for each label map to make. Its keys are the names of `OutputKind` values."""
    companion_matches: dict[str, list[Path]]
    """For each companion flag that was given, the files that match this image.

    Only some images need strokes, so the others have no entry for them.
    """

    def companions(self) -> dict[str, Path]:
        """Return the file for each companion flag, or raise an error unless exactly one matches.

        This is not checked during planning, so that it fails one image and not the whole batch.
        """
        for name, matches in self.companion_matches.items():
            if not matches:
                raise ValueError(f"the --{name} folder has no file with this image's name")
            if len(matches) > 1:
                candidates = " or ".join(map(str, matches))
                raise ValueError(f"--{name} could be {candidates}; keep only one of them")
        return {name: matches[0] for name, matches in self.companion_matches.items()}

    def outputs_to_write(self, skip_existing: bool) -> list[dict[str, Path]]:
        """Return `outputs`. With `skip_existing`, leave out the files that already exist."""
        if not skip_existing:
            return self.outputs
        return [
            {name: path for name, path in paths.items() if not _is_already_written(name, path)}
            for paths in self.outputs
        ]


@dataclass(frozen=True)
class FilePlan:
    """Everything that a command line will read and write."""

    items: list[WorkItem]
    problems: list[str]
    """A message for each argument that gave no image, and each folder that could not be listed."""
    batch_tables: list[Path]
    """If one CSV file collects the regions of all the inputs, its path for each label map."""
    is_single_input: bool
    """Whether the command line names one image itself, and not a folder or a pattern."""


def make_plan(
    arguments: Sequence[str], args: argparse.Namespace, rules: PlanRules, counts: Sequence[int] = ()
) -> FilePlan:
    """Find the inputs that `arguments` name, name every output, and refuse an unsafe plan.

    If `counts` holds several numbers of superpixels, each input gets a set of outputs for each
    number, and the number is part of their names.
    """
    destinations = _parse_destinations(args, rules)
    companions = {name: getattr(args, name) for name in rules.companions if getattr(args, name)}
    for path in companions.values():
        path.stat()  # Report a missing file once, and not once for each image.

    # Headers are read again when the work starts, and their warnings then name the file.
    with warnings.catch_warnings(action="ignore"):
        found = _find_inputs(arguments, args, rules, destinations, list(companions.values()))
        volumes = {image for image in found.images if _is_volume(image.path, args)}
    images = _without_volume_parts(found.images, volumes)

    name_tags = [f".{count}" for count in counts] if len(counts) > 1 else [""]
    batch_tables = []
    regions = next((each for each in destinations if each.kind.is_table), None)
    if regions and not regions.is_folder and not found.is_single_input:
        destinations.remove(regions)
        batch_tables = [with_name_tag(regions.path, tag) for tag in name_tags]
    _check_destinations(destinations, images, companions.get("strokes"))

    label_format = args.format if rules.is_batch else None
    index = FolderIndex()
    matcher = CompanionMatcher(companions, images, index)
    items = []
    for image in images:
        is_volume = image in volumes
        stem = _output_stem(image, index)
        outputs = [
            _name_outputs(destinations, image.path, is_volume, stem, tag, label_format)
            for tag in name_tags
        ]
        matches = {name: [path] for name, path in companions.items()}
        if rules.is_batch:
            matches = matcher.match(image, is_volume)
        items.append(WorkItem(image.path, is_volume, outputs, matches))

    plan = FilePlan(items, found.problems, batch_tables, found.is_single_input)
    check_outputs(list(_all_outputs(plan, args, rules)), _all_inputs(plan, args, rules))
    return plan


def _is_already_written(name: str, path: Path) -> bool:
    # A GeoPackage can exist and hold only the user's other layers.
    return has_polygons(path) if name == POLYGONS.name else path.exists()


def _parse_destinations(args: argparse.Namespace, rules: PlanRules) -> list[Destination]:
    destinations = [
        parse_destination(kind, str(getattr(args, kind.name)), allow_folder=rules.is_batch)
        for kind in rules.outputs
        if getattr(args, kind.name) is not None
    ]
    if not destinations and not (rules.model_output and getattr(args, rules.model_output)):
        raise ValueError(f"nothing to write; add {rules.example_outputs}")
    return destinations


def _find_inputs(
    arguments: Sequence[str],
    args: argparse.Namespace,
    rules: PlanRules,
    destinations: list[Destination],
    companions: list[Path],
) -> SearchResult:
    if not rules.is_batch:
        (argument,) = arguments
        path = Path(os.path.expanduser(argument))
        path.stat()  # Report a missing input before any fault of the outputs.
        return SearchResult([FoundImage(path, Path(absolute(path).name))], is_single_input=True)
    folders = [destination.path for destination in destinations if destination.is_folder]
    settings = SearchSettings(
        recursive=args.recursive,
        excluded={absolute(path) for path in folders + companions},
        stack_slices=args.volume,
        expect_one_input=bool(destinations) and not folders,
        selection=args.select,
    )
    return find_images(arguments, settings)


def _is_volume(path: Path, args: argparse.Namespace) -> bool:
    """Decide whether to open an input as a volume. A medical scan is one unless it is flat."""
    if args.volume:
        return True
    if not is_scan(path):
        return False
    try:
        header = open_file(path, args.select)
    except USER_ERRORS:
        return True  # The error is reported when this input's turn comes.
    if path.is_dir():
        # A folder of DICOM files is a volume, unless they are the levels of a whole-slide image.
        return not (header.axes == "YXC" and header.is_transparent)
    # A NIfTI file with a third axis is a volume even if that axis has length 1.
    if suffix_of(path) == ".nii" and "Z" in header.axes:
        return True
    sides = zip(header.axes, header.shape, strict=True)
    return any(length > 1 for axis, length in sides if axis in "ZT")


def _without_volume_parts(images: list[FoundImage], volumes: set[FoundImage]) -> list[FoundImage]:
    """Keep only the first file that was found of each volume that is stored in several files."""
    volume_by_file: dict[Path, FoundImage] = {}
    for image in images:
        if image in volumes and absolute(image.path) not in volume_by_file:
            for path in files_of(image.path):
                volume_by_file.setdefault(absolute(path), image)
    return [image for image in images if volume_by_file.get(absolute(image.path), image) is image]


def _check_destinations(
    destinations: list[Destination], images: list[FoundImage], strokes: Path | None
) -> None:
    """Refuse one output file for several inputs, and an output folder that holds the inputs."""
    input_folders = {
        os.path.realpath(image.path if is_plain_folder(image.path) else image.path.parent)
        for image in images
    }
    example = "classes" if strokes else "superpixels"
    for kind, path, is_folder in destinations:
        check_not_below_a_file(kind.flag, path)
        if not is_folder and len(images) > 1:
            raise ValueError(
                f"{kind.flag} {path} is one file, which holds the result of one image or one "
                f"volume, but there are {len(images)} inputs; give a folder"
            )
        writes_images = not kind.is_table and kind != POLYGONS
        if is_folder and writes_images and os.path.realpath(path) in input_folders:
            raise ValueError(
                f"{kind.flag} {path} holds the input images, so the results could replace them or "
                f"be taken for inputs later; give another folder, such as {path / example}"
            )
        is_strokes_folder = strokes and os.path.realpath(path) == os.path.realpath(strokes)
        if is_folder and is_strokes_folder and not kind.is_table:
            raise ValueError(
                f"{kind.flag} {path} holds the strokes, so the results could replace them or be "
                "taken for strokes later; give another folder"
            )


def _output_stem(image: FoundImage, index: FolderIndex) -> Path:
    """Return the path of an input's results within an output folder, without their endings.

    The input's own ending is dropped, unless another image in its folder has the same stem. That
    image counts even if it is not an input, so runs on ``*.jpg`` and ``*.png`` never share a name.
    """
    if is_plain_folder(image.path):
        return image.relative
    stem = stem_of(image.path)
    namesakes = {path.name for path in index.images_named(image.path.parent, stem)}
    namesakes.discard(image.path.name)
    if namesakes and is_scan(image.path):
        # The .img file beside an Analyze header is a part of the same image.
        namesakes -= {path.name for path in files_of(image.path)}
    return image.relative if namesakes else image.relative.with_name(stem)


def _name_outputs(
    destinations: list[Destination],
    source: Path,
    is_volume: bool,
    stem: Path,
    name_tag: str,
    label_format: str | None,
) -> dict[str, Path]:
    """Return the path of each kind of output for one label map of the input `source`."""
    paths = {}
    for kind, path, is_folder in destinations:
        ending = kind.ending_in_folder
        if kind.name == LABELS.name and is_folder:
            if label_format:
                ending = f".{label_format}"
                check_label_format(Path(f"labels{ending}"), source, is_volume)
            elif kind != TILED_LABELS:
                ending = f".{default_label_format(source, is_volume)}"
        elif kind == PROBABILITIES and is_volume and is_scan(source):
            ending = ending.replace(".tif", ".nii.gz")
        elif kind.name == LABELS.name:
            if label_format:
                check_format_flag(label_format, path)
            check_label_format(path, source, is_volume)
        if is_folder:
            paths[kind.name] = path / f"{stem}{name_tag}{ending}"
        else:
            paths[kind.name] = with_name_tag(path, name_tag)
    return paths


def _all_outputs(
    plan: FilePlan, args: argparse.Namespace, rules: PlanRules
) -> Iterator[PlannedOutput]:
    flags = {kind.name: kind.flag for kind in rules.outputs}
    for item in plan.items:
        for paths in item.outputs:
            for name, path in paths.items():
                yield PlannedOutput(path, flags[name], item.image)
    for path in plan.batch_tables:
        yield PlannedOutput(path, next(kind.flag for kind in rules.outputs if kind.is_table))
    if rules.model_output and (path := getattr(args, rules.model_output)):
        yield PlannedOutput(path, flag_name(rules.model_output))


def _all_inputs(plan: FilePlan, args: argparse.Namespace, rules: PlanRules) -> set[Path]:
    inputs = {Path(getattr(args, name)) for name in rules.model_inputs if getattr(args, name)}
    for item in plan.items:
        inputs.update(chain([item.image], *item.companion_matches.values()))
    return inputs

"""Interpret the output flags: whether each names a file or a folder, and in which format."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from seedscv._app.files import LABEL_SUFFIXES, PICTURE_SUFFIXES
from seedscv._app.files.geo.polygons import POLYGON_SUFFIXES
from seedscv._app.files.kinds import (
    READABLE_SUFFIXES,
    UNSUPPORTED_BY_SUFFIX,
    is_plain_folder,
    is_zarr,
    suffix_of,
)
from seedscv._app.files.opening import is_scan
from seedscv._app.files.volume import VOLUME_SUFFIXES
from seedscv._app.files.writing.labels import SCAN_SUFFIXES
from seedscv._app.files.writing.probabilities import PROBABILITY_SUFFIXES


class OutputKind(NamedTuple):
    """One kind of result that a subcommand can write, such as label maps or overlays."""

    name: str
    """The attribute of the parsed arguments that holds the flag's value."""
    flag: str
    endings: tuple[str, ...]
    """The file endings that it can be written with."""
    ending_in_folder: str
    """What follows the input's name when the flag names a folder."""

    @property
    def is_table(self) -> bool:
        """Whether it is a CSV table, of which one file can hold the rows of all the inputs."""
        return self.endings == (".csv",)


LABELS = OutputKind("output", "-o", (*LABEL_SUFFIXES, *SCAN_SUFFIXES), ".png")
TILED_LABELS = LABELS._replace(endings=(".zarr", ".tif", ".tiff"), ending_in_folder=".tif")
OVERLAY = OutputKind("overlay", "--overlay", PICTURE_SUFFIXES, ".overlay.png")
MEAN_COLOR = OutputKind("mean_color", "--mean-color", PICTURE_SUFFIXES, ".mean.png")
REGIONS = OutputKind("regions", "--regions", (".csv",), ".regions.csv")
POLYGONS = OutputKind("polygons", "--polygons", POLYGON_SUFFIXES, ".geojson")
OBJECTS = OutputKind("objects", "--objects", (".csv",), ".objects.csv")
PROBABILITIES = OutputKind(
    "probabilities", "--probabilities", PROBABILITY_SUFFIXES, ".probabilities.tif"
)

_OTHER_ENDINGS = (
    ".csv .tsv .txt .xls .xlsx .parquet .feather .json .xml .pdf .svg .eps .html .mp4 .avi "
    ".npz .mat .pkl .pt .h5 .hdf .hdf5 .nc .zarr .n5 .zip .gz .tar .roi .asc .cog .geotiff .hdr "
    ".geojson .geojsonl .topojson .gpkg .shp .shx .dbf .gdb .kml .kmz .gml .fgb .dxf .sqlite .wkt"
)
_KNOWN_FILE_ENDINGS = {*READABLE_SUFFIXES, *UNSUPPORTED_BY_SUFFIX, *_OTHER_ENDINGS.split()}
"""A name with one of these endings is meant as a file. A name such as "run.2" is a folder."""
_VECTOR_ENDINGS = (".geojson", ".gpkg", ".shp")
_FULL_ENDING = re.compile(r"(\.nii\.gz|\.ome\.zarr|\.[^.]*)$", re.IGNORECASE)
_KEPT_VOLUME_FORMATS = {".nrrd": "nrrd", ".nhdr": "nrrd", ".mha": "mha", ".mhd": "mha"}
"""The default format of a volume's labels, for the inputs that keep their family of formats."""


class Destination(NamedTuple):
    """The file or the folder that an output flag names."""

    kind: OutputKind
    path: Path
    is_folder: bool


def parse_destination(kind: OutputKind, text: str, allow_folder: bool) -> Destination:
    """Decide whether a flag's value is a file or a folder, and refuse a file of a wrong format."""
    if not text:
        raise ValueError(f"{kind.flag} is an empty string; give a file or a folder")
    path = Path(os.path.expanduser(text))
    is_store_name = path.suffix.lower() == ".zarr"
    has_valid_ending = bool(path.suffix) and path.name.lower().endswith(kind.endings)
    if not allow_folder:
        # The Zarr writer decides for itself whether it may replace an existing folder.
        if has_valid_ending and (is_store_name or not is_plain_folder(path)):
            return Destination(kind, path, is_folder=False)
        raise ValueError(f"{kind.flag} {text}: give a file ending in {_or_list(kind.endings)}")

    is_existing_store = is_store_name and is_zarr(path)
    looks_like_folder = path.is_dir() or (text.endswith(("/", os.sep)) and not path.exists())
    if looks_like_folder and not is_existing_store:
        return Destination(kind, path, is_folder=True)
    if has_valid_ending and (is_existing_store or not text.endswith(("/", os.sep))):
        return Destination(kind, path, is_folder=False)
    if not path.exists() and path.suffix.lower() not in _KNOWN_FILE_ENDINGS:
        return Destination(kind, path, is_folder=True)
    message = f"{kind.flag} {text}: give a folder, or a file ending in {_or_list(kind.endings)}"
    if kind == LABELS and path.suffix.lower() in _VECTOR_ENDINGS:
        message += "; for outlines, use --polygons outlines.geojson"
    raise ValueError(message)


def default_label_format(source: Path, is_volume: bool) -> str:
    """Return the ending, without its dot, of an input's labels in an output folder."""
    if not is_volume:
        return "png"
    return _KEPT_VOLUME_FORMATS.get(suffix_of(source), "nii.gz" if is_scan(source) else "tif")


def check_label_format(labels: Path, source: Path, is_volume: bool) -> None:
    """Refuse a format that cannot hold the labels of this input, such as PNG for a volume."""
    endings: tuple[str, ...]
    if is_volume:
        endings = VOLUME_SUFFIXES
    else:
        endings = LABELS.endings if is_scan(source) else LABEL_SUFFIXES
    if not labels.name.lower().endswith(endings):
        noun = "a volume" if is_volume else "an image"
        raise ValueError(
            f"-o {labels}: for {noun} such as {source}, give a file ending in {_or_list(endings)}"
        )


def check_format_flag(label_format: str, labels: Path) -> None:
    """Refuse a ``--format`` that contradicts the ending of the file that ``-o`` names."""
    # Three letters are compared, so that "tiff" agrees with .tif, and "nii" with .nii.gz.
    ending = "".join(labels.suffixes[-2:]).lower()
    if f".{label_format[:3]}" not in ending:
        raise ValueError(f"--format {label_format} contradicts -o {labels}; leave it out")


def with_name_tag(path: Path, tag: str) -> Path:
    """Insert `tag` before the ending: with the tag ".100", l.nii.gz becomes l.100.nii.gz."""
    ending = _FULL_ENDING.search(path.name)
    split = ending.start() if ending else len(path.name)
    return path.with_name(path.name[:split] + tag + path.name[split:])


def _or_list(words: Sequence[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last

"""Find the files from which a GDAL virtual raster (VRT) takes its pixels.

The XML is searched before GDAL sees it, because a VRT can also name a URL or a database. Those are
refused. The files that are found are protected from being overwritten by an output.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.kinds import is_zarr

_REMOTE_NAME = re.compile(
    r"\b(https?|ftps?|s3|gs|dods|dap4)://|/vsi(curl|s3|gs|az|adls|oss|swift|\w*hdfs|stdin)", re.I
)
_WEB_SERVICE_FILE = re.compile(rb"\s*(<\?xml[^>]*>)?\s*<(GDAL_WMS|GDAL_WMTS|WCS_GDAL)")
_HEAD_BYTES = 1024
"""How much of a file GDAL looks at to recognise its format."""


def check_sources_are_local(path: Path) -> None:
    """Refuse a file that would make GDAL read from the network, or from a missing file."""
    find_sources(path)


def find_sources(path: Path, found: set[Path] | None = None) -> set[Path]:
    """Return the real path of a file and, if it is a VRT, those of its sources at any depth.

    A source that is remote or missing raises an error. `found` holds the paths visited so far.
    """
    found = set() if found is None else found
    real_path = Path(os.path.realpath(path))
    if real_path in found:
        return found
    found.add(real_path)
    if path.is_dir():
        return found
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if _WEB_SERVICE_FILE.match(head):
        raise _remote_source_error(f"the server in {path.name}")
    if b"<VRTDataset" in head:
        for name, is_relative_to_vrt in _source_names(path):
            folder = real_path.parent if is_relative_to_vrt else Path()
            find_sources(_local_file(name, folder), found)
    return found


def _source_names(vrt: Path) -> Iterator[tuple[str, bool]]:
    """Yield the name of each source, and whether it is relative to the VRT's folder."""
    for parent in ElementTree.fromstring(vrt.read_text("utf-8-sig", "replace")).iter():
        default = "1" if parent.get("subClass") == "VRTRawRasterBand" else "0"
        for element in parent:
            if element.tag.lower() in ("sourcefilename", "sourcedataset"):
                attributes = {key.lower(): value for key, value in element.items()}
                yield element.text or "", attributes.get("relativetovrt", default) != "0"


def _local_file(name: str, folder: Path) -> Path:
    """Return the file behind a name such as a.tif, NETCDF:"a.nc":rain or /vsizip/a.zip/b.tif."""
    if _REMOTE_NAME.search(name):
        raise _remote_source_error(name)
    if name.startswith("/vsi"):
        member = Path(re.sub(r"^(/vsi\w+)+/|[{}]", "", name))
        candidates = [member, *member.parents]
    else:
        parts = re.findall(r'[^":?]+', name.removeprefix("vrt://"))
        candidates = [Path(part) for part in (name.strip(), *parts)]
    for candidate in candidates:
        if os.path.isfile(folder / candidate) or is_zarr(folder / candidate):
            return folder / candidate
    if os.path.isdir(folder / name) and name:
        return folder / name
    raise UnreadableError(f"takes its pixels from {name}, which is missing or not an ordinary file")


def _remote_source_error(source: str) -> UnreadableError:
    return UnreadableError(
        f"takes its pixels from {source}, and nothing is read over the network; copy the data to "
        "this machine first, for example with gdal_translate"
    )

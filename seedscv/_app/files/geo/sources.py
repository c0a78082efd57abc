"""The files that a VRT draws on. It can name a URL or a database too, which is refused."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.kinds import is_zarr

_REMOTE = re.compile(
    r"\b(https?|ftps?|s3|gs|dods|dap4)://|/vsi(curl|s3|gs|az|adls|oss|swift|\w*hdfs|stdin)", re.I
)
_HEAD_BYTES = 1024


def sources_of(path: Path, seen: set[Path] | None = None) -> set[Path]:
    """A file and, if it is a VRT, all that it draws on. Refuses what is remote or missing."""
    seen = set() if seen is None else seen
    if (real := Path(os.path.realpath(path))) in seen:
        return seen
    seen.add(real)
    if path.is_dir():
        return seen
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if re.match(rb"\s*(<\?xml[^>]*>)?\s*<(GDAL_WMS|GDAL_WMTS|WCS_GDAL)", head):
        raise _remote(f"the server in {path.name}")
    if b"<VRTDataset" in head:
        for name, is_relative in _named_in(path):
            sources_of(_file_in(name, real.parent if is_relative else Path()), seen)
    return seen


def _named_in(vrt: Path) -> Iterator[tuple[str, bool]]:
    """The name of each source, and whether it counts from the VRT's folder."""
    for parent in ElementTree.fromstring(vrt.read_text("utf-8-sig", "replace")).iter():
        usual = "1" if parent.get("subClass") == "VRTRawRasterBand" else "0"
        for element in parent:
            if element.tag.lower() in ("sourcefilename", "sourcedataset"):
                notes = {key.lower(): value for key, value in element.items()}
                yield element.text or "", notes.get("relativetovrt", usual) != "0"


def _file_in(name: str, folder: Path) -> Path:
    """The file behind a name such as a.tif, NETCDF:"a.nc":rain or /vsizip/a.zip/b.tif."""
    if _REMOTE.search(name):
        raise _remote(name)
    if name.startswith("/vsi"):
        inner = Path(re.sub(r"^(/vsi\w+)+/|[{}]", "", name))
        names = [inner, *inner.parents]
    else:
        parts = re.findall(r'[^":?]+', name.removeprefix("vrt://"))
        names = [Path(part) for part in (name.strip(), *parts)]
    for candidate in names:
        if os.path.isfile(folder / candidate) or is_zarr(folder / candidate):
            return folder / candidate
    if os.path.isdir(folder / name) and name:
        return folder / name
    raise UnreadableError(f"draws on {name}, which is missing or no ordinary file")


def _remote(what: str) -> UnreadableError:
    return UnreadableError(
        f"draws on {what}, and nothing is read over the network; copy the data here first, as "
        "gdal_translate does"
    )

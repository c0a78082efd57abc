"""Replace an image file atomically, and delete the outdated GDAL sidecar files of the old image.

*Sidecars* are the files in which GDAL stores an image's overviews, masks and statistics, such as
image.tif.ovr. If those of an earlier image remained, a GIS would show them in place of the new one.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import escape

from seedscv._core.atomic_files import atomic_stream, atomic_write, checked_stream

_SIDECAR_SUFFIXES = (".ovr", ".aux.xml", ".aux", ".msk", ".msk.ovr", ".ovr.aux.xml")


def sidecars_of(path: Path) -> list[Path]:
    """List the names of all the sidecars that an image can have."""
    return [Path(f"{path}{suffix}") for suffix in _SIDECAR_SUFFIXES]


@contextmanager
def replacing_image(path: Path, sidecar_crs: str | None = None) -> Iterator[BinaryIO]:
    """Yield a stream that atomically replaces an image, and then remove the old image's sidecars.

    `sidecar_crs` is a coordinate system that the image cannot hold, and goes into an .aux.xml file.
    That file is completed first, so that a failure of either write leaves both old files intact.
    """
    with ExitStack() as pending:
        if sidecar_crs:
            draft = pending.enter_context(atomic_write(f"{path}.aux.xml"))
            with checked_stream(draft) as stream:
                text = f"<PAMDataset><SRS>{escape(sidecar_crs)}</SRS></PAMDataset>\n"
                stream.write(text.encode())
        with atomic_stream(path) as stream:
            yield stream
        for stale in {*sidecars_of(path), *sidecars_of(Path(os.path.realpath(path)))}:
            if os.path.isfile(stale):
                stale.unlink()

"""Tell from its header whether a WebP, AVIF or TIFF file was compressed with loss."""

from contextlib import suppress
from pathlib import Path

import tifffile

from seedscv._app.files import kinds

_TIFF_JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
"""The values of TIFF's Compression tag that stand for a form of JPEG."""

_RIFF_HEADER_BYTES = 12


def is_lossy(path: Path) -> bool:
    """Whether the file's values may differ from those that were saved. JPEG is not tested here."""
    head = kinds.read_head(path) if path.is_file() else b""
    if head[8:12] == b"WEBP":
        return _has_lossy_webp_chunk(path)
    if head.startswith(kinds.TIFF_SIGNATURES):
        with suppress(ValueError, IndexError), tifffile.TiffFile(path) as tiff:
            return tiff.pages.first.compression in _TIFF_JPEG_COMPRESSIONS
    return head[4:12] == b"ftypavif"  # Every AVIF file is taken to be lossy.


def _has_lossy_webp_chunk(path: Path) -> bool:
    """Search the chunks, each of which has a name, a length, and data padded to an even length."""
    with path.open("rb") as file:
        file.seek(_RIFF_HEADER_BYTES)
        while len(chunk_header := file.read(8)) == 8:
            if chunk_header[:4] == b"VP8 ":  # The lossless form is "VP8L".
                return True
            length = int.from_bytes(chunk_header[4:], "little")
            file.seek(length + length % 2, 1)
    return False

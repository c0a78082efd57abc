"""Check that an AVI, MP4, QuickTime or Matroska file that FFmpeg wrote is complete.

Each of these formats is a chain of top-level blocks, and each block starts with its own size.
FFmpeg fills in those sizes last. So the file is complete if the chain ends exactly where the file
does, and includes the block that is finished last.
"""

from pathlib import Path

_MAX_BLOCK_HEADER_BYTES = 16


def is_complete(path: Path) -> bool:
    """Whether the sizes of a video file's blocks add up to its size. Its suffix is its format."""
    parse_block, required_block = {
        ".avi": (_parse_riff_chunk, b"RIFF"),
        ".mkv": (_parse_ebml_element, b"\x18\x53\x80\x67"),  # the Segment
    }.get(path.suffix.lower(), (_parse_iso_box, b"moov"))
    file_size = path.stat().st_size
    offset = 0
    names = set()
    with path.open("rb") as file:
        while offset < file_size:
            file.seek(offset)
            header = file.read(_MAX_BLOCK_HEADER_BYTES).ljust(_MAX_BLOCK_HEADER_BYTES, b"\0")
            name, size = parse_block(header)
            if size == 0:  # The size was never filled in.
                return False
            names.add(name)
            offset += size
    return offset == file_size and required_block in names


def _parse_riff_chunk(header: bytes) -> tuple[bytes, int]:
    """Return the name and the total size of an AVI chunk, whose stated size omits its header."""
    content_size = int.from_bytes(header[4:8], "little")
    return header[:4], 8 + content_size if content_size else 0


def _parse_iso_box(header: bytes) -> tuple[bytes, int]:
    """Return the name and the total size of an MP4 or QuickTime box."""
    size = int.from_bytes(header[:4], "big")
    if size == 1:  # A 64-bit size follows the name.
        size = int.from_bytes(header[8:16], "big")
    return header[4:8], size


def _parse_ebml_element(header: bytes) -> tuple[bytes, int]:
    """Return the identifier and the total size of a top-level Matroska element."""
    # The size field has one byte more than it has leading zero bits. Its first 1 bit is a marker.
    field_bytes = 9 - header[4].bit_length()
    content_size = int.from_bytes(header[4 : 4 + field_bytes], "big") % 2 ** (7 * field_bytes)
    return header[:4], 4 + field_bytes + content_size

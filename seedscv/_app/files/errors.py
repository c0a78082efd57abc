"""Why a file cannot be used, in words that name it and the cause."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from seedscv._core.libraries.installation import extra_command

# How decoders say that the file is beyond them, and not at fault.
_BEYOND_THE_DECODER = re.compile(
    r"unsupported|not (supported|implemented|available)|cannot handle|too large|invalid logic", re.I
)


class UnreadableError(ValueError):
    """Why a file cannot be used, worded to follow its name."""


def needs_gdal(feature: str, alternative: str = "") -> UnreadableError:
    """The refusal of a sound file that the `geo` extra would read."""
    return UnreadableError(
        f"{feature}, which takes GDAL to read. Install seedscv with its 'geo' extra: "
        f"{extra_command('geo')}{alternative}"
    )


@contextmanager
def blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a reader's exceptions into a ValueError, or an OSError, that names the file."""
    try:
        yield
    except UnreadableError as error:
        raise ValueError(f"{path}: {error}") from error
    except (MemoryError, ImportError, Warning):
        raise
    except Exception as error:  # Decoders report a damaged file with every type of exception.
        if isinstance(error, OSError) and error.filename:
            raise
        reason = str(error.__cause__ or error)
        if isinstance(error, NotImplementedError) or _BEYOND_THE_DECODER.search(reason):
            raise ValueError(
                f"{path}: is stored in a way that cannot be decoded ({reason}); "
                "save it as a plain TIFF or PNG"
            ) from error
        raise ValueError(
            f"{path}: truncated or damaged ({reason}); copy or save it again"
        ) from error

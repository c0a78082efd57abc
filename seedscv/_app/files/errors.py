"""Error messages that name the file that cannot be used, and the cause."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from seedscv._core.libraries.installation import extra_command

_UNSUPPORTED_FEATURE = re.compile(
    r"unsupported|not (supported|implemented|available)|cannot handle|too large|invalid logic", re.I
)
"""The words with which decoders reject a valid file that uses a feature which they lack."""
_HDF5_READ_FAILURE = "H5Dread"
"""The function that GDAL names, without a cause, if it cannot decompress an HDF5 data set."""


class UnreadableError(ValueError):
    """A file cannot be used. The message is worded to follow its name, as in "is empty"."""


def needs_gdal(feature: str, alternative: str = "") -> UnreadableError:
    """Build the error for a valid file that only the `geo` extra can read.

    `feature` is worded to follow the file's name, as in "is a JPEG of more than 8 bits".
    `alternative` is a further remedy, which is appended to the message.
    """
    return UnreadableError(
        f"{feature}, and only GDAL can read that. Install seedscv with its 'geo' extra: "
        f"{extra_command('geo')}{alternative}"
    )


@contextmanager
def naming_file_in_errors(path: str | os.PathLike[str]) -> Iterator[None]:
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
        if _HDF5_READ_FAILURE in reason:
            raise ValueError(
                f"{path}: GDAL cannot decode this HDF5 data set. It may use a compression that "
                "GDAL lacks, such as LZF or Blosc; use h5py to save it with gzip, or as .npy"
            ) from error
        if isinstance(error, NotImplementedError) or _UNSUPPORTED_FEATURE.search(reason):
            raise ValueError(
                f"{path}: is stored in a way that cannot be decoded ({reason}); "
                "save it as a plain TIFF or PNG"
            ) from error
        raise ValueError(
            f"{path}: truncated or damaged ({reason}); copy or save it again"
        ) from error

"""What a file lacks, band by band, and what ``--gaps`` makes of it."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._app import files as _files
from seedscv._prepare.missing_values import MANY, warn_of_dropped


class Values(NamedTuple):
    """A file's (..., C) values, masked where it has no data, and what is to be segmented."""

    measured: NDArray[Any]
    segmented: _files.Picture


def read_values(source: _files.Raster, gaps: str | None) -> Values:
    """Read an image or a volume. Unless gaps are filled, only NaN or a lack of all bands drops."""
    by_band = source.stored.is_masked and source.channels > 1
    masked, shows = source.read_bands(by_band=by_band)
    pixels = np.asarray(masked)
    if shows is None and not by_band:
        return Values(pixels, _files.Picture(pixels, None))
    if source.channels == 1 and shows is not None:
        return Values(np.ma.array(pixels, mask=~shows[..., None]), _files.Picture(pixels, shows))
    if not by_band:  # It lacks nothing but NaN and infinity.
        masked = np.ma.array(pixels, mask=~np.isfinite(pixels))
    hidden = np.ma.getmaskarray(masked)
    has_data = np.asarray(~hidden.all(axis=-1))
    if gaps == "fill":
        return Values(masked, _files.Picture(masked, None if has_data.all() else has_data))
    kept = has_data if shows is None else has_data & shows
    area = int(np.count_nonzero(kept))
    warn_of_dropped(int(np.count_nonzero(has_data)) - area, area)
    if (partial := np.count_nonzero(hidden.any(axis=-1) & kept)) > MANY * area:
        warnings.warn(
            f"{partial / area:.0%} of the pixels have the no-data value in only some bands, and "
            "are segmented with it. Pass --gaps fill to judge them by their other bands.",
            stacklevel=1,
        )
    return Values(masked, _files.Picture(pixels, shows))

"""How the bands of a GDAL data set make up the N-dimensional array that is really in the file."""

from dataclasses import dataclass, field

from seedscv._app.files.geo.georeferencing import Georeferencing
from seedscv._app.files.interface.grid import PixelGrid


@dataclass(frozen=True)
class ArrayLayout:
    """An array in a netCDF or HDF5 file.

    GDAL shows its last two axes as rows and columns, and flattens all earlier ones into bands.
    """

    shape: tuple[int, ...]
    axes: str
    """A letter for each axis: X, Y, Z, T for time, C for channels, or ? if it has no name."""
    grid: PixelGrid = field(default_factory=PixelGrid)
    georeferencing: Georeferencing = field(default_factory=Georeferencing)
    stored_row_order: bool = False
    """Whether GDAL must be kept from flipping the rows."""
    reversed_axis: int | None = None
    """An axis to read backwards, so that north is up."""
    default_channel_axis: int | None = None
    """Where the channels are, if three unnamed axes are read as one image."""

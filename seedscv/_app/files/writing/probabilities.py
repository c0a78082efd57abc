"""Write a float32 map of each class's probability, as a TIFF, a NIfTI or a .npy file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from seedscv._app.files.medical import nifti
from seedscv._app.files.microscopy.tiff_metadata import ome_metadata, resolution_arguments
from seedscv._app.files.raster import Raster
from seedscv._app.files.volume import has_nibabel_axis_order
from seedscv._app.files.writing.chunks import ChunkRunner
from seedscv._app.files.writing.labels import write_tiff_array
from seedscv._app.files.writing.sidecars import replacing_image

PROBABILITY_SUFFIXES = (".tif", ".tiff", ".npy", *nifti.NIFTI_SUFFIXES)
_GDAL_METADATA_TAG = 42112


def check_probability_format(path: Path, dimensions: int) -> None:
    """Refuse NIfTI for an image, because a viewer would take the classes for slices."""
    if nifti.is_nifti(path) and dimensions == 2:
        raise ValueError(
            f"--probabilities {path}: for an image, give a file ending in .tif or .npy"
        )


def write_probabilities(
    path: Path, maps: Any, names: Sequence[str], like: Raster, run: ChunkRunner | None = None
) -> None:
    """Write (..., classes) maps atomically, on the grid of the image or volume `like`.

    A TIFF has a named band or channel for each class. Only it accepts a Dask array, which `run`
    computes. In the other formats, the classes are the last axis.
    """
    classes_first = maps.transpose(like.dimensions, *range(like.dimensions))
    if nifti.is_nifti(path):
        nifti.write_nifti(path, classes_first, like.grid)
    elif path.suffix.lower() == ".npy":
        with replacing_image(path) as stream:
            np.save(stream, classes_first.T if has_nibabel_axis_order(path, like) else maps)
    else:
        with replacing_image(path, like.georeferencing.unusual_crs) as stream:
            write_tiff_array(stream, path, classes_first, 0, run, _tiff_options(names, like))


def _tiff_options(names: Sequence[str], like: Raster) -> dict[str, Any]:
    """Return tifffile's arguments: OME-TIFF channels for a volume, and otherwise GDAL's bands."""
    tags = like.georeferencing.as_tiff_tags()
    options = resolution_arguments(like.grid) | {"extratags": tags}
    if like.dimensions == 3:
        metadata = ome_metadata(like.grid, "CZYX") | {"Channel": {"Name": list(names)}}
        return options | {"ome": True, "metadata": metadata}
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{band}" role="description">{escape(name)}</Item>'
        for band, name in enumerate(names)
    )
    xml = f"<GDALMetadata>{items}</GDALMetadata>".encode("ascii", "xmlcharrefreplace")
    tags.append((_GDAL_METADATA_TAG, "s", 0, xml, True))
    return options | {"planarconfig": "separate", "metadata": None}

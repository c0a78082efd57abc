"""Load an input file of the command line as arguments for `seedscv.segment` or `segment_volume`.

This reads the pixels, masks out those that have no data, and reads the image's companion files. A
companion is a file that goes with the image: its mask, its initial labels or its edge map.

A `WorkItem` holds the paths for one input. A `Raster` is an opened image or volume, whose pixels
are read on demand. A band is a channel, and a gap is a pixel that lacks only some of its bands.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seedscv._app.cli.planning.plan import WorkItem
from seedscv._app.cli.running import volumes
from seedscv._app.files import Raster, aligned_edges, aligned_mask, open_image, read_labels
from seedscv._app.files.alignment import check_same_size
from seedscv._app.files.geo.vector_files import is_vector_file
from seedscv._app.files.raster import WindowedArray
from seedscv._app.files.read import aligned_vector_mask
from seedscv._app.files.volume import open_volume, read_aligned
from seedscv._core.arrays import Bools, Labels
from seedscv._prepare.missing_values import MAX_SILENTLY_DROPPED_SHARE, warn_if_many_dropped


class LoadedPixels(NamedTuple):
    """The pixels of an image (H, W, C) or of a volume (D, H, W, C), in the forms that are used."""

    to_measure: NDArray[Any]
    """For measuring and drawing: each value that has no data in its own band is masked."""
    to_segment: NDArray[Any]
    """For segmenting: a masked array with ``--gaps fill``, and otherwise the plain values."""
    is_valid: Bools | None
    """True for the pixels to segment, without the channel axis. None means all of them."""


def open_input(item: WorkItem, args: argparse.Namespace) -> Raster:
    """Read the header of an image or a volume, and apply ``--spacing`` if it has as many axes."""
    image: Raster
    if item.is_volume:
        volumes.refuse_image_flags(args)
        image = open_volume(item.image, args.channel_axis, args.select)
    else:
        image = open_image(item.image, args.channel_axis, args.select)
    if args.spacing is not None and len(args.spacing) == image.dimensions:
        return image.with_spacing(args.spacing)
    return image


def options_from_file(image: Raster) -> dict[str, Any]:
    """Return the library options that follow from the file's header. Flags override them."""
    # The channels are last. With -1, the default, the library would warn that a narrow image
    # might have its channels first, although the reader has already settled that.
    options = {"channel_axis": image.dimensions}
    if image.dimensions == 3:
        return options | {"spacing": volumes.relative_spacing(image)}
    return options | {"color": image.color}


def describe_superpixels(options: dict[str, Any]) -> str:
    """Return the words that follow the count in the summary. A volume's include its spacing."""
    if "spacing" not in options:
        return "superpixels"
    ratio = " : ".join(f"{side:.3g}" for side in options["spacing"])
    return f"supervoxels, at a spacing of {ratio}"


def load_pixels(image: Raster, gaps: str | None) -> LoadedPixels:
    """Read all the pixels, and decide which of them to segment. `gaps` is the flag's value.

    A pixel whose bands are all missing is always left out. The flag decides on a pixel in which
    only some bands are missing. With ``--gaps fill``, it is segmented by its other bands. Without,
    it is left out if those bands are NaN, and kept as it is if they have the file's no-data value.
    """
    has_nodata_per_band = image.stored.is_masked and image.channels > 1
    pixels, valid_in_file = image.read_bands(by_band=has_nodata_per_band)
    values = np.asarray(pixels)
    if valid_in_file is None and not has_nodata_per_band:  # Nothing is missing.
        return LoadedPixels(to_measure=values, to_segment=values, is_valid=None)
    if image.channels == 1 and valid_in_file is not None:  # A pixel is either valid or missing.
        pixels = np.ma.array(values, mask=~valid_in_file[..., None])
        return LoadedPixels(to_measure=pixels, to_segment=values, is_valid=valid_in_file)

    # There are several bands, and each may be missing by itself.
    if not has_nodata_per_band:  # The only missing values are NaN and infinity.
        pixels = np.ma.array(values, mask=~np.isfinite(values))
    is_missing = np.ma.getmaskarray(pixels)
    has_any_band = np.asarray(~is_missing.all(axis=-1))
    if gaps == "fill":
        is_valid = None if has_any_band.all() else has_any_band
        return LoadedPixels(to_measure=pixels, to_segment=pixels, is_valid=is_valid)
    _warn_of_incomplete_pixels(is_missing, has_any_band, valid_in_file)
    return LoadedPixels(to_measure=pixels, to_segment=values, is_valid=valid_in_file)


def _warn_of_incomplete_pixels(is_missing: Bools, has_any_band: Bools, mask: Bools | None) -> None:
    """Advise ``--gaps fill`` if many pixels lack some bands, whether they are kept or not."""
    is_kept = has_any_band if mask is None else has_any_band & mask
    n_kept = int(np.count_nonzero(is_kept))
    warn_if_many_dropped(int(np.count_nonzero(has_any_band)) - n_kept, n_kept)
    n_incomplete = np.count_nonzero(is_missing.any(axis=-1) & is_kept)
    if n_incomplete > MAX_SILENTLY_DROPPED_SHARE * n_kept:
        warnings.warn(
            f"{n_incomplete / n_kept:.0%} of the pixels have the no-data value in only some bands, "
            "and are segmented as if it were a real value. Pass --gaps fill to segment them by "
            "their other bands.",
            stacklevel=1,
        )


def load_companions(paths: dict[str, Path], image: Raster, mask: Bools | None) -> dict[str, Any]:
    """Read the files of ``--mask``, ``--init`` and ``--edges`` as the library's keyword arguments.

    `mask` is where the image itself has data. The returned mask is its intersection with
    ``--mask``, and is None if all pixels are to be segmented.
    """
    noun = "voxel" if image.dimensions == 3 else "pixel"
    if mask is not None and not mask.any():
        raise ValueError(
            f"every {noun} is transparent or has no data, so there is nothing to segment"
        )
    arrays: dict[str, Any] = {"mask": mask}
    if "mask" in paths:
        arrays["mask"] = open_mask(paths["mask"], image, mask).whole()
        if not arrays["mask"].any():
            raise ValueError(
                f"the mask {paths['mask']} leaves no {noun}s; make the part to segment white"
            )
    if "init" in paths:
        arrays["init"] = load_label_map(paths["init"], image, outside=-1)
    if "edges" in paths:
        arrays["edges"] = aligned_edges(image, image.open_companion(paths["edges"])).whole()
    return arrays


def open_mask(path: Path, image: Raster, image_mask: Any = None) -> WindowedArray:
    """Return the file of ``--mask`` as a lazy array. It is also False where `image_mask` is."""
    if is_vector_file(path):
        return aligned_vector_mask(image, path, image_mask)
    return aligned_mask(image, image.open_companion(path), image_mask)


def load_label_map(path: Path, image: Raster, outside: int) -> Labels:
    """Read labels that belong to `image`. In 2-D, pixels without data get the label `outside`."""
    if image.dimensions == 3:
        return read_aligned(path, image).pixels[..., 0]
    labels = read_labels(path, outside)
    check_same_size(path, labels.shape, image)
    return labels

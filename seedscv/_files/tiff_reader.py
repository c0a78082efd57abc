"""TIFF: any depth, any number of bands, interleaved or planar."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from seedscv._files.picture import (
    ORIENTATION_TAG,
    Picture,
    UnreadableError,
    channels_last,
    check_size,
    upright,
)
from seedscv._files.pillow_reader import cmyk_to_rgb, pillow_limit_lifted, to_picture
from seedscv._files.tiff_codecs import can_decode, decode_page, missing_codec

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR, _LAB = 0, 1, 2, 3, 5, 6, 8
_UNSPECIFIED, _PREMULTIPLIED_ALPHA, _STRAIGHT_ALPHA = 0, 1, 2
_FAX_COMPRESSIONS, _JPEG_COMPRESSIONS = (2, 3, 4), (6, 7)
_NO_DATA_TAG, _PROFILE_TAG = 42113, 34675
# tifffile saves an (H, W, C) array as H pages, C pixels wide. No real stack is this narrow.
_WIDEST_PAGE_OF_BANDS = 16


def read_tiff(path: Path, channel_axis: int | None, *, indices: bool) -> Picture:
    """Read a TIFF that holds one image; with `indices`, leave a palette unapplied."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise UnreadableError("truncated or damaged: the TIFF's directory is missing")
        # Thumbnails, pyramid levels and masks are not further images.
        pages = [page for page in tiff.pages if not (page.is_reduced or page.is_mask)]
        if not pages:
            raise UnreadableError(
                "has only a preview where a TIFF has its image, like a camera's raw file; "
                "export it as a TIFF or PNG"
            )
        first = pages[0]
        check_size(first.imagelength, first.imagewidth)
        _check_complete(tiff, pages)
        if len(pages) > 1 or math.prod(tiff.series[0].shape) > math.prod(first.shape):
            return Picture(_read_stack(tiff, pages, channel_axis))
        if first.imagedepth > 1:
            raise UnreadableError(f"is a volume of {first.imagedepth} slices; save one slice")
        # tifffile would decode Lab in JPEG as if it were YCbCr.
        is_lab_jpeg = first.photometric == _LAB and first.compression in _JPEG_COMPRESSIONS
        if is_lab_jpeg or not can_decode(first):
            return _read_with_pillow(path, first)
        picture = _interpret(decode_page(first), first, indices)
        return upright(picture, first.tags.valueof(ORIENTATION_TAG))


def _check_complete(tiff: Any, pages: list[Any]) -> None:
    size = tiff.filehandle.size
    for page in pages:
        ends = [sum(span) for span in zip(page.dataoffsets, page.databytecounts, strict=False)]
        if not ends or max(ends) > size:
            raise UnreadableError(
                f"truncated: its pixels run past the end of its {size:,} bytes; copy it again"
            )
    # A stack cut off after its first page would otherwise pass for a single image.
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if int.from_bytes(link, "little" if tiff.byteorder == "<" else "big") >= size:
        raise UnreadableError("truncated: it points to a further page that is missing")


def _read_with_pillow(path: Path, page: Any) -> Picture:
    """JPEG and fax compression, in the layouts of which Pillow drops nothing."""
    if (
        page.compression not in _FAX_COMPRESSIONS + _JPEG_COMPRESSIONS
        or page.bitspersample not in (1, 8)
        or _UNSPECIFIED in page.extrasamples
    ):
        raise missing_codec(page)
    try:
        with pillow_limit_lifted(), Image.open(path, formats=["TIFF"]) as image:
            image.seek(page.index)
            image.load()  # This applies the orientation.
            return to_picture(image)
    except UnidentifiedImageError:
        raise missing_codec(page) from None


def _read_stack(tiff: Any, pages: list[Any], channel_axis: int | None) -> NDArray[Any]:
    """Pages as the bands of one image, if the file or the user says that this is what they are."""
    series = tiff.series[0]
    are_planes = all(page.ndim == 2 and page.shape == pages[0].shape for page in pages)
    if series.axes == "CYX":
        channel_axis = 0
    elif channel_axis is None and series.kind == "shaped" and len(series.shape) == 3:
        height, width, bands = series.shape
        if bands <= _WIDEST_PAGE_OF_BANDS < min(height, width):
            channel_axis = -1
    count = max(len(pages), math.prod(series.shape) // math.prod(pages[0].shape))
    if channel_axis is None or not are_planes or count > len(pages):
        remedy = ", or pass --channel-axis 0 if they are the bands of one image"
        raise UnreadableError(
            f"is a multi-page TIFF ({count} pages); save each page as its own file"
            + (remedy if are_planes and count == len(pages) else "")
        )
    return channels_last(np.stack([decode_page(page)[..., 0] for page in pages]), channel_axis)


def _interpret(samples: NDArray[Any], page: Any, indices: bool) -> Picture:
    """From the (H, W, S) samples as stored to what they depict."""
    has_data = _has_data(samples, page)
    samples, shows = _remove_alpha(samples, page)
    mask = shows if has_data is None else has_data if shows is None else shows & has_data
    return Picture(samples if indices else _to_grey_or_rgb(samples, page), mask)


def _has_data(samples: NDArray[Any], page: Any) -> NDArray[np.bool_] | None:
    """False where every band has the value that a GeoTIFF declares to mean "no data"."""
    try:
        no_data = float(page.tags.valueof(_NO_DATA_TAG))
    except (TypeError, ValueError):
        return None
    with np.errstate(over="ignore"):
        return np.asarray((samples != no_data).any(axis=-1))


def _remove_alpha(
    samples: NDArray[Any], page: Any
) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    extras = page.extrasamples
    for channel, meaning in enumerate(extras, samples.shape[2] - len(extras)):
        if meaning in (_PREMULTIPLIED_ALPHA, _STRAIGHT_ALPHA):
            alpha = samples[..., channel]
            colours = np.delete(samples, channel, axis=-1)
            if meaning == _PREMULTIPLIED_ALPHA:
                colours = _divide_by_alpha(colours, alpha, _full_scale(samples, page))
            return colours, alpha != 0
    return samples, None


def _divide_by_alpha(colours: NDArray[Any], alpha: NDArray[Any], opaque: int) -> NDArray[Any]:
    partial = (alpha > 0) & (alpha < opaque)
    straight = colours[partial] * (opaque / alpha[partial])[:, None]
    is_float = colours.dtype.kind == "f"
    colours[partial] = straight if is_float else np.minimum(np.rint(straight), opaque)
    return colours


def _full_scale(samples: NDArray[Any], page: Any) -> int:
    return 1 if samples.dtype.kind == "f" else int(2**page.bitspersample - 1)


def _to_grey_or_rgb(samples: NDArray[Any], page: Any) -> NDArray[Any]:
    model, bands = page.photometric, samples.shape[2]
    if model == _PALETTE:
        colours = page.colormap.T
        # The table should have 16 bits, but some programs write 8.
        colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        return np.asarray(colours[samples[..., 0].astype(np.uint16)])
    if model in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB):
        if samples.dtype == bool:
            samples = samples.astype(np.uint8)
        if model == _WHITE_IS_ZERO:
            samples = (
                ~samples if samples.dtype.kind == "i" else _full_scale(samples, page) - samples
            )
        if samples.dtype == np.uint8 and page.bitspersample in (1, 2, 4):
            samples = samples * np.uint8(255 // _full_scale(samples, page))
        return samples
    if model == _YCBCR and page.compression in _JPEG_COMPRESSIONS and page.shaped[0] == 1:
        return samples  # Given all three samples together, the JPEG decoder returns RGB.
    if samples.dtype == np.uint16 and model == _CMYK:
        samples = (samples >> 8).astype(np.uint8)
    mode = {(_CMYK, 4): "CMYK", (_YCBCR, 3): "YCbCr", (_LAB, 3): "LAB"}.get((model, bands))
    if mode is None or samples.itemsize != 1:
        raise UnreadableError(
            f"its colour model ({getattr(model, 'name', model)}, {page.bitspersample} bits) is "
            "not supported; export it as RGB"
        )
    image = Image.frombytes(mode, samples.shape[1::-1], samples.tobytes())
    if mode == "CMYK":
        image = cmyk_to_rgb(image, page.tags.valueof(_PROFILE_TAG))
    return to_picture(image).pixels

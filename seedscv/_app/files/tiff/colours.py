"""Interpret the samples of a TIFF page: its colour model, its alpha and GDAL's no-data value.

A `model` is a value of the PhotometricInterpretation tag. Palettes, CMYK, YCbCr and Lab are
converted to RGB. Grey and RGB samples keep their stored values.
"""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.packing import Packing, equals_nodata
from seedscv._app.files.interface.picture import MaskedPixels, intersect_masks, split_alpha
from seedscv._app.files.plain.pillow import cmyk_to_rgb, to_masked_pixels
from seedscv._core.choices import Color
from seedscv._core.lazy_arrays import is_valid_nodata

NO_DATA_TAG = 42113
GDAL_METADATA_TAG = 42112
_ICC_PROFILE_TAG = 34675
_GREY_MODELS = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK)
_PREMULTIPLIED_ALPHA = EXTRASAMPLE.ASSOCALPHA
_STRETCHED_DEPTHS = (1, 2, 4)
"""Samples with this many bits are stretched to 0..255, as Pillow does in a PNG."""
_PILLOW_MODES: dict[tuple[int, int], str] = {
    (PHOTOMETRIC.SEPARATED, 4): "CMYK",
    (PHOTOMETRIC.YCBCR, 3): "YCbCr",
    (PHOTOMETRIC.CIELAB, 3): "LAB",
}
"""The models that Pillow converts to RGB, with their numbers of samples."""
_MICROSCOPY_FORMATS = ("imagej", "ome", "lsm", "stk", "micromanager", "fluoview", "nih")
# These match entries in the XML of GDAL's metadata tag.
_GDAL_BAND_COLOUR = re.compile(r'sample="([012])" role="colorinterp">(\w+)<')
_GDAL_BAND_SCALING = re.compile(r'sample="(\d+)" role="(scale|offset)">([^<]+)<')


def read_nodata(page: Any) -> float | None:
    """Return the no-data value that a GeoTIFF declares, if its type can hold that value."""
    text = str(page.tags.valueof(NO_DATA_TAG)).strip().replace(",", ".")
    for parse in int, float:  # A float would round a 64-bit integer.
        try:
            value = parse(text)
        except ValueError:
            continue
        dtype = np.dtype(page.dtype)
        is_possible = dtype.kind == "f" or (math.isfinite(value) and is_valid_nodata(dtype, value))
        return value if is_possible else None
    return None


def find_alpha(page: Any) -> int | None:
    """Return the negative index of the first sample that is marked as alpha, or None."""
    for index, kind in enumerate(page.extrasamples, -len(page.extrasamples)):
        if kind in (_PREMULTIPLIED_ALPHA, EXTRASAMPLE.UNASSALPHA):
            return index
    return None


def colour_model(page: Any, tiff: Any) -> int:
    """Return the model to apply. In microscopy, a palette or inverted grey is only for display."""
    is_microscopy = any(getattr(tiff, f"is_{name}") for name in _MICROSCOPY_FORMATS)
    if is_microscopy and page.photometric in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.MINISWHITE):
        return int(PHOTOMETRIC.MINISBLACK)
    return int(page.photometric)


def keeps_stored_values(page: Any, model: int) -> bool:
    """Return whether `interpret_samples` leaves the values unchanged."""
    is_rescaled = (
        page.bitspersample in _STRETCHED_DEPTHS or _PREMULTIPLIED_ALPHA in page.extrasamples
    )
    return model in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB) and not is_rescaled


def read_packing(page: Any, bands: int) -> Packing:
    """Read the no-data value, and each band's scale and offset from GDAL's metadata."""
    entries = _GDAL_BAND_SCALING.findall(str(page.tags.valueof(GDAL_METADATA_TAG)))
    stated = {(role, int(band)): float(text) for band, role, text in entries}
    nodata = read_nodata(page)
    return Packing(
        nodata=((),) if nodata is None else ((nodata,),),
        scale=tuple(stated.get(("scale", band), 1) for band in range(bands)),
        offset=tuple(stated.get(("offset", band), 0) for band in range(bands)),
    )


def default_color(page: Any, model: int) -> Color:
    """Return the default `--color`. A grey page's bands are raw, unless GDAL names them colours."""
    if model not in _GREY_MODELS:
        return "auto"
    roles = sorted(_GDAL_BAND_COLOUR.findall(str(page.tags.valueof(GDAL_METADATA_TAG))))
    colour_orders: dict[str, Color] = {"red green blue": "auto", "blue green red": "bgr"}
    return colour_orders.get(" ".join(name.lower() for _, name in roles), "raw")


def interpret_samples(
    samples: NDArray[Any], page: Any, model: int, *, is_rgb: bool, indices: bool
) -> MaskedPixels:
    """Convert (H, W, samples) to grey bands or RGB, with a mask in place of any alpha.

    `is_rgb` tells that the decoder has already converted the colours. With `indices`, no colour
    model is applied.
    """
    mask: Any = None
    nodata = read_nodata(page)
    if nodata is not None and not keeps_stored_values(page, model):
        # After the conversion, the no-data value could no longer be recognised.
        mask = ~equals_nodata(samples, nodata).all(axis=2)
    if (alpha_index := find_alpha(page)) is not None:
        alpha = samples[..., alpha_index]
        samples, is_visible = split_alpha(samples, alpha_index)
        if page.extrasamples[alpha_index] == _PREMULTIPLIED_ALPHA:
            samples = _divide_by_alpha(samples, alpha, _full_scale(samples, page))
        mask = intersect_masks(mask, is_visible)
    if not indices:
        samples = _to_grey_or_rgb(samples, page, PHOTOMETRIC.RGB if is_rgb else model)
    return MaskedPixels(samples, mask)


def _divide_by_alpha(colours: NDArray[Any], alpha: NDArray[Any], opaque: int) -> NDArray[Any]:
    """Undo premultiplication, overwriting `colours`."""
    is_translucent = (alpha > 0) & (alpha < opaque)
    straight = colours[is_translucent] * (opaque / alpha[is_translucent])[:, None]
    is_float = colours.dtype.kind == "f"
    colours[is_translucent] = straight if is_float else np.minimum(np.rint(straight), opaque)
    return colours


def _full_scale(samples: NDArray[Any], page: Any) -> int:
    """Return the value that means white, or opaque."""
    return 1 if samples.dtype.kind == "f" else int(2 ** np.max(page.bitspersample).item() - 1)


def _to_grey_or_rgb(samples: NDArray[Any], page: Any, model: int) -> NDArray[Any]:
    if model == PHOTOMETRIC.PALETTE:
        palette = page.colormap.T
        # The table should have 16 bits, but some programs write 8.
        palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
        return np.asarray(palette[samples[..., 0].astype(np.uint16)])
    if model not in (*_GREY_MODELS, PHOTOMETRIC.RGB):
        return _convert_with_pillow(samples, page, model)
    if samples.dtype == bool:
        samples = samples.astype(np.uint8)
    if model == PHOTOMETRIC.MINISWHITE:
        is_signed = samples.dtype.kind == "i"
        samples = ~samples if is_signed else _full_scale(samples, page) - samples
    if samples.dtype == np.uint8 and page.bitspersample in _STRETCHED_DEPTHS:
        samples = samples * np.uint8(255 // _full_scale(samples, page))
    return samples


def _convert_with_pillow(samples: NDArray[Any], page: Any, model: int) -> NDArray[Any]:
    """Convert CMYK, YCbCr or Lab to 8-bit RGB."""
    if samples.dtype == np.uint16 and model == PHOTOMETRIC.SEPARATED:
        samples = (samples >> 8).astype(np.uint8)
    height, width, bands = samples.shape
    mode = _PILLOW_MODES.get((model, bands))
    if mode is None or samples.itemsize != 1:
        name = getattr(page.photometric, "name", model)
        raise UnreadableError(
            f"its colour model ({name}, {page.bitspersample} bits) is not supported; "
            "export it as RGB"
        )
    image = Image.frombytes(mode, (width, height), samples.tobytes())
    if mode == "CMYK":
        image = cmyk_to_rgb(image, page.tags.valueof(_ICC_PROFILE_TAG))
    return to_masked_pixels(image).pixels

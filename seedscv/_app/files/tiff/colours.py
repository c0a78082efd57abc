"""From the samples of a TIFF page to what they depict."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.packing import Packing, equals_nodata
from seedscv._app.files.interface.picture import MaskedPixels, intersect_masks, split_alpha
from seedscv._app.files.plain.pillow import cmyk_to_rgb, to_picture
from seedscv._core.choices import Color
from seedscv._core.lazy_arrays import can_hold

NO_DATA_TAG, GDAL_METADATA_TAG, _PROFILE_TAG = 42113, 42112, 34675
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR, _LAB = 0, 1, 2, 3, 5, 6, 8
_PREMULTIPLIED_ALPHA, _STRAIGHT_ALPHA = 1, 2
_BAND_COLOUR = re.compile(r'sample="([012])" role="colorinterp">(\w+)<')
_BAND_SCALING = re.compile(r'sample="(\d+)" role="(scale|offset)">([^<]+)<')
_MICROSCOPY = ("imagej", "ome", "lsm", "stk", "micromanager", "fluoview", "nih")


def nodata_of(page: Any) -> float | None:
    """The value that a GeoTIFF declares to mean "no data", if its pixels can have it."""
    text = str(page.tags.valueof(NO_DATA_TAG)).strip().replace(",", ".")
    for parse in int, float:  # A float would round a 64-bit integer.
        try:
            value = parse(text)
        except ValueError:
            continue
        dtype = np.dtype(page.dtype)
        is_possible = dtype.kind == "f" or (math.isfinite(value) and can_hold(dtype, value))
        return value if is_possible else None
    return None


def alpha_of(page: Any) -> int | None:
    """The sample that is marked as alpha, counted from the end."""
    extras = enumerate(page.extrasamples, -len(page.extrasamples))
    return next((n for n, kind in extras if kind in (_PREMULTIPLIED_ALPHA, _STRAIGHT_ALPHA)), None)


def model_of(page: Any, tiff: Any) -> int:
    """The colour model. In microscopy, a palette or white for zero only sets the display."""
    is_for_display = any(getattr(tiff, f"is_{kind}") for kind in _MICROSCOPY)
    if is_for_display and page.photometric in (_PALETTE, _WHITE_IS_ZERO):
        return _BLACK_IS_ZERO
    return int(page.photometric)


def keeps_numbers(page: Any, model: int) -> bool:
    """Whether the picture's values are the stored ones, and not colours worked out from them."""
    is_stretched = page.bitspersample in (1, 2, 4) or _PREMULTIPLIED_ALPHA in page.extrasamples
    return model in (_BLACK_IS_ZERO, _RGB) and not is_stretched


def packing_of(page: Any, bands: int) -> Packing:
    """The no-data value, and the scales and offsets that GDAL has noted."""
    noted = _BAND_SCALING.findall(str(page.tags.valueof(GDAL_METADATA_TAG)))
    given = {(role, int(band)): float(text) for band, role, text in noted}
    return Packing(
        ((),) if (nodata := nodata_of(page)) is None else ((nodata,),),
        tuple(given.get(("scale", band), 1) for band in range(bands)),
        tuple(given.get(("offset", band), 0) for band in range(bands)),
    )


def color_of(page: Any, model: int) -> Color:
    """What the bands are. Those of a grey page are no colours, unless GDAL has noted that."""
    if model not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO):
        return "auto"
    noted = sorted(_BAND_COLOUR.findall(str(page.tags.valueof(GDAL_METADATA_TAG))))
    orders: dict[str, Color] = {"red green blue": "auto", "blue green red": "bgr"}
    return orders.get(" ".join(name.lower() for _, name in noted), "raw")


def interpret(
    samples: NDArray[Any], page: Any, model: int, *, is_rgb: bool, indices: bool
) -> MaskedPixels:
    """The picture in (H, W, S) samples. `is_rgb` says that the decoder has converted them."""
    mask: Any = None
    if (nodata := nodata_of(page)) is not None and not keeps_numbers(page, model):
        mask = ~equals_nodata(samples, nodata).all(
            axis=2
        )  # It cannot be told from the colours later.
    if (channel := alpha_of(page)) is not None:
        alpha = samples[..., channel]
        samples, shows = split_alpha(samples, channel)
        if page.extrasamples[channel] == _PREMULTIPLIED_ALPHA:
            samples = _divide_by_alpha(samples, alpha, _full_scale(samples, page))
        mask = intersect_masks(mask, shows)
    model = _RGB if is_rgb else model
    return MaskedPixels(samples if indices else _to_grey_or_rgb(samples, page, model), mask)


def _divide_by_alpha(colours: NDArray[Any], alpha: NDArray[Any], opaque: int) -> NDArray[Any]:
    partial = (alpha > 0) & (alpha < opaque)
    straight = colours[partial] * (opaque / alpha[partial])[:, None]
    is_float = colours.dtype.kind == "f"
    colours[partial] = straight if is_float else np.minimum(np.rint(straight), opaque)
    return colours


def _full_scale(samples: NDArray[Any], page: Any) -> int:
    return 1 if samples.dtype.kind == "f" else int(2 ** np.max(page.bitspersample).item() - 1)


def _to_grey_or_rgb(samples: NDArray[Any], page: Any, model: int) -> NDArray[Any]:
    bands = samples.shape[2]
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
    if samples.dtype == np.uint16 and model == _CMYK:
        samples = (samples >> 8).astype(np.uint8)
    mode = {(_CMYK, 4): "CMYK", (_YCBCR, 3): "YCbCr", (_LAB, 3): "LAB"}.get((model, bands))
    if mode is None or samples.itemsize != 1:
        name = getattr(page.photometric, "name", model)
        raise UnreadableError(
            f"its colour model ({name}, {page.bitspersample} bits) is not supported; "
            "export it as RGB"
        )
    image = Image.frombytes(mode, samples.shape[1::-1], samples.tobytes())
    if mode == "CMYK":
        image = cmyk_to_rgb(image, page.tags.valueof(_PROFILE_TAG))
    return to_picture(image).pixels

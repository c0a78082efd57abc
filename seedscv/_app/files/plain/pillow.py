"""The reader for PNG, JPEG, WebP, BMP and the other everyday formats, through Pillow.

These formats can only be decoded whole. Two kinds need another decoder: OpenCV reads 16-bit colour,
which Pillow would cut to 8 bits, and GDAL reads 12-bit JPEG.
"""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, JpegImagePlugin, UnidentifiedImageError

from seedscv._app.files.errors import UnreadableError, needs_gdal
from seedscv._app.files.geo import gdal
from seedscv._app.files.interface.picture import (
    ORIENTATION_TAG,
    MaskedPixels,
    as_orientation,
    split_alpha,
)
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.kinds import JPEG_SIGNATURE, unknown_format
from seedscv._core.libraries.cv import load_cv2

_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "PPM", "JPEG2000", "AVIF", "TGA")
"""Pillow's other formats are left out: some start external programs, or are icons or videos."""
_PNG_SIGNATURE_BYTES = 8
_PNG_DEPTH_OFFSET = 24
_PNG_COLOUR_TYPE_OFFSET = 25
_PNG_HAS_COLOUR = 0b10
_JPEG_END = b"\xff\xd9"
# These let several threads be inside `pillow_limit_lifted` at once.
_limit_lock = threading.Lock()
_saved_limits: list[int | None] = []


@contextmanager
def pillow_limit_lifted() -> Iterator[None]:
    """Suspend Pillow's process-wide pixel limit, which is lower than a modern photograph."""
    with _limit_lock:
        _saved_limits.append(Image.MAX_IMAGE_PIXELS)
        Image.MAX_IMAGE_PIXELS = None
    try:
        yield
    finally:
        with _limit_lock:  # The last thread to leave restores what the first one found.
            Image.MAX_IMAGE_PIXELS = _saved_limits.pop()


def is_for_pillow(path: Path) -> bool:
    """Return whether Pillow recognises the file as an everyday format, even if it is damaged."""
    try:
        _open(path).close()
    except Exception as error:
        return not isinstance(error, UnidentifiedImageError)
    return True


def open_with_pillow(path: Path, head: bytes, indices: bool) -> StoredArray:
    """Read the header of a file that starts with `head`. With `indices`, apply no palette."""
    stored = _read_header(path, head, indices)
    if head.startswith(JPEG_SIGNATURE) and _has_appended_mask(path):
        mask_band = gdal.mask_reader(path, stored.shape[:2], "has a mask band")
        return replace(stored, mask_band=mask_band)
    return stored


def _read_header(path: Path, head: bytes, indices: bool) -> StoredArray:
    try:
        image = _open(path)
    except UnidentifiedImageError:
        if head.startswith(JPEG_SIGNATURE) and _is_12_bit_jpeg(path):
            return _open_12_bit_jpeg(path)
        raise unknown_format(path, head) from None
    with image:
        # Phones append previews and depth maps to a JPEG, which Pillow then calls MPO.
        if image.format != "MPO" and getattr(image, "is_animated", False):
            raise UnreadableError(
                "is an animation with several frames; save the frame you want as its own file"
            )
        # Converting a blank pixel shows which type and how many channels the mode gives.
        pixel = to_masked_pixels(Image.new(image.mode, (1, 1)), indices).pixels
        shape = (image.height, image.width, *np.squeeze(pixel).shape)
        is_16_bit = _has_16_bit_colour(image, head)
        is_png = image.format == "PNG"
        if is_16_bit and is_png and not head[_PNG_COLOUR_TYPE_OFFSET] & _PNG_HAS_COLOUR:
            shape = shape[:2]  # Pillow takes 16-bit grey with alpha for colour.
        return StoredArray(
            path,
            shape,
            np.dtype(np.uint16) if is_16_bit else pixel.dtype,
            "YXC"[: len(shape)],
            partial(_decode, path, head, shape, indices),
            in_windows=False,
            is_transparent=image.mode in ("LA", "PA", "RGBA") or "transparency" in image.info,
            orientation=_read_orientation(image, path),
        )


def _decode(
    path: Path, head: bytes, shape: tuple[int, ...], indices: bool, _: Index
) -> MaskedPixels:
    with _open(path) as image:
        is_16_bit = _has_16_bit_colour(image, head)
        image.load()  # This is done even if OpenCV decodes, as only Pillow explains damage.
        _check_undamaged(path, image)
        if image.format == "PNG" and image.mode == "L" and "transparency" in image.info:
            # Pillow stretches 2 and 4 bits to 8, but not the value that is transparent.
            largest = 2 ** head[_PNG_DEPTH_OFFSET] - 1
            image.info["transparency"] = (image.info["transparency"] & largest) * 255 // largest
        pixels, mask = _decode_with_opencv(path) if is_16_bit else to_masked_pixels(image, indices)
    return MaskedPixels(pixels[..., 0] if pixels.ndim > len(shape) else pixels, mask)


def to_masked_pixels(image: Image.Image, indices: bool = False) -> MaskedPixels:
    """Convert an image to grey or RGB, with a mask for alpha or for a transparent colour."""
    if image.mode == "P" and indices:
        return MaskedPixels(np.asarray(image))
    transparent_colour = image.info.get("transparency")
    if image.mode in ("P", "PA"):
        transparent_colour = None
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    elif image.mode == "1":
        image = image.convert("L")
        if transparent_colour:
            transparent_colour = 255
    elif image.mode == "CMYK":
        image = cmyk_to_rgb(image, image.info.get("icc_profile"))
    elif image.mode in ("YCbCr", "LAB", "RGBX"):
        image = image.convert("RGB")
    pixels = np.asarray(image)
    if image.mode in ("LA", "RGBA"):
        return split_alpha(pixels)
    if transparent_colour is None:
        return MaskedPixels(pixels)
    differs = pixels != np.asarray(transparent_colour)
    return MaskedPixels(pixels, differs if differs.ndim == 2 else differs.any(axis=-1))


def cmyk_to_rgb(image: Image.Image, icc_profile: bytes | None) -> Image.Image:
    """Convert CMYK to sRGB, through the file's ICC profile if it has a usable one."""
    if icc_profile:
        with suppress(ImportError):
            from PIL import ImageCms

            with suppress(ImageCms.PyCMSError, OSError):
                source = ImageCms.ImageCmsProfile(io.BytesIO(icc_profile))
                srgb = ImageCms.createProfile("sRGB")
                if converted := ImageCms.profileToProfile(image, source, srgb, outputMode="RGB"):
                    return converted
    return image.convert("RGB")


def _open(file: Path | io.BytesIO) -> Image.Image:
    Image.init()
    with pillow_limit_lifted():
        return Image.open(file, formats=[name for name in _FORMATS if name in Image.OPEN])


def _check_undamaged(path: Path, image: Image.Image) -> None:
    """Detect damage that decoding ignores: a PNG's wrong checksums, and a JPEG that ends early."""
    if image.format == "PNG":
        with _open(path) as reopened:
            reopened.verify()
    elif image.format == "JPEG" and _ends_in_mid_grey(image):
        # If the data stops at an early end marker, the decoder fills the rest with grey. Inserting
        # bytes before the marker changes such a picture, but is ignored after a complete one.
        data = path.read_bytes()
        if data.endswith(_JPEG_END):
            filler = b"U" * 256
            with _open(io.BytesIO(data.removesuffix(_JPEG_END) + filler + _JPEG_END)) as extended:
                if extended.tobytes() != image.tobytes():
                    raise UnreadableError("truncated: its data ends early; copy it again")


def _ends_in_mid_grey(image: Image.Image) -> bool:
    last_pixel = np.asarray(image.getpixel((image.width - 1, image.height - 1)))
    return bool(np.isin(last_pixel, (127, 128)).all())  # CMYK is stored inverted, and gives 127.


def _has_16_bit_colour(image: Image.Image, head: bytes) -> bool:
    """Return whether the file has more than the 8 bits a channel that Pillow would keep."""
    if image.mode not in ("RGB", "RGBA", "LA"):
        return False
    if image.format == "PNG":
        return head[_PNG_DEPTH_OFFSET] == 16
    if image.format == "PPM":
        # Pillow passes the largest sample value to its decoder, unless that is the usual 255.
        decoder_arguments = getattr(image, "tile")[0][3]  # noqa: B009
        return isinstance(decoder_arguments, tuple) and decoder_arguments[-1] > 255
    return False


def _decode_with_opencv(path: Path) -> MaskedPixels:
    cv2 = load_cv2()
    bgra: NDArray[Any] | None = None
    with suppress(cv2.error):
        bgra = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    if bgra is None:
        raise UnreadableError("its 16-bit samples cannot be decoded; save it as a TIFF")
    mask = bgra[..., 3] != 0 if bgra.shape[2] == 4 else None
    return MaskedPixels(bgra[..., 2::-1], mask)


def _read_orientation(image: Image.Image, path: Path) -> int:
    try:
        # To find EXIF data after the pixels of a PNG, Pillow would decode all of them.
        if image.format == "PNG" and "exif" not in image.info and (exif := _read_png_exif(path)):
            image.info["exif"] = exif
        return as_orientation(Image.Image.getexif(image).get(ORIENTATION_TAG))
    except Exception:  # Broken metadata fails in many ways, and viewers still show the picture.
        return 1


def _read_png_exif(path: Path) -> bytes:
    """Return a PNG's eXIf chunk. A chunk is a length, a name, its data and a 4-byte checksum."""
    with path.open("rb") as file:
        file.seek(_PNG_SIGNATURE_BYTES)
        while len(chunk_header := file.read(8)) == 8:
            length = int.from_bytes(chunk_header[:4])
            if chunk_header[4:] == b"eXIf":
                return file.read(length)
            file.seek(length + 4, io.SEEK_CUR)
    return b""


def _has_appended_mask(path: Path) -> bool:
    """Detect GDAL's mask band. It follows the JPEG data, and the last 4 bytes give its offset."""
    with path.open("rb") as file:
        data_end = file.seek(-4, io.SEEK_END)
        mask_offset = int.from_bytes(file.read(), "little")
        if not data_end // 2 <= mask_offset < data_end:
            return False
        file.seek(max(mask_offset - len(_JPEG_END), 0))
        return file.read(len(_JPEG_END)) == _JPEG_END


def _is_12_bit_jpeg(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            JpegImagePlugin.JpegImageFile(file)
    except Exception as error:
        return "-bit layers" in str(error)  # Pillow's message is "cannot handle 12-bit layers".
    return False


def _open_12_bit_jpeg(path: Path) -> StoredArray:
    if not gdal.has_gdal():
        raise needs_gdal("is a JPEG of more than 8 bits")
    with gdal.opened(path) as dataset:
        shape = (*dataset.shape, dataset.count)
    decode = partial(_decode_with_gdal, path)
    return StoredArray(path, shape, np.dtype(np.uint16), "YXC", decode, in_windows=False)


def _decode_with_gdal(path: Path, index: Index) -> MaskedPixels:
    return MaskedPixels(gdal.read_samples(path, *index[:2]))

"""PNG, JPEG, WebP, BMP and the other everyday formats."""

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
from seedscv._app.files.kinds import JPEG_START, unknown_format
from seedscv._core.libraries.cv import load_cv2

# Not all that Pillow knows: some of its formats start other programs, or are icons and videos.
_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "PPM", "JPEG2000", "AVIF", "TGA")
_PNG_DEPTH_OFFSET = 24
_JPEG_END = b"\xff\xd9"
_limit_lock = threading.Lock()
_lifted_limits: list[int | None] = []


@contextmanager
def pillow_limit_lifted() -> Iterator[None]:
    """Suspend Pillow's process-wide pixel limit, which is lower than a modern photograph."""
    with _limit_lock:
        _lifted_limits.append(Image.MAX_IMAGE_PIXELS)
        Image.MAX_IMAGE_PIXELS = None
    try:
        yield
    finally:
        with _limit_lock:  # The last thread to leave restores what the first one found.
            Image.MAX_IMAGE_PIXELS = _lifted_limits.pop()


def is_for_pillow(path: Path) -> bool:
    """Whether Pillow takes the file for one of these formats, even if a damaged one."""
    try:
        _open(path).close()
    except Exception as error:
        return not isinstance(error, UnidentifiedImageError)
    return True


def open_with_pillow(path: Path, head: bytes, indices: bool) -> StoredArray:
    """Open the file that starts with `head`. These formats can only be decoded whole."""
    stored = _from_header(path, head, indices)
    if head.startswith(JPEG_START) and _has_appended_mask(path):
        mask = gdal.mask_reader(path, stored.shape[:2], "has a mask band")
        return replace(stored, mask_band=mask)
    return stored


def _from_header(path: Path, head: bytes, indices: bool) -> StoredArray:
    try:
        image = _open(path)
    except UnidentifiedImageError:
        if head.startswith(JPEG_START) and _is_12_bit_jpeg(path):
            return _open_12_bit_jpeg(path)
        raise unknown_format(path, head) from None
    with image:
        # Phones append previews and depth maps to a JPEG, which Pillow then calls MPO.
        if image.format != "MPO" and getattr(image, "is_animated", False):
            raise UnreadableError(
                "is an animation with several frames; save the frame you want as its own file"
            )
        pixel = to_picture(Image.new(image.mode, (1, 1)), indices).pixels
        shape = (image.height, image.width, *np.squeeze(pixel).shape)
        is_deep = _has_deep_colour(image, head)
        if is_deep and image.format == "PNG" and not head[_PNG_DEPTH_OFFSET + 1] & 2:
            shape = shape[:2]  # Pillow takes 16-bit grey with alpha for colour.
        return StoredArray(
            path,
            shape,
            np.dtype(np.uint16) if is_deep else pixel.dtype,
            "YXC"[: len(shape)],
            partial(_decode, path, head, shape, indices),
            in_windows=False,
            is_transparent=image.mode in ("LA", "PA", "RGBA") or "transparency" in image.info,
            orientation=_orientation(image, path),
        )


def _decode(
    path: Path, head: bytes, shape: tuple[int, ...], indices: bool, _: Index
) -> MaskedPixels:
    with _open(path) as image:
        is_deep = _has_deep_colour(image, head)
        image.load()  # Also where OpenCV decodes: only Pillow says what is wrong with a file.
        _check_undamaged(path, image)
        if image.format == "PNG" and image.mode == "L" and "transparency" in image.info:
            # Pillow stretches 2 and 4 bits to 8, but not the value that is transparent.
            largest = 2 ** head[_PNG_DEPTH_OFFSET] - 1
            image.info["transparency"] = (image.info["transparency"] & largest) * 255 // largest
        pixels, mask = _read_deep_colour(path) if is_deep else to_picture(image, indices)
    return MaskedPixels(pixels[..., 0] if pixels.ndim > len(shape) else pixels, mask)


def to_picture(image: Image.Image, indices: bool = False) -> MaskedPixels:
    """The pixels of a loaded image, in grey or RGB."""
    if image.mode == "P" and indices:
        return MaskedPixels(np.asarray(image))
    key = image.info.get("transparency")
    if image.mode in ("P", "PA"):
        key = None
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    elif image.mode == "1":
        image, key = image.convert("L"), key and 255
    elif image.mode == "CMYK":
        image = cmyk_to_rgb(image, image.info.get("icc_profile"))
    elif image.mode in ("YCbCr", "LAB", "RGBX"):
        image = image.convert("RGB")
    pixels = np.asarray(image)
    if image.mode in ("LA", "RGBA"):
        return split_alpha(pixels)
    if key is not None:
        shows = pixels != np.asarray(key)
        return MaskedPixels(pixels, shows if shows.ndim == 2 else shows.any(axis=-1))
    return MaskedPixels(pixels)


def cmyk_to_rgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    """Convert inks to sRGB, through the file's colour profile if it has a usable one."""
    if profile:
        with suppress(ImportError):
            from PIL import ImageCms

            with suppress(ImageCms.PyCMSError, OSError):
                inks = ImageCms.ImageCmsProfile(io.BytesIO(profile))
                screen = ImageCms.createProfile("sRGB")
                if converted := ImageCms.profileToProfile(image, inks, screen, outputMode="RGB"):
                    return converted
    return image.convert("RGB")


def _open(file: Path | io.BytesIO) -> Image.Image:
    Image.init()
    with pillow_limit_lifted():
        return Image.open(file, formats=[name for name in _FORMATS if name in Image.OPEN])


def _check_undamaged(path: Path, image: Image.Image) -> None:
    """Catch the damage that decoding passes over in silence."""
    if image.format == "PNG":
        with _open(path) as again:
            again.verify()  # The checksums.
    elif image.format == "JPEG" and _ends_in_mid_grey(image):
        # Where the data stops at an early end marker, the decoder fills the rest with grey. More
        # data before the marker changes such a picture, and is ignored after a complete one.
        data = path.read_bytes()
        if data.endswith(_JPEG_END):
            with _open(io.BytesIO(data[:-2] + b"U" * 256 + _JPEG_END)) as extended:
                if extended.tobytes() != image.tobytes():
                    raise UnreadableError("truncated: its data ends early; copy it again")


def _ends_in_mid_grey(image: Image.Image) -> bool:
    corner = np.asarray(image.getpixel((image.width - 1, image.height - 1)))
    return bool(np.isin(corner, (127, 128)).all())  # 127 in CMYK, which is stored inverted.


def _has_deep_colour(image: Image.Image, head: bytes) -> bool:
    """Whether Pillow would cut the file to 8 bits, which leaves 12-bit data 16 shades."""
    if image.mode not in ("RGB", "RGBA", "LA"):
        return False
    if image.format == "PNG":
        return head[_PNG_DEPTH_OFFSET] == 16
    if image.format == "PPM":
        # Its decoder is given the largest sample value, unless that is the usual 255.
        arguments = getattr(image, "tile")[0][3]  # noqa: B009
        return isinstance(arguments, tuple) and arguments[-1] > 255
    return False


def _read_deep_colour(path: Path) -> MaskedPixels:
    cv2 = load_cv2()
    samples: NDArray[Any] | None = None
    with suppress(cv2.error):
        samples = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    if samples is None:
        raise UnreadableError("its 16-bit samples cannot be decoded; save it as a TIFF")
    return MaskedPixels(
        samples[..., 2::-1], samples[..., 3] != 0 if samples.shape[2] == 4 else None
    )


def _orientation(image: Image.Image, path: Path) -> int:
    try:
        if image.format == "PNG":  # Pillow would decode it all, to look for EXIF after the pixels.
            image.info.setdefault("exif", _exif_of_png(path))
            if not image.info["exif"]:
                del image.info["exif"]
        return as_orientation(Image.Image.getexif(image).get(ORIENTATION_TAG))
    except Exception:  # Broken metadata fails in many ways, and viewers still show the picture.
        return 1


def _exif_of_png(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(8)
        while len(start := file.read(8)) == 8:
            if start[4:] == b"eXIf":
                return file.read(int.from_bytes(start[:4]))
            file.seek(int.from_bytes(start[:4]) + 4, io.SEEK_CUR)
    return b""


def _has_appended_mask(path: Path) -> bool:
    """GDAL puts a mask after a JPEG's end, and then the place of that end."""
    with path.open("rb") as file:
        last = file.seek(-4, io.SEEK_END)
        end = int.from_bytes(file.read(), "little")
        file.seek(max(min(end, last) - 2, 0))
        return last // 2 <= end < last and file.read(2) == _JPEG_END


def _is_12_bit_jpeg(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            JpegImagePlugin.JpegImageFile(file)
    except Exception as error:
        return "-bit layers" in str(error)
    return False


def _open_12_bit_jpeg(path: Path) -> StoredArray:
    if not gdal.has_gdal():
        raise needs_gdal("is a JPEG of more than 8 bits")
    with gdal.opened(path) as dataset:
        shape = (*dataset.shape, dataset.count)
    decode = partial(_decode_by_gdal, path)
    return StoredArray(path, shape, np.dtype(np.uint16), "YXC", decode, in_windows=False)


def _decode_by_gdal(path: Path, index: Index) -> MaskedPixels:
    return MaskedPixels(gdal.read_samples(path, *index[:2]))

"""PNG, JPEG, WebP, BMP and the other everyday formats."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from seedscv._core.cv import load_cv2
from seedscv._files.picture import (
    ORIENTATION_TAG,
    Picture,
    UnreadableError,
    check_size,
    split_alpha,
    upright,
)

# Not all that Pillow knows: some of its formats start other programs, or are icons and videos.
_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "PPM", "JPEG2000", "AVIF", "TGA")
_PNG_DEPTH_OFFSET = 24
_JPEG_END = b"\xff\xd9"
_limit_lock = threading.Lock()


@contextmanager
def pillow_limit_lifted() -> Iterator[None]:
    """Suspend Pillow's process-wide pixel limit, which is lower than a modern photograph."""
    with _limit_lock:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def read_with_pillow(path: Path, head: bytes, *, indices: bool) -> Picture:
    """Read the file that starts with `head`; with `indices`, leave a palette unapplied."""
    with _open(path) as image:
        check_size(image.height, image.width)
        # Phones append previews and depth maps to a JPEG, which Pillow then calls MPO.
        if image.format != "MPO" and getattr(image, "is_animated", False):
            raise UnreadableError(
                "is an animation with several frames; save the frame you want as its own file"
            )
        deep = _has_deep_colour(image, head)
        image.load()  # Also where OpenCV decodes: only Pillow says what is wrong with a file.
        _check_undamaged(path, image)
        picture = _read_deep_colour(path, image, head) if deep else to_picture(image, indices)
        return upright(picture, _orientation(image))


def to_picture(image: Image.Image, indices: bool = False) -> Picture:
    """The pixels of a loaded image, in grey or RGB."""
    if image.mode == "P" and indices:
        return Picture(np.asarray(image))
    if image.mode in ("P", "PA"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    elif image.mode == "1":
        image = image.convert("L")
    elif image.mode == "CMYK":
        image = cmyk_to_rgb(image, image.info.get("icc_profile"))
    elif image.mode in ("YCbCr", "LAB", "RGBX"):
        image = image.convert("RGB")
    pixels = np.asarray(image)
    if image.mode in ("LA", "RGBA"):
        return split_alpha(pixels)
    if (key := image.info.get("transparency")) is not None:
        shows = pixels != np.asarray(key)
        return Picture(pixels, shows if shows.ndim == 2 else shows.any(axis=-1))
    return Picture(pixels)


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


def decode_with_opencv(data: NDArray[np.uint8]) -> NDArray[Any] | None:
    """Decode at full depth to grey, RGB or RGBA; None if OpenCV cannot."""
    cv2 = load_cv2()
    try:
        samples: NDArray[Any] | None = cv2.imdecode(data, cv2.IMREAD_UNCHANGED)
    except cv2.error:
        return None
    if samples is None or samples.ndim == 2 or samples.shape[2] < 3:
        return samples
    return samples[..., [2, 1, 0, 3][: samples.shape[2]]]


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


def _read_deep_colour(path: Path, image: Image.Image, head: bytes) -> Picture:
    samples = decode_with_opencv(np.fromfile(path, np.uint8))
    if samples is None:
        raise UnreadableError("its 16-bit samples cannot be decoded; save it as a TIFF")
    if samples.shape[2] == 3:
        return Picture(samples)
    pixels, mask = split_alpha(samples)
    in_colour = image.format != "PNG" or head[_PNG_DEPTH_OFFSET + 1] & 2
    return Picture(pixels if in_colour else pixels[..., 0], mask)


def _orientation(image: Image.Image) -> object:
    try:
        return image.getexif().get(ORIENTATION_TAG)
    except Exception:  # Broken metadata fails in many ways, and viewers still show the picture.
        return None

"""Which pages of a TIFF make up its image, and along which axes."""

import math
from typing import Any, NamedTuple
from xml.etree import ElementTree

from seedscv._core.warning import warn
from seedscv._files.errors import UnreadableError
from seedscv._files.kinds import RAW_FILE
from seedscv._files.stored import spacing_from

_DNG_VERSION_TAG, _CANON_SLICES_TAG, _SENSOR_PATTERN = 50706, 50752, 32803
# tifffile saves an (H, W, C) array as H pages, C pixels wide. No real stack is this narrow.
_WIDEST_PAGE_OF_BANDS = 16
_PREVIEW_SHARE = 0.25
"""A page with more of the image's area than this is an image of its own."""
_LETTERS = {"Z": "Z", "T": "T", "C": "C", "S": "C", "Y": "Y", "X": "X"}


class Layout(NamedTuple):
    """The pages of the image, and the shape and axes that they make, samples aside.

    Where there are fewer pages than planes, only tifffile's `series` knows where the others are.
    """

    pages: list[Any]
    shape: tuple[int, ...]
    axes: str
    series: int
    mask: Any = None


def find_layout(tiff: Any) -> Layout:
    """The image at full size. Thumbnails, pyramid levels and a slide's label are passed over."""
    if not tiff.pages:
        raise UnreadableError("truncated or damaged: the TIFF's directory is missing")
    pages = _all_pages(tiff)
    if any(map(_is_from_a_sensor, pages)):
        raise UnreadableError(RAW_FILE)
    _check_last_link(tiff)
    masks = [page for page in pages if page.is_mask]
    # Some slide scanners mark every page as reduced.
    images = [page for page in pages if not page.is_mask]
    images = [page for page in images if not page.is_reduced] or images * _is_slide(tiff)
    if not images:
        raise UnreadableError(
            "has only a preview where a TIFF has its image, like a camera's raw file; "
            "export it as a TIFF or PNG"
        )
    if tiff.is_ome and len(tiff.series) > 1:
        images = _first_scene(tiff) or images
    first = max(images, key=lambda page: math.prod(_size(page)))
    planes = [page for page in images if not _is_preview(page, first)]
    if any((page.shape, page.dtype) != (first.shape, first.dtype) for page in planes):
        raise UnreadableError(
            f"is a multi-page TIFF ({len(planes)} pages of different sizes or types); "
            "save each page as its own file"
        )
    layout = _arrange(tiff, planes)
    _check_complete(layout.pages + masks, tiff.filehandle.size)
    mask = next((page for page in masks if _size(page) == _size(first)), None)
    return layout._replace(mask=mask if layout.axes == "YX" else None)


def _all_pages(tiff: Any) -> list[Any]:
    pages = {}
    for page in tiff.pages:
        if page.offset in pages:  # tifffile would go round for ever.
            raise UnreadableError("damaged: its directories form a loop; save it again")
        pages[page.offset] = page.aspage()
    return list(pages.values())


def _size(page: Any) -> tuple[int, int]:
    return page.imagelength, page.imagewidth


def _is_from_a_sensor(page: Any) -> bool:
    marks = _DNG_VERSION_TAG in page.tags or _CANON_SLICES_TAG in page.tags
    return marks or bool(page.photometric == _SENSOR_PATTERN)


def _is_slide(tiff: Any) -> bool:
    return any(getattr(tiff, f"is_{maker}") for maker in ("svs", "ndpi", "scn", "bif", "qpi"))


def _first_scene(tiff: Any) -> list[Any]:
    """The pages of the first of an OME-TIFF's images that is not a label or an overview."""
    areas = [math.prod(_size(series.keyframe)) for series in tiff.series]
    least = _PREVIEW_SHARE * max(areas)
    scenes = [series for series, area in zip(tiff.series, areas, strict=True) if area > least]
    if len(scenes) > 1:
        warn(f"holds {len(scenes)} images, of which only the first is read")
    return [page.aspage() for page in scenes[0].pages if page is not None and page.parent is tiff]


def _is_preview(page: Any, image: Any) -> bool:
    """Whether a page that is not marked as reduced still only goes with the image."""
    (height, width), (full_height, full_width) = _size(page), _size(image)
    if height * width >= full_height * full_width:
        return False
    is_small = _PREVIEW_SHARE * full_height * full_width >= height * width
    if _is_slide(image.parent) or (image.is_tiled and is_small):
        return True
    is_to_scale = abs(height * full_width - width * full_height) <= full_height + full_width
    # A pyramid follows its image, and halves it. Only a thumbnail comes first.
    return is_to_scale and (2 if page.index > image.index else 3) * (width - 1) < full_width


def _arrange(tiff: Any, planes: list[Any]) -> Layout:
    """Name the axes as the file's metadata does, where that accounts for all the planes."""
    first = planes[0]
    size, depth = _size(first), (first.imagedepth,) if first.imagedepth > 1 else ()
    found = (n for n, series in enumerate(tiff.series) if series.keyframe.offset == first.offset)
    number = next(found, 0)
    series = tiff.series[number]
    count = math.prod(series.shape) // max(math.prod(first.shape), 1)
    if series.keyframe.offset != first.offset or count < len(planes) or count == 1:
        leading = (len(planes),) if len(planes) > 1 else ()
        axes = "?" * len(leading) + "Z" * len(depth) + "YX"
        return Layout(planes, (*leading, *depth, *size), axes, number)
    if all(page is not None and page.parent is tiff for page in series.pages):
        planes = [page.aspage() for page in series.pages]
    named = [pair for pair in zip(series.shape, series.axes, strict=True) if pair[0] > 1]
    outer = named[: len(named) - sum(side > 1 for side in first.shape)]
    shape, axes = tuple(side for side, _ in outer), "".join(_LETTERS.get(a, "?") for _, a in outer)
    if math.prod(shape) != count:
        shape, axes = (count,), "?"
    shape, axes = (*shape, *depth, *size), axes + "Z" * len(depth) + "YX"
    if series.kind == "shaped" and series.shape == shape and len(shape) == 3:
        if series.axes in ("YXC", "YXS"):
            axes = "YXC"
        elif axes == "?YX" and shape[2] <= _WIDEST_PAGE_OF_BANDS < min(shape[:2]):
            axes = "???"
    return Layout(planes, shape, axes, number)


def _check_complete(pages: list[Any], size: int) -> None:
    for page in pages:
        ends = [sum(span) for span in zip(page.dataoffsets, page.databytecounts, strict=False)]
        if not ends or max(ends) > size:
            raise UnreadableError(
                f"truncated: its pixels run past the end of its {size:,} bytes; copy it again"
            )


def _check_last_link(tiff: Any) -> None:
    """A stack cut off after its first page would otherwise pass for a single image."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if int.from_bytes(link, "little" if tiff.byteorder == "<" else "big") >= tiff.filehandle.size:
        raise UnreadableError("truncated: it points to a further page that is missing")


def spacing_of(tiff: Any, page: Any) -> dict[str, float]:
    """The size of a pixel that OME or ImageJ metadata states."""
    if tiff.is_ome:
        try:
            pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        except ElementTree.ParseError:
            return {}
        given = {} if pixels is None else pixels.attrib
        keys = {axis: f"PhysicalSize{axis}" for axis in "ZYX"}
        return spacing_from({a: (given.get(k), given.get(f"{k}Unit")) for a, k in keys.items()})
    if not tiff.is_imagej:
        return {}
    notes = tiff.imagej_metadata or {}
    unit = notes.get("unit")
    # ImageJ leaves out a depth of one unit.
    sizes = {"Z": (notes.get("spacing", unit and 1), notes.get("zunit", unit))}
    for axis, tag in ("Y", "YResolution"), ("X", "XResolution"):
        count, length = page.tags.valueof(tag, (1, 1))
        sizes[axis] = count and length / count, notes.get(f"{axis.lower()}unit", unit)
    return spacing_from(sizes)

"""Which pages of a TIFF make up its image, and along which axes."""

import math
from typing import Any, NamedTuple

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.kinds import RAW_FILE
from seedscv._core.warning import warn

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


def find_layout(tiff: Any, request: ReadRequest) -> Layout:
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
    images = _scene(tiff, request) or images
    first = max(images, key=lambda page: math.prod(_size(page)))
    planes = [page for page in images if not _is_preview(page, first)]
    if any((page.shape, page.dtype) != (first.shape, first.dtype) for page in planes):
        raise UnreadableError(
            f"is a multi-page TIFF ({len(planes)} pages of different sizes or types); "
            "choose one as in --select series=0, or save each page as its own file"
        )
    layout = _arrange(tiff, planes)
    _check_complete(layout.pages + masks, tiff.filehandle.size)
    _check_all_planes(tiff, layout)
    return layout._replace(mask=_mask_for(first, masks) if layout.axes == "YX" else None)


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
    makers = "ndpi", "scn", "bif", "qpi"
    return bool(tiff.pages.first.is_svs) or any(getattr(tiff, f"is_{maker}") for maker in makers)


def _scene(tiff: Any, request: ReadRequest) -> list[Any]:
    """The pages of the series that is asked for, or of an OME-TIFF's first that is no overview."""
    if request.series is not None:
        names = [series.name for series in tiff.series]
        details = [f"{series.name} {series.shape}".strip() for series in tiff.series]
        if pages := _own_pages(tiff.series[request.choose_series(names, details)], tiff):
            return pages
        raise UnreadableError(f"its series {request.series} is in another file; give that one")
    if not tiff.is_ome or len(tiff.series) == 1:
        return []
    areas = [math.prod(_size(series.keyframe)) for series in tiff.series]
    scenes = [n for n, area in enumerate(areas) if area > _PREVIEW_SHARE * max(areas)]
    number = next((n for n in scenes if _own_pages(tiff.series[n], tiff)), None)
    if len(scenes) > 1 and number is not None:
        warn(
            f"holds {len(scenes)} images, of which only series {number} is read; choose another "
            f"as in --select series={max(set(scenes) - {number})}"
        )
    return [] if number is None else _own_pages(tiff.series[number], tiff)


def _own_pages(series: Any, tiff: Any) -> list[Any]:
    return [page.aspage() for page in series.pages if page is not None and page.parent is tiff]


def at_level(tiff: Any, layout: Layout, request: ReadRequest) -> Layout:
    """The same image at the level of its pyramid that is asked for."""
    if not request.level:
        return layout
    levels = tiff.series[layout.series].levels
    pages = _own_pages(levels[request.choose_level(len(levels))], tiff)
    if len(pages) != len(layout.pages):
        raise UnreadableError(f"its level {request.level} has other planes than its image")
    _check_complete(pages, tiff.filehandle.size)
    mask = layout.mask and _mask_for(pages[0], _all_pages(tiff))
    return layout._replace(pages=pages, shape=(*layout.shape[:-2], *_size(pages[0])), mask=mask)


def _mask_for(image: Any, pages: list[Any]) -> Any:
    return next((page for page in pages if page.is_mask and _size(page) == _size(image)), None)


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


def _check_all_planes(tiff: Any, layout: Layout) -> None:
    """Where a stack's planes have no directories, tifffile makes do with those that it finds."""
    series, page, size = tiff.series[layout.series], layout.pages[0], tiff.filehandle.size
    found = math.prod(layout.shape[:-2]) * page.samplesperpixel
    stated = (tiff.imagej_metadata or {}).get("images", 1) if len(tiff.series) == 1 else 1
    if found < stated:
        # A program that saves some slices may copy the description, but leaves no part of another.
        end = max(tag.valueoffset + tag.valuebytecount for tag in page.tags)
        is_cut = len(tiff.pages) == 1 and end <= page.dataoffsets[0] < size - page.nbytes - 1
        if not is_cut:
            warn(f"has {found} of the {stated} planes that it describes; is it truncated?")
    elif len(series.pages) == 1 and series.dataoffset is not None:
        is_cut = series.dataoffset + series.nbytes > size
    else:
        is_cut = series.kind == "ome" and any(part is None for part in series.pages)
    if is_cut:
        raise UnreadableError(
            "truncated: some of its planes, or the files that hold them, are missing; copy it again"
        )


def _check_last_link(tiff: Any) -> None:
    """A stack cut off after its first page would otherwise pass for a single image."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if int.from_bytes(link, "little" if tiff.byteorder == "<" else "big") >= tiff.filehandle.size:
        raise UnreadableError("truncated: it points to a further page that is missing")

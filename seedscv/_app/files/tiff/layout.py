"""Find the pages of a TIFF that make up its image, and the axes along which they are stacked.

Besides its image, a TIFF may hold thumbnails, pyramid levels, masks, a slide's label and further
series. These are told apart by their tags and their sizes. Truncated files are refused here too.

A *series* is one of several images in a file, and a *level* is one resolution of its pyramid. A
*plane* is one 2-D image of a stack, and usually has a *page* (a TIFF directory) of its own. Axes
are written as letters: X, Y, Z, T for time, C for channels, and ? for an unnamed axis.
"""

import math
from typing import Any, NamedTuple

from tifffile import PHOTOMETRIC

from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.kinds import CAMERA_RAW_MESSAGE
from seedscv._core.warning import warn

_DNG_VERSION_TAG = 50706
_CANON_SLICES_TAG = 50752
_MAX_BANDS_SAVED_AS_WIDTH = 16
"""tifffile may save an (H, W, C) array as H pages that are C pixels wide. Pages up to this width
are taken for that, as no real stack is so narrow."""
_MAX_PREVIEW_AREA = 0.25
"""The largest preview, as a share of the image's area. A larger page is an image of its own."""
_AXIS_LETTERS = {"Z": "Z", "T": "T", "C": "C", "S": "C", "Y": "Y", "X": "X"}
"""From tifffile's letters, in which S means samples, to those of `StoredArray.axes`."""


class TiffLayout(NamedTuple):
    """The pages of an image, and the array that they form, not counting the samples of a pixel.

    If there are fewer pages than planes, the other planes must be read through tifffile's series.
    """

    pages: list[Any]
    shape: tuple[int, ...]
    axes: str
    series_number: int
    mask_page: Any = None


def find_layout(tiff: Any, request: ReadRequest) -> TiffLayout:
    """Find the requested series of a `tifffile.TiffFile`, at full resolution."""
    if not tiff.pages:
        raise UnreadableError("truncated or damaged: the TIFF's directory is missing")
    pages = _all_pages(tiff)
    if any(map(_is_camera_raw, pages)):
        raise UnreadableError(CAMERA_RAW_MESSAGE)
    _check_no_missing_page(tiff)
    masks = [page for page in pages if page.is_mask]
    candidates = [page for page in pages if not page.is_mask and not page.is_reduced]
    if not candidates and _is_slide(tiff):  # Some slide scanners mark every page as reduced.
        candidates = [page for page in pages if not page.is_mask]
    if not candidates:
        raise UnreadableError(
            "has only a preview where a TIFF has its image, like a camera's raw file; "
            "export it as a TIFF or PNG"
        )
    candidates = _pages_of_chosen_series(tiff, request) or candidates
    largest = max(candidates, key=_area)
    planes = [page for page in candidates if not _is_preview(page, largest)]
    if any((page.shape, page.dtype) != (largest.shape, largest.dtype) for page in planes):
        raise UnreadableError(
            f"is a multi-page TIFF ({len(planes)} pages of different sizes or types); "
            "choose one as in --select series=0, or save each page as its own file"
        )
    layout = _stack_pages(tiff, planes)
    _check_pixels_within_file(layout.pages + masks, tiff.filehandle.size)
    _check_no_missing_plane(tiff, layout)
    return layout._replace(mask_page=_find_mask(largest, masks) if layout.axes == "YX" else None)


def layout_at_level(tiff: Any, layout: TiffLayout, request: ReadRequest) -> TiffLayout:
    """Return the layout of the requested pyramid level, given that of the full resolution."""
    if not request.level:
        return layout
    levels = tiff.series[layout.series_number].levels
    pages = _pages_in_this_file(levels[request.choose_level(len(levels))], tiff)
    if len(pages) != len(layout.pages):
        raise UnreadableError(f"its level {request.level} has other planes than its image")
    _check_pixels_within_file(pages, tiff.filehandle.size)
    mask_page = layout.mask_page and _find_mask(pages[0], _all_pages(tiff))
    shape = (*layout.shape[:-2], *_size(pages[0]))
    return layout._replace(pages=pages, shape=shape, mask_page=mask_page)


def _all_pages(tiff: Any) -> list[Any]:
    pages = {}
    for page in tiff.pages:
        if page.offset in pages:  # tifffile would follow the loop for ever.
            raise UnreadableError("damaged: its directories form a loop; save it again")
        pages[page.offset] = page.aspage()
    return list(pages.values())


def _size(page: Any) -> tuple[int, int]:
    return page.imagelength, page.imagewidth


def _area(page: Any) -> int:
    return math.prod(_size(page))


def _is_camera_raw(page: Any) -> bool:
    has_raw_tag = _DNG_VERSION_TAG in page.tags or _CANON_SLICES_TAG in page.tags
    return has_raw_tag or bool(page.photometric == PHOTOMETRIC.CFA)


def _is_slide(tiff: Any) -> bool:
    # For Aperio, the page is asked, because newer versions of tifffile only accept a tiled file.
    formats = "ndpi", "scn", "bif", "qpi"
    return bool(tiff.pages.first.is_svs) or any(getattr(tiff, f"is_{name}") for name in formats)


def _pages_of_chosen_series(tiff: Any, request: ReadRequest) -> list[Any]:
    """Return the pages of the requested series, or of an OME-TIFF's first that is not a preview.

    The result is empty if there is no choice to make.
    """
    if request.series is not None:
        names = [series.name for series in tiff.series]
        details = [f"{series.name} {series.shape}".strip() for series in tiff.series]
        if pages := _pages_in_this_file(tiff.series[request.choose_series(names, details)], tiff):
            return pages
        raise UnreadableError(f"its series {request.series} is in another file; give that one")
    if not tiff.is_ome or len(tiff.series) == 1:
        return []
    areas = [_area(series.keyframe) for series in tiff.series]
    images = [number for number, area in enumerate(areas) if area > _MAX_PREVIEW_AREA * max(areas)]
    for number in images:
        if pages := _pages_in_this_file(tiff.series[number], tiff):
            if len(images) > 1:
                warn(
                    f"holds {len(images)} images, of which only series {number} is read; choose "
                    f"another as in --select series={max(set(images) - {number})}"
                )
            return pages
    return []


def _pages_in_this_file(series: Any, tiff: Any) -> list[Any]:
    """List the pages of a series, without those that an OME-TIFF keeps in other files."""
    return [page.aspage() for page in series.pages if page is not None and page.parent is tiff]


def _find_mask(image: Any, pages: list[Any]) -> Any:
    return next((page for page in pages if page.is_mask and _size(page) == _size(image)), None)


def _is_preview(page: Any, image: Any) -> bool:
    """Return whether an unmarked page is a thumbnail, a pyramid level or a label of `image`."""
    if _area(page) >= _area(image):
        return False
    is_small = _area(page) <= _MAX_PREVIEW_AREA * _area(image)
    if _is_slide(image.parent) or (image.is_tiled and is_small):
        return True
    height, width = _size(page)
    full_height, full_width = _size(image)
    has_same_aspect = abs(height * full_width - width * full_height) <= full_height + full_width
    # A pyramid level comes after its image and halves it. A thumbnail before it is smaller still.
    min_reduction = 2 if page.index > image.index else 3
    return has_same_aspect and min_reduction * (width - 1) < full_width


def _stack_pages(tiff: Any, planes: list[Any]) -> TiffLayout:
    """Arrange the pages along the axes in the file's metadata, if that accounts for all of them."""
    first = planes[0]
    page_shape = (first.imagedepth, *_size(first)) if first.imagedepth > 1 else _size(first)
    page_axes = "ZYX"[-len(page_shape) :]
    offsets = [series.keyframe.offset for series in tiff.series]
    number = offsets.index(first.offset) if first.offset in offsets else 0
    series = tiff.series[number]
    page_count = math.prod(series.shape) // max(math.prod(first.shape), 1)
    if offsets[number] != first.offset or page_count < len(planes) or page_count == 1:
        if len(planes) == 1:
            return TiffLayout(planes, page_shape, page_axes, number)
        return TiffLayout(planes, (len(planes), *page_shape), f"?{page_axes}", number)

    if all(page is not None and page.parent is tiff for page in series.pages):
        planes = [page.aspage() for page in series.pages]  # They are now in the series' order.
    stack_shape, stack_axes = _axes_across_pages(series, first)
    if math.prod(stack_shape) != page_count:
        stack_shape, stack_axes = (page_count,), "?"
    shape, axes = (*stack_shape, *page_shape), stack_axes + page_axes
    if series.kind == "shaped" and series.shape == shape and len(shape) == 3:
        # tifffile saved a plain array, whose last axis may hold channels.
        if series.axes in ("YXC", "YXS"):
            axes = "YXC"
        elif axes == "?YX" and shape[2] <= _MAX_BANDS_SAVED_AS_WIDTH < min(shape[:2]):
            axes = "???"
    return TiffLayout(planes, shape, axes, number)


def _axes_across_pages(series: Any, page: Any) -> tuple[tuple[int, ...], str]:
    """Return the lengths and letters of a series' axes that are not within a page, nor 1 long."""
    long_axes = [axis for axis, length in enumerate(series.shape) if length > 1]
    count_within_page = sum(length > 1 for length in page.shape)
    across = long_axes[: len(long_axes) - count_within_page]
    letters = "".join(_AXIS_LETTERS.get(series.axes[axis], "?") for axis in across)
    return tuple(series.shape[axis] for axis in across), letters


def _check_pixels_within_file(pages: list[Any], file_size: int) -> None:
    for page in pages:
        spans = zip(page.dataoffsets, page.databytecounts, strict=False)
        ends = [offset + length for offset, length in spans]
        if not ends or max(ends) > file_size:
            raise UnreadableError(
                f"truncated: its pixels run past the end of its {file_size:,} bytes; copy it again"
            )


def _check_no_missing_plane(tiff: Any, layout: TiffLayout) -> None:
    """Check that all the planes in the metadata exist. tifffile does not report missing ones."""
    series = tiff.series[layout.series_number]
    page = layout.pages[0]
    file_size = tiff.filehandle.size
    found = math.prod(layout.shape[:-2]) * page.samplesperpixel
    stated = (tiff.imagej_metadata or {}).get("images", 1) if len(tiff.series) == 1 else 1
    if found < stated:
        # A program that saves only some slices may copy ImageJ's description. A file that was cut
        # off differs from that by having more pixel data after its only page.
        tags_end = max(tag.valueoffset + tag.valuebytecount for tag in page.tags)
        has_more_pixels = tags_end <= page.dataoffsets[0] < file_size - page.nbytes - 1
        is_truncated = len(tiff.pages) == 1 and has_more_pixels
        if not is_truncated:
            warn(f"has {found} of the {stated} planes that it describes; is it truncated?")
    elif len(series.pages) == 1 and series.dataoffset is not None:
        is_truncated = series.dataoffset + series.nbytes > file_size
    else:
        is_truncated = series.kind == "ome" and any(page is None for page in series.pages)
    if is_truncated:
        raise UnreadableError(
            "truncated: some of its planes, or the files that hold them, are missing; copy it again"
        )


def _check_no_missing_page(tiff: Any) -> None:
    """Refuse a file whose last page links to a further page beyond the end of the file.

    Without this check, a stack that was cut off after one page would be read as a single image.
    """
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if int.from_bytes(link, "little" if tiff.byteorder == "<" else "big") >= tiff.filehandle.size:
        raise UnreadableError("truncated: it points to a further page that is missing")

"""Opens a DICOM file, or one series of a folder, as an array with its voxel size and position.

The header of every file is read, and its 2-D frames are grouped into series. The frames of the
chosen series are sorted by position into volumes, and their positions give the voxel-to-patient
affine. Pixels are decoded only when a window is read, and each frame is then scaled to real values,
such as Hounsfield units.

A `FrameStack` holds the sorted frames as `volumes[time][slice]`, with the vector from one slice to
the next. A slide is a whole-slide microscopy image, which is handed to OpenSlide. A movie is a file
whose frames follow each other in time or angle, and are not slices.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.grid import PixelGrid, grid_from_affine
from seedscv._app.files.interface.picture import MaskedPixels
from seedscv._app.files.interface.request import ReadRequest
from seedscv._app.files.interface.stored import Index, StoredArray
from seedscv._app.files.medical.coordinates import LPS_TO_RAS
from seedscv._app.files.medical.dicom import stacking
from seedscv._app.files.medical.dicom.frames import DicomFile, DicomFrame, read_frames
from seedscv._app.files.medical.dicom.geometry import PixelSpacing, axial_plane
from seedscv._app.files.medical.dicom.pixels import decode_frames
from seedscv._app.files.medical.dicom.stacking import FrameStack, Volumes
from seedscv._app.files.microscopy import slides
from seedscv._core.libraries.installation import extra_command
from seedscv._core.warning import warn


def open_dicom(path: Path, request: ReadRequest) -> StoredArray:
    """Read the headers of a file or a folder, and open the series that `request` selects.

    The array has the axes (T, Z, Y, X), and C if it is in colour. T counts the volumes, whether
    they differ in time, echo or anything else. A movie has no Z, and a slide has only (Y, X, C).
    """
    frames = _choose_series(_read_all_frames(path), request)
    # A slide's label or thumbnail is a single frame, which can be read by itself as a picture.
    is_single_frame = len(frames) == 1 and frames[0].file.n_frames == 1
    if frames[0].file.slide_width is not None and not is_single_frame:
        return _open_slide(path, frames, request)
    request.check_level(1)
    stack = stacking.stack_frames(frames)
    if description := stacking.describe_volumes(stack.volumes):
        warn(f"--select time=N chooses among its {len(stack.volumes)} volumes ({description})")
    first = stack.volumes[0][0]
    apply_palette = first.file.palette_type is not None and not request.indices
    channels = 3 if apply_palette else first.file.channels
    dtype = np.result_type(*{_pixel_type(frame, apply_palette) for frame in frames})
    lengths = {"T": len(stack.volumes), "Z": len(stack.volumes[0])}
    if first.file.is_movie and lengths["Z"] == 1:
        del lengths["Z"]
    elif lengths["T"] == 1:
        del lengths["T"]
    lengths["Y"], lengths["X"] = first.shape
    if channels > 1:
        lengths["C"] = channels
    axes = "".join(lengths)
    return StoredArray(
        path,
        tuple(lengths.values()),
        dtype,
        axes,
        partial(_read_window, path, stack.volumes, axes, dtype, apply_palette),
        in_windows=False,
        grid=_build_grid(stack),
    )


@contextmanager
def _naming_file_of_folder(file: Path, source: Path) -> Iterator[None]:
    """If the user's `source` is a folder, make an error say which of its files is at fault."""
    try:
        yield
    except UnreadableError as error:
        if file == source:
            raise
        raise UnreadableError(f"its {file.name} {error}") from error


def _read_all_frames(path: Path) -> list[DicomFrame]:
    frames = []
    without_image = []
    for file in kinds.dicom_files(path) if path.is_dir() else [path]:
        with _naming_file_of_folder(file, path):
            found = read_frames(file)
        frames += found
        if not found:
            without_image.append(file.name)
    if not frames:
        raise UnreadableError(
            "holds no image, but other DICOM data, such as a report, a plan, contours or an index; "
            "give the folder or the file of the images"
        )
    if without_image:
        count = len(without_image)
        warn(f"passed over {count} DICOM file(s) without an image, such as {without_image[0]}")
    return frames


def _choose_series(frames: list[DicomFrame], request: ReadRequest) -> list[DicomFrame]:
    """Return the frames of the requested series, or of the only one."""
    # Multi-frame files of one series, such as one for each time point, are read together if they
    # are all that there is. Otherwise each of them can be selected as a series.
    groups = stacking.group_into_series(frames, join_files=request.series is None)
    if len(groups) > 1:
        groups = stacking.group_into_series(frames, join_files=False)
    names = [group[0].file.series_uid for group in groups]
    return groups[request.choose_series(names, list(map(_describe_series, groups)))]


def _describe_series(frames: list[DicomFrame]) -> str:
    first = frames[0]
    height, width = first.shape
    content = f"{len(frames)} slices of {width}×{height}"
    if first.file.slide_width is not None:
        content = "a whole slide"
    parts = content, first.file.description, first.file.series_uid, first.stack
    return ", ".join(filter(None, parts))


def _open_slide(path: Path, frames: list[DicomFrame], request: ReadRequest) -> StoredArray:
    """Open a slide through its largest level. OpenSlide finds the other levels in the folder."""
    largest = max((frame.file for frame in frames), key=lambda file: file.slide_width or 0)
    if not slides.has_openslide():
        raise UnreadableError(
            "is a DICOM slide, which only OpenSlide can read. Install seedscv with its 'large' "
            f"extra: {extra_command('large')}"
        )
    slide = slides.open_slide(largest.path, replace(request, series=None))
    if slide is None:
        raise UnreadableError(
            "is a DICOM slide of a kind that OpenSlide cannot read, such as fluorescence; convert "
            "it with bioformats2raw"
        )
    return replace(slide, path=path)


def _pixel_type(frame: DicomFrame, apply_palette: bool) -> np.dtype[Any]:
    file = frame.file
    if apply_palette and file.palette_type is not None:
        return file.palette_type
    return frame.scaling.result_type(file.stored_type, file.bits_stored)


def _build_grid(stack: FrameStack) -> PixelGrid:
    """Build the grid of a stack. It has a size only along the axes for which the files give one."""
    first = stack.volumes[0][0]
    n_slices = len(stack.volumes[0])
    if first.plane is None and first.pixel_spacing is None:
        return PixelGrid()
    plane = first.plane or axial_plane()
    pixel_spacing = first.pixel_spacing or PixelSpacing(1, 1)
    slice_step = stack.slice_step
    if slice_step is None:
        slice_step = (first.file.slice_spacing or 1) * plane.normal
    affine = np.eye(4)
    affine[:3, 0] = pixel_spacing.between_columns * plane.along_row
    affine[:3, 1] = pixel_spacing.between_rows * plane.along_column
    affine[:3, 2] = slice_step
    affine[:3, 3] = plane.origin
    sized_axes = "XY" if first.pixel_spacing else ""
    if stack.slice_step is not None or first.file.slice_spacing or _is_single_image(stack):
        sized_axes += "Z"
    grid = grid_from_affine(LPS_TO_RAS @ affine, sized_axes)
    # Viewers put a single file without a position at the origin, and labels must lie on it there.
    is_one_file = all(frame.file is first.file for frame in stack.volumes[0])
    if stack.slice_step is None and n_slices > 1 and (first.file.is_mosaic or not is_one_file):
        grid = replace(grid, affine=None)
    if pixel_spacing.is_at_detector:
        height, width = pixel_spacing.between_rows, pixel_spacing.between_columns
        reason = (
            f"its pixel size of {height:g} by {width:g} mm was measured at the X-ray detector, "
            "where the patient appears magnified"
        )
        grid = replace(grid, not_physical=reason)
    return grid


def _is_single_image(stack: FrameStack) -> bool:
    """Whether this is one slice. It gets a nominal thickness, so that its labels are 3-D too."""
    return len(stack.volumes[0]) == 1 and not stack.volumes[0][0].file.is_movie


def _read_window(
    source: Path,
    volumes: Volumes,
    axes: str,
    dtype: np.dtype[Any],
    apply_palette: bool,
    index: Index,
) -> MaskedPixels:
    """Decode each file that the window needs once, and scale each of its frames separately."""
    window = dict(zip(axes, index, strict=True))
    everything = slice(None)
    selected = [v[window.get("Z", everything)] for v in volumes[window.get("T", everything)]]
    by_file: dict[DicomFile, list[tuple[int, int]]] = defaultdict(list)
    for time, depth in np.ndindex(len(selected), len(selected[0])):
        by_file[selected[time][depth].file].append((time, depth))
    shape = tuple(part.stop - part.start for part in index)
    pixels = np.empty(shape, dtype)
    as_volumes = pixels.reshape(len(selected), len(selected[0]), *shape[axes.index("Y") :])
    for file, positions in by_file.items():
        with _naming_file_of_folder(file.path, source):
            decoded = decode_frames(file, apply_palette)
        for time, depth in positions:
            frame = selected[time][depth]
            values = decoded[frame.number][frame.window][window["Y"], window["X"]]
            as_volumes[time, depth] = frame.scaling.apply(values)
    return MaskedPixels(pixels)

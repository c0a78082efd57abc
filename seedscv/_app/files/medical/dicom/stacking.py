"""Sort DICOM frames into series, and a series into volumes on a regular grid.

Frames are sorted by their position along the slice normal. If several share each position, the
series holds several volumes, such as time points or echoes. Each volume then takes the frames whose
*contrast* attributes agree, such as the echo time and the b-value. Where those are equal too, it
takes them in order of acquisition.

ITK's series reader is not used, because it silently casts all slices to the first one's type,
closes gaps, and straightens a tilted gantry.
"""

from collections import defaultdict, deque
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.medical.dicom.frames import DicomFrame
from seedscv._core.warning import warn

_MAX_POSITION_ERROR = 0.1
"""The fraction of a step by which a slice may be off the regular grid. Scanners round positions."""
_SAME_POSITION_MILLIMETRES = 1e-3
"""Frames that are no further apart than this along the normal are at the same position."""

_SAME_DIRECTION_TOLERANCE = 1e-3
"""The largest difference between direction cosines, or pixel sizes in mm, within one series."""
_MAX_DESCRIBED_VOLUMES = 8
"""How many volumes a message lists."""

Volumes = list[list[DicomFrame]]
"""The frames of a series, indexed by volume and then by slice."""


class FrameStack(NamedTuple):
    """The frames of one series, in the order in which they fill an array."""

    volumes: Volumes
    slice_step: Any
    """The LPS vector in millimetres from one slice to the next, or None if there is none."""


def group_into_series(frames: list[DicomFrame], join_files: bool) -> list[list[DicomFrame]]:
    """Group the frames that can be stacked, and drop those of duplicated files.

    One Series Instance UID can give several groups: a scout view, for example, may share it. Each
    multi-frame image is a group of its own, unless `join_files` is true and it has positions.
    """
    groups: list[list[DicomFrame]] = []
    candidates: dict[Any, list[list[DicomFrame]]] = defaultdict(list)
    for frame in _without_duplicates(sorted(frames, key=_listing_order)):
        file = frame.file
        stands_alone = file.n_frames > 1 and not (join_files and _is_slice_with_position(frame))
        image = (file.concatenation_uid or file.path) if stands_alone else None
        layout = frame.shape, file.channels, file.palette_type
        if file.slide_width is not None:  # All the levels of a slide's pyramid are one series.
            similar = candidates[file.series_uid, "slide"]
        else:
            similar = candidates[file.series_uid, image, frame.stack, layout]
        for group in reversed(similar):
            if file.slide_width is not None or _has_same_pixel_grid(frame, group[0]):
                group.append(frame)
                break
        else:
            groups.append([frame])
            similar.append(groups[-1])
    return groups


def _is_slice_with_position(frame: DicomFrame) -> bool:
    return frame.file.has_frame_positions and frame.plane is not None


def _listing_order(frame: DicomFrame) -> tuple[Any, ...]:
    return (
        frame.file.series_number,
        kinds.natural_sort_key(frame.file.series_uid),
        kinds.natural_sort_key(frame.stack),
        frame.contrast["time point"],
        frame.instance_number,
        frame.acquisition_order if frame.file.n_frames == 1 else (),
    )


def _without_duplicates(frames: list[DicomFrame]) -> list[DicomFrame]:
    """Drop the frames of copied files. Some anonymisers reuse UIDs, so all else must match too."""
    unique: dict[Any, DicomFrame] = {}
    for frame in frames:
        key: Any = frame
        if frame.file.instance_uid and frame.plane is not None:
            file = frame.file
            identity = file.instance_uid, file.series_uid, frame.number, frame.shape
            key = (identity, *map(tuple, frame.plane), _order_at_one_position(frame))
        unique.setdefault(key, frame)
    return list(unique.values())


def _has_same_pixel_grid(first: DicomFrame, second: DicomFrame) -> bool:
    """Whether two frames are parallel and have the same pixel size, as far as they state these."""
    pairs: list[tuple[Any, Any]] = []
    if first.pixel_spacing and second.pixel_spacing:
        pairs.append((first.pixel_spacing[:2], second.pixel_spacing[:2]))
    if first.plane and second.plane:
        pairs.append((first.plane.along_row, second.plane.along_row))
        pairs.append((first.plane.along_column, second.plane.along_column))
    return all(np.abs(np.subtract(*pair)).max() <= _SAME_DIRECTION_TOLERANCE for pair in pairs)


def stack_frames(frames: list[DicomFrame]) -> FrameStack:
    """Arrange the frames of one series, or refuse them if they do not fill a regular grid."""
    planes = [frame.plane for frame in frames if frame.plane and frame.file.has_frame_positions]
    if len(planes) < len(frames):
        if frames[0].file.is_movie:
            return FrameStack([[frame] for frame in frames], None)
        return FrameStack(_stack_without_positions(frames), None)
    heights = np.array([plane.origin for plane in planes]) @ planes[0].normal
    order = np.argsort(heights, kind="stable")
    boundaries = np.flatnonzero(np.diff(heights[order]) > _SAME_POSITION_MILLIMETRES) + 1
    by_position = [[frames[n] for n in sorted(part)] for part in np.split(order, boundaries)]
    volumes = _split_into_volumes(by_position)
    if _is_one_file_in_descending_order(volumes[0]):
        # Keep the file's own order, so that an array of labels matches its array of pixels.
        volumes = [volume[::-1] for volume in volumes]
    return FrameStack(volumes, _regular_step(volumes, planes[0].normal))


def _stack_without_positions(frames: list[DicomFrame]) -> Volumes:
    """Keep the frames in their listed order, but separate mosaics and differing contrasts."""
    if len(frames) > 1 and frames[0].file.n_frames == 1 and not frames[0].file.is_mosaic:
        warn("its slices state no positions, so they are taken in the order of their numbers")
    volumes = defaultdict(list)
    for frame in frames:
        mosaic = frame.file.path if frame.file.is_mosaic else None
        volumes[mosaic, *frame.contrast.values()].append(frame)
    lengths = {len(volume) for volume in volumes.values()}
    # If the groups are no volumes of one depth, the attributes only vary from slice to slice.
    return list(volumes.values()) if len(lengths) == 1 and lengths != {1} else [frames]


def _is_one_file_in_descending_order(volume: list[DicomFrame]) -> bool:
    return all(
        lower.file is upper.file and lower.number > upper.number
        for lower, upper in pairwise(volume)
    )


def _split_into_volumes(by_position: list[list[DicomFrame]]) -> Volumes:
    """Give each volume one frame from every position."""
    n_volumes = len(by_position[0])
    if any(len(frames) != n_volumes for frames in by_position):
        raise UnreadableError(
            "has more slices at some positions than at others, so some are missing or do not "
            "belong; copy it again, or convert it with dcm2niix"
        )
    by_position = [sorted(frames, key=_order_at_one_position) for frames in by_position]
    if len(by_position) > 1:
        _check_order_is_stated(by_position[0])
    names = _distinguishing_contrasts(by_position)

    def contrast_of(frame: DicomFrame) -> tuple[Any, ...]:
        return tuple(frame.contrast[name] for name in names)

    volumes: Volumes = [[] for _ in range(n_volumes)]
    for frames in by_position:
        queues: dict[Any, deque[DicomFrame]] = defaultdict(deque)
        for frame in frames:
            queues[contrast_of(frame)].append(frame)
        for volume, first_slice in zip(volumes, by_position[0], strict=True):
            queue = queues[contrast_of(first_slice)]
            if not queue:
                raise UnreadableError(
                    f"lacks some slices of the volume with {_describe(first_slice, names)}; copy "
                    "it again, or convert it with dcm2niix"
                )
            volume.append(queue.popleft())
    return volumes


def _order_at_one_position(frame: DicomFrame) -> tuple[Any, ...]:
    contrast = tuple(frame.contrast.values())
    return frame.acquisition_order, frame.instance_number, contrast, frame.number


def _check_order_is_stated(frames: list[DicomFrame]) -> None:
    """Refuse single-frame files at one position that differ only in their names."""
    for first, second in pairwise(frames):
        is_tie = _order_at_one_position(first) == _order_at_one_position(second)
        if is_tie and first.file.n_frames == 1 and not first.file.is_mosaic:
            raise UnreadableError(
                f"its {first.file.path.name} and {second.file.path.name} lie at one position, and "
                "nothing tells which volume each belongs to; put each volume in its own folder"
            )


def _distinguishing_contrasts(by_position: list[list[DicomFrame]]) -> list[str]:
    """Name the contrast attributes that tell the volumes apart.

    One that takes more values than there are volumes varies from slice to slice, and is left out.
    """
    n_volumes = len(by_position[0])
    return [
        name
        for name in by_position[0][0].contrast
        if 1 < len({f.contrast[name] for frames in by_position for f in frames}) <= n_volumes
    ]


def describe_volumes(volumes: Volumes) -> str:
    """List what each volume shows. The result is empty if they differ only in time."""
    first_slices = [volume[0] for volume in volumes]
    names = _distinguishing_contrasts([first_slices])
    if set(names) <= {"time point"}:
        return ""
    entries = [f"{n}: {_describe(frame, names)}" for n, frame in enumerate(first_slices)]
    if len(entries) > _MAX_DESCRIBED_VOLUMES:
        entries[_MAX_DESCRIBED_VOLUMES:] = ["..."]
    return "; ".join(entries)


def _describe(frame: DicomFrame, contrast_names: list[str]) -> str:
    parts = []
    for name in contrast_names:
        value = frame.contrast[name]
        text = value if isinstance(value, str) else " ".join(f"{number:g}" for number in value)
        parts.append(f"{name} {text}" if text else f"no {name}")
    return ", ".join(parts)


def _regular_step(volumes: Volumes, normal: Any) -> Any:
    """Return the vector between neighbouring slices, after checking that it is always the same.

    It need not be parallel to the `normal`: a tilted gantry gives a sheared grid.
    """
    origins = np.array([[frame.plane.origin for frame in v if frame.plane] for v in volumes])
    n_slices = origins.shape[1]
    if n_slices == 1:
        return None
    step = (origins[0, -1] - origins[0, 0]) / (n_slices - 1)
    regular = origins[0, 0] + np.arange(n_slices)[:, None] * step
    if np.linalg.norm(origins - regular, axis=2).max() > _MAX_POSITION_ERROR * np.linalg.norm(step):
        distances = np.abs(np.diff(origins[0] @ normal))
        raise UnreadableError(
            f"its slices are unevenly spaced, {distances.min():.4g} to {distances.max():.4g} mm "
            "apart, so some are missing or the thickness changes; copy it again, or resample it "
            "with dcm2niix or 3D Slicer"
        )
    return step

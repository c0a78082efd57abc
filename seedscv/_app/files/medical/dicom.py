"""A folder of DICOM slices as one volume, ordered and placed by the slices' own positions.

ITK's series reader casts all slices to the first one's type, closes gaps, and squares up a tilted
gantry, all in silence. So it reads one file at a time, and they are stacked here.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files import kinds
from seedscv._app.files.errors import UnreadableError
from seedscv._app.files.interface.grid import Grid, placed
from seedscv._app.files.interface.picture import Picture, stacked
from seedscv._app.files.interface.request import Request
from seedscv._app.files.interface.stored import Index, Stored
from seedscv._app.files.medical import itk
from seedscv._app.files.medical.itk import Header
from seedscv._core.warning import warn

_STRAY = 0.1
"""The share of a step by which a slice may be off an even grid. Scanners round positions."""
_SAME_PLACE = 1e-3
"""Millimetres."""


def open_series(folder: Path, request: Request) -> Stored:
    """Read the header of every slice in the one series of a folder, or in that asked for."""
    found = _series_among(_headers_in(folder))
    names = [slices[0].tags.get("series", "") for slices in found]
    slices = found[request.series_among(names, list(map(_describe, found)))]
    request.level_among(1)
    first = slices[0]
    if len(slices) == 1:
        return itk.open_with_itk(first.path, itk.DICOM)
    if all("position" in one.tags for one in slices):
        table, affine = _by_position(slices)
        grid = placed(affine, "ZYX")
    else:
        warn("its slices state no positions, so they are taken in the order of their numbers")
        table, flat = np.array([slices]), placed(first.affine, "YX")
        grid = Grid(flat.spacing, flat.units) if "pixel spacing" in first.tags else Grid()
    bands = (first.channels,) * (first.channels > 1)
    return Stored(
        folder,
        (*table.shape, first.size[1], first.size[0], *bands),
        np.result_type(*{one.dtype for one in slices}),
        "TZYX" + "C" * len(bands),
        partial(_decode, table),
        in_windows=False,
        grid=grid,
    )


def _headers_in(folder: Path) -> list[Header]:
    headers, others = [], []
    for path in kinds.dicom_files(folder):
        try:
            headers.append(itk.read_header(path, itk.DICOM))
        except RuntimeError:
            others.append(path)
    classes = {header.tags.get("class", "").encode() for header in headers} - {b""}
    for path in others:  # A report or a plan is of another class than the images.
        start = itk.start_of(path)
        if not headers or len(start) < itk.START_BYTES or any(name in start for name in classes):
            raise UnreadableError(
                f"its {path.name} is truncated, damaged or no image; copy it again"
            )
    if others:
        warn(f"passed over {len(others)} DICOM file(s) without an image, such as {others[0].name}")
    return headers


def _series_among(headers: list[Header]) -> list[list[Header]]:
    """Group the slices that can be stacked. A scout view may share its series' identifier."""
    found: list[list[Header]] = []
    seen = set()
    for one in sorted(headers, key=_as_acquired):
        copy = (*one.tags.values(), *one.affine.flat)
        if "instance" in one.tags and "position" in one.tags and copy in seen:
            continue
        seen.add(copy)
        if (series := next((s for s in reversed(found) if _stacks_on(one, s[0])), None)) is None:
            found.append([one])
        else:
            series.append(one)
    return found


def _as_acquired(header: Header) -> tuple[Any, ...]:
    keys = "series number", "series", "time point", "number", "acquisition"
    return tuple(kinds.in_natural_order(header.tags.get(key, "")) for key in keys)


def _stacks_on(one: Header, other: Header) -> bool:
    kind, other_kind = ((h.tags.get("series"), h.size, h.channels) for h in (one, other))
    is_parallel = np.allclose(one.affine[:3, :2], other.affine[:3, :2], atol=_SAME_PLACE)
    return kind == other_kind and one.size[2] == 1 and is_parallel


def _describe(slices: list[Header]) -> str:
    (width, height, frames), tags = slices[0].size, slices[0].tags
    words = filter(None, map(tags.get, ("modality", "description", "series")))
    return ", ".join([f"{frames * len(slices)} slices of {width}×{height}", *words])


def _by_position(slices: list[Header]) -> tuple[Any, Any]:
    """The slices as a (T, Z) table, and the affine of the volume."""
    affine = slices[0].affine.copy()
    normal = np.cross(affine[:3, 0], affine[:3, 1])
    origins = np.array([one.affine[:3, 3] for one in slices])
    heights = origins @ (normal / np.linalg.norm(normal))
    order = np.argsort(heights)
    layers = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1)
    if len({len(layer) for layer in layers}) > 1:
        raise UnreadableError(
            "has more slices at some positions than at others, so some are missing or do not belong"
        )
    numbers = np.sort(layers).T  # Those at one position follow each other in time.
    if len(layers) > 1:
        step = (origins[numbers[0, -1]] - origins[numbers[0, 0]]) / (len(layers) - 1)
        even = origins[numbers[0, 0]] + np.arange(len(layers))[:, None] * step
        if np.linalg.norm(origins[numbers] - even, axis=2).max() > _STRAY * np.linalg.norm(step):
            gaps = np.diff(heights[numbers[0]])
            raise UnreadableError(
                f"its slices are unevenly spaced, {gaps.min():.4g} to {gaps.max():.4g} mm apart, "
                "so some are missing or the thickness changes; copy it again, or resample it"
            )
        affine[:3, 2], affine[:3, 3] = step, origins[numbers[0, 0]]
    return np.array(slices)[numbers], affine


def _decode(table: Any, index: Index) -> Picture:
    def plane(header: Header) -> Picture:
        try:
            return Picture(header.read()[0][index[2:]])
        except RuntimeError as error:
            raise UnreadableError(f"its {header.path.name} cannot be decoded ({error})") from error

    chosen = table[index[:2]]
    return stacked(map(plane, chosen.flat), chosen.shape)

"""Outlines in longitude and latitude, cut at the antimeridian and opened at the poles."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seedscv._regions.outlines import Geometry, Outlines, as_geometry, trace
from seedscv._regions.runs import Floats, Ints

_LONGEST_STEP = 16
"""Pixels between vertices on a straight edge: fewer follow its curve better, in a larger file."""
_WIDEST_STEP = 2.0
"""Degrees of longitude. Where a step spans more, as near a pole, every pixel corner is kept."""
_DECIMALS = 10
"""A hundredth of a millimetre; further digits only fill the file."""


def outlines_on_globe(
    labels: ArrayLike, start_label: int, locate: Callable[[Ints], Floats]
) -> Iterator[tuple[int, Geometry]]:
    """Each label and its geometry. `locate` gives the longitude and latitude of pixel corners."""
    for longest_step in (_LONGEST_STEP, 1):
        outlines = trace(labels, start_label, longest_step)
        degrees = locate(outlines.nodes).round(_DECIMALS)
        spans = _spans_of_steps(outlines, degrees[:, 0])
        if (np.minimum(spans, 360 - spans) <= _WIDEST_STEP).all():
            break
    if (abs(degrees[:, 1]) > 180).any() or (abs(degrees[:, 0]) > 720).any():
        raise ValueError(
            "the image's coordinate system is in degrees, but its transform is not; correct the "
            "georeferencing, or use seedscv.polygons()"
        )
    # Grids with their first row centred on a pole overhang it by half a pixel.
    degrees[:, 1] = degrees[:, 1].clip(-90, 90)
    is_astray = (abs(degrees[:, 0]) > 180) | (abs(degrees[:, 1]) == 90)
    places = np.flatnonzero(is_astray[outlines.path] | (spans > 180))
    to_cut = set(outlines.ring_labels[outlines.ring_ends.searchsorted(places, "right")].tolist())
    for label, geometry in outlines.geometries(degrees):
        yield label, _cut(geometry) if label in to_cut else geometry


def _spans_of_steps(outlines: Outlines, longitudes: Floats) -> Floats:
    spans: Floats = abs(np.diff(longitudes[outlines.path], append=0))
    spans[outlines.ring_ends - 1] = 0
    return spans


def _cut(geometry: Geometry) -> Geometry:
    import shapely

    is_single = geometry["type"] == "Polygon"
    pieces = [
        _enclosed(shell).difference(shapely.union_all([_enclosed(hole) for hole in holes]))
        for shell, *holes in ([geometry["coordinates"]] if is_single else geometry["coordinates"])
    ]
    # Pieces at the two sides of a map of the whole Earth may now touch.
    parts = map(shapely.geometry.polygon.orient, _polygons_in(shapely.union_all(pieces)))
    return as_geometry([shapely.geometry.mapping(part)["coordinates"] for part in parts])


def _enclosed(ring: list[tuple[float, float]]) -> Any:
    """What a ring encloses, as a shapely geometry between 180° west and 180° east."""
    import shapely

    points = _opened_at_poles(ring[:-1])
    longitudes, latitudes = np.array([*points, points[0]]).T
    longitudes = np.unwrap(longitudes, period=360).round(_DECIMALS)
    points = list(zip(longitudes, latitudes, strict=True))
    if abs(longitudes[-1] - longitudes[0]) > 180:  # It goes round a pole.
        pole = math.copysign(90, latitudes.mean())
        points += [(longitudes[-1], pole), (longitudes[0], pole)]
    area = shapely.union_all(_polygons_in(shapely.make_valid(shapely.Polygon(points))))
    first, last = (round(value / 360) for value in (longitudes.min(), longitudes.max()))
    parts = []
    for shift in range(360 * first, 360 * last + 1, 360):
        part = area.intersection(shapely.box(shift - 180, -90, shift + 180, 90))
        moved = shapely.transform(part, lambda xy, by=shift: (xy - (by, 0)).round(_DECIMALS))
        parts += _polygons_in(shapely.make_valid(moved))
    return shapely.union_all(parts)


def _opened_at_poles(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Start nearest a pole, and make a lone vertex on one the line that it is on this map."""
    opened = []
    for place, point in enumerate(points):
        before, after = points[place - 1], points[(place + 1) % len(points)]
        if abs(point[1]) == 90 and point[1] not in (before[1], after[1]):
            opened += [(before[0], point[1]), (after[0], point[1])]
        else:
            opened.append(point)
    # From there, the way to the pole crosses no other part of the ring.
    start = max(range(len(opened)), key=lambda place: abs(opened[place][1]))
    return opened[start:] + opened[:start]


def _polygons_in(geometry: Any) -> list[Any]:
    import shapely

    return [part for part in shapely.get_parts(shapely.get_parts(geometry)) if part.area > 0]

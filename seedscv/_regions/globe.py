"""Converts the outlines of regions to polygons in longitude and latitude, for GeoJSON.

GeoJSON (RFC 7946) treats these coordinates as a flat map. A polygon that crosses the antimeridian,
at 180°, is therefore cut in two. A polygon that contains a pole is closed along the top or bottom
edge of the map. Only polygons that need such repairs go through shapely.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seedscv._regions.outlines import Geometry, Outlines, as_geometry, trace_outlines
from seedscv._regions.runs import Float64s, Int64s

_Ring = list[tuple[float, float]]

_MAX_EDGE_PIXELS = 16
"""The longest straight edge, in pixels. Shorter edges curve more exactly, in a larger file."""
_MAX_EDGE_DEGREES = 2.0
"""If an edge spans more longitude than this, as near a pole, all pixel corners become vertices."""
_MAX_PLAUSIBLE_LATITUDE = 180
"""In degrees. A larger latitude shows that the transform is in another unit, such as metres. The
limit is well above 90°, because a valid grid may overhang a pole, and is then clipped to it."""
_MAX_PLAUSIBLE_LONGITUDE = 720
"""In degrees. This limit is two turns, because some valid grids run from 0° to 360° or beyond."""
_DECIMALS = 10
"""Decimals of a degree that are kept. The last is a hundredth of a millimetre."""


def outlines_on_globe(
    labels: ArrayLike, start_label: int, to_degrees: Callable[[Int64s], Float64s]
) -> Iterator[tuple[int, Geometry]]:
    """Yield each label with its GeoJSON geometry in longitude and latitude.

    `to_degrees` maps the (N, 2) x and y of pixel corners to (N, 2) longitudes and latitudes.
    """
    # The outlines are traced a second time, with edges of one pixel, if an edge spans too much.
    for max_edge_pixels in (_MAX_EDGE_PIXELS, 1):
        outlines = trace_outlines(labels, start_label, max_edge_pixels)
        degrees = to_degrees(outlines.nodes).round(_DECIMALS)
        spans = _longitude_spans(outlines, degrees[:, 0])
        # An edge across the antimeridian seems to span nearly 360°, so take the shorter way round.
        if (np.minimum(spans, 360 - spans) <= _MAX_EDGE_DEGREES).all():
            break
    longitudes, latitudes = degrees.T
    if (abs(degrees) > (_MAX_PLAUSIBLE_LONGITUDE, _MAX_PLAUSIBLE_LATITUDE)).any():
        raise ValueError(
            "the image's coordinate system is in degrees, but its transform is not; correct the "
            "georeferencing, or use seedscv.polygons()"
        )
    # A grid whose first row is centred on a pole overhangs it by half a pixel.
    latitudes.clip(-90, 90, out=latitudes)

    is_off_map_or_polar = (abs(longitudes) > 180) | (abs(latitudes) == 90)
    crosses_antimeridian = spans > 180
    path_indices = np.flatnonzero(is_off_map_or_polar[outlines.path] | crosses_antimeridian)
    rings_to_repair = outlines.ring_ends.searchsorted(path_indices, "right")
    labels_to_repair = set(outlines.ring_labels[rings_to_repair].tolist())
    for label, geometry in outlines.geometries(degrees):
        yield label, _fit_to_map(geometry) if label in labels_to_repair else geometry


def _longitude_spans(outlines: Outlines, longitudes: Float64s) -> Float64s:
    """Return the change in longitude from each vertex of the path to the next one in its ring."""
    spans: Float64s = abs(np.diff(longitudes[outlines.path], append=0))
    spans[outlines.ring_ends - 1] = 0
    return spans


def _fit_to_map(geometry: Geometry) -> Geometry:
    """Return a geometry cut at the antimeridian and closed at the poles."""
    import shapely

    coordinates = geometry["coordinates"]
    polygons = [coordinates] if geometry["type"] == "Polygon" else coordinates
    areas = []
    for exterior, *holes in polygons:
        hole_area = shapely.union_all([_enclosed_area(hole) for hole in holes])
        areas.append(_enclosed_area(exterior).difference(hole_area))
    # Parts from the two sides of an image of the whole Earth may now touch, so they are united.
    parts = map(shapely.geometry.polygon.orient, _polygons_in(shapely.union_all(areas)))
    return as_geometry([shapely.geometry.mapping(part)["coordinates"] for part in parts])


def _enclosed_area(ring: _Ring) -> Any:
    """Return the inside of a closed ring, as a shapely geometry between 180° west and 180° east."""
    import shapely

    points = _start_nearest_pole(_widen_polar_vertices(ring[:-1]))
    longitudes, latitudes = np.array([*points, points[0]]).T
    longitudes = np.unwrap(longitudes, period=360).round(_DECIMALS)
    points = list(zip(longitudes, latitudes, strict=True))
    # After unwrapping, a ring around a pole ends a whole turn from where it began.
    encircles_pole = abs(longitudes[-1] - longitudes[0]) > 180
    if encircles_pole:
        pole = math.copysign(90, latitudes.mean())
        points += [(longitudes[-1], pole), (longitudes[0], pole)]
    area = shapely.union_all(_polygons_in(shapely.make_valid(shapely.Polygon(points))))

    # The unwrapped area may span several turns of longitude. Shift each turn onto the map.
    parts = []
    for turn in range(round(longitudes.min() / 360), round(longitudes.max() / 360) + 1):
        shift = 360 * turn
        part = area.intersection(shapely.box(shift - 180, -90, shift + 180, 90))
        shifted = shapely.transform(part, lambda xy, by=shift: (xy - (by, 0)).round(_DECIMALS))
        parts += _polygons_in(shapely.make_valid(shifted))
    return shapely.union_all(parts)


def _widen_polar_vertices(points: _Ring) -> _Ring:
    """Replace each lone vertex on a pole by a line between the longitudes of its two neighbours.

    On a map of longitude and latitude, a pole is a line and not a point.
    """
    widened = []
    for index, point in enumerate(points):
        before = points[index - 1]
        after = points[(index + 1) % len(points)]
        latitude = point[1]
        if abs(latitude) == 90 and latitude not in (before[1], after[1]):
            widened += [(before[0], latitude), (after[0], latitude)]
        else:
            widened.append(point)
    return widened


def _start_nearest_pole(points: _Ring) -> _Ring:
    """Rotate a ring so that a line from its first point to the pole crosses none of its edges."""
    start = max(range(len(points)), key=lambda index: abs(points[index][1]))
    return points[start:] + points[:start]


def _polygons_in(geometry: Any) -> list[Any]:
    """Return the polygons in a shapely geometry or collection, without any lines or points."""
    import shapely

    # A collection may hold multipolygons, so it is taken apart twice.
    return [part for part in shapely.get_parts(shapely.get_parts(geometry)) if part.area > 0]

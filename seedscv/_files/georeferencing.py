"""Where an image lies on the map, carried from a GeoTIFF to its labels."""

from typing import Any

Tags = dict[int, Any]
"""The values of TIFF tags, by their codes."""

NO_DATA_TAG = 42113
_SCALE, _TIE_POINTS, _MATRIX, _KEYS = 33550, 33922, 34264, 34735
_NAMES_AND_TYPES = {
    274: ("Orientation", "H"),
    _SCALE: ("ModelPixelScale", "d"),
    _TIE_POINTS: ("ModelTiepoint", "d"),
    _MATRIX: ("ModelTransformation", "d"),
    _KEYS: ("GeoKeyDirectory", "H"),
    34736: ("GeoDoubleParams", "d"),
    34737: ("GeoAsciiParams", "s"),
    50844: ("RPCCoefficient", "d"),
}
_RASTER_TYPE_KEY, _GEOGRAPHIC_KEY, _PROJECTED_KEY, _MODEL_TYPE_KEY = 1025, 2048, 3072, 1024
_PIXEL_IS_POINT, _PROJECTED_MODEL, _USER_DEFINED = 2, 1, 32767


def placing_tags(page: Any) -> Tags:
    """The tags of a tifffile page that say where its pixels lie."""
    tags: Tags = {}
    for code, (_, kind) in _NAMES_AND_TYPES.items():
        if (tag := page.tags.get(code)) is None:
            continue
        if kind == "s":  # As stored: keys point into this text, and tifffile would strip it.
            page.parent.filehandle.seek(tag.valueoffset)
            tags[code] = page.parent.filehandle.read(tag.count)
        else:
            values = tag.value if hasattr(tag.value, "__len__") else [tag.value]
            tags[code] = [(int if kind == "H" else float)(value) for value in values]
    return tags


def as_tiff_tags(tags: Tags) -> list[tuple[int, str, int, Any, bool]]:
    """The tags as tifffile's `extratags`."""
    return [
        (code, _NAMES_AND_TYPES[code][1], len(value), value, True) for code, value in tags.items()
    ]


def as_zarr_attributes(tags: Tags) -> dict[str, Any]:
    """All the tags by name, and the EPSG code and the affine transform if they give those."""
    if not tags:
        return {}
    named = {
        _NAMES_AND_TYPES[code][0]: (
            value.rstrip(b"\0").decode("latin-1") if isinstance(value, bytes) else value
        )
        for code, value in tags.items()
    }
    attributes: dict[str, Any] = {"tiff_tags": named}
    entries = tags.get(_KEYS, [])[4:]
    keys = dict(zip(entries[::4], entries[3::4], strict=False))
    is_projected = _PROJECTED_KEY in keys or keys.get(_MODEL_TYPE_KEY) == _PROJECTED_MODEL
    if (
        0
        < (epsg := keys.get(_PROJECTED_KEY if is_projected else _GEOGRAPHIC_KEY, 0))
        < (_USER_DEFINED)
    ):
        attributes["proj:code"] = f"EPSG:{epsg}"
    if transform := _transform(tags):
        a, b, c, d, e, f = transform
        if keys.get(_RASTER_TYPE_KEY) == _PIXEL_IS_POINT:  # from a pixel's centre to its corner
            c, f = c - (a + b) / 2, f - (d + e) / 2
        attributes["spatial:transform"] = [a, b, c, d, e, f]
    return attributes


def _transform(tags: Tags) -> list[float] | None:
    """The a to f of x = a × column + b × row + c and y = d × column + e × row + f."""
    if len(tags.get(_MATRIX, ())) == 16:
        return [tags[_MATRIX][place] for place in (0, 1, 3, 4, 5, 7)]
    if len(tags.get(_TIE_POINTS, ())) < 6 or len(tags.get(_SCALE, ())) < 2:
        return None
    (column, row, _, x, y), (across, down) = tags[_TIE_POINTS][:5], tags[_SCALE][:2]
    return [across, 0.0, x - column * across, 0.0, -down, y + row * down]

"""Read scribble annotations (*strokes*) from a vector file, such as GeoJSON or a GeoPackage.

A *feature* is a point, a line or a polygon with attribute fields, as in a GIS. It marks an example
of the class that one of its fields names. The features are rasterised onto the image's pixel grid,
as a map that has k for the k-th class, counted from 1, and 0 for unmarked pixels.
"""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._app.files.geo.rasterising import rasterise
from seedscv._app.files.geo.vector_files import Features, read_features
from seedscv._app.files.raster import Raster
from seedscv._app.files.strokes.classes import StrokeClass, Strokes
from seedscv._core.warning import warn

_DEFAULT_FIELDS = ("class", "classification")
"""The fields that hold the class if the user names none. Upper and lower case are treated alike.
QuPath writes "classification"."""


def read_feature_strokes(
    path: Path, image: Raster, class_field: str | None, layer: str | None, unmarked: int | None
) -> Strokes:
    """Read the features that lie on `image`. A field's value is a class number or a class name."""
    wanted_fields = [class_field] if class_field else _DEFAULT_FIELDS
    features = read_features(path, layer, wanted_fields)
    field = _choose_field(features, class_field)
    values = [_plain_value(value) for value in features.fields.get(field, [])]
    if missing_count := values.count(None):
        warn(f"{path} has {missing_count:,} features with no {field!r}, which are left out")
    class_by_value = _classes_of({value for value in values if value is not None}, path, field)
    # Features whose class number is `unmarked` mark nothing.
    kept = [value for value, each in class_by_value.items() if each != StrokeClass(unmarked)]
    index_by_value = {value: index for index, value in enumerate(kept, 1)}

    shapes = rasterise(features, [index_by_value.get(value, 0) for value in values], image)
    # The classes are those of the whole file, unless none of its features lies on this image.
    classes = [] if shapes.is_empty else [class_by_value[value] for value in kept]
    return Strokes(path, shapes.as_array(), classes)


def _choose_field(features: Features, class_field: str | None) -> str:
    if class_field in features.fields or not len(features.geometries):
        return class_field or ""
    field_by_name = {field.casefold(): field for field in features.fields}
    for name in [class_field] if class_field else _DEFAULT_FIELDS:
        if name.casefold() in field_by_name:
            return field_by_name[name.casefold()]
    listing = ", ".join(features.fields)
    remedy = f"name one with --class-field. Its fields are: {listing}" if listing else "add one"
    raise ValueError(f"{features.path}: has no field {class_field or 'class'!r}; {remedy}")


def _plain_value(value: Any) -> Any:
    """Return a field's value as a number or as text, or None if it is empty."""
    if isinstance(value, dict):  # QuPath stores a class as its name and its colour.
        value = value.get("name")
    if isinstance(value, int | float):
        return None if isinstance(value, float) and math.isnan(value) else value
    return None if value is None else str(value).strip() or None


def _classes_of(values: set[Any], path: Path, field: str) -> dict[Any, StrokeClass]:
    """Make a class of each value. Text such as "3" is a number too, if all the values are."""
    limits = np.iinfo(np.int32)
    numbers = {}
    with suppress(ValueError, OverflowError):
        numbers = {value: float(value) for value in values}
    if not numbers:
        return {value: StrokeClass(name=str(value)) for value in sorted(values, key=str)}
    for value, number in numbers.items():
        if not (number.is_integer() and limits.min <= number <= limits.max):
            raise ValueError(
                f"{path}: its field {field!r} holds {value}, but a class is a name, or a whole "
                "number that fits in int32; choose another field with --class-field"
            )
    return {value: StrokeClass(int(number)) for value, number in numbers.items()}

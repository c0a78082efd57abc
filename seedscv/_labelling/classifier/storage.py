"""The JSON file of a classifier. Reading checks every field, and runs no code from the file."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from seedscv._core.arrays import Floats
from seedscv._labelling.classifier.channels import (
    MAX_EXTRA_CHANNELS,
    MAX_MAIN_CHANNELS,
    ChannelMap,
)
from seedscv._labelling.classifier.model import ClassifierModel
from seedscv._labelling.classifier.perceptron import Perceptron
from seedscv._labelling.classifier.pixel_features import describe_features
from seedscv._labelling.strokes import MAX_CLASSES

FORMAT = "seedscv classifier"
VERSION = 1
"""Raise this when a field, a feature or the smoothing of the probabilities changes its meaning."""
_MAX_FILE_BYTES = 32 << 20
"""The largest classifier takes about a third of this. A larger file is refused unread."""
_MAX_WEIGHT = 1e9
"""No trained weight comes near this, and a larger one could overflow float32."""
_INTEGER_TYPES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


def to_json(model: ClassifierModel, **other_fields: Any) -> str:
    """Return the text of the file, with one line for each field. Reading ignores `other_fields`."""
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "classes": model.classes.tolist(),
        "class_dtype": model.classes.dtype.name,
        "unmarked": model.unmarked,
        **other_fields,
        "image_dtype": model.image_dtype,
        "largest_value": model.largest_value,
        "spacing": model.spacing,
        "slice_axis": model.slice_axis,
        "band_means": model.channel_map.means.tolist(),
        "band_deviations": model.channel_map.deviations.tolist(),
        "channel_weights": model.channel_map.weights.tolist(),
    }
    for name, weights in model.perceptron._asdict().items():
        # As a string, a float32 has the fewest digits that give it back exactly.
        fields[name] = weights.astype(str).astype(float).tolist()
    lines = [f'"{name}": {json.dumps(value, allow_nan=False)}' for name, value in fields.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_model(path: str | os.PathLike[str]) -> ClassifierModel:
    """Read a classifier, or raise a ValueError that names the file and what is wrong with it."""
    with Path(path).open("rb") as file:
        text = file.read(_MAX_FILE_BYTES + 1)
    if len(text) > _MAX_FILE_BYTES:
        raise ValueError(f"{path} is not a seedscv classifier: it is far too large for one")
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a seedscv classifier: it is not valid JSON ({error})"
        ) from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ValueError(f"{path} is not a seedscv classifier. Classifier.save() writes one.")
    version = fields.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the version {VERSION} that "
            "this seedscv reads. Update seedscv."
        )
    try:
        _require(version == VERSION, "version")
        return _model_from(fields)
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}. Fit and save it again.") from None


def _require(is_valid: Any, name: str) -> None:
    if not is_valid:
        raise ValueError(f"its field {name!r} is missing or invalid")


def _numbers(fields: dict[str, Any], name: str, *shape: int | None) -> Floats:
    """Return a field as a finite array of a given shape, in which None allows any length."""
    try:
        array = np.array(fields.get(name), float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    _require(array.ndim == len(shape) and array.size and np.isfinite(array).all(), name)
    _require(all(want in (None, got) for want, got in zip(shape, array.shape, strict=True)), name)
    return array


def _weights(fields: dict[str, Any], name: str, *shape: int | None) -> Floats:
    array = _numbers(fields, name, *shape)
    _require(abs(array).max() < _MAX_WEIGHT, name)
    return array


def _model_from(fields: dict[str, Any]) -> ClassifierModel:
    _require(fields.get("class_dtype") in _INTEGER_TYPES, "class_dtype")
    limits = np.iinfo(fields["class_dtype"])

    def is_class_value(value: Any) -> bool:
        return isinstance(value, int) and limits.min <= value <= limits.max

    classes: Any = fields.get("classes")
    _require(isinstance(classes, list) and all(map(is_class_value, classes)), "classes")
    _require(2 <= len(classes) <= MAX_CLASSES and classes == sorted(set(classes)), "classes")
    unmarked: Any = fields.get("unmarked")
    _require(is_class_value(unmarked) and unmarked not in classes, "unmarked")
    _require(isinstance(fields.get("image_dtype"), str), "image_dtype")
    spacing = _numbers(fields, "spacing", None)
    _require(len(spacing) in (2, 3) and spacing.min() > 0, "spacing")
    axis = fields.get("slice_axis")
    is_volume_axis = isinstance(axis, int) and 0 <= axis < 3
    _require(is_volume_axis if len(spacing) == 3 else axis is None, "slice_axis")

    channel_map = _channel_map_from(fields)
    feature_count = len(describe_features(len(channel_map.weights)))
    return ClassifierModel(
        classes=np.array(classes, fields["class_dtype"]),
        unmarked=unmarked,
        image_dtype=fields["image_dtype"],
        largest_value=float(_numbers(fields, "largest_value")),
        spacing=tuple(spacing.tolist()),
        slice_axis=axis,
        channel_map=channel_map,
        perceptron=_perceptron_from(fields, feature_count, len(classes)),
    )


def _channel_map_from(fields: dict[str, Any]) -> ChannelMap:
    means = _numbers(fields, "band_means", None)
    deviations = _numbers(fields, "band_deviations", len(means))
    _require(deviations.min() > 0, "band_deviations")
    weights = _weights(fields, "channel_weights", None, len(means))
    _require(len(weights) <= MAX_MAIN_CHANNELS + MAX_EXTRA_CHANNELS, "channel_weights")
    return ChannelMap(means, deviations, weights)


def _perceptron_from(fields: dict[str, Any], feature_count: int, class_count: int) -> Perceptron:
    hidden_weights = _weights(fields, "hidden_weights", None, feature_count)
    unit_count = len(hidden_weights)
    arrays = (
        hidden_weights,
        _weights(fields, "hidden_biases", unit_count),
        _weights(fields, "output_weights", class_count, unit_count),
        _weights(fields, "output_biases", class_count),
    )
    return Perceptron(*(array.astype(np.float32) for array in arrays))

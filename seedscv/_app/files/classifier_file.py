"""Save and load a classifier together with the names and the colours of its classes.

The classifier is a `seedscv.Classifier`, which is trained on the user's strokes (scribble
annotations). The file is the JSON that it saves, with one more field, "legend", which the library
ignores. That field lists a {"name": ..., "colour": "#rrggbb"} entry for each class, in ascending
order of the class numbers. Either value may be null.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

import seedscv
from seedscv._app.files import kinds
from seedscv._app.files.errors import naming_file_in_errors
from seedscv._app.files.strokes.classes import StrokeClass
from seedscv._app.files.strokes.legend import Legend
from seedscv._core.atomic_files import atomic_stream
from seedscv._labelling.classifier import storage


def save_classifier(path: Path, classifier: seedscv.Classifier, legend: Legend) -> None:
    """Write the file atomically."""
    entries = [
        {"name": each.name, "colour": each.colour and f"#{bytes(each.colour).hex()}"}
        for each in legend.classes.values()
    ]
    with atomic_stream(path) as stream:
        stream.write(storage.to_json(classifier._model, legend=entries).encode())


def load_classifier(path: Path) -> tuple[seedscv.Classifier, Legend]:
    """Read a classifier. One that was saved from Python has neither names nor colours."""
    with naming_file_in_errors(path):
        kinds.check_ordinary_file(path)
    classifier = seedscv.Classifier.load(path)
    numbers = classifier.classes.tolist()
    limits = np.iinfo(np.int32)
    if not all(limits.min <= number <= limits.max for number in (*numbers, classifier.unmarked)):
        raise ValueError(f"{path}: its class numbers do not fit in int32, as a class map's must")
    entries = json.loads(path.read_bytes()).get("legend", [{}] * len(numbers))
    try:
        classes = {
            number: _parse_entry(number, entry)
            for number, entry in zip(numbers, entries, strict=True)
        }
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is damaged: its field 'legend' is invalid. Fit and save it again."
        ) from error
    return classifier, Legend(classes, classifier.unmarked)


def _parse_entry(number: int, entry: dict[str, Any]) -> StrokeClass:
    name = None if entry.get("name") is None else str(entry["name"])
    if entry.get("colour") is None:
        return StrokeClass(number, name)
    red, green, blue = bytes.fromhex(entry["colour"].removeprefix("#"))
    return StrokeClass(number, name, (red, green, blue))

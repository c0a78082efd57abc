"""Fills `<!-- api: MODULE -->` from the docstrings, and warns of a public name that has none."""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from typing import Any

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import seedscv
from seedscv._fitting.fit import Score
from seedscv._segment.tree import MergeTree

_MODULES = [
    "seedscv",
    *(f"seedscv.{name}" for _, name, _ in pkgutil.iter_modules(seedscv.__path__) if name[0] != "_"),
    "seedscv_reference",
]
_RETURNED = {"seedscv": [MergeTree, Score]}
"""Classes that users get but do not construct."""
_CONSTANTS = {"seedscv_reference.BASELINES": "seedscv_reference.extensions.settings.BASELINES"}
"""Where each is assigned, as its docstring is found only there."""
_MARKER = re.compile(r"<!-- api: ([\w.]+) -->")
_LINK = re.compile(r"\]\([^)#]*\.md(#seedscv\w*\.[\w.]+)\)")


def _public(module_name: str) -> dict[str, Any]:
    module = importlib.import_module(module_name)
    exported = {f"{module_name}.{name}": getattr(module, name) for name in module.__all__}
    returned = _RETURNED.get(module_name, [])
    return exported | {f"{kind.__module__}.{kind.__name__}": kind for kind in returned}


def _methods(value: Any) -> dict[str, Any]:
    members = vars(value).items() if inspect.isclass(value) else ()
    return {
        name: getattr(value, name)
        for name, member in members
        if (name[0] != "_" or name == "__call__")
        and (inspect.isfunction(member) or isinstance(member, property | classmethod))
    }


def _directives(module_name: str) -> Iterator[str]:
    yield f".. automodule:: {module_name}"
    for name, value in sorted(_public(module_name).items(), key=_alphabetical):
        if inspect.isclass(value):
            signature = "()" if value in _RETURNED.get(module_name, []) else ""
            members = f"\n   :members: {', '.join(_methods(value))}" if _methods(value) else ""
            # A method without a docstring would otherwise be passed over in silence.
            undocumented = "\n   :undoc-members:" if members else ""
            yield f".. autoclass:: {name}{signature}{members}{undocumented}"
        elif callable(value):
            yield f".. autofunction:: {name}"
        else:
            yield f".. autodata:: {_CONSTANTS.get(name, name)}\n   :no-value:"


def _alphabetical(entry: tuple[str, Any]) -> str:
    return entry[0].rpartition(".")[2].lower()


def _fill(app: Sphinx, name: str, source: list[str]) -> None:
    def entries(marker: re.Match[str]) -> str:
        return "\n\n".join(["```{eval-rst}", *_directives(marker[1]), "```"])

    # Without its page, such a link is looked up among the documented names.
    source[0] = _MARKER.sub(entries, _LINK.sub(r"](\1)", source[0]))


def _note_docstring(
    app: Sphinx, what: str, name: str, value: Any, _: Any, lines: list[str]
) -> None:
    # A dataclass makes a docstring of its signature, and a constant borrows that of its type.
    text = "\n".join(lines).strip()
    borrowed = inspect.getdoc(type(value)) or ""
    if not text or text == borrowed or text.startswith(f"{name.rpartition('.')[2]}("):
        logging.getLogger(__name__).warning("%s is public, but has no docstring", name)


def _check_all_are_shown(app: Sphinx, environment: BuildEnvironment) -> None:
    shown = environment.get_domain("py").objects
    for name in (name for module in _MODULES for name in _public(module)):
        if _CONSTANTS.get(name, name) not in shown:
            logging.getLogger(__name__).warning("%s is public, but is on no page of docs/api", name)


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.connect("source-read", _fill)
    app.connect("autodoc-process-docstring", _note_docstring, priority=100)
    app.connect("env-check-consistency", _check_all_are_shown)

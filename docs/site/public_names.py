"""A Sphinx extension that builds the API pages from the docstrings.

It replaces each `<!-- api: MODULE -->` by autodoc directives for the names in that module's
`__all__`. It warns if a public name has no docstring, or appears on no page.
"""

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

_MODULES = [
    "seedscv",
    *(f"seedscv.{name}" for _, name, _ in pkgutil.iter_modules(seedscv.__path__) if name[0] != "_"),
    "seedscv_reference",
]
_NOT_CONSTRUCTED = {"seedscv.MergeTree", "seedscv.Score", "seedscv.testing.OpenCVComparison"}
"""Classes that functions return. Users do not construct them, so their signatures are hidden."""
_CONSTANTS = {"seedscv_reference.BASELINES": "seedscv_reference.extensions.settings.BASELINES"}
"""The module that defines each exported constant. Sphinx finds its docstring only there."""
_MARKER = re.compile(r"<!-- api: ([\w.]+) -->")
_LINK = re.compile(r"\]\([^)#]*\.md(#seedscv\w*\.[\w.]+)\)")


def _exported_names(module_name: str) -> dict[str, Any]:
    module = importlib.import_module(module_name)
    return {f"{module_name}.{name}": getattr(module, name) for name in module.__all__}


def _public_methods(value: Any) -> dict[str, Any]:
    members = vars(value).items() if inspect.isclass(value) else ()
    return {
        name: getattr(value, name)
        for name, member in members
        if (name[0] != "_" or name == "__call__")
        and (inspect.isfunction(member) or isinstance(member, property | classmethod))
    }


def _autodoc_directives(module_name: str) -> Iterator[str]:
    yield f".. automodule:: {module_name}"
    for name, value in sorted(_exported_names(module_name).items(), key=_sort_key):
        if inspect.isclass(value):
            signature = "()" if name in _NOT_CONSTRUCTED else ""
            members = (
                f"\n   :members: {', '.join(_public_methods(value))}"
                if _public_methods(value)
                else ""
            )
            # A method without a docstring would otherwise be passed over in silence.
            undocumented = "\n   :undoc-members:" if members else ""
            yield f".. autoclass:: {name}{signature}{members}{undocumented}"
        elif callable(value):
            yield f".. autofunction:: {name}"
        else:
            yield f".. autodata:: {_CONSTANTS.get(name, name)}\n   :no-value:"


def _sort_key(entry: tuple[str, Any]) -> str:
    return entry[0].rpartition(".")[2].lower()


def _expand_markers(app: Sphinx, name: str, source: list[str]) -> None:
    def entries(marker: re.Match[str]) -> str:
        return "\n\n".join(["```{eval-rst}", *_autodoc_directives(marker[1]), "```"])

    # Without its page, such a link is looked up among the documented names.
    source[0] = _MARKER.sub(entries, _LINK.sub(r"](\1)", source[0]))


def _warn_if_undocumented(
    app: Sphinx, what: str, name: str, value: Any, _: Any, lines: list[str]
) -> None:
    # A dataclass makes a docstring of its signature, and a constant borrows that of its type.
    text = "\n".join(lines).strip()
    borrowed = inspect.getdoc(type(value)) or ""
    if not text or text == borrowed or text.startswith(f"{name.rpartition('.')[2]}("):
        logging.getLogger(__name__).warning("%s is public, but has no docstring", name)


def _warn_if_not_shown(app: Sphinx, environment: BuildEnvironment) -> None:
    shown = environment.get_domain("py").objects
    for name in (name for module in _MODULES for name in _exported_names(module)):
        if _CONSTANTS.get(name, name) not in shown:
            logging.getLogger(__name__).warning("%s is public, but is on no page of docs/api", name)


def setup(app: Sphinx) -> None:
    """Register the event handlers. Sphinx calls this when it loads the extension."""
    app.connect("source-read", _expand_markers)
    app.connect("autodoc-process-docstring", _warn_if_undocumented, priority=100)
    app.connect("env-check-consistency", _warn_if_not_shown)

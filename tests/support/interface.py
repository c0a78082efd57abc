"""Describes the public interface, by introspection: names, signatures and command-line flags.

Run as a script on a release, this prints the JSON snapshot that is kept in tests/interface. The
tests compare the current interface with those snapshots.
"""

import argparse
import dataclasses
import importlib
import inspect
import json

from seedscv import MergeTree, Score
from seedscv._app.cli.main import build_parser

MODULES = ["seedscv", "seedscv.compat", "seedscv.large", "seedscv.metrics", "seedscv_reference"]


def arguments(function):
    """Return [name, kind] for each argument, with the repr of its default if it has one."""
    described = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        if isinstance(default, int) and not isinstance(default, bool):
            default = int(default)  # A sentinel that equals a number is that number to a caller.
        shown = [] if default is parameter.empty else [repr(default)]
        described.append([name, parameter.kind.name, *shown])
    return described


def names():
    """Map each exported name and public member to its arguments, or to None if not callable."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(value) if callable(value) else None
            if isinstance(value, dict):
                found |= {f"{path}[{key!r}]": None for key in value}
            if inspect.isclass(value):
                found |= {f"{path}.{member}": shape for member, shape in _members(value)}
    for cls in MergeTree, Score:  # Up to 0.2.0 these were returned, but not exported.
        found |= {f"{cls.__name__}.{member}": shape for member, shape in _members(cls)}
    return found


def _members(cls):
    if dataclasses.is_dataclass(cls):
        yield from ((field.name, None) for field in dataclasses.fields(cls))
    for name in dir(cls):
        if not name.startswith("_") or name == "__call__":
            member = getattr(cls, name)
            yield name, arguments(member) if inspect.isfunction(member) else None


def flags(parser=None):
    """Describe each spelling of each flag, and each positional argument, of every command."""
    parser = parser or build_parser()
    found, place = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                found |= flags(command)
            continue
        place += not action.option_strings
        for spelling in action.option_strings or [f"<argument {place}>"]:
            found[f"{parser.prog} {spelling}"] = {
                "nargs": action.nargs,
                "required": action.required,
                "default": action.default,
                "choices": action.choices and list(action.choices),
            }
    return found


if __name__ == "__main__":
    entries = (
        f"{json.dumps(key)}: {json.dumps(value)}" for key, value in (names() | flags()).items()
    )
    print("{", ",\n".join(entries), "}", sep="\n")

"""Retiring a name: it goes on working, and warns whoever still uses it."""

import importlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any


def retired_names(module: str, successors: Mapping[str, str]) -> Callable[[str], Any]:
    """A `__getattr__` for a module, which serves each retired name from its successor.

    `successors` maps an old name to the dotted path of what replaced it, as in
    `__getattr__ = retired_names(__name__, {"old": "opcap.capital.new"})`.
    """

    def find(name: str) -> Any:
        if name not in successors:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        _warn(f"{module}.{name}", successors[name])
        home, _, attribute = successors[name].rpartition(".")
        return getattr(importlib.import_module(home), attribute)

    return find


def retired_module(module: str, successor: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module that has moved, which serves every name from its successor."""

    def find(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(successor), name)
        _warn(module, successor)
        return value

    return find


def _warn(old: str, new: str) -> None:
    warnings.warn(f"{old} is retired, and goes on working. Use {new}.", DeprecationWarning, stacklevel=3)

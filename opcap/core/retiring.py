"""Retiring a name: it goes on working, and warns whoever still uses it."""

import importlib
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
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


def retire_modules(successors: Mapping[str, str]) -> None:
    """Let each old module path be imported, and so be unpickled, as the module that replaced it."""
    sys.meta_path.append(_MovedModules(successors))


class _MovedModules:
    """The last resort of the import system, so that it never hides a real module."""

    def __init__(self, successors: Mapping[str, str]) -> None:
        self._successors = successors

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._successors else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _warn(module.__name__, self._successors[module.__name__])
        sys.modules[module.__name__] = importlib.import_module(self._successors[module.__name__])


def _warn(old: str, new: str) -> None:
    warnings.warn(f"{old} is retired, and goes on working. Use {new}.", DeprecationWarning, stacklevel=3)

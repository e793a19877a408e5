"""What users may rely on, one line each. `python -m tests.surface` adds what is new to the promised list."""

import dataclasses
import functools
import importlib
import inspect
import pkgutil

import opcap
from flows.deployments import declarations
from opcap.config.loading import setting_fields
from opcap.config.settings import Settings
from opcap_cli.parser import build_parser
from tests.support import ROOT

PROMISED = ROOT / "tests" / "public_surface.txt"


def current(retired=()):
    """`retired` are dotted names that are no longer in an `__all__`, and must still work."""
    library = (line for path, value in public_values(retired) for line in _described(path, value))
    return {*library, *_flags(), *_deployments(), *(f"setting {key}" for key, _ in setting_fields())}


def public_values(retired=()):
    packages = [
        "opcap",
        *(f"opcap.{each.name}" for each in pkgutil.iter_modules(opcap.__path__) if each.ispkg),
    ]
    for package in map(importlib.import_module, packages):
        old = [
            name for home, _, name in (path.rpartition(".") for path in retired) if home == package.__name__
        ]
        for name in dict.fromkeys([*getattr(package, "__all__", ()), *old]):
            if hasattr(package, name):
                yield f"{package.__name__}.{name}", getattr(package, name)


def _described(path, value):
    yield path
    if inspect.isfunction(value):
        yield from _parameters(path, value)
    elif inspect.isclass(value):
        yield from _members(path, value)


def _members(path, kind):
    """Fields with their places in the constructor, and the methods and properties that opcap defines."""
    if dataclasses.is_dataclass(kind):
        yield from (f"{path}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    if dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"):
        yield from _parameters(path, kind)
    own = [base for base in kind.__mro__ if base.__module__.startswith("opcap.")]
    for name in {
        name for base in own for name in vars(base) if name[0] != "_" and not name.startswith("model_")
    }:
        member = inspect.getattr_static(kind, name)
        if isinstance(member, property | functools.cached_property):
            yield f"{path}.{name}"
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            yield f"{path}.{name}()"
            yield from _parameters(f"{path}.{name}", getattr(kind, name))


def _parameters(path, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, parameter in enumerate(parameters, start=1):
        if parameter.name[0] != "_":
            place = (
                "keyword" if parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD) else position
            )
            yield f"{path}({parameter.name}: {place})"
            if parameter.default is not parameter.empty:
                yield f"{path}({parameter.name}: optional)"


def _flags():
    [commands] = [action.choices for action in build_parser()._actions if action.dest == "command"]
    for name, parser in commands.items():
        yield f"command {name}"
        yield from (
            f"command {name} {flag}"
            for action in parser._actions
            for flag in action.option_strings
            if flag not in ("-h", "--help")
        )


def _deployments():
    for each in declarations("", Settings().service, is_watched=False):
        module, _, name = each["entrypoint"].rpartition(".")
        flow = getattr(importlib.import_module(module), name)
        yield from _parameters(f"deployment {flow.name}/{each['name']} {each['entrypoint']}", flow.fn)


if __name__ == "__main__":
    promised = set(PROMISED.read_text().splitlines())
    PROMISED.write_text("\n".join(sorted(promised | current())) + "\n")

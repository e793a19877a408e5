"""What users may rely on, one line each. `python -m tests.surface` adds what is new to the promised list."""

import dataclasses
import importlib
import inspect
import pkgutil

import opcap
from flows.deployments import declarations
from opcap.config.loading import setting_fields
from opcap.config.operating import ServiceSettings
from opcap_cli.parser import build_parser
from tests.support import ROOT

PROMISED = ROOT / "tests" / "public_surface.txt"


def current():
    return {*_library(), *_flags(), *_deployments(), *(f"setting {key}" for key, _ in setting_fields())}


def _library():
    packages = [
        "opcap",
        *(f"opcap.{each.name}" for each in pkgutil.iter_modules(opcap.__path__) if each.ispkg),
    ]
    for package in map(importlib.import_module, packages):
        for name in getattr(package, "__all__", ()):
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            yield path
            if inspect.isfunction(value):
                yield from _parameters(path, value)
            elif dataclasses.is_dataclass(value):
                yield from (
                    f"{path}.{field.name}" for field in dataclasses.fields(value) if field.name[0] != "_"
                )


def _parameters(path, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values(), start=1):
        place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else position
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
    for each in declarations("", ServiceSettings(), is_watched=False):
        module, _, name = each["entrypoint"].rpartition(".")
        flow = getattr(importlib.import_module(module), name)
        yield from _parameters(f"deployment {flow.name}/{each['name']} {each['entrypoint']}", flow.fn)


if __name__ == "__main__":
    promised = set(PROMISED.read_text().splitlines()) if PROMISED.exists() else set()
    PROMISED.write_text("\n".join(sorted(promised | current())) + "\n")

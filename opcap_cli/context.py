"""What every command gets: its arguments, the home, the settings and a way to answer."""

import argparse
import json
import sys
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from opcap.core.errors import InputError
from opcap.home.folders import Home
from opcap.tables.source import readable_path
from opcap_cli.text import printable

if TYPE_CHECKING:
    from opcap.config.settings import Settings


@dataclass
class Context:
    """Imports wait until they are needed, so that a run can start its Prefect server first."""

    args: argparse.Namespace

    @cached_property
    def home(self) -> Home:
        return Home.locate(self.args.home)

    @cached_property
    def settings(self) -> "Settings":
        """The file's settings, overridden by `--set`, overridden by the other flags."""
        from opcap.config.loading import load_settings
        from opcap.config.settings import Settings

        overrides = {key: _toml_value(value) for key, value in _pairs(self.args.set, "--set", "KEY=VALUE")}
        for field, header in _pairs(getattr(self.args, "column", None), "--column", "FIELD=HEADER"):
            overrides[f"columns.{field}"] = header
        known = {field.alias or name for name, field in Settings.model_fields.items()}
        for key, value in vars(self.args).items():
            if value is not None and key.partition(".")[0] in known:
                overrides[key] = readable_path(value.absolute()) if isinstance(value, Path) else value
        return load_settings(self.home, self.args.config, overrides)

    @property
    def files(self) -> list[Path]:
        for path in self.args.files:
            if not path.is_file():
                problem = (
                    "is a folder; name the files in it" if path.is_dir() else "does not exist; check the path"
                )
                raise InputError(f"{path} {problem}.")
        return [readable_path(path.absolute()) for path in self.args.files]

    def progress(self, message: str) -> None:
        print(printable(message), file=sys.stderr, flush=True)

    def emit(self, document: Any, lines: Iterable[str]) -> None:
        """Print the document as strict JSON under `--json`, and the lines otherwise."""
        from opcap.core.jsonable import to_jsonable

        if self.args.json:
            answer = to_jsonable(document)
            if isinstance(answer, dict):
                answer.setdefault("notes", [])
            print(json.dumps(answer, allow_nan=False), flush=True)
        else:
            print(printable("\n".join(lines)), flush=True)


def _pairs(stated: list[str] | None, flag: str, form: str) -> list[tuple[str, str]]:
    for item in stated or []:
        if "=" not in item:
            raise InputError(f"{flag} takes {form}, not {item!r}.")
    return [(key.strip(), value.strip()) for key, _, value in (item.partition("=") for item in stated or [])]


def _toml_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text

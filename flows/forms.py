"""The UI's Run form: what it leaves out, and how what is typed there changes the settings."""

import contextlib
import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar

from pydantic.json_schema import SkipJsonSchema

from opcap.config.loading import setting_fields, validated
from opcap.config.settings import Settings
from opcap.core.errors import InputError
from opcap.home.folders import Home

Value = TypeVar("Value")
#: A flow parameter that programs may give, and that the form does not show.
Hidden = Annotated[Value, SkipJsonSchema()]
#: The form has no box for a free table, so it offers text first. Programs may give the table itself.
#: With "" as the default, the form shows the box at once, and not behind a tab.
SettingChanges = str | dict[str, Any] | None


def typed_changes(changes: SettingChanges) -> dict[str, Any]:
    """From a table, or from text: JSON, or TOML's `key = value` with commas or line breaks between."""
    if not isinstance(changes, str):
        return changes or {}
    for parse in (json.loads, tomllib.loads, _inline_table):
        with contextlib.suppress(ValueError):
            if isinstance(table := parse(changes), dict):
                return table
    raise InputError(
        f'The changes {changes[:200]!r} cannot be read. Write them as in: years = 5, severity.family = "burr"'
    )


def _inline_table(text: str) -> Any:
    return tomllib.loads(f"changes = {{{text}}}")["changes"]


def form_settings(home: Home, settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """The settings with only these changed, given by dotted keys or as tables. A path starts at the home."""
    if not changes:
        return settings
    merged = settings.model_dump(by_alias=True, exclude_unset=True)
    paths = {key for key, field in setting_fields() if "Path" in str(field.annotation)}
    for key, value in _leaves(changes, ()):
        target = merged
        for table in key[:-1]:
            target = target.setdefault(table, {})
            if not isinstance(target, dict):
                raise InputError(f"The setting {table} is not a table, so {'.'.join(key)} cannot be set.")
        target[key[-1]] = home.root / value if ".".join(key) in paths and isinstance(value, str) else value
    # A rating in the file would otherwise win over the level that was typed.
    if "confidence" in changes and "rating" not in changes:
        merged.pop("rating", None)
    return validated(merged, "in the Run form")


def _leaves(changes: Mapping[str, Any], above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in changes.items():
        key = (*above, name) if above else tuple(name.split("."))
        if isinstance(value, Mapping):
            yield from _leaves(value, key)
        else:
            yield key, value

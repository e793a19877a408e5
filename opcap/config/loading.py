"""Reading `opcap.toml` and flags into one validated `Settings`."""

import difflib
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from opcap.config.settings import Settings
from opcap.core.errors import InputError
from opcap.home.folders import Home

Group = TypeVar("Group", bound=BaseModel)


def load_settings(
    home: Home, config: Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """`config`, else the home's file if it has one, under overrides with dotted keys.

    A relative path starts at the file's folder when it is in the file, and at the current folder otherwise.
    """
    path = config or home.config
    stated = _read(path) if config or path.exists() else {}
    from_file = _anchored(validated(stated, f"in {path}"), path.absolute().parent)
    merged = from_file.model_dump(by_alias=True, exclude_unset=True)
    if (suites := home.root / "expectations").is_dir():
        merged.setdefault("expectations", suites)
    for key, value in (overrides or {}).items():
        *tables, name = key.split(".")
        target = merged
        for table in tables:
            target = target.setdefault(table, {})
            if not isinstance(target, dict):
                raise InputError(f"The setting {table} is not a table, so {key} cannot be set.")
        target[name] = value
    return _anchored(validated(merged, "on the command line"), Path.cwd())


def overridden(
    settings: Settings | None, overrides: Mapping[str, Any], where: str = "given to assess"
) -> Settings:
    """The settings with these top-level ones changed. A dictionary changes only what it names of a group."""
    if not isinstance(settings, Settings | None):
        raise InputError(f"The settings must be an opcap.Settings, not a {type(settings).__name__}.")
    merged = settings.model_dump(by_alias=True, exclude_unset=True) if settings else {}
    for name, value in overrides.items():
        key = Settings.model_fields[name].alias or name if name in Settings.model_fields else name
        is_partial = isinstance(value, Mapping) and isinstance(merged.get(key), dict)
        merged[key] = {**merged[key], **value} if is_partial else value
    if "confidence" in overrides and "rating" not in overrides:
        merged.pop("rating", None)
    return _anchored(validated(merged, where), Path.cwd())


def existing_home(stated: str | None) -> Home:
    """For a deployment, whose process starts in some scratch folder where a default home would be lost."""
    home = Home.locate(stated)
    if not home.root.is_dir():
        raise InputError(
            f"The home folder {home.root} does not exist. Run `opcap init`, and set OPCAP_HOME to the "
            "folder's absolute path for the worker and for `prefect deploy`."
        )
    if home.restore_journal.exists():
        raise InputError(f"A restore of {home.root} has not finished. `opcap status` finishes it.")
    return home


def setting_fields(group: type[BaseModel] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every setting, with its dotted key."""
    for name, field in group.model_fields.items():
        key = prefix + (field.alias or name)
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from setting_fields(field.annotation, f"{key}.")
        else:
            yield key, field


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the settings file {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}. Correct it and try again.") from error


def validated(stated: Mapping[str, Any], where: str) -> Settings:
    try:
        return Settings.model_validate(stated)
    except ValidationError as error:
        raise InputError("\n".join(_explained(problem, where) for problem in error.errors())) from error


def _explained(problem: Mapping[str, Any], where: str) -> str:
    key = ".".join(map(str, problem["loc"]))
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "extra_forbidden":
        names = [name for name, _ in setting_fields()]
        misplaced = [name for name in names if name.split(".")[-1] == problem["loc"][-1]]
        near = misplaced or difflib.get_close_matches(key, names, n=1)
        hint = f"Did you mean {near[0]}?" if near else "`opcap init` writes a file that lists them all."
        return f"There is no setting {key} ({where}). {hint}"
    if not key or isinstance(problem["input"], dict):
        return f"The settings {key + ' ' if key else ''}{where} cannot be used: {reason}."
    return f"The setting {key} = {problem['input']!r} {where} cannot be used: {reason}."


def _anchored(group: Group, folder: Path) -> Group:
    """With every path absolute, so that it means the same file in any process."""
    changed: dict[str, Any] = {}
    for name in group.model_fields_set:
        value = getattr(group, name)
        if isinstance(value, Path):
            changed[name] = folder / value.expanduser()
        elif isinstance(value, BaseModel):
            changed[name] = _anchored(value, folder)
    return group.model_copy(update=changed)

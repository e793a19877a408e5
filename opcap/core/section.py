"""The base of every group of settings."""

from typing import TypeVar

from pydantic import BaseModel, ConfigDict

from opcap.core.errors import InputError


class Section(BaseModel):
    """Frozen and strict about names, so that a misspelt setting is an error.

    The docstring under each field is its help text in `opcap.toml` and in the manual.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        use_attribute_docstrings=True,
    )

    def __repr__(self) -> str:
        """Only the settings that were stated."""
        stated = (name for name in type(self).model_fields if name in self.model_fields_set)
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in stated)})"


Group = TypeVar("Group", bound=Section)
Value = TypeVar("Value")


def group_of(settings: Section | None, group: type[Group]) -> Group:
    """The group that a function needs: as given, from within the whole settings, or its defaults."""
    if settings is None:
        return group()
    inner = vars(settings).values() if isinstance(settings, Section) else ()
    for candidate in (settings, *inner):
        if isinstance(candidate, group):
            return candidate
    raise InputError(f"Give a Settings or a {group.__name__} here, not a {type(settings).__name__}.")


def argument_or_setting(argument: Value | None, settings: Section | None, name: str, default: Value) -> Value:
    """An explicit argument wins; otherwise the top-level setting of that name, if these settings have one."""
    return argument if argument is not None else getattr(settings, name, default)

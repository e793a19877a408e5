"""What a computation has to tell the reader beside its figures."""

from dataclasses import dataclass
from typing import Literal

from opcap.core.errors import InputError


@dataclass(frozen=True)
class Note:
    """One finding, assumption or fallback, in plain sentences.

    `code` is a stable snake_case name that gates and scripts match on. An `info` note records how
    something was done, a `warning` is listed with the run's warnings, and a `major` one could change
    how the capital is read, so it also stands on the report's first screen.
    """

    code: str
    text: str
    level: Literal["info", "warning", "major"] = "warning"

    def __post_init__(self) -> None:
        if self.level not in ("info", "warning", "major"):
            raise InputError(f'The level of a note is "info", "warning" or "major", not {self.level!r}.')

"""What a computation has to tell the reader beside its figures."""

from dataclasses import dataclass
from typing import Literal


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

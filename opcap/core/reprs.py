"""One-line reprs for results, which may hold thousands of numbers."""

import dataclasses
import datetime as dt
from collections.abc import Sized
from typing import Any

LONGEST = 200


class ShortRepr:
    """The base of a dataclass whose repr shows its first fields, with what is bulky given by its size."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # The decorator `dataclass` would replace an inherited repr, and leaves a class's own alone.
        if "__repr__" not in vars(cls):
            cls.__repr__ = _short_repr  # type: ignore[method-assign]


def _short_repr(self: Any) -> str:
    room = LONGEST - len(type(self).__name__) - len("(, …)")
    shown = []
    for field in dataclasses.fields(self):
        if field.name.startswith("_") or (value := getattr(self, field.name)) is None:
            continue
        text = f"{field.name}={_brief(value)}"
        room -= len(text) + len(", ")
        if room < 0:
            shown.append("…")
            break
        shown.append(text)
    return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, str | int):
        return repr(value) if len(repr(value)) <= 40 else "…"
    if isinstance(value, Sized):
        return f"<{len(value):,}>"
    return f"<{getattr(value, 'family', type(value).__name__)}>"

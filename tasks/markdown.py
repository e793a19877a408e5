"""Markdown for Prefect's UI, in which users' text must stay text."""

import re
from collections.abc import Iterable, Sequence

_ACTIVE = re.compile(r"[\\`*_{}\[\]<>()#+!|&~$=:@-]|(?<=www)\.", re.IGNORECASE)


def text(value: object) -> str:
    """On one line, with everything that could start markup, a link or a table cell escaped."""
    return _ACTIVE.sub(r"\\\g<0>", " ".join(str(value).split()))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def bullets(items: Iterable[str]) -> str:
    return "\n".join(f"- {text(item)}" for item in items)

"""Amounts, tables and lists for a person at a terminal."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from opcap.report.tables import Table

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_NUMERIC = re.compile(r"[<>+−±-]?\s?[\d.,]+(e[+-]?\d+)?(%|k|m|bn|tn)?|[-–]|infinite|")


def printable(text: str) -> str:
    """Without control characters, so that a label cannot steer the terminal."""
    return _CONTROL.sub(" ", text)


def table(header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> list[str]:
    """Indented lines with aligned columns; numbers stand to the right."""
    body = [[" ".join(str(cell).split()) for cell in row] for row in rows]
    lines = [list(header), *body] if header else body
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [all(_NUMERIC.fullmatch(row[index]) for row in body) for index in range(len(widths))]
    return [
        "  "
        + "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in lines
    ]


def described(tables: Iterable["Table"]) -> list[str]:
    """Tables of the report, each under a blank line and its title. Intervals are left to `--json`."""
    lines = []
    for each in (each for each in tables if each.rows):
        header = [*(column.heading for column in each.columns), ""]
        rows = ([*(column.text_in(row) for column in each.columns), each.remark_on(row)] for row in each.rows)
        lines += ["", each.title, *table(header, rows)]
    return lines


def bullets(title: str, items: Iterable[str]) -> list[str]:
    """A blank line, the title and the items, wrapped for a terminal; nothing when there are none."""
    width = shutil.get_terminal_size((10_000, 0)).columns
    lines = [
        line
        for item in items
        for number, part in enumerate(item.splitlines())
        for line in textwrap.wrap(
            part,
            width,
            initial_indent="    " if number else "  - ",
            subsequent_indent="    ",
            break_on_hyphens=False,
        )
    ]
    return ["", title, *lines] if lines else []

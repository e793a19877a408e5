"""A grid with its header found, under any titles and export details."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from opcap.tables.dates import spelling_of
from opcap.tables.grid import Mask, TextColumn, TextGrid
from opcap.tables.words import spellings

HEADER_WITHIN = 200


@dataclass(frozen=True)
class TextTable:
    grid: TextGrid
    #: A column without a name is called "column 3".
    headers: tuple[str, ...]
    #: The cells under the header.
    columns: tuple[TextColumn, ...]
    #: Grid rows down to and including the header.
    header_rows: int
    #: How many different things the header was recognised to name.
    recognised: int

    def __len__(self) -> int:
        return len(self.grid) - self.header_rows

    @property
    def first_row(self) -> int:
        return self.grid.first_row + self.header_rows

    @property
    def titles(self) -> list[str]:
        """The lines above the header."""
        lines = (" ".join(filter(None, row)) for row in self.grid.top_rows(max(self.header_rows - 1, 0)))
        return [line for line in lines if line]

    def name_of(self, position: int) -> str:
        """What a setting must say to mean this column."""
        header = self.headers[position]
        return header if self.headers.count(header) == 1 else _unnamed(position)

    def positions_of(self, name: str) -> list[int]:
        """The columns that a setting may mean: by their header, in any spelling, or by their number."""
        named = [at for at, header in enumerate(self.headers) if header == name.strip()]
        named = named or [at for at, header in enumerate(self.headers) if spellings(header) & spellings(name)]
        if not named and (number := re.fullmatch(r"(?:column )?([1-9]\d{0,3})", name.strip().lower())):
            return [int(number[1]) - 1] if int(number[1]) <= len(self.headers) else []
        return named

    def is_overlong(self) -> Mask:
        """Lines of text with more cells than the header, so that their values may have shifted."""
        widths = self.grid.widths
        is_overlong = np.zeros(len(self), bool)
        if widths is not None and self.header_rows:
            named = max(
                place for place, name in enumerate(self.headers) if name != _unnamed(place) or not place
            )
            for column in self.columns[named + 1 :]:
                is_overlong |= ~column.equals("")
            is_overlong &= widths[self.header_rows :] > max(widths[self.header_rows - 1], named + 1)
        return is_overlong


def find_table(grid: TextGrid, meaning: Callable[[str], str | None]) -> TextTable:
    """The header is the row in which `meaning` knows the most different names, and that holds no values."""
    rows = grid.top_rows(HEADER_WITHIN if grid.first_row else 1)
    meaning = cache(meaning)

    def recognised(row: Sequence[str]) -> int:
        return len({meaning(cell) for cell in row if cell and len(cell) < 200} - {None})

    scores = {}
    for index, row in enumerate(rows):
        filled = sum(map(bool, row))
        if not grid.first_row or (filled and not _has_values(row) and not _is_record(rows, index)):
            below = next((one for one in rows[index + 1 : index + 4] if any(one)), ())
            scores[index] = (filled > 1, recognised(row), filled, any(below) and _has_values(below), -index)
    best = max(scores, key=scores.__getitem__, default=None)
    if best is not None and scores[best][1] > 1:  # A report repeats its header on every page.
        best = rows.index(rows[best])
    if best is None or (not scores[best][1] and any(map(_is_data, rows[:best]))):
        return TextTable(grid, tuple(map(_unnamed, range(len(grid.columns)))), grid.columns, 0, 0)

    names = rows[best]
    for upper in (best, best - 1):
        if upper in scores and upper + 1 in scores and min(scores[upper][2], scores[upper + 1][2]) > 1:
            stacked = _stacked(rows[upper], rows[upper + 1], meaning)
            if recognised(stacked) > recognised(names) or (upper == best and _has_subheadings(rows, best)):
                names, best = stacked, upper + 1
                break
    columns = tuple(column[best + 1 :] for column in grid.columns)
    if _has_row_names(grid, best, columns[0]):
        names = ("", *names[:-1])
    headers = tuple(" ".join(name.split()) or _unnamed(place) for place, name in enumerate(names))
    return TextTable(grid, headers, columns, best + 1, recognised(names))


def _unnamed(position: int) -> str:
    return f"column {position + 1}"


def _has_values(row: Sequence[str]) -> bool:
    """Whether a row holds values: numbers or dates in a quarter of its cells. A header may have fewer."""
    filled = [cell for cell in row if cell]
    return sum(map(_is_number, filled)) >= 0.25 * len(filled) or _is_data(row)


def _is_record(rows: list[tuple[str, ...]], index: int) -> bool:
    """A row of mostly words, under a row as full as itself, that has its numbers where the next row has."""
    if not 0 < index < len(rows) - 1 or sum(map(bool, rows[index - 1])) < sum(map(bool, rows[index])):
        return False
    pairs = [
        (_is_number(own), _is_number(below))
        for own, below in zip(rows[index], rows[index + 1], strict=True)
        if own and below
    ]
    return any(own for own, _ in pairs) and all(own == below for own, below in pairs)


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[\W\d]*\d[\W\d]*", cell[:50]))


def _is_data(row: Sequence[str]) -> bool:
    dates = (spelling_of(cell) for cell in row[:100] if cell[:1].isdigit())
    return any(date and date.span == "day" for date in dates) and sum(map(bool, row)) > 1


def _has_subheadings(rows: list[tuple[str, ...]], top: int) -> bool:
    """Whether a name spans several columns, each with a name of its own below it."""
    upper, lower = rows[top], rows[top + 1]
    return any(
        upper[at] and lower[at] and lower[at + 1] and not upper[at + 1] for at in range(len(upper) - 1)
    )


def _stacked(
    upper: Sequence[str], lower: Sequence[str], meaning: Callable[[str], str | None]
) -> tuple[str, ...]:
    """Two header rows as one: "Loss" over "Gross" and "Net" gives "Loss Gross" and "Loss Net"."""
    names, group = [], ""
    for above, below in zip(upper, lower, strict=True):
        group = above or group
        if not below or below == above:
            names.append(above)
        else:
            both = f"{group} {below}".strip()
            names.append(below if meaning(below) and not meaning(both) else both)
    return tuple(names)


def _has_row_names(grid: TextGrid, header: int, first: TextColumn) -> bool:
    """Whether the first column holds row numbers and has no header cell, as R's write.table leaves it."""
    if grid.widths is None or len(first) < 2 or grid.widths[header] != len(grid.columns) - 1:
        return False
    return first[:2].cells() == ["1", "2"] and bool((grid.widths[header + 1 :] == len(grid.columns)).all())

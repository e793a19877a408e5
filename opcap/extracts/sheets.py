"""A small table of named figures, read strictly: in these files every cell changes the capital."""

import datetime as dt
import re
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.extracts.headers import header_list, split_header, unread_positions
from opcap.tables.choices import read_amounts, read_dates
from opcap.tables.currencies import SHARED_SIGNS, currency_of
from opcap.tables.dates import spelling_of
from opcap.tables.files import read_grids
from opcap.tables.settings import TableSettings
from opcap.tables.source import SourceFile
from opcap.tables.table import find_table
from opcap.tables.words import quoted, spellings, word_lists


@dataclass(frozen=True)
class Layout:
    """The columns that one kind of table may have. Those that hold neither text nor dates hold numbers."""

    #: The package whose `headers.toml` gives the other names of each column.
    package: str
    texts: tuple[str, ...]
    dates: tuple[str, ...] = ()
    #: Whether a row that starts with "Total" is one. An entry's free name may start so too.
    has_totals: bool = True
    most_rows: int = 2_000

    def meaning(self, header: str) -> str | None:
        names, keys = (
            _names(self.package),
            (*sorted(spellings(header)), *sorted(spellings(split_header(header).name))),
        )
        return next((names[key] for key in keys if key in names), None)


@dataclass(frozen=True)
class Row:
    #: "file, row 7", for messages.
    place: str
    texts: dict[str, str]
    #: Without the cells that are blank.
    numbers: dict[str, float]
    dates: dict[str, dt.date]
    #: The cells of figures that hold "n/a", a dash or the like.
    placeholders: dict[str, str] = field(default_factory=dict)

    def number(self, name: str) -> float:
        if name not in self.numbers:
            raise InputError(f"{self.place}: {name} is blank. Give the figure, or 0 if there is none.")
        return self.numbers[name]

    @property
    def year(self) -> int:
        spelling = spelling_of(re.sub(r"(?i)^FY ?", "", self.texts["year"]))
        day = spelling and (spelling.day_first or spelling.month_first)
        if not day:
            raise InputError(f'{self.place}: "{self.texts["year"]}" is not a year. Write it as 2024.')
        return day.year


@dataclass(frozen=True)
class Sheet:
    source: SourceFile
    rows: list[Row]
    currencies: set[str]
    #: A header says thousands or millions.
    is_scaled: bool
    notes: list[Note]
    #: The headers of the other columns that hold numbers, and the places of the rows taken for notes.
    unread_figures: list[str]
    passed_over: list[str]
    #: The headers of all other columns that hold anything.
    unread: list[str]


@cache
def _names(package: str) -> dict[str, str]:
    others = word_lists(package, "headers")
    return {
        key: name for name in others for other in (name, *others[name].split("|")) for key in spellings(other)
    }


def read_sheet(
    path: Path, layout: Layout, required: tuple[str, ...], optional: tuple[str, ...], settings: TableSettings
) -> Sheet:
    """The rows that hold entries, without totals and notes. The first required column names the entry."""
    source, grids = read_grids(path, encoding=settings.encoding, is_small=True)
    tables = [find_table(grid, layout.meaning) for grid in grids]
    table = max(tables, key=lambda table: len(set(required) & set(map(layout.meaning, table.headers))))
    meanings = [layout.meaning(header) for header in table.headers]
    if missing := [name for name in required if name not in meanings]:
        raise InputError(
            f"{source.name} has no column for {quoted(missing)}. Its columns are "
            f"{quoted(table.headers, 30)}. `opcap init` writes a template."
        )
    found = {name: meanings.index(name) for name in (*required, *optional, "currency") if name in meanings}
    if twice := [name for name in found if meanings.count(name) > 1]:
        raise InputError(f"{source.name} has several columns for {quoted(twice)}. Keep one.")

    entries = np.any([table.columns[at].matches(r"\d") for at in found.values()], axis=0).sum()
    if entries > layout.most_rows:
        raise InputError(
            f"{source.name} has {entries:,} rows, and the limit is {layout.most_rows:,}. Merge some."
        )

    notes = list(table.grid.notes)
    cells = {name: table.columns[position].cells() for name, position in found.items()}
    numeric = [name for name in found if name not in (*layout.texts, *layout.dates, "currency")]
    columns = {name: table.columns[found[name]] for name in numeric}
    bare = {name: replace(column, text=pc.utf8_rtrim(column.text, " %")) for name, column in columns.items()}
    figures = read_amounts(table.grid, bare, settings.decimal_mark, notes)
    word_end = r"\b" if layout.has_totals else "$"
    is_total = np.any(
        [column.matches(rf"^{header_list('rows')['total']}{word_end}") for column in table.columns[:3]], 0
    )
    dated = {name: table.columns[found[name]] for name in layout.dates if name in found}
    days = {name: read[0] for name, read in read_dates(table.grid, dated, settings.day_first, notes).items()}
    is_overlong, rows, passed_over = table.is_overlong(), [], []
    is_filled = np.any([~table.columns[at].equals("") for at in found.values()], axis=0)
    for index in np.flatnonzero(is_filled).tolist():
        place = f"{table.grid.name}, row {index + table.first_row}"
        has_figures = any(re.search(r"\d", cells[name][index]) for name in numeric)
        is_named = (
            all(cells[name][index] for name in required) and layout.meaning(cells[required[0]][index]) is None
        )
        if is_total[index]:
            continue
        if not (has_figures or is_named or cells[required[0]][index].isdecimal()):
            passed_over += [place] if any(column[index] for column in cells.values()) else []
            continue
        if is_overlong[index]:
            raise InputError(
                f"{place} has more cells than the header. Put quotes around figures with commas."
            )
        numbers = {}
        for name in numeric:
            if figures[name].is_unreadable[index]:
                raise InputError(f'{place}: {name} is "{cells[name][index]}", which is not a number.')
            if not np.isnan(value := figures[name].values[index]):
                numbers[name] = float(value) / (100 if cells[name][index].endswith("%") else 1)
        dates = {name: day[index].item() for name, day in days.items() if cells[name][index]}
        if unreadable := [name for name, day in dates.items() if day is None]:
            raise InputError(
                f'{place}: {unreadable[0]} is "{cells[unreadable[0]][index]}". Write the date as 2026-12-31.'
            )
        texts = {name: cells[name][index] for name in found if name not in (*numeric, *days)}
        placeholders = {
            name: cells[name][index] for name in numeric if name not in numbers and cells[name][index]
        }
        rows.append(Row(place, texts, numbers, dates, placeholders))
    if not rows:
        raise InputError(f"{source.name} has no figures under its header.")

    units = [split_header(table.headers[found[name]]) for name in numeric]
    marks = [unit.currency for unit in units]
    marks += [currency_of(text) or text.upper() for row in rows if (text := row.texts.get("currency"))]
    marks += [
        code for one in figures.values() if one.currencies is not None for code in one.currencies.categories
    ]
    currencies = {mark for mark in marks if mark}
    others = [at for at in unread_positions(table, found) if not table.columns[at].equals("").all()]
    with_figures = [
        table.headers[at] for at in others if table.columns[at].matches(r"^\W?\d[\d\W]*\w?$").any()
    ]
    is_scaled = any(one.is_scaled for one in units)
    named, unread = currencies - set(SHARED_SIGNS) or currencies, [table.headers[at] for at in others]
    return Sheet(source, rows, named, is_scaled, notes, with_figures, passed_over, unread)

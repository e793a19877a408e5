"""Finding the column or the row of a sheet that holds its periods."""

import re
from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import Dates
from opcap.core.errors import InputError
from opcap.prices.index import MONTHS_IN
from opcap.tables.dates import SPANS, date_column, part_of_year, spelling_of
from opcap.tables.grid import Positions, TextColumn, TextGrid
from opcap.tables.words import fold, word_lists

_SPAN_MONTHS = np.array([*(MONTHS_IN.get(span, 1) for span in SPANS), 0])


@dataclass(frozen=True)
class Periods:
    months: Dates
    #: In months; 0 where the cell is no period.
    spans: Positions


def series_pattern(table: str, name: str) -> re.Pattern[str]:
    return re.compile(word_lists("opcap.prices", "series")[table][name])


def read_periods(column: TextColumn, day_first: bool | None, place: str) -> Periods:
    """Read a column of periods.

    Of two orders of day and month, a monthly series has the one that gives it more different months.
    """
    dates = date_column(column)
    order = dates.proven_day_first
    if order is None:
        counts = [len(np.unique(dates.read(one).astype("datetime64[M]"))) for one in (True, False)]
        order = counts[0] > counts[1] if counts[0] != counts[1] else day_first
        if order is None and (doubtful := dates.example(True, True))[0] and counts[0] > 12:
            raise InputError(
                f'{place}: "{doubtful[1]}" can be read two ways. Give --day-first or --month-first.'
            )
    months = dates.read(order is not False).astype("datetime64[M]")
    return Periods(months, np.where(np.isnat(months), 0, _SPAN_MONTHS[dates.spans()]))


def period_score(cells: list[str]) -> tuple[float, int]:
    """How finely spaced these cells are as periods, and how many. Figures can pass for dates."""
    spellings = [(cell, spelling_of(cell)) for cell in cells if cell]
    found = {cell: one for cell, one in spellings if one}
    figures = sum(bool(re.fullmatch(r"\d{5}([.,]\d+)?|\d{4}[.,]\d+|\d{7}|\d{9,}", cell)) for cell in found)
    others = sum(bool(re.fullmatch(r"[-\d.,]+", cell)) for cell, one in spellings if not one)
    if len(found) < 2 or others > 0.2 * len(found):
        return 0, 0
    fineness = (
        0.5 if figures > len(found) / 2 else 2 if any(one.span != "year" for one in found.values()) else 1
    )
    return fineness, len(found)


def period_column(grid: TextGrid, top: list[tuple[str, ...]]) -> tuple[int, int] | None:
    """The column's position and how many different periods a sample of it has."""
    scores = {}
    for position, column in enumerate(grid.columns[:60]):
        fineness, count = period_score(
            list(dict.fromkeys(column.filled_sample(300).cells() + column[:60].cells()))
        )
        above = [fold(row[position]) for row in top[:30]]
        is_named = any(map(series_pattern("headers", "period").search, above))
        if count and (is_named or not any(map(series_pattern("headers", "comment").fullmatch, above))):
            scores[position] = (count > 3, is_named and fineness != 1, fineness, count)
    best = max(scores, key=scores.__getitem__, default=None)
    return None if best is None else (best, scores[best][-1])


def period_row(top: list[tuple[str, ...]]) -> tuple[int, int] | None:
    scores = {}
    for index, row in enumerate(top):
        if sum(bool(cell and spelling_of(cell)) for cell in row[-40:] + row[:40]) > 2:
            fineness, count = period_score(list(row))
            if count:
                scores[index] = (count, fineness, -index)
    best = max(scores, key=scores.__getitem__, default=None)
    return None if best is None else (best, scores[best][0])


def filled_down(periods: Periods, may_fill: np.ndarray) -> Periods:
    """Fill down a year that is written once, beside the first of its months."""
    source = np.maximum.accumulate(np.where(may_fill, 0, np.arange(len(may_fill))))
    source = np.where(periods.spans[source] == 12, source, np.arange(len(source)))
    return Periods(periods.months[source], periods.spans[source])


def is_month_names(cells: list[str]) -> bool:
    """Whether the cells name months. The country codes MAR and AGO among many others do not."""
    parts = [part_of_year(cell) for cell in set(cells[:300]) if cell]
    known = set(parts) - {None}
    return len(known) >= 10 or (len(known) >= 2 and parts.count(None) <= len(parts) / 2)

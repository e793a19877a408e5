"""Finding every series in a sheet of figures over time, however it is laid out.

Periods run down a column or along a row. Where they are only years and another label names the month, as in
a year-by-month grid or a "Year, Period" pair of columns, the two are put together.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from opcap.arrays import Dates, Floats
from opcap.errors import InputError
from opcap.losses.prices import MONTHS_IN
from opcap.tables.dates import SPANS, date_column, part_of_year, spelling_of
from opcap.tables.grid import Column, Grid, Positions
from opcap.tables.numbers import number_column
from opcap.tables.words import fold, word_lists

_HEADER_WITHIN = 100
_SPAN_MONTHS = np.array([*(MONTHS_IN.get(span, 1) for span in SPANS), 0])


@dataclass(frozen=True)
class Candidate:
    """One series at its finest spacing, in date order. A period may be there twice."""

    labels: tuple[str, ...]
    sheet: str | None
    #: The text above the table, which an agency's own export has and a user's workings mostly lack.
    title: str
    span: int
    months: Dates
    values: Floats


@dataclass(frozen=True)
class _Periods:
    months: Dates
    #: In months; 0 where the cell is no period.
    spans: Positions


def series_pattern(table: str, name: str) -> re.Pattern[str]:
    return re.compile(word_lists("opcap.losses", "series")[table][name])


def find_series(grid: Grid, day_first: bool | None) -> list[Candidate]:
    top = grid.top_rows(_HEADER_WITHIN)
    down, across = _period_column(grid, top), _period_row(top)
    if down is not None and (across is None or down[1] > across[1]):
        return list(_periods_down(grid, down[0], day_first))
    return list(_periods_across(grid, top, across[0], day_first)) if across else []


def _periods(column: Column, day_first: bool | None, place: str) -> _Periods:
    """Of two orders of day and month, a monthly series has the one that gives it more different months."""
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
    return _Periods(months, np.where(np.isnat(months), 0, _SPAN_MONTHS[dates.spans()]))


def _period_score(cells: list[str]) -> tuple[float, int]:
    """How well these cells serve as periods: finely spaced, different, and not figures that pass for dates."""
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


def _period_column(grid: Grid, top: list[tuple[str, ...]]) -> tuple[int, int] | None:
    """The column's position and how many different periods a sample of it has."""
    scores = {}
    for position, column in enumerate(grid.columns[:60]):
        fineness, count = _period_score(
            list(dict.fromkeys(column.filled_sample(300).cells() + column[:60].cells()))
        )
        above = [fold(row[position]) for row in top[:30]]
        if count and not any(map(series_pattern("headers", "comment").fullmatch, above)):
            is_named = any(map(series_pattern("headers", "period").search, above))
            scores[position] = (count > 3, is_named and fineness != 1, fineness, count)
    best = max(scores, key=scores.__getitem__, default=None)
    return None if best is None else (best, scores[best][-1])


def _period_row(top: list[tuple[str, ...]]) -> tuple[int, int] | None:
    scores = {}
    for index, row in enumerate(top):
        if sum(bool(cell and spelling_of(cell)) for cell in row[-40:] + row[:40]) > 2:
            fineness, count = _period_score(list(row))
            if count:
                scores[index] = (count, fineness, -index)
    best = max(scores, key=scores.__getitem__, default=None)
    return None if best is None else (best, scores[best][0])


def _filled_down(periods: _Periods, may_fill: np.ndarray) -> _Periods:
    """A year is often written once, beside the first of its months."""
    source = np.maximum.accumulate(np.where(may_fill, 0, np.arange(len(may_fill))))
    source = np.where(periods.spans[source] == 12, source, np.arange(len(source)))
    return _Periods(periods.months[source], periods.spans[source])


def _is_month_names(cells: list[str]) -> bool:
    """Not the country codes MAR and AGO among two hundred others."""
    parts = [part_of_year(cell) for cell in set(cells[:300]) if cell]
    known = set(parts) - {None}
    return len(known) >= 10 or (len(known) >= 2 and parts.count(None) <= len(parts) / 2)


def _periods_down(grid: Grid, position: int, day_first: bool | None) -> Iterator[Candidate]:
    periods = _periods(grid.columns[position], day_first, grid.name)
    others = {at: column for at, column in enumerate(grid.columns) if at != position}
    has_figure = np.any(
        [column.matches(r"^[-+−]?[\pN.,． ]*\pN[^/:-]{0,4}$") for column in others.values()], axis=0
    )
    data = np.flatnonzero((periods.spans > 0) & has_figure)
    if not len(data):
        return
    is_yearly = (periods.spans[data] == 12).all()
    # Dates in the notes above a table, such as that of its release, are not among its periods.
    top = grid.top_rows(min(int(data[0]), 10 * _HEADER_WITHIN))
    header_rows = [row for row in top if any(row[at] for at in others)]
    fullest = max((sum(map(bool, row)) for row in header_rows), default=0)
    header_rows = [row for row in header_rows if sum(map(bool, row)) >= 0.5 * fullest][-12:]
    names = {at: [row[at] for row in header_rows if row[at]] for at in others}

    def month_names(at: int) -> Column | None:
        cells = others[at][data[0] :]
        if _is_month_names(cells[:200].cells()):
            return cells
        if names[at] and re.fullmatch("month|mes|monat|mois|period|periodo", fold(names[at][-1])):
            return Column.of([f"M{cell}" if cell.isdecimal() else cell for cell in cells.cells()])
        return None

    months = {at: cells for at in others if is_yearly and (cells := month_names(at))}
    if months:
        periods = _filled_down(periods, grid.columns[position].equals(""))
    rows = np.flatnonzero(periods.spans > 0)
    rows = rows[rows >= data[0]]
    labels = {at: cells[rows - data[0]] for at, cells in list(months.items())[:1]}
    figures = {}
    is_long = len(np.unique(periods.months[rows].astype(np.int64) * 13 + periods.spans[rows])) < 0.95 * len(
        rows
    )
    named_values = [
        at for at in others if names[at] and series_pattern("headers", "value").search(fold(names[at][-1]))
    ]
    for at, column in others.items():
        cells = column[rows]
        sample = cells.filled_sample(50)
        if at in months or not len(sample):
            continue
        if (
            names[at]
            and len(names[at][-1]) < 30
            and series_pattern("headers", "comment").search(fold(names[at][-1]))
        ):
            continue
        is_numeric = number_column(sample, allow_flags=True).read().is_unreadable.mean() < 0.5
        distinct = len(cells.distinct[0])
        is_code = is_long and distinct < 0.3 * len(rows) and sample.matches(r"^\d+$").all()
        years = periods.months[rows[:50]].astype("datetime64[Y]").astype(str).tolist()
        if cells[:50].cells() == years:
            continue
        if at in named_values or (is_numeric and not is_code and not (named_values and is_long)):
            figures[at] = cells
        elif distinct == 1 or (
            is_long and distinct <= 0.5 * len(rows) and not _period_score(sample.cells())[1]
        ):
            labels[at] = cells
    if not figures:
        return

    stacked = np.tile(np.arange(len(rows)), len(figures))
    columns = [_categories(cells)[stacked] for cells in labels.values()]
    which = np.repeat(np.arange(len(figures)), len(rows))
    for depth in range(1, len(header_rows) + 1):
        headers = [header_rows[-depth][at] for at in figures]
        if is_yearly and [header.lstrip("0") for header in headers[:12]] == [str(n) for n in range(1, 13)]:
            headers = [f"M{header}" for header in headers]
        columns.append(_categories(Column.of(headers))[which])
    if len({tuple(names[at]) for at in figures}) < len(figures):
        columns.append(_categories(Column.of([f"column {at + 1}" for at in figures]))[which])
    values = np.concatenate(
        [number_column(cells, allow_flags=True).read().values for cells in figures.values()]
    )
    title = " ".join(cell for row in top if row not in header_rows[-1:] for cell in row if cell)
    yield from _candidates(
        grid, title, columns, periods.months[rows][stacked], periods.spans[rows][stacked], values
    )


def _periods_across(
    grid: Grid, top: list[tuple[str, ...]], index: int, day_first: bool | None
) -> Iterator[Candidate]:
    header = Column.of(list(top[index]))
    periods, body = _periods(header, day_first, grid.name), index + 1
    below = list(top[body]) if body < len(top) else []
    if has_month_row := _is_month_names(below):
        periods, body = _filled_down(periods, header.equals("")), body + 1
    positions = np.flatnonzero(periods.spans > 0)
    height = len(grid) - body
    rows, which = np.tile(np.arange(height), len(positions)), np.repeat(np.arange(len(positions)), height)
    labels = [
        _categories(grid.columns[at][body:])[rows]
        for at in np.flatnonzero(periods.spans == 0)
        if (at == 0 or not series_pattern("headers", "comment").search(fold(top[index][at])))
        and (at < positions[0] or _is_month_names(grid.columns[at][body:][:300].cells()))
    ]
    if has_month_row:
        labels.append(_categories(Column.of([below[at] for at in positions]))[which])
    cells = Column.stacked([grid.columns[at][body:] for at in positions])
    values = number_column(cells, allow_flags=True).read().values
    title = " ".join(cell for row in top[:index] for cell in row if cell)
    months, spans = periods.months[positions][which], periods.spans[positions][which]
    yield from _candidates(grid, title, labels, months, spans, values)


def _categories(column: Column) -> pd.Categorical:
    texts, which = column.distinct
    return pd.Categorical.from_codes(which, texts)


def _candidates(
    grid: Grid, title: str, labels: list[pd.Categorical], months: Dates, spans: Positions, values: Floats
) -> Iterator[Candidate]:
    is_known = ~np.isnan(values)
    within = next((label for label in labels if _is_month_names(list(label.categories))), None)
    if within is not None and (spans == 12).all():
        parts = [part_of_year(text) for text in within.categories]
        # A yearly mean or a change beside the months is neither a month nor a series of its own.
        spans = np.array([MONTHS_IN[part[0]] if part else 0 for part in parts])[within.codes]
        months = (
            months + np.array([part[1] - 1 if part else 0 for part in parts], "timedelta64[M]")[within.codes]
        )
        is_known &= spans > 0
        labels = [label for label in labels if label is not within and not _follows(label, within)]
    series = np.zeros(len(values), np.int64)
    for label in labels:
        series = pd.factorize(series * len(label.categories) + label.codes)[0]
    order = np.flatnonzero(is_known)
    order = order[np.lexsort((months[order], spans[order], series[order]))]
    texts = [(list(label.categories), label.codes) for label in labels]
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1) if len(order) else ():
        rows = rows[spans[rows] == spans[rows[0]]]
        names = tuple(dict.fromkeys(filter(None, (names[codes[rows[0]]] for names, codes in texts))))
        yield Candidate(
            names, grid.sheet, title, *_true_spacing(int(spans[rows[0]]), months[rows]), values[rows]
        )


def _follows(label: pd.Categorical, within: pd.Categorical) -> bool:
    """A second name for the month, such as its number, or a heading over some of the months."""
    pairs = np.unique(within.codes.astype(np.int64) * len(label.categories) + label.codes)
    return len(label.categories) > 1 and len(pairs) == len(np.unique(within.codes))


def _true_spacing(span: int, months: Dates) -> tuple[int, Dates]:
    """Yearly and quarterly figures are often dated by their first or last month."""
    steps = np.diff(np.unique(months)).astype(int)
    if (
        span == 1
        and len(steps) > 1
        and (step := int(np.gcd.reduce(steps))) in (3, 6, 12)
        and np.median(steps) == step
    ):
        return step, months - (months.astype(np.int64) % step).astype("timedelta64[M]")
    return span, months

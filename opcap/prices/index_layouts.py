"""Finding every series in a sheet of figures over time, however it is laid out.

Periods run down a column or along a row. Where they are only years and another label names the month, as in
a year-by-month grid or a "Year, Period" pair of columns, the two are put together.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from opcap.core.arrays import Dates, Floats
from opcap.core.errors import InputError
from opcap.prices.index import MONTHS_IN
from opcap.prices.period_spellings import written_out
from opcap.prices.periods import (
    Periods,
    filled_down,
    is_month_names,
    period_column,
    period_row,
    period_score,
    read_periods,
    series_pattern,
)
from opcap.tables.dates import part_of_year
from opcap.tables.grid import Mask, Positions, TextColumn, TextGrid
from opcap.tables.numbers import number_column
from opcap.tables.words import fold, quoted

_HEADER_WITHIN = 100
_PERIODS_WITHIN = 12
_PERIOD_CODE = re.compile(r"\b\d{4}(?:M\d\d|[QK]\d)\b")
_FIGURE = r"^[-+−]?[\pN.,． ]*\pN[^/:-]{0,4}$"


@dataclass(frozen=True)
class FoundSeries:
    """One series at its finest spacing, in date order. A period may be there twice."""

    labels: tuple[str, ...]
    sheet: str | None
    #: The text above the table, which an agency's own export has and a user's workings mostly lack.
    title: str
    span: int
    months: Dates
    values: Floats


def find_series(grid: TextGrid, day_first: bool | None) -> list[FoundSeries]:
    leading = map(_written_out, grid.columns[:_PERIODS_WITHIN])
    grid = replace(grid, columns=(*leading, *grid.columns[_PERIODS_WITHIN:]))
    top = [tuple(written_out(list(row))) for row in grid.top_rows(_HEADER_WITHIN)]
    down, across = period_column(grid, top), period_row(top)
    if down is not None and (across is None or down[1] > across[1]):
        return list(_periods_down(grid, down[0], day_first))
    if across:
        return list(_periods_across(grid, top, across[0], day_first))
    # PxWeb, which the Nordic offices use, joins the measure and the period in one heading.
    bare = [tuple(_period_in(cell) for cell in row) for row in top]
    across = period_row(bare)
    return list(_periods_across(grid, bare, across[0], day_first, top[across[0]])) if across else []


def _written_out(column: TextColumn) -> TextColumn:
    """The column with its periods spelt out. Most need no change, which their first cells show."""
    first = column[: 5 * _HEADER_WITHIN].cells()
    return column if written_out(first) == first else TextColumn.of(written_out(column.cells()))


def _period_in(heading: str) -> str:
    return found[0] if (found := _PERIOD_CODE.search(heading)) else heading


def _periods_down(grid: TextGrid, position: int, day_first: bool | None) -> Iterator[FoundSeries]:
    periods = read_periods(grid.columns[position], day_first, grid.name)
    others = {at: column for at, column in enumerate(grid.columns) if at != position}
    # A date in the notes above a table, such as that of its release, has no figure beside it.
    has_figure = np.any([column.matches(_FIGURE) for column in others.values()], axis=0)
    data = np.flatnonzero((periods.spans > 0) & has_figure)
    if not len(data):
        return
    top = [tuple(written_out(list(row))) for row in grid.top_rows(min(int(data[0]), 10 * _HEADER_WITHIN))]
    header_rows = _header_rows(top, list(others))
    names = {at: next((row[at] for row in reversed(header_rows) if row[at]), "") for at in others}
    is_yearly = bool((periods.spans[data] == 12).all())
    named_months = {at: _month_names(others[at][data[0] :], names[at]) for at in others if is_yearly}
    months = {at: cells for at, cells in named_months.items() if cells}
    if months:
        periods = filled_down(periods, grid.columns[position].equals(""))
    _check_dated(grid, position, periods, has_figure)
    rows = data[0] + np.flatnonzero(periods.spans[data[0] :] > 0)
    periods = Periods(periods.months[rows], periods.spans[rows])
    keys = periods.months.astype(np.int64) * 13 + periods.spans
    for cells in list(months.values())[:1]:
        keys = keys * len(cells) + cells.distinct[1][rows - data[0]]
    blocks = _block_names(grid, rows, keys)
    labels, figures = _labels_and_figures(
        {at: others[at][rows] for at in others if at not in months}, names, periods, blocks
    )
    if not figures:
        return
    labels += [blocks] if blocks else []
    labels += [cells[rows - data[0]] for cells in months.values()][:1]

    headings = [[row[at] for at in figures] for row in reversed(header_rows)]
    for row in headings:
        if is_yearly and [heading.lstrip("0") for heading in row[:12]] == [
            str(month) for month in range(1, 13)
        ]:
            row[:] = [f"M{heading}" for heading in row]
    if len({tuple(row[at] for row in header_rows) for at in figures}) < len(figures):
        headings.append([f"column {at + 1}" for at in figures])
    which, row_of = np.divmod(np.arange(len(figures) * len(rows)), len(rows))
    yield from _candidates(
        grid,
        " ".join(cell for row in top if row not in header_rows[-1:] for cell in row if cell),
        [_categories(cells)[row_of] for cells in labels]
        + [_categories(TextColumn.of(row))[which] for row in headings],
        periods.months[row_of],
        periods.spans[row_of],
        np.concatenate([number_column(cells, allow_flags=True).read().values for cells in figures.values()]),
    )


def _block_names(grid: TextGrid, rows: Positions, keys: np.ndarray) -> TextColumn | None:
    """Each row's heading, where the periods start again below a gap: an index, and under it its changes."""
    starts, seen = [0], set[int]()
    for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1):
        own = set(keys[run].tolist())
        if len(own & seen) > len(own) / 2:
            starts.append(int(run[0]))
            seen = set()
        seen |= own
    if len(starts) == 1:
        return None
    names: list[str] = []
    for start in starts:
        first = max(int(rows[start - 1]) + 1 if start else 0, int(rows[start]) - 4)
        lines = zip(*(column[first : int(rows[start])].cells() for column in grid.columns), strict=True)
        filled = [cells for line in lines if (cells := list(filter(None, line)))]
        headings = [" ".join(cells) for cells in filled if len(cells) <= 2 or len(grid.columns) < 5]
        name = " ".join(headings[-2:] if len(grid.columns) < 5 else headings[-1:]) or "block"
        names.append(name if name not in names and name != "block" else f"{name} {len(names) + 1}")
    return TextColumn.of(names)[np.searchsorted(starts, np.arange(len(rows)), "right") - 1]


def _check_dated(grid: TextGrid, position: int, periods: Periods, has_figure: Mask) -> None:
    """Refuse a table in which most figures have no readable period.

    With most of its periods unread, a monthly index would pass for a yearly one.
    """
    dated = np.flatnonzero(has_figure & (periods.spans > 0))
    undated = np.setdiff1d(dated[0] + np.flatnonzero(has_figure[dated[0] : dated[-1]]), dated)
    if len(undated) > len(dated):
        row = int(undated[0])
        cells = [column[row : row + 1].cells()[0] for column in grid.columns[: position + 3]]
        raise InputError(
            f"{grid.name}, row {row + grid.first_row}: {quoted(filter(None, cells))} has a figure and no "
            f"period that could be read, and so have {len(undated) - 1:,} more rows. Write each period in "
            "full, such as 2024-01."
        )


def _header_rows(top: list[tuple[str, ...]], positions: list[int]) -> list[tuple[str, ...]]:
    """Of the rows above the figures, those that say something about each column."""
    rows = [row for row in top if any(row[at] for at in positions)]
    fullest = max((sum(map(bool, row)) for row in rows), default=0)
    return [row for row in rows if sum(map(bool, row)) >= 0.5 * fullest][-12:]


def _month_names(cells: TextColumn, header: str) -> TextColumn | None:
    if is_month_names(cells[:200].cells()):
        return cells
    if series_pattern("headers", "month").search(fold(header)):
        return TextColumn.of([f"M{cell}" if cell.isdecimal() else cell for cell in cells.cells()])
    return None


def _labels_and_figures(
    columns: dict[int, TextColumn], names: dict[int, str], periods: Periods, blocks: TextColumn | None
) -> tuple[list[TextColumn], dict[int, TextColumn]]:
    """The columns that tell series apart, and those that hold them. Flags and second dates are neither."""
    rows = len(periods.months)
    keys = (periods.months.astype(np.int64) * 13 + periods.spans) * rows + (
        blocks.distinct[1] if blocks else 0
    )
    is_long = len(np.unique(keys)) < 0.95 * rows
    months = periods.months[:50].astype(str).tolist()
    spellings = (
        lambda month: month[:4],
        lambda month: month.replace("-", ""),
        lambda month: month[5:],
        lambda month: month[5:].lstrip("0"),
    )
    periods_again = [list(map(spelling, months)) for spelling in spellings]
    named = [at for at in columns if series_pattern("headers", "value").search(fold(names[at]))]
    labels, figures = [], {}
    for at, cells in columns.items():
        sample = cells.filled_sample(50)
        is_comment = len(names[at]) < 30 and series_pattern("headers", "comment").search(fold(names[at]))
        if is_comment or not len(sample) or cells[:50].cells() in periods_again:
            continue
        if _numbers_the_rows(cells, names[at]) and len(columns) > 1:
            continue
        is_numeric = number_column(sample, allow_flags=True).read().is_unreadable.mean() < 0.5
        distinct = len(cells.distinct[0])
        is_code = is_long and (bool(named) or (distinct < 0.3 * rows and sample.matches(r"^\d+$").all()))
        if at in named or (is_numeric and not is_code):
            figures[at] = cells
        elif distinct == 1 or (is_long and distinct <= 0.5 * rows and not period_score(sample.cells())[1]):
            labels.append(_headings_filled_down(cells, keys) if is_long else cells)
    codes = [at for at, cells in figures.items() if _holds_a_code(cells, names[at])]
    if len(codes) < len(figures):
        labels += [cells for at in codes if len((cells := figures.pop(at)).distinct[0]) == 1 or is_long]
    return labels, figures


def _headings_filled_down(cells: TextColumn, periods: np.ndarray) -> TextColumn:
    """Fill down a series' name that is written once, beside its first period."""
    is_blank = cells.equals("")
    if is_blank[0] or is_blank.mean() < 0.5 or len(set(periods[~is_blank])) > 2:
        return cells
    return cells[np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(cells))))]


def _block_filled_down(cells: TextColumn) -> TextColumn:
    """Fill down a block's name that stands beside January alone, in a table with a row a month."""
    named = np.flatnonzero(~cells.equals(""))
    if not len(named) or named[0] or np.diff(named, append=len(cells)).max() < 12:
        return cells
    return cells[named[np.searchsorted(named, np.arange(len(cells)), "right") - 1]]


def _holds_a_code(cells: TextColumn, header: str) -> bool:
    """The same number on every row, a counter, or whole numbers that are called codes."""
    if len(cells) < 3 or cells.is_missing().any():
        return False
    if len(cells.distinct[0]) == 1 or not cells.matches(r"^\d{1,15}$").all():
        return len(cells.distinct[0]) == 1
    is_counter = bool((np.diff(number_column(cells).read().values) == 1).all())
    return is_counter or bool(series_pattern("headers", "code").search(fold(header)))


def _numbers_the_rows(cells: TextColumn, header: str) -> bool:
    is_named = series_pattern("headers", "row_number").search(fold(header))
    return bool(is_named and cells[:1].cells() in (["0"], ["1"]) and cells.matches(r"^\d+$").all())


def _periods_across(
    grid: TextGrid,
    top: list[tuple[str, ...]],
    index: int,
    day_first: bool | None,
    joined: tuple[str, ...] = (),
) -> Iterator[FoundSeries]:
    """The series of a table whose periods run along a row.

    `joined` has the whole headings, where each names a measure beside its period.
    """
    header = TextColumn.of(list(top[index]))
    periods, body = read_periods(header, day_first, grid.name), index + 1
    below = list(top[body]) if body < len(top) else []
    if has_month_row := is_month_names(below):
        periods, body = filled_down(periods, header.equals("")), body + 1
    positions = np.flatnonzero(periods.spans > 0)
    height = len(grid) - body
    rows, which = np.tile(np.arange(height), len(positions)), np.repeat(np.arange(len(positions)), height)
    labels = [
        _categories(_block_filled_down(grid.columns[at][body:]))[rows]
        for at in np.flatnonzero(periods.spans == 0)
        if (at == 0 or not series_pattern("headers", "comment").search(fold(top[index][at])))
        and (at < positions[0] or is_month_names(grid.columns[at][body:][:300].cells()))
    ]
    filled = np.flatnonzero(np.any([grid.columns[at][body:].matches(_FIGURE) for at in positions], axis=0))
    filled = filled[grid.columns[positions[0]][body:][filled].equals(top[index][positions[0]]) == 0]
    if labels and len(filled):
        keys = pd.MultiIndex.from_arrays([label.codes[filled] for label in labels]).factorize()[0]
        if blocks := _block_names(grid, filled + body, keys):
            nearest = np.minimum(np.searchsorted(filled, np.arange(height)), len(filled) - 1)
            labels.append(_categories(blocks)[nearest][rows])
    if joined:
        measures = [_PERIOD_CODE.sub("", joined[at]).strip(" ,*") for at in positions]
        labels.append(_categories(TextColumn.of(measures))[which])
    elif index and not has_month_row and len(np.unique(periods.months[positions])) <= len(positions) / 2:
        # The periods come round again under each of several headings, such as "Index" and "Change".
        headings = pd.Series(top[index - 1]).replace("", None).ffill().fillna("")
        labels.append(_categories(TextColumn.of(headings[positions].tolist()))[which])
    if has_month_row:
        labels.append(_categories(TextColumn.of([below[at] for at in positions]))[which])
    cells = TextColumn.stacked([grid.columns[at][body:] for at in positions])
    values = number_column(cells, allow_flags=True).read().values
    title = " ".join(cell for row in top[:index] for cell in row if cell)
    months, spans = periods.months[positions][which], periods.spans[positions][which]
    yield from _candidates(grid, title, labels, months, spans, values)


def _categories(column: TextColumn) -> pd.Categorical:
    texts, which = column.distinct
    return pd.Categorical.from_codes(which, texts)


def _candidates(
    grid: TextGrid, title: str, labels: list[pd.Categorical], months: Dates, spans: Positions, values: Floats
) -> Iterator[FoundSeries]:
    is_known = ~np.isnan(values)
    within = next((label for label in labels if is_month_names(list(label.categories))), None)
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
        yield FoundSeries(
            names, grid.sheet, title, *_true_spacing(int(spans[rows[0]]), months[rows]), values[rows]
        )


def _follows(label: pd.Categorical, within: pd.Categorical) -> bool:
    """Whether a label depends on the month alone, as its number or a heading over some months does."""
    pairs = np.unique(within.codes.astype(np.int64) * len(label.categories) + label.codes)
    return len(label.categories) > 1 and len(pairs) == len(np.unique(within.codes))


def _true_spacing(span: int, months: Dates) -> tuple[int, Dates]:
    """The series' real spacing in months, and the starts of its periods.

    Yearly and quarterly figures are often dated by their first or last month.
    """
    steps = np.diff(np.unique(months)).astype(int)
    if (
        span == 1
        and len(steps) > 1
        and (step := int(np.gcd.reduce(steps))) in (3, 6, 12)
        and np.median(steps) == step
    ):
        return step, months - (months.astype(np.int64) % step).astype("timedelta64[M]")
    return span, months

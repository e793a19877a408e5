"""Rows that are a report's layout and not events: headers, headings, footnotes and later tables."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.extracts.applying.totals import ONLY_A_TOTAL
from opcap.extracts.headers import (
    DATE_FIELDS,
    LOSS_FIELDS,
    first_position,
    header_list,
    known_as,
    meaning_of,
    split_header,
)
from opcap.tables.grid import Mask, Positions, TextColumn
from opcap.tables.table import TextTable
from opcap.tables.words import fold, quoted


def filled_cells(table: TextTable, rows: Positions) -> np.ndarray:
    return sum((~column[rows].equals("") for column in table.columns), np.zeros(len(rows), int))


def are_headers(table: TextTable, key_positions: list[int], rows: Positions) -> Mask:
    """The header again, or a title line that a page break repeats with it."""
    is_header = np.zeros(len(rows), bool)
    for above in table.grid.top_rows(table.header_rows)[-10:]:
        if positions := [at for at in key_positions if above[at]]:
            is_header |= np.all([table.columns[at][rows].equals(above[at]) for at in positions], axis=0)
    return is_header


def are_column_codes(table: TextTable, rows: Positions) -> Mask:
    """The row of 0010, 0020, … with which a supervisor's template follows its header."""
    cells = [cell for column in table.columns for cell in column[:1].cells() if cell]
    is_coded = len(cells) > 2 and all(re.fullmatch(r"c?0\d\d\d?", cell) for cell in cells)
    return (rows == 0) & is_coded


def are_notes(table: TextTable, rows: Positions, amounts: TextColumn, is_event: Mask) -> Mask:
    """Of rows with neither a date nor an amount, those that are prose or units, not a garbled event."""
    filled, first = filled_cells(table, rows), _first_cells(table, rows)
    events = np.flatnonzero(is_event)
    is_marked = first.matches(f"^(?:{header_list('rows')['note']})|{ONLY_A_TOTAL}")
    is_outside = (rows < events[0]) | (rows > events[-1]) if len(events) else np.zeros(len(rows), bool)
    usual = np.median(filled_cells(table, events[:100])) if len(events) else 0
    is_wordy = ~amounts[rows].matches(r"\d") & is_outside & ((filled < usual) | (rows == 0))
    return is_marked | (((filled == 1) | is_wordy) & ~are_unsplit(table, rows))


def are_unsplit(table: TextTable, rows: Positions) -> Mask:
    """Events written with another separator, which therefore sit whole in one cell."""
    return _first_cells(table, rows).matches(r"\d[-/.]\d.*[;|\t,][^ ]*\d|\d[;|\t].*\d[-/.]\d")


def are_split_amounts(table: TextTable, position: int) -> Mask:
    """An unquoted 1,234.56 that spilt into a spare column, so that its line is not overlong."""
    grid, spare = table.grid, position + 1
    if grid.separator != "," or not table.header_rows or spare == len(table.columns):
        return np.zeros(len(table), bool)
    if table.headers[spare] == f"column {spare + 1}" and spare == len(table.columns) - 1:
        has_spare_cell = np.ones(len(table), bool)
    elif grid.widths is not None:
        has_spare_cell = grid.widths[table.header_rows :] > np.median(grid.widths[table.header_rows :])
    else:
        return np.zeros(len(table), bool)
    rows = np.flatnonzero(has_spare_cell & ~table.columns[spare].equals(""))
    is_split = np.zeros(len(table), bool)
    is_split[rows] = table.columns[position][rows].matches(r"^\D*\d+$")
    is_split[rows] &= table.columns[spare][rows].matches(r"^(?:\d{3}(?:\.\d+)?|\d\d?)$")
    # A column without a name, or one that rows may leave off, can also hold figures of its own.
    has_own_figures = table.columns[spare][rows[~is_split[rows]]].matches(r"^[\d.]+$").any()
    return is_split & ~has_own_figures


def _first_cells(table: TextTable, rows: Positions) -> TextColumn:
    """The leftmost cell of each row that is not blank."""
    text = table.columns[-1][rows].text
    for column in reversed(table.columns[:-1]):
        cells = column[rows].text
        text = pc.if_else(pc.equal(cells, ""), text, cells)
    return TextColumn(text)


_MOST_EXAMINED = 5_000


def other_headers(
    table: TextTable, found: Mapping[str, int], has_neither: Mask
) -> dict[int, tuple[str, ...]]:
    """Of rows with neither a date nor an amount, those that head a table, in other words than the first."""
    rows = np.flatnonzero(has_neither)
    for fields in (DATE_FIELDS, LOSS_FIELDS):
        cells = table.columns[first_position(found, fields)][rows]
        rows = rows[cells.matches(r"^\pL")]
    rows = rows[:_MOST_EXAMINED]
    lines = list(zip(*(column[rows].cells() for column in table.columns), strict=True))
    headers = set(filter(_is_header, set(lines) - set(table.grid.top_rows(table.header_rows))))
    return {row: line for row, line in zip(rows.tolist(), lines, strict=True) if line in headers}


def are_in_summary(
    table: TextTable,
    found: Mapping[str, int],
    headers: dict[int, tuple[str, ...]],
    amounts: Floats,
    has_date: Mask,
) -> Mask:
    """The rows of a table that adds the events up again. One that holds other events is refused.

    `amounts` is NaN on the rows already set aside.
    """
    is_summary = np.zeros(len(table), bool)
    starts = [row for row, line in headers.items() if not _has_same_columns(table, found, line)]
    starts = [row for row in starts if not np.isnan(amounts[:row]).all()]
    for start, end in zip(starts, [*starts[1:], len(table)], strict=False):
        has_amount = ~np.isnan(amounts[start:end])
        if np.isclose(np.nansum(amounts[start:end]), np.nansum(amounts[: starts[0]]), rtol=1e-4, atol=0):
            is_summary[start:end] = has_amount
        elif (has_amount & has_date[start:end]).any():
            raise InputError(
                f"{table.grid.name}, row {start + table.first_row}: another table starts here, with the "
                f"columns {quoted(filter(None, headers[start]))}. Move it to a file or sheet of its own."
            )
    return is_summary


def _is_header(line: tuple[str, ...]) -> bool:
    if any(re.search(r"\d", cell) and not known_as(cell) for cell in line):
        return False
    meanings = {meaning_of(cell, {}) for cell in line if known_as(cell) or len(cell.split()) == 1}
    has_money = any(
        meaning_of(cell, {}) in LOSS_FIELDS or re.match(header_list("rows")["total"], fold(cell))
        for cell in line
    )
    return has_money and bool(meanings & {*DATE_FIELDS, "period", "year"})


def _has_same_columns(table: TextTable, found: Mapping[str, int], line: tuple[str, ...]) -> bool:
    """The header again in another language or case, with the same currency and unit."""

    def sense(header: str) -> tuple[str, str | None, bool]:
        parts = split_header(header)
        return (known_as(header) or [fold(header)])[0], parts.currency, parts.is_scaled

    return all(sense(line[at]) == sense(table.headers[at]) for at in found.values())

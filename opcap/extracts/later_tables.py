"""A second table under the events, whose rows must not be read by the first one's header."""

import re
from collections.abc import Mapping

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.extracts.columns import (
    DATE_FIELDS,
    LOSS_FIELDS,
    first_position,
    header_list,
    known_as,
    meaning_of,
    split_header,
)
from opcap.tables.grid import Mask
from opcap.tables.table import Table
from opcap.tables.words import fold, quoted

_MOST_EXAMINED = 5_000


def other_headers(table: Table, found: Mapping[str, int], has_neither: Mask) -> dict[int, tuple[str, ...]]:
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
    table: Table,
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


def _has_same_columns(table: Table, found: Mapping[str, int], line: tuple[str, ...]) -> bool:
    """The header again in another language or case, with the same currency and unit."""

    def sense(header: str) -> tuple[str, str | None, bool]:
        parts = split_header(header)
        return (known_as(header) or [fold(header)])[0], parts.currency, parts.is_scaled

    return all(sense(line[at]) == sense(table.headers[at]) for at in found.values())

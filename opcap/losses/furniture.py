"""Rows that are part of a report's layout and not events: totals, repeated headers, headings and footnotes."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from opcap.arrays import Floats
from opcap.losses.columns import header_list
from opcap.tables.grid import Column, Mask, Positions
from opcap.tables.table import Table


def filled_cells(table: Table, rows: Positions) -> np.ndarray:
    return sum((~column[rows].equals("") for column in table.columns), np.zeros(len(rows), int))


def are_headers(table: Table, key_positions: list[int], rows: Positions) -> Mask:
    """The header again, or a title line that a page break repeats with it."""
    is_header = np.zeros(len(rows), bool)
    for above in table.grid.top_rows(table.header_rows)[-10:]:
        if positions := [at for at in key_positions if above[at]]:
            is_header |= np.all([table.columns[at][rows].equals(above[at]) for at in positions], axis=0)
    return is_header


def are_notes(table: Table, rows: Positions, amounts: Column, is_event: Mask) -> Mask:
    """Of rows with neither a date nor an amount, those that are prose or units rather than a garbled event."""
    filled, first = filled_cells(table, rows), _first_cells(table, rows)
    events = np.flatnonzero(is_event)
    is_marked = first.matches(f"^(?:{header_list('rows')['note']})")
    is_outside = (rows < events[0]) | (rows > events[-1]) if len(events) else np.zeros(len(rows), bool)
    usual = np.median(filled_cells(table, events[:100])) if len(events) else 0
    is_wordy = ~amounts[rows].matches(r"\d") & is_outside & ((filled < usual) | (rows == 0))
    return is_marked | (((filled == 1) | is_wordy) & ~are_unsplit(table, rows))


def are_unsplit(table: Table, rows: Positions) -> Mask:
    """Events written with another separator, which therefore sit whole in one cell."""
    return _first_cells(table, rows).matches(r"\d[-/.]\d.*[;|\t,][^ ]*\d|\d[;|\t].*\d[-/.]\d")


def are_totals(table: Table, found: Mapping[str, int], amounts: Floats, has_date: Mask) -> Mask:
    """A total says so where an id, a date or a label should be, or equals the sum of the rows above it."""
    total, statistic = header_list("rows")["total"], header_list("rows")["statistic"]
    exactly, mentions = rf"^\W*{total}(?: general| geral)?\W*$", rf"^\W*{total}\b|\b{total}\W*$"
    money = np.flatnonzero(~np.isnan(amounts))
    is_total, is_suspect = np.zeros(len(table), bool), np.zeros(len(table), bool)
    if not len(money):
        return is_total

    keys = {found[field] for field in ("event_id", "business_line", "event_type") if field in found}
    for position in keys | {0}:
        rows = np.flatnonzero(table.columns[position].matches(mentions))
        is_suspect[rows] = True
        if position in keys:
            is_total[rows] |= table.columns[position][rows].matches(exactly)
    undated = money[~has_date[money]]
    has_id = np.zeros(len(undated), bool)
    if "event_id" in found:
        ids = table.columns[found["event_id"]][undated]
        has_id = ids.matches(r"\d") & ~ids.matches(mentions)
    for column in table.columns:
        is_total[undated] |= column[undated].matches(rf"{mentions}|^(?:{statistic})\b") & ~has_id
    is_suspect[undated[~has_id]] = True
    last = money[-1:]
    is_suspect[last] |= any(column[last].matches(mentions)[0] for column in table.columns)
    if len(money) > 10 and "event_id" in found and table.columns[found["event_id"]][last].is_missing()[0]:
        is_suspect[last] = True

    rows = np.flatnonzero((is_suspect | is_total) & ~np.isnan(amounts))
    running = np.cumsum(np.where(is_suspect | is_total, 0, np.nan_to_num(amounts)))
    above, previous = running[rows], np.concatenate([[0], running[rows][:-1]])
    for expected in (above, above - previous, running[-1]):
        is_total[rows] |= np.isclose(amounts[rows], expected, rtol=1e-6, atol=0.011) & (amounts[rows] != 0)
    return is_total


def _first_cells(table: Table, rows: Positions) -> Column:
    """The leftmost cell of each row that is not blank."""
    text = table.columns[-1][rows].text
    for column in reversed(table.columns[:-1]):
        cells = column[rows].text
        text = pc.if_else(pc.equal(cells, ""), text, cells)
    return Column(text)

"""Rows that are a report's layout and not events: totals, repeated headers, headings and footnotes."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from opcap.arrays import Floats
from opcap.losses.columns import header_list
from opcap.notes import Note
from opcap.tables.bulk import occurs
from opcap.tables.grid import Column, Mask, Positions
from opcap.tables.table import Table
from opcap.tables.words import quoted

_TOTAL = header_list("rows")["total"]
_EXACTLY = rf"^\W*{_TOTAL}(?: general| geral)?\W*$"
_MENTIONS = rf"^\W*{_TOTAL}\b|\b{_TOTAL}\W*$"
_BALANCE = header_list("rows")["balance"]


def filled_cells(table: Table, rows: Positions) -> np.ndarray:
    return sum((~column[rows].equals("") for column in table.columns), np.zeros(len(rows), int))


def are_headers(table: Table, key_positions: list[int], rows: Positions) -> Mask:
    """The header again, or a title line that a page break repeats with it."""
    is_header = np.zeros(len(rows), bool)
    for above in table.grid.top_rows(table.header_rows)[-10:]:
        if positions := [at for at in key_positions if above[at]]:
            is_header |= np.all([table.columns[at][rows].equals(above[at]) for at in positions], axis=0)
    return is_header


def are_column_codes(table: Table, rows: Positions) -> Mask:
    """The row of 0010, 0020, … with which a supervisor's template follows its header."""
    cells = [cell for column in table.columns for cell in column[:1].cells() if cell]
    is_coded = len(cells) > 2 and all(re.fullmatch(r"c?0\d\d\d?", cell) for cell in cells)
    return (rows == 0) & is_coded


def are_notes(table: Table, rows: Positions, amounts: Column, is_event: Mask) -> Mask:
    """Of rows with neither a date nor an amount, those that are prose or units, not a garbled event."""
    filled, first = filled_cells(table, rows), _first_cells(table, rows)
    events = np.flatnonzero(is_event)
    is_marked = first.matches(f"^(?:{header_list('rows')['note']})|{_EXACTLY}")
    is_outside = (rows < events[0]) | (rows > events[-1]) if len(events) else np.zeros(len(rows), bool)
    usual = np.median(filled_cells(table, events[:100])) if len(events) else 0
    is_wordy = ~amounts[rows].matches(r"\d") & is_outside & ((filled < usual) | (rows == 0))
    return is_marked | (((filled == 1) | is_wordy) & ~are_unsplit(table, rows))


def are_unsplit(table: Table, rows: Positions) -> Mask:
    """Events written with another separator, which therefore sit whole in one cell."""
    return _first_cells(table, rows).matches(r"\d[-/.]\d.*[;|\t,][^ ]*\d|\d[;|\t].*\d[-/.]\d")


def are_split_amounts(table: Table, position: int) -> Mask:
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


def are_totals(table: Table, found: Mapping[str, int], amounts: Floats, has_date: Mask) -> Mask:
    """A total says so where an id, a date or a label should be, or looks odd and is the sum of other rows."""
    has_money = ~np.isnan(amounts)
    if not has_money.any():
        return has_money
    is_total, is_hinted = _marked_totals(table, found)
    undated, last = np.flatnonzero(has_money & ~has_date), np.flatnonzero(has_money)[-1:]
    undated = undated[~_have_ids(table, found, undated)]
    for column in table.columns:
        is_total[undated] |= column[undated].matches(
            rf"{_MENTIONS}|^(?:{header_list('rows')['statistic']})\b"
        )
        is_hinted[last] |= column[last].matches(_MENTIONS)
    is_suspect = is_hinted | is_total
    is_suspect[undated] = True
    group_ends = np.append(np.flatnonzero(is_suspect & has_money), len(table))
    if has_money.sum() > 10:
        is_suspect[last] |= ~_have_ids(table, found, last)

    rows = np.flatnonzero(is_suspect & has_money)
    if not len(rows):
        return is_total
    running = np.cumsum(np.where(has_money & ~is_total, amounts, 0.0))
    in_totals, at_last_total, last_total = 0.0, 0.0, -1
    followers = group_ends[np.searchsorted(group_ends, rows, side="right")]
    for row, following in zip(rows.tolist(), followers.tolist(), strict=True):
        own = 0.0 if is_total[row] else amounts[row]
        above, others = running[row] - own - in_totals, running[-1] - own - in_totals
        # Rounded rows need not add up to the cent, but an unmarked row is a total only if they do.
        tolerance = 0.011 + (1e-3 if is_hinted[row] else 1e-9) * abs(own)
        sums = [above, above - at_last_total, others] if is_hinted[row] or row - last_total > 2 else [others]
        if following - row > 2:  # A group's total may stand above its rows.
            sums.append(running[following - 1] - running[row])
        if is_total[row] or (own and len(running) > 2 and any(abs(own - one) <= tolerance for one in sums)):
            is_total[row], in_totals, at_last_total, last_total = True, in_totals + own, above, row
    return is_total


def _marked_totals(table: Table, found: Mapping[str, int]) -> tuple[Mask, Mask]:
    """A ledger's balances and rows whose id or label is a word for a total; and rows that mention one."""
    is_total, is_hinted = np.zeros(len(table), bool), np.zeros(len(table), bool)
    keys = {found[field] for field in ("event_id", "business_line", "event_type") if field in found}
    for position in keys | {0} | _unread(table, found):
        column, is_id = table.columns[position], position == found.get("event_id")
        if position in keys and not is_id:
            labels, which = column.distinct
            rows = np.flatnonzero(Column.of(labels).matches(_MENTIONS).take(which))
        else:
            if not occurs(column.text, f"{_TOTAL}|{_BALANCE}"):
                continue
            is_total |= column.matches(rf"^\W*(?:{_BALANCE})(?: (?:at|as at|as of|on|al|zum))?[\W\d]*$")
            rows = np.flatnonzero(column.matches(_MENTIONS))
        # Where many rows say "Total", it is a kind of loss or of settlement.
        is_hinted[rows] |= position in keys | {0} or len(rows) < len(table) / 3
        if position in keys:
            is_total[rows] |= column[rows].matches(f"{_EXACTLY}|^{_TOTAL} " if is_id else _EXACTLY)
    return is_total, is_hinted


def _unread(table: Table, found: Mapping[str, int]) -> set[int]:
    return set(range(len(table.columns))) - set(found.values())


def doubtful_totals(table: Table, found: Mapping[str, int], amounts: Floats) -> list[Note]:
    """Warn if the largest loss is called a total, though it is not the sum of other rows."""
    row = int(np.nan_to_num(np.abs(amounts)).argmax())
    for position in sorted(_unread(table, found)):
        cell = table.columns[position][row : row + 1]
        if cell.matches(_MENTIONS)[0] and table.columns[position].matches(_MENTIONS).mean() < 1 / 3:
            text = (
                f"{table.grid.name}, row {row + table.first_row}: the largest amount is described as "
                f"{quoted(cell.cells())}. It is not the sum of other rows, so it counts as a loss. If it is "
                "a total, remove it."
            )
            return [Note("total_counted_as_loss", text, "major")]
    return []


def _have_ids(table: Table, found: Mapping[str, int], rows: Positions) -> Mask:
    if "event_id" not in found:
        return np.zeros(len(rows), bool)
    ids = table.columns[found["event_id"]][rows]
    return ids.matches(r"\d") & ~ids.matches(_MENTIONS)


def _first_cells(table: Table, rows: Positions) -> Column:
    """The leftmost cell of each row that is not blank."""
    text = table.columns[-1][rows].text
    for column in reversed(table.columns[:-1]):
        cells = column[rows].text
        text = pc.if_else(pc.equal(cells, ""), text, cells)
    return Column(text)

"""Rows that add up other rows, or carry a ledger's balance, and so are never events."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.extracts.applying.fields import Fields
from opcap.extracts.headers import DATE_FIELDS, header_list, unread_positions
from opcap.tables.bulk import may_have_words
from opcap.tables.grid import Mask, Positions, TextColumn
from opcap.tables.table import TextTable
from opcap.tables.words import quoted

_TOTAL = header_list("rows")["total"]
ONLY_A_TOTAL = rf"^\W*{_TOTAL}(?: general| geral)?\W*$"
_MENTIONS = rf"^\W*{_TOTAL}\b|\b{_TOTAL}\W*$"
_BALANCE = header_list("rows")["balance"]
_ONLY_A_BALANCE = rf"^\W*(?:{_BALANCE})(?: (?:at|as at|as of|on|al|zum))?[\W\d]*$"
_BESIDE = rf"(?:\W+(?:{header_list('rows')['beside_total']}|q?\d+))*"
ONLY_A_STATISTIC = rf"^\W*(?:{_TOTAL} )?(?:{header_list('rows')['statistic']}){_BESIDE}\W*$"
_FEWEST_SUMMED = 8
_PLACEHOLDER = r"[0.,-]+|-1|9{5,}|x{2,}|[?*#_=]+|#N/A|tbd|tbc|unknown|pending|sin id|\(blank\)|dummy"


def are_missing_ids(column: TextColumn) -> Mask:
    """The cells that are blank or hold a placeholder for an id, such as 0, 99999 or TBD."""
    is_missing = column.is_missing()
    # Only an id that starts like one of these can be one, and most columns have none.
    starts = pc.utf8_slice_codeunits(column.text, 0, 1)
    if not TextColumn(pa.chunked_array([pc.unique(starts)])).matches(r"[-09.,x?*#_=tups(d]").any():
        return is_missing
    return is_missing | column.matches(f"^(?:{_PLACEHOLDER})$")


def are_totals(table: TextTable, found: Mapping[str, int], amounts: Floats, has_date: Mask) -> Mask:
    """The total rows: those labelled as totals, and those that look unusual and add up other rows."""
    has_money = ~np.isnan(amounts)
    if not has_money.any():
        return has_money
    is_total, is_hinted = _marked_totals(table, found)
    is_balance, is_described = _described(table, found)
    is_total |= is_balance
    is_total |= _placeholder_subtotals(table, found, np.where(is_total, np.nan, amounts))
    undated, last = np.flatnonzero(has_money & ~has_date), np.flatnonzero(has_money)[-1:]
    undated = undated[~_have_ids(table, found, undated)]
    is_in_date = np.zeros(len(table), bool)
    may_sum_up = _may_be_statistics(amounts, has_date, undated)
    for position, column in enumerate(table.columns):
        is_statistic = column[undated].matches(ONLY_A_STATISTIC)
        is_statistic &= may_sum_up | (position in map(found.get, DATE_FIELDS))
        is_bare = column[undated].matches(ONLY_A_TOTAL) | is_statistic
        mentions = column[undated].matches(_MENTIONS)
        if position in map(found.get, DATE_FIELDS):
            is_in_date[undated] |= mentions
        elif (
            is_bare.any()
        ):  # A word that dated rows have in this column too is a label, as in "Total" damage.
            cells = column[undated].text
            is_bare &= ~pc.is_in(cells, pc.unique(column.text.filter(has_date & ~is_total))).to_numpy()
        is_total[undated] |= is_bare
        is_hinted[undated] |= mentions
        is_hinted[last] |= column[last].matches(_MENTIONS)
    is_total |= _large_as_sums(amounts, has_date, undated[is_hinted[undated]], is_in_date)
    is_odd = np.zeros(len(table), bool)
    is_odd[undated] = True
    if has_money.sum() > 10:
        is_odd[last] |= ~_have_ids(table, found, last)

    # A description may mention a total, and a group's total may stand above its rows. But losses add up by
    # chance too, so these count only in a file where most such rows add up.
    is_called = (is_hinted | is_described) & has_money & ~is_total
    if is_called.any():
        widely = _with_sums(amounts, is_total, is_called, is_odd, may_lead=True)
        if widely[is_called].mean() >= 0.5:
            return widely
    return _with_sums(amounts, is_total, is_hinted, is_odd, may_lead=False)


def _may_be_statistics(amounts: Floats, has_date: Mask, rows: Positions) -> Mask:
    """Of undated rows, those beside another one, or that hold the mean or count of the events above them.

    Elsewhere a word such as "Media" or "Records" describes a loss that lacks its date.
    """
    is_event = has_date & ~np.isnan(amounts)
    counts, sums = (np.cumsum(np.where(is_event, one, 0.0))[rows] for one in (1, amounts))
    may_be = np.isin(rows - 1, rows) | np.isin(rows + 1, rows)
    for count, total in ((counts, sums), (np.diff(counts, prepend=0), np.diff(sums, prepend=0))):
        may_be |= (amounts[rows] == count) | np.isclose(amounts[rows] * count, total, rtol=0.01) & (count > 0)
    return may_be


def _placeholder_subtotals(table: TextTable, found: Mapping[str, int], amounts: Floats) -> Mask:
    """Among rows with ids, those without one that add up, to the cent, the rows above or below them."""
    is_total = np.zeros(len(table), bool)
    if "event_id" not in found:
        return is_total
    ids = table.columns[found["event_id"]]
    has_money = ~np.isnan(amounts)
    rows = np.flatnonzero((are_missing_ids(ids) | ids.equals("9999") | ids.equals("999")) & has_money)
    if not 0 < len(rows) < 0.6 * has_money.sum():
        return is_total
    is_event = has_money.copy()
    is_event[rows] = False
    running, counts = np.cumsum(np.where(is_event, amounts, 0.0)), np.cumsum(is_event)
    before = [np.append(0, values[rows[:-1]]) for values in (running, counts)]
    after = [np.append(values[rows[1:]], values[-1]) for values in (running, counts)]
    blocks = [
        (running[rows] - before[0], counts[rows] - before[1]),
        (after[0] - running[rows], after[1] - counts[rows]),
        (running[rows], counts[rows]),
        (running[-1], counts[-1]),
    ]
    sizes = [
        np.where(np.abs(amounts[rows] - total) <= 0.011 + 1e-9 * np.abs(total), count, 0)
        for total, count in blocks
    ]
    summed = np.where(amounts[rows] != 0, np.max(sizes, axis=0), 0)
    # Round losses add up by chance, so it takes a file in which most such rows do.
    if (summed > 1).any() and (summed > 0).mean() >= 0.5:
        is_total[rows[summed > 0]] = True
    return is_total


def _large_as_sums(amounts: Floats, has_date: Mask, rows: Positions, is_in_date: Mask) -> Mask:
    """Of undated rows that mention a total, those about as large as the dated rows next to them, together.

    A total need not add up in a filtered export, but "Total loss of a van" is an event that lacks its date.
    So unless the words stand in place of the date, the amount must be close to the sum of several rows.
    """
    is_total = np.zeros(len(amounts), bool)
    if len(rows):
        running = np.cumsum(np.where(has_date, np.nan_to_num(amounts), 0.0))
        above = np.abs(np.diff(running[rows], prepend=0.0))
        below = np.abs(np.diff(running[rows], append=running[-1]))
        counts = np.diff(np.cumsum(has_date)[rows], prepend=0)
        block = np.where(counts > 0, above, np.where(rows < np.argmax(has_date), below, abs(running[-1])))
        sizes = np.abs(amounts[rows])
        is_close = (sizes <= 1.1 * block) & (np.where(counts > 0, counts, has_date.sum()) >= _FEWEST_SUMMED)
        is_total[rows] = (sizes >= 0.9 * block) & (counts != 1) & (is_close | is_in_date[rows])
    return is_total


def _with_sums(amounts: Floats, is_marked: Mask, is_hinted: Mask, is_odd: Mask, *, may_lead: bool) -> Mask:
    """The marked rows, and the hinted or odd ones that are the sum of other rows."""
    is_total, has_money = is_marked.copy(), ~np.isnan(amounts)
    rows = np.flatnonzero((is_marked | is_hinted | is_odd) & has_money)
    if not len(rows):
        return is_total
    running = np.cumsum(np.where(has_money & ~is_total, amounts, 0.0))
    ends = np.append(np.flatnonzero((is_marked | is_hinted) & has_money), len(amounts))
    in_totals, at_last_total, last_total = 0.0, 0.0, -1
    for row, end in zip(rows.tolist(), ends[np.searchsorted(ends, rows, "right")].tolist(), strict=True):
        own = 0.0 if is_total[row] else amounts[row]
        above, others = running[row] - own - in_totals, running[-1] - own - in_totals
        # Rounded rows need not add up to the cent, but an unmarked row is a total only if they do.
        tolerance = 0.011 + (1e-3 if is_hinted[row] else 1e-9) * abs(own)
        sums = [above, above - at_last_total, others] if is_hinted[row] or row - last_total > 2 else [others]
        if may_lead and is_hinted[row] and end - row > 2:
            sums.append(running[end - 1] - running[row])
        if is_total[row] or (own and len(running) > 2 and any(abs(own - one) <= tolerance for one in sums)):
            is_total[row], in_totals, at_last_total, last_total = True, in_totals + own, above, row
    return is_total


def _marked_totals(table: TextTable, found: Mapping[str, int]) -> tuple[Mask, Mask]:
    """Rows whose id or label is a word for a total, and rows where those or the first cell mention one."""
    is_total, is_hinted = np.zeros(len(table), bool), np.zeros(len(table), bool)
    keys = {found[field] for field in ("event_id", "business_line", "event_type") if field in found}
    for position in keys | {0}:
        column, is_id = table.columns[position], position == found.get("event_id")
        if position in keys and not is_id:
            labels, which = column.distinct
            rows: Positions = np.flatnonzero(TextColumn.of(labels).matches(_MENTIONS).take(which))
        else:
            rows = _worded(column)
        is_hinted[rows] = True
        if position in keys:
            words = f"{ONLY_A_TOTAL}|^{_TOTAL} |{_ONLY_A_BALANCE}" if is_id else ONLY_A_TOTAL
            is_total[rows] |= column[rows].matches(words)
    return is_total, is_hinted


def _described(table: TextTable, found: Mapping[str, int]) -> tuple[Mask, Mask]:
    """Of rows without an id: a ledger's balances, and those that mention a total in a column not read."""
    is_balance, is_described = np.zeros(len(table), bool), np.zeros(len(table), bool)
    ids = found.get("event_id")
    rows = np.arange(len(table)) if ids is None else np.flatnonzero(are_missing_ids(table.columns[ids]))
    for position in _prose_positions(table, found):
        cells = table.columns[position] if ids is None else table.columns[position][rows]
        worded = _worded(cells)
        words, places = cells[worded], rows[worded]
        is_status = words.matches(header_list("rows")["balance_or_status"])
        is_status &= is_status.sum() > 2
        is_balance[places] |= words.matches(_ONLY_A_BALANCE) & ~is_status
        # Where many rows say so, it is a kind of loss or of settlement.
        is_described[places] |= len(worded) < len(table) / 3
    return is_balance, is_described


def _prose_positions(table: TextTable, found: Mapping[str, int]) -> list[int]:
    fields = ("description", "status", "posting_kind", "loss_type", "legal_entity")
    return unread_positions(table, {field: at for field, at in found.items() if field not in fields})


def _worded(column: TextColumn) -> Positions:
    if not may_have_words(column.text):
        return np.zeros(0, int)
    return np.flatnonzero(column.matches(f"{_MENTIONS}|{_ONLY_A_BALANCE}", needs=f"{_TOTAL}|{_BALANCE}"))


def note_doubtful_total(fields: Fields, amounts: Floats) -> None:
    """Warn if the largest loss is called a balance, or has no id and is called a total."""
    table, found = fields.table, fields.found
    row = int(np.nan_to_num(np.abs(amounts)).argmax())
    words = _ONLY_A_BALANCE
    if not _have_ids(table, found, np.array([row]))[0]:
        words += f"|{_MENTIONS}"
    for position in _prose_positions(table, found):
        cell = table.columns[position][row : row + 1]
        if cell.matches(words)[0] and table.columns[position].matches(words).mean() < 1 / 3:
            text = (
                f"{table.grid.name}, row {row + table.first_row}: the largest amount is described as "
                f"{quoted(cell.cells())}, but nothing else marks it as a total, so it counts as a loss. If "
                "it is none, remove the row."
            )
            fields.notes.append(Note("total_counted_as_loss", text, "major"))
            return


def _have_ids(table: TextTable, found: Mapping[str, int], rows: Positions) -> Mask:
    if "event_id" not in found:
        return np.zeros(len(rows), bool)
    ids = table.columns[found["event_id"]][rows]
    return ids.matches(r"\d") & ~ids.matches(_MENTIONS) & ~are_missing_ids(ids)

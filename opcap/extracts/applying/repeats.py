"""Rows of one event that repeat it: exact copies, and rows that each show the event's whole amount."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts.applying.fields import Fields
from opcap.extracts.headers import DATE_FIELDS, LOSS_FIELDS, first_position, says
from opcap.extracts.record import Reading
from opcap.tables.dates import date_column
from opcap.tables.grid import Mask, Positions, TextColumn
from opcap.tables.table import TextTable
from opcap.tables.words import quoted

#: Of the events with several rows, the share whose rows must all have one amount for that to be the file's
#: way.
_USUAL = 0.8
_FEWEST_EVENTS = 3


def booked_losses(rows: pd.DataFrame) -> Floats:
    """Each row's amount before recoveries."""
    return np.nan_to_num(rows["amount"].to_numpy()) + np.nan_to_num(rows["recovery"].to_numpy())


def are_exact_repeats(table: TextTable, rows: Positions) -> Mask:
    """Those that equal an earlier one in every column, whether it is read or not."""
    alike, group = np.arange(len(rows)), np.zeros(len(rows), np.int64)
    for column in table.columns:
        cells = pc.dictionary_encode(column[rows[alike]].text).combine_chunks().indices.to_numpy()
        group = pd.factorize(group * len(cells) + cells)[0]
        is_shared = np.bincount(group)[group] > 1
        alike, group = alike[is_shared], group[is_shared]
    is_repeat = np.zeros(len(rows), bool)
    is_repeat[alike] = pd.Series(group).duplicated()
    return is_repeat


def are_rebookings(rows: pd.DataFrame, sign: float, is_repeat: Mask) -> Mask:
    """Of the repeats, those that book a loss again after its reversal, as the last of +5, −5, +5 does.

    The reversal has the same size, and has the repeat's date or stands above it.
    """
    losses = booked_losses(rows) * sign
    is_spare = is_repeat & (losses > 0)
    if not is_spare.any() or not (losses < 0).any():
        return np.zeros(len(losses), bool)
    keys = pd.DataFrame({"id": pd.factorize(rows["event_id"])[0], "size": np.abs(losses).round(2)})
    group = keys.groupby(["id", "size"], dropna=False).ngroup().to_numpy()
    places = pd.DataFrame({"place": np.arange(len(rows)), "date": rows["date"].to_numpy()})
    last = places.where(pd.Series(is_spare)).groupby(group).transform("last")
    is_reversal = (losses < 0) & (
        (places["place"] < last["place"]) | (places["date"] == last["date"])
    ).to_numpy()

    def count(chosen: Mask) -> Floats:
        return np.bincount(group, chosen)[group]

    # Each distinct reversal undoes one booking, and one more stands if bookings outnumber reversals.
    wanted = count(is_reversal & ~is_repeat) + (count(losses > 0) > count(losses < 0))
    turn = pd.Series(is_spare).groupby(group).cumsum().to_numpy()
    return is_spare & (turn <= wanted - count((losses > 0) & ~is_repeat))


def repeat_their_amount(fields: Fields, rows: pd.DataFrame, reading: Reading) -> Mask:
    """Of rows whose ids may be shared, those that only show an earlier row's amount again.

    `rows` has their event_id, date and money, and is indexed by their positions in the table.
    """
    is_repeat = np.zeros(len(rows), bool)
    if reading.repeated_amounts == "sum":
        return is_repeat
    event = pd.factorize(rows["event_id"])[0]
    keys = rows.drop(columns=["event_id", "date"]).assign(event=event)
    same = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    copies, size = np.bincount(same)[same], np.bincount(event)[event]
    is_copied = (copies > 1) & (rows["amount"].to_numpy() != 0)
    if not is_copied.any():
        return is_repeat
    order = np.argsort(rows["date"].to_numpy(), kind="stable")
    first = order[np.unique(same[order], return_index=True)[1]][same]
    is_later = is_copied & (first != np.arange(len(rows)))
    is_later &= ~are_rebookings(rows, reading.sign, is_later)
    is_same_day = rows["date"].to_numpy() == rows["date"].to_numpy()[first]
    uniform = len(np.unique(event[is_copied & (copies == size)]))
    is_usual = uniform >= _USUAL * len(np.unique(event[size > 1]))

    positions = rows.index.to_numpy()
    table, found = fields.table, fields.found
    differing = {
        at: differs
        for at, column in enumerate(table.columns[:300])
        if (differs := _differ(column, positions[is_later], positions[first[is_later]])).any()
    }
    amount = table.headers[first_position(found, LOSS_FIELDS)]
    is_numbered = any(_is_posting_number(table, at) for at in differing)
    if reading.repeated_amounts == "once":
        is_repeat = is_later & (is_same_day | (copies == size))
    else:
        statuses = [at for at in differing if at == found.get("status") or says(table.headers[at], "status")]
        if statuses and not is_numbered:
            is_repeat[is_later] = np.any([differing[at] for at in statuses], axis=0)
            is_repeat &= is_same_day | is_usual
        are_parts = any(
            found.get(name) in differing for name in ("business_line", "legal_entity", "posting_kind")
        )
        is_clear = says(amount, "whole") or (
            not is_numbered and not are_parts and is_same_day[is_later].all()
        )
        if is_usual and is_clear and uniform >= 2:
            is_repeat |= is_later & (copies == size)

    dates = [found.get(field) for field in DATE_FIELDS]
    names = quoted(table.headers[at] for at in differing if at not in dates or len(differing) == 1)

    def finding(chosen: Mask) -> str:
        ids = rows["event_id"][chosen]
        return (
            f"{table.grid.name}: rows of {counted(ids.nunique(), 'event')}, such as "
            f'"{ids.iloc[0]}", show the same amount under "{amount}" and differ in {names}.'
        )

    if is_repeat.any():
        text = (
            f"{finding(is_repeat)} It counts once. If they are separate postings, set repeated_amounts = "
            '"sum".'
        )
        fields.notes.append(
            Note("amount_counted_once", text, "info" if reading.repeated_amounts else "major")
        )
    is_left = is_later & ~is_repeat & (is_same_day | (copies == size))
    is_doubtful = (is_usual and uniform >= _FEWEST_EVENTS) or (
        bool((is_left & is_same_day).any()) and not is_numbered
    )
    if is_left.any() and is_doubtful and not reading.repeated_amounts:
        text = (
            f"{finding(is_left)} They were summed. If each shows the whole loss, set "
            'repeated_amounts = "once"; if not, repeated_amounts = "sum".'
        )
        fields.notes.append(Note("same_amount_summed", text, "major"))
    return is_repeat


def partly_void(name: str, rows: pd.DataFrame, is_void: Mask, is_accepted: Mask) -> list[Note]:
    """Warn of an event listed twice with one amount, once as cancelled: the other row still counts."""
    both = rows[is_void].dropna().drop_duplicates().merge(rows[is_accepted].dropna())["event_id"].unique()
    if not len(both):
        return []
    text = (
        f'{name}: {counted(len(both), "event")}, such as "{both[0]}", had the same amount on a rejected or '
        "cancelled row and on another, which counts. If the whole event was withdrawn, remove that other row."
    )
    return [Note("event_partly_cancelled", text, "major")]


def _differ(column: TextColumn, rows: Positions, firsts: Positions) -> Mask:
    return pc.not_equal(column.text.take(rows), column.text.take(firsts)).to_numpy()


def _is_posting_number(table: TextTable, position: int) -> bool:
    """An entry or document number, which shows that each row was booked by itself."""
    if not says(table.headers[position], "posting"):
        return False
    cells = table.columns[position].filled_sample()
    is_date = (date_column(cells).spans() >= 0) & cells.matches(r"\D|^(?:19|20)\d\d[01]\d[0-3]\d$")
    return bool(cells.matches(r"\d").mean() > 0.9 and is_date.mean() <= 0.5)

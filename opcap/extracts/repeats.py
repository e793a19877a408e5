"""Rows of one event that repeat it: exact copies, and rows that each show the event's whole amount."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts.columns import DATE_FIELDS, LOSS_FIELDS
from opcap.extracts.profiles import Matching, Profile
from opcap.extracts.settings import ExtractSettings
from opcap.tables.grid import Mask, Positions
from opcap.tables.table import Table
from opcap.tables.words import quoted

#: Of the events with several rows, the share whose rows must all have one amount for that to be the file's
#: way.
_USUAL = 0.8
_FEWEST_EVENTS = 3


def are_exact_repeats(table: Table, rows: Positions) -> Mask:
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


def repeat_their_amount(
    matching: Matching, rows: pd.DataFrame, settings: ExtractSettings, notes: list[Note]
) -> Mask:
    """Of rows whose ids may be shared, those that only show an earlier row's amount again.

    `rows` has their event_id, date and money, and is indexed by their positions in the table.
    """
    is_repeat = np.zeros(len(rows), bool)
    if settings.repeated_amounts == "sum":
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
    is_same_day = rows["date"].to_numpy() == rows["date"].to_numpy()[first]
    uniform = len(np.unique(event[is_copied & (copies == size)]))
    is_usual = uniform >= _USUAL * len(np.unique(event[size > 1]))

    positions = rows.index.to_numpy()
    differing = {
        column: differs
        for column in matching.profiles[:300]
        if (differs := _differ(column, positions[is_later], positions[first[is_later]])).any()
    }
    amount, status = matching.first(*LOSS_FIELDS), matching.first("status")
    assert amount is not None
    dates = [matching.first(field) for field in DATE_FIELDS]
    if settings.repeated_amounts == "once":
        is_repeat = is_later & (is_same_day | (copies == size))
    else:
        statuses = [differs for one, differs in differing.items() if one is status or one.says("status")]
        if statuses and not any(map(_numbers_postings, differing)):
            is_repeat[is_later] = np.any(statuses, axis=0)
            is_repeat &= is_same_day | is_usual
        is_split = any(
            one is matching.first("business_line") or one is matching.first("legal_entity")
            for one in differing
        )
        is_plain = not any(
            _numbers_postings(one) or one is matching.first("posting_kind") for one in differing
        )
        is_clear = amount.says("whole") or (is_plain and not is_split and is_same_day[is_later].all())
        if is_usual and is_clear and uniform >= 2:
            is_repeat |= is_later & (copies == size)

    names = quoted(one.header for one in differing if one not in dates or len(differing) == 1)

    def finding(chosen: Mask) -> str:
        ids = rows["event_id"][chosen]
        return (
            f"{matching.table.grid.name}: rows of {counted(ids.nunique(), 'event')}, such as "
            f'"{ids.iloc[0]}", show the same amount under "{amount.header}" and differ in {names}.'
        )

    if is_repeat.any():
        text = (
            f"{finding(is_repeat)} It counts once. If they are separate postings, set repeated_amounts = "
            '"sum".'
        )
        notes.append(Note("amount_counted_once", text, "info" if settings.repeated_amounts else "major"))
    is_left = is_later & ~is_repeat & (is_same_day | (copies == size))
    is_doubtful = (is_usual and uniform >= _FEWEST_EVENTS) or (
        bool((is_left & is_same_day).any()) and not any(map(_numbers_postings, differing))
    )
    if is_left.any() and is_doubtful and not settings.repeated_amounts:
        text = (
            f"{finding(is_left)} They were summed. If each shows the whole loss, set "
            'repeated_amounts = "once"; if not, repeated_amounts = "sum".'
        )
        notes.append(Note("same_amount_summed", text, "major"))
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


def _differ(column: Profile, rows: Positions, firsts: Positions) -> Mask:
    return pc.not_equal(column.column.text.take(rows), column.column.text.take(firsts)).to_numpy()


def _numbers_postings(column: Profile) -> bool:
    """An entry or document number, which shows that each row was booked by itself."""
    return column.says("posting") and column.filled.matches(r"\d").mean() > 0.9 and not column.is_dates

"""Rows of one event that repeat it: exact copies, and rows that each show the event's whole amount."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from opcap.core.arrays import Floats
from opcap.core.wording import counted
from opcap.extracts.applying.fields import Fields
from opcap.extracts.headers import says
from opcap.extracts.record import Reading
from opcap.tables.grid import Mask, Positions
from opcap.tables.table import TextTable


@dataclass(frozen=True)
class RepeatedAmounts:
    """The rows that show the same amount as an earlier row of their event. Each array has an entry a row."""

    #: Their positions in the table, and their ids.
    rows: Positions
    ids: pd.Series
    is_same_day: Mask
    #: Every row of the event has that amount.
    is_uniform: Mask
    #: For each column in which any differs from its earlier row, by position: those that do.
    differing: dict[int, Mask]
    differs_in_status: Mask
    #: The events whose rows all have one amount, and those that have several rows at all.
    uniform_events: int
    events: int

    def copies(self, reading: Reading) -> Mask:
        """Those that the reading takes for copies, so that their amount counts once."""
        if reading.repeated_amounts == "once":
            return self.is_same_day | self.is_uniform
        is_copy = self.differs_in_status & ("status" in reading.copies)
        is_copy |= self.is_uniform & ("event" in reading.copies)
        return is_copy & (self.is_same_day | reading.copies_span_dates)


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

    The reversal has the same size, and has the repeat's date or stands above it. Or else the rows above,
    none of them a repeated reversal, have brought the event back to nothing.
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
    event = keys["id"].to_numpy()
    is_cleared = np.abs(pd.Series(losses).groupby(event).cumsum().to_numpy() - losses) < 0.005
    is_cleared &= np.bincount(event, is_repeat & (losses < 0))[event] == 0
    return is_spare & (is_cleared | (turn <= wanted - count((losses > 0) & ~is_repeat)))


def repeated_amounts(fields: Fields, rows: pd.DataFrame, sign: float) -> RepeatedAmounts | None:
    """`rows` are those whose ids may be shared, with event_id, date and money, indexed by their positions."""
    event = pd.factorize(rows["event_id"])[0]
    keys = rows.drop(columns=["event_id", "date"]).assign(event=event)
    same = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    copies, size = np.bincount(same)[same], np.bincount(event)[event]
    is_copied = (copies > 1) & (rows["amount"].to_numpy() != 0)
    if not is_copied.any():
        return None
    order = np.argsort(rows["date"].to_numpy(), kind="stable")
    first = order[np.unique(same[order], return_index=True)[1]][same]
    is_later = is_copied & (first != np.arange(len(rows)))
    later = np.flatnonzero(is_later & ~are_rebookings(rows, sign, is_later))
    if not len(later):
        return None
    table, dates = fields.table, rows["date"].to_numpy()
    own, earlier = rows.index.to_numpy()[later], rows.index.to_numpy()[first[later]]
    differing = {
        at: differs
        for at, column in enumerate(table.columns[:300])
        if (differs := pc.not_equal(column.text.take(own), column.text.take(earlier)).to_numpy()).any()
    }
    differs_in_status = np.zeros(len(later), bool)
    for at, differs in differing.items():
        differs_in_status |= differs & (at == fields.found.get("status") or says(table.headers[at], "status"))
    return RepeatedAmounts(
        own,
        rows["event_id"].iloc[later],
        dates[later] == dates[first[later]],
        (copies == size)[later],
        differing,
        differs_in_status,
        len(np.unique(event[is_copied & (copies == size)])),
        len(np.unique(event[size > 1])),
    )


def note_partly_void(fields: Fields, rows: pd.DataFrame, is_void: Mask, is_accepted: Mask) -> None:
    """Warn of an event listed twice with one amount, once as cancelled: the other row still counts."""
    both = rows[is_void].dropna().drop_duplicates().merge(rows[is_accepted].dropna())["event_id"].unique()
    if len(both):
        text = (
            f'{counted(len(both), "event")}, such as "{both[0]}", had the same amount on a rejected or '
            "cancelled row and on another, which counts. If the whole event was withdrawn, remove that other "
            "row."
        )
        fields.note("event_partly_cancelled", text, "major")

"""Dates that a row leaves blank because they stand elsewhere: on the row above, or beside its recovery."""

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts.profiles import Matching
from opcap.extracts.row_money import RowMoney
from opcap.extracts.row_values import RowDates
from opcap.extracts.splitting import dated_parts
from opcap.tables.grid import Mask

#: The `origin` of a date that no date field of its own row gave.
CARRIED = 9
_FEWEST_CONTINUATIONS = 3


def dated_by_recovery(dates: RowDates, money: RowMoney) -> None:
    """Give a row that holds only a recovery or a provision the date that stands beside it."""
    for field, values, own in dated_parts(dates, money):
        whole = {"recovery": -values, "insurance_recovery": 0.0, "provision": values}[field]
        is_alone = (dates.origin < 0) & (np.abs(values) > 0) & (np.nan_to_num(money.amount) == whole)
        rows = is_alone & ~np.isnat(own)
        dates.dates[rows], dates.origin[rows] = own[rows], CARRIED


def carried_down(
    matching: Matching, ids: pd.Series, dates: RowDates, amounts: Floats, is_open: Mask, notes: list[Note]
) -> tuple[pd.Series, Mask]:
    """Fill in dates left blank as ditto under one id. Returns the ids, and each id's subtotal rows."""
    is_subtotal = np.zeros(len(ids), bool)
    is_blank = is_open & (dates.origin < 0) & (np.abs(amounts) > 0)
    if "event_id" not in matching.found or not is_blank.any():
        return ids, is_subtotal
    name, has_id = matching.table.grid.name, ids.notna().to_numpy()
    is_dated = is_open & ~np.isnat(dates.dates)
    # A report may write the id once too. Then every dated row has one, and the rows between have neither.
    is_under = is_blank & ~has_id
    above = np.maximum.accumulate(np.where(is_under, 0, np.arange(len(ids))))
    is_under &= is_dated[above]
    repeats_above = np.isclose(amounts[is_under], amounts[above[is_under]])
    is_continued = len(np.unique(above[is_under])) >= _FEWEST_CONTINUATIONS and has_id[is_dated].all()
    if is_continued := bool(is_continued and not repeats_above.mean() > 0.3):
        ids = ids.mask(is_under, ids.iloc[above].to_numpy())

    rows = np.flatnonzero(is_open & ids.notna().to_numpy())
    events = pd.DataFrame({"date": dates.dates[rows], "amount": np.nan_to_num(amounts[rows])}).groupby(
        pd.factorize(ids.iloc[rows])[0]
    )
    earlier = events["date"].ffill().to_numpy().astype("datetime64[D]")
    is_filled = is_blank[rows] & ~np.isnat(earlier)
    is_last = (events.cumcount(ascending=False) == 0).to_numpy() & is_filled
    adds_up = is_last & (np.abs(events["amount"].cumsum().to_numpy() - 2 * amounts[rows]) <= 0.011)
    if (adds_up & (events.cumcount() > 1).to_numpy()).any() and adds_up.sum() >= 0.5 * is_last.sum():
        is_subtotal[rows[adds_up]] = True
        is_filled &= ~adds_up
    dates.dates[rows[is_filled]], dates.origin[rows[is_filled]] = earlier[is_filled], CARRIED
    if is_continued:
        text = (
            f"{name}: {counted(int(is_under.sum()), 'row')} with neither an id nor a date were taken as "
            "further postings of the event above them. If they are events of their own, fill in their ids "
            "and dates."
        )
        notes.append(Note("rows_continue_event", text, "major"))
    elif is_filled.any():
        text = (
            f"{name}: {counted(int(is_filled.sum()), 'row')} without a date took the one above, under the "
            "same id."
        )
        notes.append(Note("dates_carried_down", text, "info"))
    return ids, is_subtotal

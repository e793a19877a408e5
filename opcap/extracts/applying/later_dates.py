"""Dates that stand elsewhere: on the row above, or beside a recovery or a provision."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from opcap.core.arrays import Dates, Floats
from opcap.core.wording import counted
from opcap.extracts.applying.dates import LATER_DATES, RowDates
from opcap.extracts.applying.fields import Fields
from opcap.extracts.applying.money import MONEY_FIELDS, RowMoney
from opcap.extracts.headers import numbered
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
    fields: Fields, ids: pd.Series, dates: RowDates, amounts: Floats, is_open: Mask
) -> tuple[pd.Series, Mask]:
    """Fill in dates left blank as ditto under one id. Returns the ids, and each id's subtotal rows."""
    is_subtotal = np.zeros(len(ids), bool)
    is_blank = is_open & (dates.origin < 0) & (np.abs(amounts) > 0)
    if "event_id" not in fields or not is_blank.any():
        return ids, is_subtotal
    has_id = ids.notna().to_numpy()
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
            f"{counted(int(is_under.sum()), 'row')} with neither an id nor a date were taken as "
            "further postings of the event above them. If they are events of their own, fill in their ids "
            "and dates."
        )
        fields.note("rows_continue_event", text, "major")
    elif is_filled.any():
        text = f"{counted(int(is_filled.sum()), 'row')} without a date took the one above, under the same id."
        fields.note("dates_carried_down", text, "info")
    return ids, is_subtotal


def dated_parts(dates: RowDates, money: RowMoney) -> Iterator[tuple[str, Floats, Dates]]:
    """Each column of amounts that has a column of dates: its field, its amounts and those dates."""
    for field, date_field in LATER_DATES.items():
        columns = {"provision": money.provision} if field == "provision" else money.parts
        own = numbered(date_field, dates.by_field)
        if field == "insurance_recovery" and not own:  # One "Recovery date" serves both kinds.
            own = numbered("recovery_date", dates.by_field)[:1]
        for place, name in enumerate(numbered(field, columns) if own else ()):
            yield field, columns[name], dates.by_field[own[min(place, len(own) - 1)]]


def has_later_postings(dates: RowDates, money: RowMoney) -> Mask:
    """The rows with a recovery or provision dated after the loss. They count even if they net to 0."""
    has_later = np.zeros(len(dates.dates), bool)
    for _, values, own in dated_parts(dates, money):
        has_later |= (np.abs(values) > 0) & (own > dates.dates)
    return has_later


def split_by_date(fields: Fields, rows: pd.DataFrame, dates: RowDates, money: RowMoney) -> pd.DataFrame:
    """Give each separately dated recovery or provision a posting of its own.

    `rows` is indexed by position in the table. The postings of one row follow one another.
    """
    at, moved, undated = rows.index.to_numpy(), [], np.zeros(len(rows), bool)
    left = {name: rows[name].to_numpy() for name in MONEY_FIELDS}
    for field, all_values, all_dates in dated_parts(dates, money):
        values, own = np.nan_to_num(all_values[at]), all_dates[at]
        # A provision may come before the rest of its loss, but money cannot come back before it is lost.
        is_before = (own < dates.dates[at]) & (field == "provision")
        is_apart = (values != 0) & ((own >= dates.dates[at]) | is_before)
        undated |= (values != 0) & ~is_apart
        share = np.where(is_apart, values, 0.0)
        changes = {field: share, "amount": {"recovery": -share, "provision": share}.get(field, 0 * share)}
        if field == "provision":
            changes["gross_loss"] = np.where(np.isnan(left["gross_loss"]), np.nan, share)
        left |= {name: np.round(left[name] - np.nan_to_num(change), 8) for name, change in changes.items()}
        amounts = {name: changes[name][is_apart] if name in changes else np.nan for name in MONEY_FIELDS}
        moved.append(rows[is_apart].assign(date=own[is_apart].astype("datetime64[s]"), **amounts))
    if count := int(undated.sum()):
        text = (
            f"on {counted(count, 'row')} a recovery or provision has no date of "
            "its own that can be read, or one before the loss, so it counts from the date of the loss."
        )
        fields.note("recovery_undated", text)
    if not any(map(len, moved)):
        return rows
    is_spent = np.all([~(np.abs(values) > 0) for values in left.values()], axis=0)
    return pd.concat([rows.assign(**left)[~is_spent], *moved]).sort_values(["row", "date"], kind="stable")

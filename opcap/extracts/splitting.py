"""A row whose recoveries or provision have dates of their own, as one posting for each date."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from opcap.core.arrays import Dates, Floats
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts.columns import numbered
from opcap.extracts.profiles import Matching
from opcap.extracts.row_money import MONEY_FIELDS, RowMoney
from opcap.extracts.row_values import LATER_DATES, RowDates
from opcap.tables.grid import Mask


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
    """Such a row was a loss for a time, even if it comes to nothing in the end."""
    has_later = np.zeros(len(dates.dates), bool)
    for _, values, own in dated_parts(dates, money):
        has_later |= (np.abs(values) > 0) & (own > dates.dates)
    return has_later


def split_by_date(
    matching: Matching, rows: pd.DataFrame, dates: RowDates, money: RowMoney, notes: list[Note]
) -> pd.DataFrame:
    """`rows` is indexed by position in the table. The postings of one row follow one another."""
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
            f"{matching.table.grid.name}: on {counted(count, 'row')} a recovery or provision has no date of "
            "its own that can be read, or one before the loss, so it counts from the date of the loss."
        )
        notes.append(Note("recovery_undated", text))
    if not any(map(len, moved)):
        return rows
    is_spent = np.all([~(np.abs(values) > 0) for values in left.values()], axis=0)
    return pd.concat([rows.assign(**left)[~is_spent], *moved]).sort_values(["row", "date"], kind="stable")

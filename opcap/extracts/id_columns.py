"""Finding the column that says which rows are one event, where no header names it."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from opcap.core.wording import counted
from opcap.extracts.columns import DATE_FIELDS, LOSS_FIELDS
from opcap.extracts.profiles import ENOUGH, Matching, Profile
from opcap.tables.bulk import may_repeat
from opcap.tables.grid import Positions

_ID = r"^[\pL\d][\pL\d_./#:-]*(?: [\pL\d_./#:-]+){0,2}$"
#: Ids that repeat more than this, on average, name something larger than an event.
_MOST_ROWS_EACH = 8
_COMPARED_ROWS = 20_000


def find_event_id(matching: Matching) -> None:
    known = matching.first("event_id")
    if "event_id" not in matching.stated:
        candidates = [one for one in matching.unread() if _looks_like_ids(one)]
        if candidates and not (known and _repeats(known).any()):
            _choose(matching, known, sorted(candidates, key=lambda one: not one.says("event")))
    _find_amount_of_each_row(matching)


def _choose(matching: Matching, known: Profile | None, candidates: list[Profile]) -> None:
    # "ID" or "Reference" may number the postings, where "Event ID" does not.
    is_firm = known is not None and known.says("event")
    for column in candidates:
        repeats = _repeats(column)
        if not repeats.any():
            continue
        ids, rows = len(pd.unique(column.column[np.flatnonzero(repeats)].text.to_numpy())), int(repeats.sum())
        filled = int((~column.column.is_missing()).sum())
        if filled > _MOST_ROWS_EACH * (ids + filled - rows) or (
            filled < len(repeats) / 2 and not column.says("event")
        ):
            continue
        because = f"{rows:,} rows share {counted(ids, 'value')} of it, as the postings of one event do"
        is_close = _are_close_in_time(matching, column, np.flatnonzero(repeats)[:_COMPARED_ROWS])
        if column.says("event") and not is_firm:
            return matching.read("event_id", column, because, "warning")
        if is_close and not known and not column.is_numeric and ids >= 3:
            return matching.read("event_id", column, because, "major")
        # Codes of other things repeat too, but they are few and short, and their rows lie scattered.
        is_varied = ids + filled - rows >= 0.3 * filled and column.filled.matches(".{5}").all()
        is_together = pc.equal(column.column.text[1:], column.column.text[:-1]).to_numpy().sum() >= 0.8 * (
            rows - ids
        )
        is_coded = (is_varied or is_together) and (not column.is_numeric or column.says("identifier"))
        if column.says("event") or (not is_firm and (is_close or (is_coded and not known))):
            return matching.doubt("event_id", column, because)
    unique = [
        one for one in candidates if one.says("event") and one.says("identifier") and not _repeats(one).any()
    ]
    if not known and len(unique) == 1:
        matching.read("event_id", unique[0], "its header speaks of events, and each row has its own", "info")
    return None


def _looks_like_ids(column: Profile) -> bool:
    cells = column.filled
    if len(cells) < 3 or column.says("other_thing") or column.is_flag or column.is_dates:
        return False
    if (cells.matches(_ID) & cells.matches(r"\d")).mean() < 0.9 or cells.matches(
        r"^-?\d+[.,]\d\d?$"
    ).mean() > 0.2:
        return False
    if column.says("event") and column.says("identifier"):
        return True
    if not column.is_numeric:
        return column.date_span is None
    is_whole = bool(cells.matches(r"^\d+$").mean() > 0.9) and column.date_span != "year"
    is_amount = column.says("money", "recovery", "insurance", "cost", "day") and not column.says(
        "event_itself"
    )
    return is_whole and not column.is_rating and not is_amount


def _repeats(column: Profile) -> np.ndarray:
    is_repeat = may_repeat(column.column.text) & ~column.column.is_missing() & ~column.column.equals("0")
    return is_repeat & ~column.column.equals(column.header)


def _are_close_in_time(matching: Matching, column: Profile, rows: Positions) -> bool:
    """Rows that share a value lie far closer together than rows do in general, but it is no week or batch."""
    date = matching.first(*DATE_FIELDS)
    if not date or len(date.rows) < ENOUGH:
        return False
    days = pd.Series(date.dates(rows)).dropna()
    days = (days - days.min()).dt.days
    values = column.column[rows].text.to_numpy()[days.index]
    groups = days.groupby(values)
    all_days = pd.Series(date.dates(date.rows)).dropna()
    if not len(days) or not len(all_days):
        return False
    # A week or a batch never has two values on one day, however busy the days are.
    by_day = pd.Series(column.sample.text.to_numpy()[all_days.index]).groupby(all_days.to_numpy())
    is_period = (
        column.is_numeric and bool((by_day.nunique() == 1).all()) and (groups.max() > groups.min()).any()
    )
    usual = (all_days.quantile(0.75) - all_days.quantile(0.25)).days
    is_calendar = is_period and not column.says("identifier") and (groups.max() - groups.min()).max() <= 31
    return bool((groups.max() - groups.min()).median() < 0.2 * usual) and not is_calendar


def _find_amount_of_each_row(matching: Matching) -> None:
    """Where the amount is the event's total, repeated, another column may hold its parts."""
    ids, total = matching.first("event_id"), matching.first(*LOSS_FIELDS)
    if not ids or not total or {"amount", "gross_loss"} & {*matching.stated} or matching.first("recovery"):
        return
    others = [one for one in matching.unread() if one.may_be_money]
    rows = np.flatnonzero(_repeats(ids))[:_COMPARED_ROWS] if others else np.zeros(0, int)
    if len(rows) < 4:
        return

    def by_event(column: Profile) -> "pd.api.typing.SeriesGroupBy":
        values = Profile(column.position, column.header, column.column, rows, column.mark).values
        return pd.Series(values).groupby(ids.column[rows].text.to_numpy())

    totals = by_event(total)
    if (totals.nunique() == 1).mean() < 0.9:
        return
    for column in others:
        if np.isclose(by_event(column).sum().abs(), totals.first().abs(), rtol=0, atol=0.05).mean() >= 0.9:
            field = "amount" if matching.found.get("amount") == total.position else "gross_loss"
            matching.remarks[total.position] = "it is the event's total, repeated on each of its rows"
            because = f'it adds up to "{total.header}", which is the same amount on each row of an event'
            matching.read(field, column, because, "warning")
            return

"""Finding the column that says which rows are one event, where no header names it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from opcap.core.wording import counted
from opcap.extracts.headers import DATE_FIELDS, LOSS_FIELDS, first_position, known_as
from opcap.extracts.inferring.profiles import ENOUGH, ColumnMatching, ColumnProfile
from opcap.tables.bulk import may_repeat
from opcap.tables.grid import Positions
from opcap.tables.words import words

_ID = r"^[\pL\d][\pL\d_./#:-]*(?: [\pL\d_./#:-]+){0,2}$"
_LINK = r"://|^www\.|\w\.\pL{2,}/|\.(?:com|org|net|gov|html?|pdf|aspx?|php)\b"
#: Ids that repeat more than this, on average, name something larger than an event.
_MOST_ROWS_EACH = 8
_COMPARED_ROWS = 20_000


def is_id_column(matching: ColumnMatching, column: ColumnProfile) -> bool:
    """False for a column with a header such as "Reference" or "No. of claim" that holds links or counts."""
    if not len(column.filled) or re.search(r"\b(id|key)\b", " ".join(words(column.header))):
        return True
    if column.filled.matches(_LINK).mean() > 0.5:
        because = "it holds links, and one source can report several losses"
    elif _is_quantity(column):
        because = "its small numbers repeat all over the file, as counts do"
    else:
        return True
    matching.remarks[column.position] = because
    text = (
        f'"{column.header}" was not taken as the event id, as {because}. To '
        f'merge by it, give --column "event_id={matching.table.name_of(column.position)}".'
    )
    if _repeats(column).any():
        matching.note("column_unread", text)
    return False


def find_event_id(matching: ColumnMatching) -> None:
    """Rows are merged only by a column that behaves like an id, and that no unique id contradicts."""
    known = matching.first("event_id")
    if "event_id" not in matching.stated:
        candidates = [one for one in matching.unread() if _looks_like_ids(one)]
        if known and _repeats(known).any():
            _examine_reference(matching, known, candidates)
        elif candidates:
            _choose(matching, known, sorted(candidates, key=lambda one: not one.says("event")))
    _find_amount_of_each_row(matching)


def _numbers_each_row(column: ColumnProfile) -> bool:
    """Whether each row has its own code or running number, which the header does not call a posting's."""
    if _repeats(column).any() or column.says("posting") or re.match(r"(?i)column \d|unnamed", column.header):
        return False
    if column.says("identifier") or not column.is_numeric:
        return True
    return len(column.rows) >= ENOUGH and len(set(np.diff(column.values))) == 1


def _examine_reference(
    matching: ColumnMatching, known: ColumnProfile, candidates: list[ColumnProfile]
) -> None:
    """A "Reference" that repeats may be a source's. It gives way to a unique id, unless it nets reversals."""
    if known.says("event") or known_as(known.header) == ("event_id", 0) or matching.first("posting_kind"):
        return
    rows = np.flatnonzero(_repeats(known))
    loss = matching.profiles[first_position(matching.found, LOSS_FIELDS)]
    amounts = replace(loss, rows=rows[:_COMPARED_ROWS]).values
    if not ((amounts > 0).all() or (amounts < 0).all()):
        return
    because = f"{len(rows):,} rows share values of it"
    if unique := next(filter(_numbers_each_row, candidates), None):
        del matching.found["event_id"]
        if (known_as(unique.header) or [""])[0] == "event_id":
            matching.found["event_id"] = unique.position
        matching.warn_unread("event_id", known, f'{because}, while "{unique.header}" gives each row its own')
    elif "id" not in words(known.header) and len(known.column) >= ENOUGH:
        matching.read("event_id", known, f"{because}, and are merged", "warning")


def _choose(matching: ColumnMatching, known: ColumnProfile | None, candidates: list[ColumnProfile]) -> None:
    unique = [one for one in candidates if not _repeats(one).any() and not one.says("posting")]
    of_events = [one for one in unique if one.says("event") and one.says("identifier")]
    # "ID" or "Reference" may number the postings, where "Event ID" does not.
    is_firm = bool(of_events) or (known is not None and known.says("event"))
    has_unique = known is not None or any(map(_numbers_each_row, unique))
    for column in candidates:
        repeats = _repeats(column)
        if not repeats.any() or _is_quantity(column):
            continue
        ids, rows = len(pd.unique(column.column[np.flatnonzero(repeats)].text.to_numpy())), int(repeats.sum())
        filled = int((~column.column.is_missing()).sum())
        distinct, is_of_events = ids + filled - rows, column.says("event")
        if filled > _MOST_ROWS_EACH * distinct or (filled < len(repeats) / 2 and not is_of_events):
            continue
        because = f"{rows:,} rows share {counted(ids, 'value')} of it, as the postings of one event do"
        is_close = _are_close_in_time(matching, column, np.flatnonzero(repeats)[:_COMPARED_ROWS])
        neighbours = pc.equal(column.column.text[1:], column.column.text[:-1]).to_numpy().sum()
        is_together = neighbours >= 0.8 * (rows - ids)
        is_named = column.says("identifier", "event_itself")
        # Without the header's word for it, a short number that moves with the date may be an age or a count.
        is_grouped = (is_close or is_together) and column.filled.matches(r"\D|.{4}").all()
        if is_of_events and not is_firm and (is_named or (is_grouped and not has_unique)):
            return matching.read("event_id", column, because, "warning")
        if is_close and not has_unique and not column.is_numeric and ids >= 3:
            return matching.read("event_id", column, because, "major")
        # Codes of other things repeat too, but they are few and short, and their rows lie scattered.
        is_varied = distinct >= 0.3 * filled and column.filled.matches(".{5}").all()
        is_coded = (is_varied or is_together) and (not column.is_numeric or is_named)
        if is_of_events or (not is_firm and (is_close or (is_coded and not known))):
            matching.warn_unread("event_id", column, because)
            break
    if not known and len(of_events) == 1:
        because = "its header speaks of events, and each row has its own"
        matching.read("event_id", of_events[0], because, "info")
    return None


def _is_quantity(column: ColumnProfile) -> bool:
    """Numbers or short codes that count, measure or grade: repeated in scattered rows, and in no order.

    The numbers of events have one length, or rise through the file, or repeat in neighbouring rows.
    """
    if len(column.filled) < ENOUGH:
        return False
    if column.is_numeric:
        values = pd.Series(column.values).dropna()
        lengths = pd.Series(pc.utf8_length(column.filled.text).to_numpy()).value_counts(normalize=True)
        if lengths.index[0] >= 4 and lengths.iloc[0] > 0.9:
            return False
    elif column.filled.matches(r"^\pL\d\d?$").all() and len(column.labels) < 0.3 * len(column.column):
        values = pd.Series([int(cell[1:]) for cell in column.filled.cells()])
    else:
        return False
    is_repeat = values.duplicated()
    if not is_repeat.any():
        return False
    if values.value_counts().iloc[0] > max(_MOST_ROWS_EACH, len(values) / 5):
        return True
    firsts = values[~is_repeat]
    order = firsts.rank().corr(pd.Series(np.arange(len(firsts)), firsts.index)) if len(firsts) > 2 else 0.0
    return bool(abs(order) < 0.9 and (values.diff() == 0).sum() < 0.8 * is_repeat.sum())


def _looks_like_ids(column: ColumnProfile) -> bool:
    cells = column.filled
    if len(cells) < 3 or column.says("other_thing") or column.is_flag or column.is_dates:
        return False
    if cells.matches(_LINK).mean() > 0.5:
        return False
    if (cells.matches(_ID) & cells.matches(r"\d")).mean() < 0.9 or cells.matches(
        r"^-?\d+[.,]\d\d?$"
    ).mean() > 0.2:
        return False
    if column.says("event") and column.says("identifier"):
        return True
    if not column.is_numeric:
        return column.date_span is None
    is_dated = column.date_span == "year" or (
        column.date_span == "day" and not column.says("event", "identifier")
    )
    is_whole = bool(cells.matches(r"^\d+$").mean() > 0.9) and not is_dated
    is_amount = column.says("money", "recovery", "insurance", "cost", "day") and not column.says(
        "event_itself"
    )
    return is_whole and not column.is_rating and not is_amount


def _repeats(column: ColumnProfile) -> np.ndarray:
    is_repeat = may_repeat(column.column.text) & ~column.column.is_missing() & ~column.column.equals("0")
    return is_repeat & ~column.column.equals(column.header)


def _are_close_in_time(matching: ColumnMatching, column: ColumnProfile, rows: Positions) -> bool:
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


def _find_amount_of_each_row(matching: ColumnMatching) -> None:
    """Where the amount is the event's total, repeated, another column may hold its parts."""
    ids, total = matching.first("event_id"), matching.first(*LOSS_FIELDS)
    if not ids or not total or {"amount", "gross_loss"} & {*matching.stated} or matching.first("recovery"):
        return
    others = [one for one in matching.unread() if one.may_be_money]
    rows = np.flatnonzero(_repeats(ids))[:_COMPARED_ROWS] if others else np.zeros(0, int)
    if len(rows) < 4:
        return

    def by_event(column: ColumnProfile) -> "pd.api.typing.SeriesGroupBy":
        return pd.Series(replace(column, rows=rows).values).groupby(ids.column[rows].text.to_numpy())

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

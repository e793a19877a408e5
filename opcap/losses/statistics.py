"""What the window's price-adjusted losses look like, before any model."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.core.reprs import short_repr
from opcap.losses.book import Book
from opcap.losses.window import Window

LARGEST_EVENTS = 20


@dataclass(frozen=True)
class GroupStatistics:
    """A group's label is None in the respects in which it is not divided."""

    business_line: str | None
    event_type: str | None
    year: int | None
    events: int
    total: float
    mean: float
    median: float
    smallest: float
    largest: float
    #: m3/m2^1.5 and m4/m2², so a normal law has 0 and 3. None under four events or without spread.
    skewness: float | None
    kurtosis: float | None


@dataclass(frozen=True)
class LargeEvent:
    event_id: str | None
    file: str
    row: int
    date: dt.date
    business_line: str
    event_type: str
    nominal_amount: float
    amount: float
    share_of_total: float
    description: str | None = None
    legal_entity: str | None = None


@dataclass(frozen=True)
class MonthlyLosses:
    months: tuple[str, ...]
    events: tuple[int, ...]
    totals: tuple[float, ...]

    __repr__ = short_repr


@dataclass(frozen=True)
class BookStatistics:
    """Descriptive statistics of a book's losses, overall and by group.

    An event in several cells counts in each with its part, so totals add up and counts may not.
    """

    overall: GroupStatistics | None
    by_business_line: tuple[GroupStatistics, ...]
    by_event_type: tuple[GroupStatistics, ...]
    by_cell: tuple[GroupStatistics, ...]
    by_year: tuple[GroupStatistics, ...]
    largest_events: tuple[LargeEvent, ...]
    monthly: MonthlyLosses

    __repr__ = short_repr


def describe(book: Book) -> BookStatistics:
    """Tabulate the price-adjusted events of the window, unweighted and including those below the threshold.

    Args:
        book: The events, from `build_book`.

    Returns:
        Counts, totals and moments by line, type, cell and year, with the largest events and monthly totals.
    """
    is_shown = (book.events["is_in_window"] & book.events["amount"].notna()).to_numpy()
    amounts, dates = book.events["amount"].to_numpy()[is_shown], book.events["date"].to_numpy()[is_shown]
    parts = book.parts.loc[is_shown[book.parts["event"]], ["event", "business_line", "event_type", "amount"]]
    months = Window(book.start, book.as_of, book.date_resolution).months
    month = np.searchsorted(months.astype(dates.dtype), dates, "right") - 1
    years = (months.astype("datetime64[Y]").astype(int) + 1970)[month]
    largest = book.events.iloc[np.flatnonzero(is_shown)[pd.Series(amounts).nlargest(LARGEST_EVENTS).index]]
    return BookStatistics(
        overall=_statistics(amounts) if len(amounts) else None,
        by_business_line=_by_label(parts, ["business_line"], len(amounts)),
        by_event_type=_by_label(parts, ["event_type"], len(amounts)),
        by_cell=_by_label(parts, ["business_line", "event_type"], len(amounts)),
        by_year=tuple(
            _statistics(rows.to_numpy(), year=int(year)) for year, rows in pd.Series(amounts).groupby(years)
        ),
        largest_events=tuple(
            LargeEvent(
                None if pd.isna(event.event_id) else event.event_id,
                event.file,
                int(event.row),
                event.date.date(),
                event.business_line,
                event.event_type,
                event.nominal_amount,
                event.amount,
                float(event.amount / amounts.sum()),
                None if pd.isna(event.description) else event.description,
                None if pd.isna(event.legal_entity) else event.legal_entity,
            )
            for event in largest.itertuples()
        ),
        monthly=MonthlyLosses(
            tuple(map(str, months)),
            tuple(np.bincount(month, minlength=len(months)).tolist()),
            tuple(np.bincount(month, amounts, len(months)).tolist()),
        ),
    )


def _by_label(parts: pd.DataFrame, labels: list[str], events: int) -> tuple[GroupStatistics, ...]:
    """Largest total first."""
    if len(parts) > events:
        parts = parts.groupby([*labels, "event"], as_index=False)["amount"].sum()
    groups = (
        _statistics(rows.to_numpy(), **dict(zip(labels, key, strict=True)))
        for key, rows in parts.groupby(labels)["amount"]
    )
    return tuple(sorted(groups, key=lambda group: -group.total))


def _statistics(
    amounts: Floats, business_line: str | None = None, event_type: str | None = None, year: int | None = None
) -> GroupStatistics:
    mean = float(amounts.mean())
    deviations = amounts / mean - 1
    squares = deviations * deviations
    variance = float(squares.mean())
    has_shape = len(amounts) >= 4 and variance > 1e-24
    return GroupStatistics(
        business_line,
        event_type,
        year,
        events=len(amounts),
        total=float(amounts.sum()),
        mean=mean,
        median=float(np.median(amounts)),
        smallest=float(amounts.min()),
        largest=float(amounts.max()),
        skewness=float((squares * deviations).mean()) / variance**1.5 if has_shape else None,
        kurtosis=float((squares * squares).mean()) / variance**2 if has_shape else None,
    )

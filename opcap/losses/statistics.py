"""What the window's price-adjusted losses look like, before any model."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from opcap.core.arrays import Floats
from opcap.core.reprs import ShortRepr
from opcap.core.sample import Period
from opcap.core.scope import UNASSIGNED
from opcap.extracts.taxonomy import merged_spellings
from opcap.losses.book import Book
from opcap.losses.summaries import SummaryStatistics, summarise
from opcap.losses.window import Window
from opcap.prices.index import MONTHS_IN

LARGEST_EVENTS = 20
#: Columns and rows of the grid by which a crowded plot is thinned; a book of fewer losses keeps them all.
_GRID = (110, 36)
_ALL_PLOTTED = 2_500


@dataclass(frozen=True)
class GroupStatistics(ShortRepr):
    """The statistics of one group of losses. A label is None where the group is not divided by it."""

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
    #: The fuller statistics of its amounts, and of their number in each whole period. A year has no counts.
    amounts: SummaryStatistics | None = None
    counts: SummaryStatistics | None = None
    #: In the tables of sub-lines and sub-types, under the line or the type.
    subgroup: str | None = None

    @property
    def label(self) -> str:
        names = (self.business_line, self.event_type, self.subgroup, self.year)
        return " / ".join(str(name) for name in names if name) or "All"


@dataclass(frozen=True)
class DatedLosses(ShortRepr):
    """The points of a plot of each loss against its date. Of those that overlap, one is kept."""

    dates: tuple[str, ...]
    amounts: tuple[float, ...]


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
class MonthlyLosses(ShortRepr):
    months: tuple[str, ...]
    events: tuple[int, ...]
    totals: tuple[float, ...]


@dataclass(frozen=True)
class BookStatistics(ShortRepr):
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
    #: Empty unless the extract has these columns.
    by_sub_business_line: tuple[GroupStatistics, ...] = ()
    by_sub_event_type: tuple[GroupStatistics, ...] = ()
    #: What each group's `counts` are by: the month, or a longer period if the dates are coarser.
    count_period: Period = "month"
    by_date: DatedLosses | None = None


def describe(book: Book) -> BookStatistics:
    """Tabulate the price-adjusted events of the window, unweighted and including those below the threshold.

    Args:
        book: The events, from `build_book`.

    Returns:
        Statistics of the amounts and the period counts, overall and by line, type, cell, sub-line, sub-type
        and year, with the largest events and monthly totals.
    """
    is_shown = (book.events["is_in_window"] & book.events["amount"].notna()).to_numpy()
    amounts, dates = book.events["amount"].to_numpy()[is_shown], book.events["date"].to_numpy()[is_shown]
    parts = book.parts.loc[is_shown[book.parts["event"]], ["event", "business_line", "event_type", "amount"]]
    months = Window(book.start, book.as_of, book.date_resolution).months
    month = np.searchsorted(months.astype(dates.dtype), dates, "right") - 1
    years = (months.astype("datetime64[Y]").astype(int) + 1970)[month]
    largest = book.events.iloc[np.flatnonzero(is_shown)[pd.Series(amounts).nlargest(LARGEST_EVENTS).index]]
    periods = _Periods.of(book)
    month_of_event = np.zeros(len(is_shown), np.intp)
    month_of_event[is_shown] = month

    def by_label(labels: list[str], rows: pd.DataFrame = parts) -> tuple[GroupStatistics, ...]:
        """The statistics for each label, largest total first."""
        if len(rows) > len(amounts):
            rows = rows.groupby([*labels, "event"], as_index=False)["amount"].sum()
        groups = (
            _statistics(
                own["amount"].to_numpy(),
                periods.counts(month_of_event[own["event"]]),
                **dict(zip(labels, key, strict=True)),
            )
            for key, own in rows.groupby(labels)[["event", "amount"]]
        )
        return tuple(sorted(groups, key=lambda group: -group.total))

    def by_subgroup(kind: str) -> tuple[GroupStatistics, ...]:
        """The statistics for each subgroup. An event is in the subgroup of its first row."""
        extract = book.ledger.extract if book.ledger else None
        if not extract or not any(f"sub_{kind}" in source.columns for source in extract.sources):
            return ()
        names = extract.rows_of(book.events[["file", "row"]])[f"sub_{kind}"].fillna(UNASSIGNED)
        labels = merged_spellings(names.astype("category")).array[parts["event"].to_numpy()]
        return by_label([kind, "subgroup"], parts.assign(subgroup=labels))

    return BookStatistics(
        overall=_statistics(amounts, periods.counts(month)) if len(amounts) else None,
        by_business_line=by_label(["business_line"]),
        by_event_type=by_label(["event_type"]),
        by_cell=by_label(["business_line", "event_type"]),
        by_sub_business_line=by_subgroup("business_line"),
        by_sub_event_type=by_subgroup("event_type"),
        count_period=periods.name,
        by_date=_plotted(dates, amounts) if len(amounts) else None,
        by_year=tuple(
            _statistics(rows.to_numpy(), None, year=int(year))
            for year, rows in pd.Series(amounts).groupby(years)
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


@dataclass(frozen=True)
class _Periods:
    """The whole periods of a window."""

    name: Period
    #: For each month of the window, its period; one past the last for a month that is in none.
    of_month: np.ndarray
    number: int

    @classmethod
    def of(cls, book: Book) -> "_Periods":
        span = MONTHS_IN.get(book.date_resolution, 1)
        months = Window(book.start, book.as_of, book.date_resolution).months.astype(np.int64)
        first = -(-(months[0] + (book.start.day > 1)) // span)
        after = np.datetime64(book.as_of + dt.timedelta(1), "M").astype(np.int64) // span
        number, place = max(int(after - first), 0), months // span - first
        of_month = np.where((place >= 0) & (place < number), place, number)
        return cls(book.date_resolution if span > 1 else "month", of_month, number)

    def counts(self, months: np.ndarray) -> SummaryStatistics | None:
        """The statistics of the number of losses per period, empty periods included."""
        counts = np.bincount(self.of_month[months], minlength=self.number + 1)[:-1]
        return summarise(counts.astype(float)) if self.number else None


def _plotted(dates: np.ndarray, amounts: Floats) -> DatedLosses:
    days, kept = dates.astype("datetime64[D]"), np.arange(len(amounts))
    if len(amounts) > _ALL_PLOTTED:
        across, up = (
            ((values - values.min()) / (np.ptp(values) or 1) * size).astype(np.int64)
            for values, size in zip((days.astype(np.int64), np.log(amounts)), _GRID, strict=True)
        )
        kept = np.sort(pd.Series(amounts).groupby(across * (_GRID[1] + 1) + up).idxmax().to_numpy())
    return DatedLosses(tuple(days[kept].astype(str).tolist()), tuple(amounts[kept].tolist()))


def _statistics(
    amounts: Floats,
    counts: SummaryStatistics | None,
    business_line: str | None = None,
    event_type: str | None = None,
    year: int | None = None,
    subgroup: str | None = None,
) -> GroupStatistics:
    own = summarise(amounts)
    figures = (own.total, own.mean, own.median, own.smallest, own.largest, own.skewness, own.kurtosis)
    return GroupStatistics(business_line, event_type, year, own.count, *figures, own, counts, subgroup)

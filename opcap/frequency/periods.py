"""Counting losses by calendar period."""

import datetime as dt

import numpy as np
from numpy.typing import NDArray

from opcap.core.arrays import DAY, Dates, Floats
from opcap.core.sample import DAYS_PER_YEAR, LossSample, Period
from opcap.frequency.base import Counts

#: From the finest period to the coarsest.
PERIODS_PER_YEAR: dict[Period, float] = {
    "day": DAYS_PER_YEAR,
    "week": DAYS_PER_YEAR / 7,
    "month": 12,
    "quarter": 4,
    "half-year": 2,
    "year": 1,
}
_MONDAY = np.datetime64("1970-01-05")


def coarser(first: Period, second: Period) -> Period:
    return min(first, second, key=PERIODS_PER_YEAR.__getitem__)


def period_edges(start: dt.date, end: dt.date, period: Period) -> Dates:
    """The first day of each period wholly inside the window, then the day after the last one."""
    days = np.arange(np.datetime64(start, "D"), np.datetime64(end, "D") + 2 * DAY)
    if period == "day":
        return days
    if period == "week":
        return days[(days - _MONDAY).astype(np.int64) % 7 == 0]
    months = days.astype("datetime64[M]")
    return days[(days == months) & (months.astype(np.int64) % round(12 / PERIODS_PER_YEAR[period]) == 0)]


def period_counts(sample: LossSample, period: Period) -> Counts:
    """Losses in each complete period, empty ones included."""
    return _sum_by_period(sample, period, None).astype(np.int64)


def period_totals(sample: LossSample, period: Period) -> Floats:
    """The amount lost in each complete period."""
    return _sum_by_period(sample, period, sample.amounts).astype(np.float64)


def _sum_by_period(sample: LossSample, period: Period, amounts: Floats | None) -> NDArray[np.number]:
    edges = period_edges(sample.start, sample.end, period).astype(np.int64)
    if len(edges) < 2:
        return np.empty(0)
    day = sample.dates.astype("datetime64[D]").astype(np.int64) - edges[0]
    days = edges[-1] - edges[0]
    # Days outside the complete periods collect in one extra bin at either end.
    daily = np.bincount(np.clip(day, -1, days) + 1, amounts, minlength=days + 2)[1:-1]
    return np.add.reduceat(daily, edges[:-1] - edges[0])

"""A price index, month by month."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from opcap.core.arrays import Dates, Floats
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile

#: The longest run of missing months that is bridged.
LONGEST_GAP = 2
MONTHS_IN = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}
Spacing = Literal["month", "quarter", "half-year", "year"]


def check_series(subject: str, dates: tuple[str, ...], values: tuple[float, ...]) -> None:
    """Refuse a series built by hand that look-ups by date would misread."""
    try:
        days, figures = np.array(dates, "datetime64[D]"), np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{subject} must be numbers on ISO dates: {error}") from error
    if not len(days) or len(days) != len(figures) or not (np.diff(days).astype(np.int64) > 0).all():
        raise InputError(f"{subject} need one date each, in rising order.")
    if not (np.isfinite(figures) & (figures > 0)).all():
        raise InputError(f"{subject} must be positive numbers.")


@dataclass(frozen=True)
class PriceSeries(ShortRepr):
    """One index as published."""

    name: str
    #: The extract's country that it serves; None serves all.
    country: str | None
    spacing: Spacing
    #: The first month of each period, as "2020-04", rising.
    months: tuple[str, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        if self.spacing not in MONTHS_IN:
            raise InputError(
                f'The spacing of the price index "{self.name}" must be one of {list(MONTHS_IN)}.'
            )
        check_series(f'The values of the price index "{self.name}"', self.months, self.values)

    @property
    def starts(self) -> Dates:
        return np.array(self.months, dtype="datetime64[M]")

    @property
    def last_month(self) -> np.datetime64:
        return np.datetime64(self.months[-1]) + np.timedelta64(MONTHS_IN[self.spacing] - 1, "M")

    def at(self, months: Dates) -> Floats:
        """The index in these months; NaN before it starts, after it ends and in a long gap.

        A longer period's value stands at its middle, with steady growth in between and none beyond the ends.
        """
        span = MONTHS_IN[self.spacing]
        starts, values = self.starts.astype(np.int64), np.array(self.values)
        wanted = months.astype("datetime64[M]").astype(np.int64)
        index = np.exp(np.interp(wanted, starts + (span - 1) / 2, np.log(values)))
        period = np.maximum(np.searchsorted(starts, wanted, side="right") - 1, 0)
        is_published = (wanted >= starts[period]) & (wanted < starts[period] + span)
        if span == 1:
            index = np.where(is_published, values[period], index)
        gap_after = np.append(np.diff(starts) - span, LONGEST_GAP + 1)[period]
        return np.where(is_published | ((wanted > starts[0]) & (gap_after <= LONGEST_GAP)), index, np.nan)


@dataclass(frozen=True)
class PriceIndex(Recorded, ShortRepr):
    """A price index: one series for all events, or one per country."""

    source: SourceFile
    series: tuple[PriceSeries, ...]
    notes: tuple[Note, ...] = ()

    def series_for(self, country: str | None) -> PriceSeries | None:
        return next((series for series in self.series if series.country in (None, country)), None)

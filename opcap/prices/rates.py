"""Exchange rates against one base currency."""

from dataclasses import dataclass

import numpy as np

from opcap.core.arrays import Dates, Floats
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.prices.index import check_series
from opcap.tables.record import Recorded
from opcap.tables.source import SourceFile


@dataclass(frozen=True)
class RateSeries(ShortRepr):
    """Units of `currency` per unit of the base, on rising ISO dates."""

    currency: str
    dates: tuple[str, ...]
    rates: tuple[float, ...]

    def __post_init__(self) -> None:
        check_series(f"The exchange rates of {self.currency}", self.dates, self.rates)


@dataclass(frozen=True)
class ExchangeRates(Recorded, ShortRepr):
    """The rates of several currencies against one `base`, through which any pair is crossed."""

    source: SourceFile
    base: str
    series: tuple[RateSeries, ...]
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        if len({series.currency for series in self.series}) < len(self.series):
            raise InputError("The exchange rates have two series for one currency. Keep one.")

    def per_base(self, currency: str, dates: Dates) -> tuple[Floats, Floats]:
        """The last rate on or before each date, and how many days old it is; NaN where there is none."""
        if currency == self.base:
            return np.ones(len(dates)), np.zeros(len(dates))
        series = next((series for series in self.series if series.currency == currency), None)
        if series is None:
            return np.full(len(dates), np.nan), np.full(len(dates), np.nan)
        quoted, days = np.array(series.dates, dtype="datetime64[D]"), dates.astype("datetime64[D]")
        last = np.searchsorted(quoted, days, side="right") - 1
        age = (days - quoted[last]).astype(float)
        return np.where(last >= 0, np.array(series.rates)[last], np.nan), np.where(last >= 0, age, np.nan)

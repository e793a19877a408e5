"""The losses of one entity or cell, as the statistics see them."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from opcap.core.arrays import Dates, Floats

Period = Literal["day", "week", "month", "quarter", "half-year", "year"]
DAYS_PER_YEAR = 365.25


class Cell(NamedTuple):
    """A business line and an event type."""

    business_line: str
    event_type: str


@dataclass(frozen=True, eq=False)
class LossSample:
    """Price-adjusted losses at or above `collection_threshold`, observed from `start` to `end` inclusive."""

    dates: Dates
    amounts: Floats
    start: dt.date
    end: dt.date
    collection_threshold: float = 0.0
    #: False when the threshold is only the smallest loss seen.
    is_threshold_stated: bool = False
    #: Relative weight of each loss in the severity fit; None weighs all alike.
    weights: Floats | None = None
    #: The finest period that the dates support: "month" for month-end batches, "year" for years only.
    date_resolution: Period = "day"
    #: The amounts as booked, before currency and price adjustment, where rounding can still be seen.
    booked_amounts: Floats | None = None

    def __len__(self) -> int:
        return len(self.amounts)

    @property
    def years(self) -> float:
        return ((self.end - self.start).days + 1) / DAYS_PER_YEAR

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        """The same window and threshold with only these losses."""
        return replace(
            self,
            dates=self.dates[rows],
            amounts=self.amounts[rows],
            weights=None if self.weights is None else self.weights[rows],
            booked_amounts=None if self.booked_amounts is None else self.booked_amounts[rows],
        )

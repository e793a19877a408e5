"""The losses of one entity or cell, as the statistics see them."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opcap.core.arrays import Dates, Floats
from opcap.core.errors import InputError
from opcap.core.reprs import short_repr

Period = Literal["day", "week", "month", "quarter", "half-year", "year"]
DAYS_PER_YEAR = 365.25


class Cell(NamedTuple):
    """A business line and an event type."""

    business_line: str
    event_type: str


@dataclass(frozen=True, eq=False)
class LossSample:
    """Price-adjusted losses at or above `collection_threshold`, observed from `start` to `end` inclusive.

    Raises:
        InputError: The arrays differ in length, a value is missing or negative, or a date is outside the
            window.
    """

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

    __repr__ = short_repr

    def __post_init__(self) -> None:
        for name in ("amounts", "dates", "weights", "booked_amounts"):
            if (given := getattr(self, name)) is not None or name in ("amounts", "dates"):
                object.__setattr__(self, name, self._column(name, given))
        if not (isinstance(self.start, dt.date) and isinstance(self.end, dt.date) and self.start <= self.end):
            raise InputError(f"The window needs two dates in order, not {self.start!r} and {self.end!r}.")
        is_inside = (self.dates >= np.datetime64(self.start, "D")) & (
            self.dates <= np.datetime64(self.end, "D")
        )
        if not is_inside.all():
            raise InputError(
                f"The date {self.dates[~is_inside][0]} is outside the window from {self.start} to "
                f"{self.end}. "
                "Widen the window, or leave that loss out."
            )
        if not 0 <= self.collection_threshold < np.inf:
            raise InputError(
                f"The collection threshold must be zero or more, not {self.collection_threshold}."
            )
        if self.date_resolution not in get_args(Period):
            raise InputError(f"The date resolution must be one of {', '.join(get_args(Period))}.")

    def _column(self, name: str, given: ArrayLike) -> np.ndarray:
        try:
            values = np.asarray(given, dtype="datetime64[D]" if name == "dates" else float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The sample's {name} cannot be read: {error}.") from error
        if values.ndim != 1:
            raise InputError(f"The sample's {name} must be a flat list, with one entry for each loss.")
        if name != "amounts" and len(values) != len(self.amounts):
            raise InputError(
                f"The sample has {len(values):,} {name} and {len(self.amounts):,} amounts. Give one for "
                "each loss."
            )
        if name != "dates" and not np.all((values >= 0) & (values < np.inf)):
            wanted = (
                "weight must be finite and zero or more"
                if name == "weights"
                else "loss must be a finite amount above zero"
            )
            raise InputError(f"Every {wanted}, and some of the sample's {name} are not. Leave those out.")
        return values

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

"""The losses of the bank or of one cell, as the statistics see them."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opcap.core.arrays import Dates, Floats
from opcap.core.errors import InputError
from opcap.core.product_limit import ProductLimit, usable_range
from opcap.core.reprs import ShortRepr
from opcap.core.scope import Membership

Period = Literal["day", "week", "month", "quarter", "half-year", "year"]
DAYS_PER_YEAR = 365.25


class Cell(NamedTuple):
    """A business line and an event type."""

    business_line: str
    event_type: str


@dataclass(frozen=True, eq=False)
class LossSample(ShortRepr):
    """Price-adjusted losses at or above `collection_threshold`, observed from `start` to `end` inclusive.

    Raises:
        InputError: The arrays differ in length, a value is missing or negative, a date is outside the
            window, or a loss is under its own threshold.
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
    #: Each loss's own collection threshold, where they differ. None of them counts as lower than
    #: `collection_threshold`, which becomes the lowest. None when all are the same.
    thresholds: Floats | None = None
    #: The part of the bank that each loss belongs to, if that is known.
    membership: Membership | None = None

    def __post_init__(self) -> None:
        for name in ("amounts", "dates", "weights", "booked_amounts", "thresholds"):
            if (given := getattr(self, name)) is not None or name in ("amounts", "dates"):
                object.__setattr__(self, name, self._column(name, given))
        if self.membership and self.membership.shares.shape[0] != len(self.amounts):
            # A program may have replaced the amounts, and then nothing tells where the new ones belong.
            object.__setattr__(self, "membership", None)
        if not (isinstance(self.start, dt.date) and isinstance(self.end, dt.date) and self.start <= self.end):
            raise InputError(f"The window needs two dates in order, not {self.start!r} and {self.end!r}.")
        # Whole numbers compare faster than dates.
        first, last = np.array([self.start, self.end], "datetime64[D]").view(np.int64)
        days = self.dates.view(np.int64)
        is_inside = (days >= first) & (days <= last)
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
        if self.thresholds is not None:
            self._set_thresholds(np.maximum(self.thresholds, self.collection_threshold))

    def _set_thresholds(self, own: Floats) -> None:
        if (is_under := self.amounts < own * (1 - 1e-9)).any():
            raise InputError(
                f"A loss of {self.amounts[is_under][0]:,.2f} is below its collection threshold of "
                f"{own[is_under][0]:,.2f}. Leave such losses out, or lower their thresholds."
            )
        if len(own):
            object.__setattr__(self, "collection_threshold", float(own.min()))
        differ = len(own) and own.min() < own.max()
        object.__setattr__(self, "thresholds", np.minimum(own, self.amounts) if differ else None)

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
                else "threshold must be finite and zero or more"
                if name == "thresholds"
                else "loss must be a finite amount above zero"
            )
            raise InputError(f"Every {wanted}, and some of the sample's {name} are not. Leave those out.")
        return values

    def __len__(self) -> int:
        return len(self.amounts)

    @property
    def years(self) -> float:
        return ((self.end - self.start).days + 1) / DAYS_PER_YEAR

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp] | slice) -> Self:
        """The same window and thresholds with only these losses."""
        return replace(
            self,
            dates=self.dates[rows],
            amounts=self.amounts[rows],
            weights=None if self.weights is None else self.weights[rows],
            booked_amounts=None if self.booked_amounts is None else self.booked_amounts[rows],
            thresholds=None if self.thresholds is None else self.thresholds[rows],
            membership=self.membership and self.membership.take(rows),
        )

    @property
    def highest_threshold(self) -> float:
        """From this amount up, every loss was collected."""
        return self.collection_threshold if self.thresholds is None else float(self.thresholds.max())

    def always_collected(self) -> Self:
        """The losses from the highest threshold up. Only these can be compared from period to period."""
        if self.thresholds is None:
            return self
        highest = self.highest_threshold
        return replace(self.take(self.amounts >= highest), collection_threshold=highest, thresholds=None)

    def with_usable_thresholds(self) -> Self:
        """Without the thresholds at either end that too few losses have, nor any loss under those left."""
        if self.thresholds is None:
            return self
        lowest, highest = usable_range(self.amounts, self.thresholds)
        is_kept = self.amounts >= lowest
        own = np.clip(self.thresholds[is_kept], lowest, highest)
        return replace(replace(self, thresholds=None).take(is_kept), thresholds=own)

    @cached_property
    def product_limit(self) -> ProductLimit:
        """The estimate of what higher thresholds hid, with every loss counted once."""
        own = np.full(len(self), self.collection_threshold) if self.thresholds is None else self.thresholds
        return ProductLimit(self.amounts, own, np.ones(len(self)))

    def yearly_total(self, rows: NDArray[np.bool_]) -> float:
        """The amount a year of these losses, and of those like them that a higher threshold hid."""
        amounts = (
            self.amounts
            if self.thresholds is None
            else self.amounts / self.product_limit.recording_probability
        )
        return float(np.sort(amounts[rows]).sum()) / self.years

    @property
    def severity_weights(self) -> Floats | None:
        """`weights`, raised for the sizes of loss that were not always collected."""
        if self.thresholds is None:
            return self.weights
        return (1.0 if self.weights is None else self.weights) / self.product_limit.recording_probability


def ascending(sample: LossSample) -> LossSample:
    """By amount, with ties in an order that does not depend on the rows of the extract."""
    columns = (sample.amounts, sample.booked_amounts, sample.thresholds, sample.weights)
    keys = [column for column in columns if column is not None]
    if _is_in_order(keys):
        return sample
    order = np.argsort(sample.amounts)
    is_repeat = np.diff(sample.amounts[order], prepend=-1) == 0
    is_tied = is_repeat | np.roll(is_repeat, -1)
    tied = order[is_tied]
    order[is_tied] = tied[np.lexsort([key[tied] for key in reversed(keys)])]
    return sample.take(order)


def _is_in_order(keys: list[Floats]) -> bool:
    """Each key decides among the neighbours that tie in all the keys before it."""
    is_tied = np.True_
    for key in keys:
        if np.any(is_tied & (key[1:] < key[:-1])):
            return False
        is_tied = is_tied & (key[1:] == key[:-1])
    return True

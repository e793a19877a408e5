"""The book: loss events in one currency and one month's prices, with the window they are modelled in."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from opcap.core.jsonable import NOT_IN_JSON
from opcap.core.notes import Note
from opcap.core.reprs import ShortRepr
from opcap.core.sample import Cell, LossSample, Period
from opcap.core.scope import Membership

if TYPE_CHECKING:
    from opcap.losses.ledger import Ledger

EVENT_COLUMNS = (
    "event_id",
    "file",
    "row",
    "date",
    "business_line",
    "event_type",
    "booked_amount",
    "nominal_amount",
    "price_factor",
    "amount",
    "insurance_recovery",
    "weight",
    "is_in_window",
    "is_modelled",
    "legal_entity",
    "description",
    "threshold",
)


@dataclass(frozen=True)
class WindowSummary:
    start: dt.date | None
    end: dt.date | None
    events: int
    adjusted_total: float
    nominal_total: float
    #: Those at or above their price-adjusted collection threshold.
    modelled_events: int
    modelled_total: float


@dataclass(frozen=True)
class BookSummary(ShortRepr):
    """The book's counts and totals.

    Every row is used, merged or set aside. An event uses its first row and merges the rest.
    """

    rows: int
    rows_used: int
    rows_merged: int
    rows_set_aside: int
    #: Events and their total in the reporting currency, before the window and the price adjustment.
    events: int
    total: float
    first_date: dt.date | None
    last_date: dt.date | None
    set_aside: dict[str, int]
    window: WindowSummary
    currency: str | None
    #: As the fit uses it: at its highest price-adjusted value. Where thresholds differ, the lowest.
    collection_threshold: float
    is_threshold_stated: bool


@dataclass(frozen=True)
class Stretch:
    """Whole months of the window with far fewer events than the rest."""

    start: dt.date
    end: dt.date
    events: int
    expected_events: float


@dataclass(frozen=True)
class BookQuality(ShortRepr):
    """The facts that the adjusted gate judges."""

    modelled_events: int
    years: float
    has_price_index: bool
    #: Events in the window only. Each remedy is empty when its count is zero.
    events_missing_price: int
    missing_price_remedy: str
    events_missing_rate: int
    missing_rate_remedy: str
    #: Rows read less rows used, merged and set aside.
    row_difference: int
    #: Relative gaps: postings against events, events against their parts by cell, and the adjusted total
    #: against monthly totals times the index. Rounding alone keeps them under 1e-9.
    nominal_difference: float
    parts_difference: float
    adjusted_difference: float
    nearly_empty_stretches: tuple[Stretch, ...]
    events_before_window: int
    events_after_as_of: int


@dataclass(frozen=True, eq=False)
class Book(ShortRepr):
    """Loss events in one currency and one month's prices, and the window that is modelled."""

    #: One row per event with a positive net loss, in or out of the window, in date order. `booked_amount` is
    #: in the event's own currency. `price_factor` and `amount` are missing where the index does not reach.
    #: `threshold` is the event's own collection threshold, price-adjusted. An event that began before the
    #: window and goes on inside it has the date and the amount of its postings there.
    events: pd.DataFrame = field(metadata=NOT_IN_JSON)
    #: The same columns per event and cell, and `event`: the event's position in `events`.
    parts: pd.DataFrame = field(metadata=NOT_IN_JSON)
    #: All rows set aside, those of the extract too.
    set_aside: pd.DataFrame = field(metadata=NOT_IN_JSON)
    #: In a book without events, both are a placeholder and the summary's window has no dates.
    start: dt.date
    as_of: dt.date
    currency: str | None
    collection_threshold: float
    date_resolution: Period
    summary: BookSummary
    quality: BookQuality
    #: What the adjustment assumed, with the notes of the price index and the rates, but not the extract's.
    notes: tuple[Note, ...]
    #: The postings behind the events, each on its own date.
    ledger: "Ledger | None" = field(default=None, metadata=NOT_IN_JSON)

    @property
    def has_own_thresholds(self) -> bool:
        """Whether the events in the window are held to different collection thresholds."""
        return self.events.loc[self.events["is_in_window"], "threshold"].nunique() > 1

    def sample(self) -> LossSample:
        """The bank's modelled losses."""
        rows = self.events["is_modelled"].to_numpy()
        membership = self.membership.take(rows) if rows.any() else None
        return self._sample(self.events, rows, membership).with_usable_thresholds()

    @cached_property
    def membership(self) -> Membership:
        """The parts of the bank that each of `events` belongs to."""
        amounts = np.nan_to_num(self.parts["nominal_amount"].to_numpy(), nan=1.0)
        return Membership.of(self.parts, self.parts["event"].to_numpy(), amounts)

    def cell_samples(self) -> dict[Cell, LossSample]:
        """Each cell's parts of the modelled events, for the cells that have any."""
        return {cell: self.sample_of(self.parts, rows) for cell, rows in self._rows_by_cell.items()}

    @cached_property
    def _rows_by_cell(self) -> dict[Cell, np.ndarray]:
        modelled = np.flatnonzero(self.parts["is_modelled"]).astype(np.int32)
        groups = pd.Series(modelled).groupby([self.parts[name].array[modelled] for name in Cell._fields])
        return {Cell(*cell): rows.to_numpy() for cell, rows in groups}

    def sample_of(self, parts: pd.DataFrame, rows: np.ndarray | None = None) -> LossSample:
        """A sample of these modelled losses. If their thresholds would leave too few, all are kept."""
        whole = self._sample(parts, np.arange(len(parts)) if rows is None else rows)
        usable = whole.with_usable_thresholds()
        return usable if len(usable) >= min(len(whole), _FEWEST_LEFT) else replace(whole, thresholds=None)

    def _sample(
        self, table: pd.DataFrame, rows: np.ndarray, membership: Membership | None = None
    ) -> LossSample:
        dates, amounts, booked, weights, own = (table[name].to_numpy()[rows] for name in SAMPLED_COLUMNS)
        own = np.maximum(own, self.collection_threshold)
        # A cell's part of a shared event can lie below the threshold that the whole event passed.
        common = own.min() if len(own) else self.collection_threshold
        lowest = float(np.min(amounts, initial=common))
        return LossSample(
            dates=dates.astype("datetime64[D]"),
            amounts=amounts,
            start=self.start,
            end=self.as_of,
            collection_threshold=lowest,
            is_threshold_stated=self.summary.is_threshold_stated,
            weights=None if (weights == 1).all() else weights,
            date_resolution=self.date_resolution,
            booked_amounts=booked,
            thresholds=np.where((own > common) & (amounts >= own), own, lowest),
            membership=membership,
        )


#: The columns of the events that a `LossSample` is made from.
SAMPLED_COLUMNS = ["date", "amount", "booked_amount", "weight", "threshold"]
_FEWEST_LEFT = 25

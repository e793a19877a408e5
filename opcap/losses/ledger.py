"""Every posting on its own accounting date, in the reporting currency and the money of its day."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from opcap.core.arrays import Dates, Floats
from opcap.core.reprs import ShortRepr
from opcap.extracts.combining import is_among
from opcap.extracts.extract import Extract
from opcap.losses.events import Grouping
from opcap.losses.exclusions import Exclusions, ExclusionScope
from opcap.losses.settings import LossSettings
from opcap.tables.grid import Mask, Positions


@dataclass(frozen=True, eq=False)
class Ledger(ShortRepr):
    """The extract's postings in the reporting currency. Arrays are by posting, unless they say by event."""

    extract: Extract
    grouping: Grouping
    #: Reporting currency per unit, at the posting's date; NaN where there is no rate.
    factors: Floats
    settings: LossSettings
    exclusions: Exclusions | None
    #: The gross amounts of the rows that were set aside on reading, by reason, in the reporting currency.
    set_aside: dict[str, float]
    #: For each row of the book's events, the event's number here.
    book_events: Positions = field(default_factory=lambda: np.zeros(0, np.intp))
    #: The postings that lie before the window, of events that the model counts for their later ones.
    earlier: Positions = field(default_factory=lambda: np.zeros(0, np.intp))

    @property
    def postings(self) -> pd.DataFrame:
        return self.extract.postings

    @property
    def event(self) -> Positions:
        return self.grouping.event

    @cached_property
    def dates(self) -> Dates:
        return self.postings["date"].to_numpy().astype("datetime64[D]")

    @cached_property
    def lacks_rate(self) -> Mask:
        """The postings that cannot be converted, whose amounts here are 0."""
        return np.isnan(self.factors)

    @cached_property
    def is_later(self) -> Mask:
        """The postings after a stated as-of date, of events that began by then. The model leaves them out."""
        if self.settings.as_of is None or self.settings.posting_dates == "first":
            return np.zeros(len(self.dates), bool)
        as_of = np.datetime64(self.settings.as_of)
        return (self.dates > as_of) & (self.grouping.dates <= as_of)[self.event]

    def event_losses(self, is_counted: Mask) -> Floats:
        """By event: these postings' total before insurance; NaN if one of them has no rate.

        A loss that was wholly reversed in its own currency is no loss, however the rate moved meanwhile.
        """
        grouping, booked = self.grouping, np.where(is_counted, self.postings["amount"].to_numpy(), 0.0)
        losses = grouping.net(np.where(is_counted, booked * self.factors, 0.0))
        if len(grouping.first) < len(booked) and (self.factors != 1).any():
            codes = self.postings["currency"].array.codes
            has_one_currency = grouping.total(codes != codes[grouping.first][self.event]) == 0
            losses[has_one_currency & (grouping.net(booked) <= 0) & (losses > 0)] = 0.0
        return losses

    @cached_property
    def recovery(self) -> Floats:
        return self._converted("recovery")

    @cached_property
    def insurance(self) -> Floats:
        return self._converted("insurance_recovery")

    @cached_property
    def gross(self) -> Floats:
        """Losses and provisions, less releases."""
        return self._converted("amount") + self.recovery

    @cached_property
    def net(self) -> Floats:
        """The losses after all recoveries, insurance too."""
        return self._converted("amount") - self.insurance

    def _converted(self, name: str) -> Floats:
        return np.nan_to_num(self.postings[name].to_numpy() * self.factors)

    def is_excluded(self, scope: ExclusionScope) -> Mask:
        """By event: those that the exclusions file leaves out of this scope."""
        if self.exclusions is None:
            return np.zeros(len(self.grouping.first), bool)
        return is_among(self.postings["event_id"], self.exclusions.ids(scope))[self.grouping.first]

    def is_credit_related(self, scope: ExclusionScope) -> Mask:
        """By event: those flagged as credit risk, if the settings leave them out of this scope."""
        flags = self.postings["credit_related"]
        if self.settings.exclude_credit_related not in (scope, "both") or not flags.count():
            return np.zeros(len(self.grouping.first), bool)
        return self.grouping.total(flags.to_numpy(float, na_value=0.0)) > 0

    def labels(self, name: str) -> pd.Categorical:
        """Each posting's label, or else its event's."""
        column = self.postings[name]
        codes = column.array.codes
        if (codes < 0).any():
            codes = np.where(codes < 0, self.grouping.first_known(codes, codes >= 0)[self.event], codes)
        return pd.Categorical.from_codes(codes, dtype=column.dtype, validate=False)

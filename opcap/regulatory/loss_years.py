"""Ten years of net losses by accounting year: the basis of Basel III's loss component and of table OR1."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from opcap.core.errors import InputError
from opcap.core.formatting import exact
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.losses.book import Book
from opcap.losses.ledger import Ledger
from opcap.losses.settings import LossSettings
from opcap.losses.window import choose_window, years_back
from opcap.regulatory.settings import RegulatorySettings
from opcap.tables.grid import Mask, Positions

HISTORY_YEARS = 10
#: What floating point may take from a sum of postings that is exactly at a threshold.
SLACK = 1e-4


def ledger_of(book: Book) -> Ledger:
    if book.ledger is None:
        raise InputError("This book has no postings. Make it with build_book.")
    return book.ledger


def years_between(start: dt.date, end: dt.date) -> float:
    after = end + dt.timedelta(1)
    return after.year - start.year + (after.month - start.month) / 12 + (after.day - start.day) / 365.25


@dataclass(frozen=True, eq=False)
class LossYears:
    """The postings of the ten years to `end`, or of as many as were observed."""

    ledger: Ledger
    start: dt.date
    end: dt.date
    #: Each year is the twelve months to the day and month of `end`, and is named by the year that it ends in.
    years: tuple[int, ...]
    #: Each posting's place in `years`.
    year: Positions
    #: The postings of these years, of the legal entity if one was chosen.
    is_inside: Mask

    @classmethod
    def of(
        cls, book: Book, settings: RegulatorySettings, end: dt.date, among: Mask | None = None
    ) -> "LossYears":
        """The model's window has no say: the years observed start with the first event's month."""
        ledger = ledger_of(book)
        observed = (
            settings.observed_from or choose_window(ledger.grouping.dates, LossSettings(as_of=end), []).start
        )
        if observed > end:
            raise InputError(
                f"regulatory.observed_from ({observed}) is after the last day of the losses ({end})."
            )
        start = max(observed, years_back(end, HISTORY_YEARS))
        firsts = [years_back(end, back) for back in range(HISTORY_YEARS, 0, -1)]
        firsts = firsts[sum(first <= start for first in firsts) - 1 :]
        is_inside = (ledger.dates >= np.datetime64(start)) & (ledger.dates <= np.datetime64(end))
        return cls(
            ledger,
            start,
            end,
            tuple(range(end.year - len(firsts) + 1, end.year + 1)),
            np.searchsorted(np.array(firsts, "datetime64[D]"), ledger.dates, "right") - 1,
            is_inside if among is None else is_inside & among,
        )

    @property
    def length(self) -> float:
        return years_between(self.start, self.end)

    def counted(self, threshold: float) -> Mask:
        """All the postings in these years of the events whose net total in them reaches the threshold."""
        ledger = self.ledger
        totals = ledger.grouping.total(ledger.net * self.is_inside)
        is_counted = (
            (totals >= threshold - SLACK) & (totals > SLACK) & ~ledger.is_credit_related("regulatory")
        )
        return self.is_inside & is_counted[ledger.event]

    def excluded(self) -> Mask:
        return self.ledger.is_excluded("regulatory")[self.ledger.event]

    def amounts(self, postings: Mask) -> list[float]:
        return np.bincount(self.year[postings], self.ledger.net[postings], len(self.years)).tolist()

    def first_years(self, postings: Mask) -> Positions:
        """By event: the place of its first year among these postings, or one past the last year."""
        first = np.full(len(self.ledger.grouping.first), len(self.years))
        np.minimum.at(first, self.ledger.event[postings], self.year[postings])
        return first

    def counts(self, postings: Mask) -> list[float]:
        return np.bincount(self.first_years(postings), minlength=len(self.years) + 1)[:-1].tolist()

    def notes(self, threshold: float) -> list[Note]:
        """What the loss component lacks or leaves out."""
        ledger, notes = self.ledger, []
        totals = ledger.grouping.total(ledger.gross)
        if (smallest := totals[totals > 0].min(initial=np.inf)) > 1.5 * threshold > 0 and np.isfinite(
            smallest
        ):
            text = (
                f"The smallest loss is {exact(smallest)}, above Basel III's threshold of {exact(threshold)}. "
                "If smaller ones were not collected, the loss component is too low."
            )
            notes.append(Note("loss_component_incomplete", text))
        if lacking := int((ledger.lacks_rate & self.is_inside).sum()):
            text = (
                f"The loss component lacks {counted(lacking, 'posting')} with no exchange rate. Give --fx "
                "with them."
            )
            notes.append(Note("loss_component_incomplete", text))
        is_later = ledger.dates > np.datetime64(self.end)
        if ledger.settings.as_of is None and (later := int(is_later.sum())):
            text = (
                f"The loss component leaves out {counted(later, 'posting')} booked after {self.end}, the end "
                f"of the last event's month, of {exact(ledger.net[is_later].sum())} net. To count them, give "
                "--as-of."
            )
            notes.append(Note("postings_after_as_of", text))
        if flagged := len(
            np.unique(ledger.event[self.is_inside & ledger.is_credit_related("regulatory")[ledger.event]])
        ):
            text = f"The regulatory figures leave out {counted(flagged, 'credit-related event')}."
            notes.append(Note("credit_related_left_out", text, "info"))
        return notes

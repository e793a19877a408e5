"""From the extract's total to the model's total and to OR1, with every difference named."""

import math
from dataclasses import dataclass

import numpy as np

from opcap.core.reprs import ShortRepr
from opcap.losses.book import Book
from opcap.losses.ledger import Ledger
from opcap.regulatory.loss_years import LossYears, ledger_of
from opcap.regulatory.pillar3 import OR1
from opcap.tables.grid import Mask


@dataclass(frozen=True)
class BridgeStep:
    name: str
    amount: float


@dataclass(frozen=True)
class Bridge(ShortRepr):
    """Named steps from one total to another. `end` is the figure as the model or the table has it."""

    start: float
    steps: tuple[BridgeStep, ...]
    end: float
    #: What the steps leave unexplained, before any rounding. It is 0 to the cent.
    difference: float

    @classmethod
    def of(cls, start: float, steps: dict[str, float], end: float) -> "Bridge":
        """A bridge in whole cents.

        The running total is what is rounded, so that the rounded steps add up too.
        """
        running = np.round(np.cumsum([start, *steps.values()], dtype=np.longdouble).astype(float), 2)
        rounded = (
            BridgeStep(name, round(float(step), 2) + 0.0)
            for name, step in zip(steps, np.diff(running), strict=True)
        )
        difference = round(end - math.fsum([start, *steps.values()]), 2) + 0.0
        return cls(float(running[0]), tuple(rounded), round(float(running[-1]) + difference, 2), difference)


@dataclass(frozen=True)
class Reconciliation(ShortRepr):
    """Both bridges start from the gross losses of all rows, in the reporting currency."""

    to_model: Bridge
    #: To the total of row 5. None where there is no OR1.
    to_or1: Bridge | None


def reconcile(
    book: Book, years: LossYears | None, table: OR1 | None, among: Mask | None = None
) -> Reconciliation:
    """The bridge to the model is in the book's currency, and that to OR1 in the currency of `years`."""
    to_model = _bridge(ledger_of(book), _model_steps(book), book.summary.window.modelled_total)
    if years is None or table is None:
        return Reconciliation(to_model, None)
    end = math.fsum(years.amounts(years.counted(table.thresholds[0]) & ~years.excluded()))
    return Reconciliation(to_model, _bridge(years.ledger, _or1_steps(years, table, among), end))


def _bridge(ledger: Ledger, steps: dict[str, float], end: float) -> Bridge:
    set_aside = {f"Set aside: {reason}": -amount for reason, amount in ledger.set_aside.items()}
    return Bridge.of(math.fsum([ledger.gross.sum(), *ledger.set_aside.values()]), set_aside | steps, end)


def _model_steps(book: Book) -> dict[str, float]:
    """The first steps are summed over postings and the rest over the book's events, so the two must agree."""
    ledger, events = ledger_of(book), book.events
    is_later, chosen = ledger.is_later, ledger.book_events
    amounts = (ledger.gross - ledger.recovery) * ~is_later
    is_event = np.zeros(len(ledger.grouping.first), bool)
    is_event[chosen] = True
    is_inside = events["is_in_window"].to_numpy()
    is_excluded = ledger.is_excluded("model")[chosen] & is_inside
    is_credit = ledger.is_credit_related("model")[chosen] & is_inside & ~is_excluded
    is_kept = is_inside & ~is_excluded & ~is_credit
    nominal, adjusted = events["nominal_amount"].to_numpy(), np.nan_to_num(events["amount"].to_numpy())
    return {
        "Booked after the as-of date": -ledger.gross[is_later].sum(),
        "Direct recoveries": -ledger.recovery[~is_later].sum(),
        "Events that come to no loss": -amounts[~is_event[ledger.event]].sum(),
        "Outside the window": -nominal[~is_inside].sum() - amounts[ledger.earlier].sum(),
        "Exclusions": -nominal[is_excluded].sum(),
        "Credit-related events": -nominal[is_credit].sum(),
        "Price adjustment": (adjusted - nominal)[is_kept].sum(),
        "Below the collection threshold": -adjusted[is_kept & ~events["is_modelled"].to_numpy()].sum(),
    }


def _or1_steps(years: LossYears, table: OR1, among: Mask | None) -> dict[str, float]:
    ledger, is_inside = years.ledger, years.is_inside
    is_own = np.ones(len(is_inside), bool) if among is None else among
    is_later = is_own & (ledger.dates > np.datetime64(years.end))
    is_credit = is_inside & ledger.is_credit_related("regulatory")[ledger.event]
    is_counted = years.counted(table.thresholds[0])
    return {
        **({} if among is None else {"Other legal entities": -ledger.gross[~among].sum()}),
        "Booked after the as-of date": -ledger.gross[is_later].sum(),
        "Before the ten years": -ledger.gross[is_own & ~is_inside & ~is_later].sum(),
        "Direct recoveries": -ledger.recovery[is_inside].sum(),
        "Insurance recoveries": -ledger.insurance[is_inside].sum(),
        "Credit-related events": -ledger.net[is_credit].sum(),
        "Below the threshold": -ledger.net[is_inside & ~is_credit & ~is_counted].sum(),
        "Exclusions": -ledger.net[is_counted & years.excluded()].sum(),
    }

"""Basel III's standardised approach, and the EU's variant of it."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from opcap.core.errors import InputError
from opcap.core.reprs import ShortRepr
from opcap.losses.book import Book
from opcap.losses.settings import LossSettings
from opcap.losses.window import choose_window, years_back
from opcap.regulatory.exclusion_effects import MULTIPLE
from opcap.regulatory.loss_years import HISTORY_YEARS, LossYears, years_between
from opcap.regulatory.settings import RegulatorySettings

#: The marginal rate on the business indicator above each amount in euros.
BUCKETS = ((0.0, 0.12), (1e9, 0.15), (30e9, 0.18))
FEWEST_YEARS = 5


@dataclass(frozen=True)
class IndicatorYear:
    year: int
    interest_income: float
    interest_expense: float
    interest_earning_assets: float
    dividends: float
    other_operating_income: float
    other_operating_expense: float
    fee_income: float
    fee_expense: float
    trading_book_pnl: float
    banking_book_pnl: float


@dataclass(frozen=True)
class LossHistory:
    """The postings of events at or above the threshold: nominal, net of all recoveries, after exclusions."""

    start: dt.date
    end: dt.date
    years: float
    threshold: float
    events: int
    total: float

    @property
    def loss_component(self) -> float:
        """LC = 15 × the mean yearly net loss."""
        return MULTIPLE * self.total / self.years


@dataclass(frozen=True)
class Basel3(ShortRepr):
    bi: float
    bic: float
    #: None without a loss history.
    lc: float | None
    ilm: float
    capital: float
    risk_weighted_assets: float
    regime: str
    #: Why the multiplier is what it is.
    ilm_reason: str
    #: The capital that the multiplier's formula gives, whether or not it applies.
    capital_with_losses: float | None
    interest_component: float
    services_component: float
    financial_component: float
    years: tuple[int, ...]
    losses: LossHistory | None


def thresholds_rate(currency: str | None, settings: RegulatorySettings) -> float:
    """Units of the figures' currency per euro."""
    if currency == "EUR" and settings.per_euro not in (None, 1):
        raise InputError(
            "regulatory.per_euro is set, but the currency of the figures is EUR. Remove the setting."
        )
    if currency not in (None, "EUR") and settings.per_euro is None:
        raise InputError(
            "Basel III's thresholds (€1bn, €30bn, €20,000) are in EUR, but the currency of the figures is "
            f"{currency}. Give the {currency} per euro that your supervisor uses with --set "
            "regulatory.per_euro=RATE."
        )
    return settings.per_euro or 1.0


def indicator_component(bi: float, per_euro: float = 1.0) -> float:
    """The business indicator component: Σ marginal rate × the part of BI in each bucket."""
    uppers = [lower for lower, _ in BUCKETS[1:]] + [math.inf]
    return sum(
        rate * max(0.0, min(bi, upper * per_euro) - lower * per_euro)
        for (lower, rate), upper in zip(BUCKETS, uppers, strict=True)
    )


def loss_multiplier(lc: float, bic: float) -> float:
    """The internal loss multiplier: ILM = ln(e − 1 + (LC ÷ BIC)^0.8)."""
    return math.log(math.e - 1 + (lc / bic) ** 0.8)


def ledger_history(years: LossYears, threshold: float) -> LossHistory:
    postings = years.counted(threshold) & ~years.excluded()
    events, total = int(sum(years.counts(postings))), math.fsum(years.amounts(postings))
    return LossHistory(years.start, years.end, years.length, threshold, events, total)


def history_by_first_dates(book: Book, threshold: float) -> LossHistory:
    """The losses with `posting_dates = "first"`: whole events, each at its first posting's date."""
    dates = book.events["date"].to_numpy().astype("datetime64[D]")
    covered = choose_window(dates, LossSettings(as_of=book.as_of, years=HISTORY_YEARS), []).start
    start = max(min(covered, book.start), years_back(book.as_of, HISTORY_YEARS))
    net = (book.events["nominal_amount"] - book.events["insurance_recovery"]).to_numpy()
    is_counted = (dates >= np.datetime64(start)) & (dates <= np.datetime64(book.as_of)) & (net >= threshold)
    years = years_between(start, book.as_of)
    return LossHistory(
        start, book.as_of, years, threshold, int(is_counted.sum()), float(net[is_counted].sum())
    )


def basel3(
    indicator: Sequence[IndicatorYear],
    settings: RegulatorySettings,
    losses: LossHistory | None,
    per_euro: float = 1.0,
) -> Basel3:
    def mean(item: str) -> float:
        return fmean(getattr(year, item) for year in indicator)

    margin = fmean(abs(year.interest_income - year.interest_expense) for year in indicator)
    interest = min(margin, 0.0225 * mean("interest_earning_assets")) + mean("dividends")
    services = max(mean("other_operating_income"), mean("other_operating_expense"))
    services += max(mean("fee_income"), mean("fee_expense"))
    financial = fmean(abs(year.trading_book_pnl) + abs(year.banking_book_pnl) for year in indicator)
    bi = interest + services + financial
    bic = indicator_component(bi, per_euro)
    lc = losses.loss_component if losses else None
    by_formula = loss_multiplier(lc, bic) if lc is not None and bic > 0 else None

    ilm = 1.0
    if settings.regime == "crr3":
        reason = "The multiplier is 1 under the EU's CRR3."
    elif settings.ilm == 1:
        reason = "The multiplier is 1, as the supervisor has set it (regulatory.ilm)."
    elif bi <= BUCKETS[1][0] * per_euro:
        reason = "The multiplier is 1, as the business indicator is at most €1bn."
    elif losses is None or by_formula is None:
        reason = "The multiplier is 1, as no losses were given."
    elif losses.years < FEWEST_YEARS:
        reason = (
            f"The multiplier is 1, as the losses cover {losses.years:.1f} years, under the five required."
        )
    else:
        ilm, reason = by_formula, f"The multiplier follows from {losses.years:.3g} years of losses."
    return Basel3(
        bi=bi,
        bic=bic,
        lc=lc,
        ilm=ilm,
        capital=bic * ilm,
        risk_weighted_assets=12.5 * bic * ilm,
        regime=settings.regime,
        ilm_reason=reason,
        capital_with_losses=None if by_formula is None else bic * by_formula,
        interest_component=interest,
        services_component=services,
        financial_component=financial,
        years=tuple(year.year for year in indicator),
        losses=losses,
    )

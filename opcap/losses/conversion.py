"""Postings in the reporting currency."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from opcap.core.arrays import Dates, Floats
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.wording import counted
from opcap.extracts.extract import Extract
from opcap.losses.events import Grouping
from opcap.losses.ledger import Ledger
from opcap.losses.settings import LossSettings
from opcap.prices.rates import ExchangeRates

#: Days after which a rate is stale, unless the table as a whole is sparser than that.
_STALE_DAYS = 35


def reporting_currency(currencies: pd.Series, stated: str | None, notes: list[Note]) -> str | None:
    counts = currencies.value_counts(sort=False)
    counts = counts[counts > 0]
    currency = stated or (str(counts.idxmax()) if len(counts) else None)
    if not stated and len(counts) > 1:
        text = f"Figures are in {currency}, the currency of most rows. To choose another, give --currency."
        notes.append(Note("currency_assumed", text))
    if (unnamed := int(currencies.isna().sum())) and len(counts):
        text = f"{counted(unnamed, 'row')} without a currency counted as {currency}."
        notes.append(Note("currency_blank", text, "warning" if set(counts.index) == {currency} else "major"))
    return currency


def posting_factors(
    postings: pd.DataFrame,
    grouping: Grouping,
    reporting: str | None,
    rates: ExchangeRates | None,
    settings: LossSettings,
    notes: list[Note],
) -> Floats:
    """Each posting's rate on its own date, as the accounts have it."""
    dates = postings["date"].to_numpy() if settings.posting_dates == "own" else grouping.dates[grouping.event]
    factors = conversion_factors(postings["currency"], dates, reporting, rates, notes)
    is_foreign = (factors != 1) & ~np.isnan(factors)
    if later := int((is_foreign & (dates > grouping.dates[grouping.event])).sum()):
        text = (
            f"The rate of its own date, not of its event's, was used for {counted(later, 'later posting')}."
        )
        notes.append(Note("postings_at_own_rates", text, "info"))
    return factors


def set_aside_money(extract: Extract, currency: str | None, rates: ExchangeRates | None) -> dict[str, float]:
    """The money set aside for each reason, at the rate of its month, as far as it can be converted."""
    rows = pd.DataFrame(map(vars, extract.set_aside_money), columns=["reason", "currency", "month", "amount"])
    months = np.array(rows["month"].fillna("NaT").tolist(), "datetime64[M]").astype("datetime64[D]")
    factors = conversion_factors(
        rows["currency"].astype("str").astype("category"), months, currency, rates, []
    )
    is_own = rows["currency"].isna() | (rows["currency"] == currency) | (currency is None)
    amounts = rows["amount"] * np.where(is_own, 1.0, np.where(np.isnat(months), np.nan, factors))
    return {reason: float(total) for reason, total in amounts.groupby(rows["reason"]).sum().items() if total}


def in_currency(
    ledger: Ledger,
    reporting: str | None,
    currency: str,
    rates: ExchangeRates | None,
    on: dt.date,
    notes: list[Note],
) -> Ledger:
    """The ledger in another currency than the reporting one. Stated thresholds take the rate of `on`."""
    if reporting is None:
        raise InputError(
            f"The run's losses name no currency, so they cannot be converted into {currency}. Run again with "
            "--currency."
        )
    day = np.array([on], "datetime64[D]")
    rate = float(conversion_factors(pd.Series([reporting], dtype="category"), day, currency, rates, [])[0])
    if np.isnan(rate):
        raise InputError(f"There is no rate from {reporting} into {currency} on {on}. Give rates with --fx.")
    extract, settings = ledger.extract, ledger.settings
    currencies = ledger.postings["currency"].astype("str").fillna(reporting).astype("category")
    money = tuple(replace(one, currency=one.currency or reporting) for one in extract.set_aside_money)
    thresholds = {
        "threshold": settings.threshold and settings.threshold * rate,
        "thresholds": tuple(
            one.model_copy(update={"amount": one.amount * rate}) for one in settings.thresholds
        ),
    }
    return replace(
        ledger,
        factors=conversion_factors(currencies, ledger.dates, currency, rates, notes),
        settings=settings.model_copy(update=thresholds),
        set_aside=set_aside_money(replace(extract, set_aside_money=money), currency, rates),
    )


def conversion_factors(
    currencies: pd.Series, dates: Dates, reporting: str | None, rates: ExchangeRates | None, notes: list[Note]
) -> Floats:
    """Reporting currency per unit of each posting's currency; NaN where there is no rate."""
    factors = np.ones(len(currencies))
    codes = currencies.cat.codes.to_numpy()
    for code, currency in enumerate(currencies.cat.categories):
        rows = np.flatnonzero(codes == code) if currency != reporting else np.empty(0, np.intp)
        if rates is None or reporting is None or not len(rows):
            factors[rows] = np.nan
            continue
        (own, own_age), (target, target_age) = (
            rates.per_base(one, dates[rows]) for one in (currency, reporting)
        )
        factors[rows] = target / own
        age = np.maximum(own_age, target_age)
        if stale := int((age > max(_allowed_age(rates, currency), _allowed_age(rates, reporting))).sum()):
            text = (
                f"{counted(stale, 'row')} in {currency} took an exchange rate up to {np.nanmax(age):,.0f} "
                f"days old, the last that {rates.source.name} has. Give a file that covers their dates."
            )
            notes.append(Note("stale_rates", text, "major"))
    return factors


def missing_rate_remedy(postings: pd.DataFrame, reporting: str | None, rates: ExchangeRates | None) -> str:
    """For the postings that could not be converted."""
    dates = postings.groupby("currency")["date"].agg(["min", "max"])
    needs = ", ".join(
        f"{currency} from {first:%Y-%m-%d} to {last:%Y-%m-%d}" for currency, first, last in dates.itertuples()
    )
    if rates is None:
        return (
            f"Amounts in {needs} cannot be added to {reporting} without exchange rates. Give them with --fx."
        )
    return (
        f"{rates.source.name} has no rate into {reporting} on or before the dates of amounts in {needs}. "
        "Give a file that has them with --fx, or start the window later with --from."
    )


def _allowed_age(rates: ExchangeRates, currency: str) -> float:
    dates = next((series.dates for series in rates.series if series.currency == currency), ())
    steps = np.diff(np.array(dates, dtype="datetime64[D]")).astype(int)
    return max(_STALE_DAYS, min(1.2 * float(np.median(steps)), 370) if len(steps) else 0)

"""Postings in the reporting currency."""

import numpy as np
import pandas as pd

from opcap.core.arrays import Dates, Floats
from opcap.core.notes import Note
from opcap.core.wording import counted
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

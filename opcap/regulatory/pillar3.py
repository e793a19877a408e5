"""Pillar 3's tables: OR1 of historical losses, OR2 of the business indicator, and OR3 of the capital."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

from opcap.core.reprs import ShortRepr
from opcap.regulatory.basel3 import FEWEST_YEARS, Basel3, IndicatorYear
from opcap.regulatory.loss_years import LossYears
from opcap.regulatory.settings import RegulatorySettings
from opcap.tables.grid import Mask

#: In euros, for rows 1 to 5 and rows 6 to 10.
THRESHOLDS = (20_000, 100_000)
COUNT_ROWS = ("2", "4", "7", "9")
OR2_ITEMS = {
    "1a": "interest_income",
    "1b": "interest_expense",
    "1c": "interest_earning_assets",
    "1d": "dividends",
    "2a": "fee_income",
    "2b": "fee_expense",
    "2c": "other_operating_income",
    "2d": "other_operating_expense",
    "3a": "trading_book_pnl",
    "3b": "banking_book_pnl",
}


@dataclass(frozen=True)
class OR1(ShortRepr):
    """Net losses by accounting year, oldest first. Years that were not observed are left off."""

    years: tuple[int, ...]
    #: Rows "1" to "10", with one figure a year.
    rows: dict[str, list[float]]
    #: Each row's total divided by the years observed.
    means: dict[str, float]
    #: Rows "11" to "13"; None where they cannot be answered or are not used.
    answers: dict[str, bool | float | None]
    start: dt.date
    end: dt.date
    years_observed: float
    #: In the reporting currency.
    thresholds: tuple[float, ...]


@dataclass(frozen=True)
class OR2:
    """The business indicator. An item has a figure a year, oldest first, and a component has one."""

    years: tuple[int, ...]
    rows: dict[str, list[float] | float | None]


@dataclass(frozen=True)
class OR3:
    rows: dict[str, float | None]


def or1_postings(years: LossYears, per_euro: float) -> dict[str, Mask]:
    """The postings behind each of rows 1 to 10."""
    rows, is_excluded = [], years.excluded()
    for threshold in THRESHOLDS:
        counted = years.counted(threshold * per_euro)
        rows += [counted, counted, counted & is_excluded, counted & is_excluded, counted & ~is_excluded]
    return {str(number): postings for number, postings in enumerate(rows, 1)}


def or1(years: LossYears, settings: RegulatorySettings, per_euro: float, basel: Basel3 | None = None) -> OR1:
    rows = {
        row: years.counts(postings)
        if row in COUNT_ROWS
        else [round(one, 2) + 0.0 for one in years.amounts(postings)]
        for row, postings in or1_postings(years, per_euro).items()
    }
    answers: dict[str, bool | float | None] = dict.fromkeys(("11", "12", "13"))
    if settings.regime == "basel":
        answers["13"] = settings.loss_threshold * per_euro
        if settings.ilm == 1:
            answers["11"] = answers["12"] = False
        elif basel:
            answers["11"] = basel.bi > 1e9 * per_euro and years.length >= FEWEST_YEARS
            answers["12"] = None if answers["11"] else basel.bi > 1e9 * per_euro
    return OR1(
        years.years,
        rows,
        {row: math.fsum(figures) / years.length for row, figures in rows.items()},
        answers,
        years.start,
        years.end,
        years.length,
        tuple(threshold * per_euro for threshold in THRESHOLDS),
    )


def or2(indicator: Sequence[IndicatorYear], basel: Basel3) -> OR2:
    """Rows 6a and 6b, on divestments, stay blank: the indicator file does not say what was divested."""
    ordered = sorted(indicator, key=lambda year: year.year)
    rows: dict[str, list[float] | float | None] = {
        **{row: [getattr(year, item) for year in ordered] for row, item in OR2_ITEMS.items()},
        "1": basel.interest_component,
        "2": basel.services_component,
        "3": basel.financial_component,
        "4": basel.bi,
        "5": basel.bic,
        "6a": None,
        "6b": None,
    }
    rows = dict(sorted(rows.items()))
    if basel.regime == "crr3":
        rows |= dict.fromkeys(("EU 1", "EU 3c", "EU 6c"))
    return OR2(tuple(year.year for year in ordered), rows)


def or3(basel: Basel3) -> OR3:
    is_european = basel.regime == "crr3"
    rows = {
        "1": basel.bic,
        **({"EU 1": None} if is_european else {}),
        "2": None if is_european else basel.ilm,
    }
    return OR3(rows | {"3": basel.capital, "4": basel.risk_weighted_assets})

"""Bringing amounts to the prices of the as-of month, and checking the total by a second route."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from opcap.core.arrays import MONTH, Dates, Floats
from opcap.core.notes import Note
from opcap.losses.window import Window
from opcap.prices.index import LONGEST_GAP, MONTHS_IN, PriceIndex, PriceSeries
from opcap.prices.index_checks import Jump, jumps
from opcap.tables.words import quoted

#: The most months that an index is carried forward to the as-of date.
CARRIED_MONTHS = 3


@dataclass(frozen=True)
class PriceFactors:
    #: For each event; NaN where the index does not reach.
    factors: Floats
    #: The highest factor of any month in the window, which raises the collection threshold.
    highest: float
    #: Why events in the window have none; empty if all have one.
    remedy: str


def price_factors(
    dates: Dates,
    countries: pd.Series,
    prices: PriceIndex | None,
    window: Window,
    accept_jumps: bool,
    notes: list[Note],
) -> PriceFactors:
    if prices is None:
        return PriceFactors(np.ones(len(dates)), 1.0, "")
    months = dates.astype("datetime64[M]")
    calendar = np.arange(min(months.min(), window.months[0]), max(months.max(), window.months[-1]) + MONTH)
    place, is_in_window = (months - calendar[0]).astype(int), window.holds(dates)
    factors, highest, remedies = np.full(len(dates), np.nan), [], []
    served = [prices.series_for(country) for country in (*countries.cat.categories, None)]
    codes = countries.cat.codes.to_numpy()
    for series in dict.fromkeys(served):
        rows = np.array([one is series for one in served])[codes]
        needed = place[rows & is_in_window]
        if series is None:
            if len(needed):
                names = quoted(countries[rows & is_in_window].astype("str").fillna("(blank)").unique())
                remedies.append(
                    f"{prices.source.name} has no index for the country {names}. Add it, or pick one index "
                    "for all events with --cpi-series."
                )
            continue
        findings: list[Note] = []
        by_month, cause = _monthly_factors(series, calendar, window, accept_jumps, findings)
        factors[rows] = by_month[place[rows]]
        if len(needed):
            notes += findings
            highest.append(np.fmax.reduce(by_month[np.isin(calendar, window.months)]))
        if len(lacking := calendar[needed[np.isnan(by_month[needed])]]):
            remedies.append(
                f'{prices.source.name}, series "{series.name}", {cause or _reach(series, lacking)}'
            )
    known = [float(value) for value in highest if np.isfinite(value)]
    return PriceFactors(factors, max(known, default=1.0), " ".join(remedies))


def index_in(series: PriceSeries, months: Dates, window: Window) -> tuple[Floats, float]:
    """The index for events dated in these months, and at the as-of date."""
    as_of = window.months[-1]

    def carried(wanted: Dates) -> Floats:
        behind = (wanted - series.last_month).astype(int)
        return series.at(np.where((behind > 0) & (behind <= CARRIED_MONTHS), series.last_month, wanted))

    # An event known only by its year or quarter is dated at its start, and takes that period's mean index.
    span = MONTHS_IN.get(window.resolution, 1)
    is_start = months.astype(np.int64) % span == 0
    within = [
        np.minimum(months + (step * is_start).astype("timedelta64[M]"), np.maximum(months, as_of))
        for step in range(span)
    ]
    return np.mean([carried(month) for month in within], axis=0), float(carried(np.array([as_of]))[0])


def _monthly_factors(
    series: PriceSeries, calendar: Dates, window: Window, accept_jumps: bool, notes: list[Note]
) -> tuple[Floats, str]:
    """The factor for each month, and the cause if it is not plain that the index lacks the month."""
    first, as_of, name = window.months[0], window.months[-1], f'The price index "{series.name}"'
    index, at_as_of = index_in(series, calendar, window)
    factors = at_as_of / index
    if np.isnan(at_as_of) and as_of > series.last_month:
        return factors, (
            f"ends in {series.last_month}, over {CARRIED_MONTHS} months before the as-of date "
            f"{window.as_of}. Give a newer index with --cpi, or an earlier --as-of."
        )
    if np.isnan(at_as_of):
        return factors, _reach(series, np.array([as_of]))
    if as_of > series.last_month:
        notes.append(
            Note("price_carried_forward", f"{name} ends in {series.last_month} and was carried to {as_of}.")
        )
    if series.spacing != "month":
        text = f"{name} has one value a {series.spacing}, taken as that of its middle and interpolated."
        notes.append(Note("price_interpolated", text, "info"))
    elif len(gaps := _unpublished(series, window.months[~np.isnan(series.at(window.months))])):
        notes.append(Note("price_gap", f"{name} has a gap at {quoted(gaps)}, which was interpolated."))

    cause = ""
    for jump in jumps(series):
        if first < jump.month <= as_of and jump.is_break and not accept_jumps:
            factors[calendar < jump.month] = np.nan
            cause = (
                f"{_described(jump)}, which looks like a break from rebasing. Give an index chained to one "
                "base; if prices really moved so, give --accept-price-jumps."
            )
        elif first < jump.month <= as_of:
            notes.append(
                Note("price_jump", f"{name} {_described(jump)}. Check that it was not rebased.", "major")
            )
    return factors, cause


def _described(jump: Jump) -> str:
    return f"jumps from {jump.before:g} to {jump.after:g} in {jump.month}"


def _unpublished(series: PriceSeries, months: Dates) -> Dates:
    return months[~np.isin(months, series.starts)]


def _reach(series: PriceSeries, lacking: Dates) -> str:
    if lacking.min() < series.starts[0]:
        return (
            f"starts in {series.months[0]}, but a price is needed for {lacking.min()}. Give a longer index "
            "with --cpi, or start the window later with --from."
        )
    return (
        f"has a gap of over {LONGEST_GAP} months: there is no price for {quoted(np.unique(lacking), 6)}. "
        "Fill the gap, or give another index with --cpi."
    )


def relative_gap(one: float, other: float, scale: float = 0.0) -> float:
    return float(abs(one - other) / max(abs(one), abs(other), scale)) if one != other else 0.0


def adjusted_gap(
    events: pd.DataFrame, countries: pd.Series, prices: PriceIndex | None, window: Window
) -> float:
    """The window's adjusted total against each country's monthly nominal totals, indexed as a whole."""
    is_counted = (events["is_in_window"] & events["amount"].notna()).to_numpy()
    nominal = events["nominal_amount"].to_numpy()[is_counted]
    expected = float(nominal.sum())
    if prices is not None:
        months = window.months
        month = (
            np.searchsorted(months.astype("datetime64[s]"), events["date"].to_numpy()[is_counted], "right")
            - 1
        )
        codes, expected = countries.cat.codes.to_numpy()[is_counted], 0.0
        for code, country in enumerate((None, *countries.cat.categories), -1):
            if (series := prices.series_for(country)) and (rows := codes == code).any():
                totals = np.bincount(month[rows], nominal[rows], len(months))
                index, at_as_of = index_in(series, months, window)
                expected += at_as_of * float((totals / index)[totals > 0].sum())
    return relative_gap(float(events["amount"].to_numpy()[is_counted].sum()), expected)

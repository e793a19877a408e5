"""Checking the book's totals by a second route, which shares no arithmetic with the first."""

import numpy as np
import pandas as pd

from opcap.losses.indexing import index_in
from opcap.losses.window import Window
from opcap.prices.index import PriceIndex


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

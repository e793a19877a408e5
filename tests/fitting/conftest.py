import datetime as dt

import numpy as np
import pandas as pd
import pytest

from opcap.core.sample import LossSample


@pytest.fixture(scope="session")
def book():
    """Makes a ten-year sample of these amounts; without a threshold, none is stated."""

    def make(amounts, threshold=None, **fields):
        amounts = np.asarray(amounts, dtype=float)
        dates = np.datetime64("2015-01-01") + np.random.default_rng(0).integers(0, 3653, len(amounts))
        lower = amounts.min() if threshold is None else threshold
        window = dt.date(2015, 1, 1), dt.date(2024, 12, 31)
        return LossSample(dates, amounts, *window, lower, threshold is not None, **fields)

    return make


@pytest.fixture(scope="session")
def mid_quantiles():
    return lambda severity, count: severity.ppf((np.arange(count) + 0.5) / count)


@pytest.fixture(scope="session")
def danish(shared):
    table = pd.read_csv(shared / "data" / "losses" / "danish_fire.csv")
    dates = table["Date"].to_numpy().astype("datetime64[D]")
    return LossSample(dates, table["Loss"].to_numpy(), dt.date(1980, 1, 1), dt.date(1990, 12, 31), 1.0)

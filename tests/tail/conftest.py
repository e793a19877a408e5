import csv
import datetime as dt

import numpy as np
import pytest

from opcap.core.sample import LossSample


@pytest.fixture(scope="session")
def danish(shared):
    with (shared / "data" / "losses" / "danish_fire.csv").open(encoding="utf-8") as file:
        dates, amounts = zip(*list(csv.reader(file))[1:], strict=True)
    window = dt.date(1980, 1, 1), dt.date(1990, 12, 31)
    return LossSample(np.array(dates, "datetime64[D]"), np.array(amounts, float), *window, 1.0)


@pytest.fixture(scope="session")
def dated():
    """Spreads amounts at random over the ten years from 2010."""

    def spread(amounts, **fields):
        dates = np.datetime64("2010-01-01") + np.random.default_rng(1).integers(3652, size=len(amounts))
        window = dt.date(2010, 1, 1), dt.date(2019, 12, 31)
        return LossSample(dates, np.array(amounts, float), *window, **fields)

    return spread

"""An index and its rates of change, one above the other in one file, in the ways that agencies stack them."""

import calendar
import itertools

import numpy as np
import pandas as pd
import pytest

from opcap.losses import read_prices

MONTHS = pd.period_range("2018-01", "2023-12", freq="M")
INDEX = pd.Series((100 * np.cumprod(np.random.default_rng(2).uniform(1.001, 1.006, 72))).round(1), MONTHS)
CHANGE = (100 * INDEX.pct_change(12)).dropna().round(1)


def down(series):
    return "Month,Value", [f"{month},{value}" for month, value in series.items()]


def year_and_month(series):
    return "Year,Month,Value", [
        f"{month.year},{month.strftime('%b')},{value}" for month, value in series.items()
    ]


def grid(series):
    years = series.groupby(series.index.year)
    return ",".join(["Year", *calendar.month_abbr[1:]]), [
        ",".join(map(str, [year, *own])) for year, own in years
    ]


def months_down(series):
    months = series.groupby(series.index.month)
    rows = [",".join(map(str, [calendar.month_abbr[month], *own])) for month, own in months]
    return ",".join(map(str, ["Month", *series.index.year.unique()])), rows


def across(series):
    return ",".join(map(str, ["Series", *series.index])), [",".join(map(str, ["All items", *series]))]


@pytest.mark.parametrize("layout", [down, year_and_month, grid, months_down, across])
@pytest.mark.parametrize("rates_first", [False, True])
def test_the_index_is_found_among_its_rates(write, layout, rates_first):
    blocks = [("Index (2017=100)", INDEX), ("Annual change (%)", CHANGE)][:: -1 if rates_first else 1]
    wrong = []
    for gap, heading, repeats_header in itertools.product(
        ["", "\n"], ["above", "below", "beside", "in place", None], [True, False]
    ):
        if not repeats_header and layout in (months_down, across):
            continue
        text = "Consumer prices\n\n"
        for number, (name, series) in enumerate(blocks):
            header, rows = layout(series)
            if heading == "beside":
                header, rows = (
                    f"Measure,{header}",
                    [f"{name * (not at)},{row}" for at, row in enumerate(rows)],
                )
            if heading == "in place":
                header = ",".join([name, *header.split(",")[1:]])
            lines = [name] * (heading == "above") + [header] * (repeats_header or not number)
            text += "\n".join([*lines, *[name] * (heading == "below"), *rows]) + "\n" + gap
        try:
            (series,) = read_prices(write(text)).series
            assert (series.values, series.months[0]) == (tuple(INDEX), "2018-01")
        except Exception as error:
            wrong.append((gap, heading, repeats_header, str(error)[:90]))
    assert not wrong

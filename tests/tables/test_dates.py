import datetime as dt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcap.core.errors import InputError
from opcap.tables.choices import read_dates
from opcap.tables.dates import date_column, spelling_of
from opcap.tables.grid import TextColumn, TextGrid


def dates(cells, stated=None, **neighbours):
    columns = {"date": TextColumn.of(cells)} | {
        name: TextColumn.of(other) for name, other in neighbours.items()
    }
    return (
        read_dates(TextGrid("f.csv", tuple(columns.values())), columns, stated, [])["date"][0]
        .astype(str)
        .tolist()
    )


MARCH_27 = """2003-03-27|2003/3/27|20030327|20030327.0|27032003|27.03.2003|27/3/03|3/27/2003 7:15 AM
27-03-2003 14h30
2003-03-27T23:59:59.123-05:00|2003-03-27 10:00:00 UTC|2003-03-27-10.30.00.000000
Thu Mar 27 2003 00:00:00 GMT+0100 (Central European Standard Time)
20030327T101500|20030327101500
27 Mar 2003|27-MAR-03|27MAR2003:00:00:00|27-MAR-03 10.30.00.000000 AM|March 27th, 2003
Thursday, March 27, 2003
Thu Mar 27 10:00:00 CET 2003|27 de marzo de 2003|jue., 27 mar. 2003|27 mars 2003|27. März 2003
27 de março de 2003
27/03/2003 1:05:00 p. m.|2003年3月27日|37707|37707.75|37707,5|1048723200000|2003M03D27"""


@pytest.mark.parametrize("cell", MARCH_27.replace("\n", "|").split("|"))
def test_spellings_of_a_day(cell):
    assert dates([cell]) == ["2003-03-27"]


@pytest.mark.parametrize(
    ("span", "first_day", "cells"),
    [
        (
            "month",
            "2020-08-01",
            "2020-08|2020M08|202008|08/2020|Aug-20|2020 AUG|2020 Ago|août 2020|2020-M08|2020.08",
        ),
        ("quarter", "2020-07-01", "2020Q3|2020 Q3|Q3 2020|2020-Q3|3T2020|2020K3|2020-III|3. Quartal 2020"),
        ("half-year", "2020-07-01", "2020H2|2020-S2"),
        ("year", "2020-01-01", "2020|2020.0|2020 [YR2020]|2.020"),
    ],
)
def test_spellings_of_a_period(span, first_day, cells):
    for cell in cells.split("|"):
        spelling = spelling_of(cell)
        assert spelling, cell
        assert (spelling.span, str(spelling.day_first)) == (span, first_day), cell


@pytest.mark.parametrize(
    "cell", ["2021-02-30", "31/31/2020", "soon", "123", "12.5", "2020M13", "9999-12-31", "Mar"]
)
def test_what_is_no_date(cell):
    assert dates(["2020-01-15", cell])[1] == "NaT"


def test_one_date_settles_the_order_of_its_column():
    assert dates(["27.03.2003", "03.08.2003"]) == ["2003-03-27", "2003-08-03"]
    assert dates(["03/27/2003", "03/08/2003"]) == ["2003-03-27", "2003-03-08"]


def test_an_open_order_is_asked_for_and_then_obeyed():
    with pytest.raises(InputError, match="--day-first"):
        dates(["03/04/2020", "05/06/2020"])
    assert dates(["03/04/2020"], stated=True) == ["2020-04-03"]
    assert dates(["03/04/2020"], stated=False) == ["2020-03-04"]
    assert dates(["03/04/2020"], occurred=["03/28/2020"]) == ["2020-03-04"]


def test_a_column_in_both_orders_is_refused():
    with pytest.raises(InputError, match="mixes day-first"):
        dates(["27/03/2003", "03/27/2003", "03/04/2003"])


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    days = [dt.date(2020, 1, 1) + dt.timedelta(5 * step) for step in range(70)]
    cells = [f"{day:%d/%m/%Y}" if day.day > 12 else f"{day:%Y-%d-%m}" for day in days]
    with pytest.raises(InputError, match="swapped"):
        dates(cells)


@pytest.mark.parametrize("pattern", ["%y-%m-%d", "%d-%m-%y"])
def test_a_two_digit_year_is_found_at_either_end(pattern):
    days = [dt.date(2019, 1, 1) + dt.timedelta(11 * step) for step in range(120)]
    assert dates([day.strftime(pattern) for day in days]) == [str(day) for day in days]


@pytest.mark.parametrize("pattern", ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d %b %Y, %H:%M"])
def test_thousands_of_different_times(pattern):
    times = [dt.datetime(2020, 1, 1) + dt.timedelta(minutes=97 * step) for step in range(6000)]
    assert dates([time.strftime(pattern) for time in times]) == [str(time.date()) for time in times]


@given(
    st.lists(st.dates(dt.date(1975, 1, 1), dt.date(2040, 1, 1)), max_size=8),
    st.sampled_from(["%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d"]),
    st.sampled_from(["", " 00:00", " 23:59:59", " 1:05 PM"]),
)
def test_any_written_date_reads_back(days, pattern, time):
    days = [dt.date(1999, 3, 27), *days]
    assert dates([day.strftime(pattern) + time for day in days]) == [str(day) for day in days]


@settings(max_examples=400)
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [
                    "0",
                    "1",
                    "12",
                    "31",
                    "99",
                    "2020",
                    "00000",
                    "99999999999",
                    "-",
                    "/",
                    ".",
                    ":",
                    "T",
                    "M",
                    "Q",
                    "mar",
                    "iv",
                    "²",
                    "٣",
                ]
            )
            | st.text(max_size=2),
            max_size=7,
        ).map("".join),
        min_size=1,
        max_size=4,
    )
)
def test_fuzzed_cells_never_crash_and_give_only_plausible_dates(cells):
    column = date_column(TextColumn.of(cells))
    for day_first in (True, False):
        read = column.read(day_first)
        known = read[~np.isnat(read)]
        assert ((known >= np.datetime64("1700")) & (known < np.datetime64("2101"))).all()

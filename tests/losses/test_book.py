"""Events, currencies, prices, the window and the threshold, against figures worked by hand."""

import datetime as dt
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from opcap.core.errors import InputError
from opcap.core.jsonable import to_jsonable
from opcap.core.sample import Cell
from opcap.losses import ExchangeRates, LossSettings, build_book, describe, read_prices, read_rates
from opcap.losses.indexing import adjusted_gap
from opcap.losses.window import Window
from tests.support import codes


def losses(dates, amount=100):
    return "date,amount\n" + "".join(f"{date:%Y-%m-%d},{amount}\n" for date in pd.DatetimeIndex(dates))


def weekly(first="2016-01-05", last="2020-12-20"):
    return list(pd.date_range(first, last, freq="7D"))


def index(first="2016-01", last="2020-12", change=lambda month, value: value):
    """Rises by exactly 1% a month."""
    months = pd.period_range(first, last, freq="M").astype(str)
    values = {month: change(month, 100 * 1.01**step) for step, month in enumerate(months)}
    return "month,index\n" + "".join(f"{month},{value!r}\n" for month, value in values.items() if value)


def test_postings_are_summed_and_dated_at_the_first(book_of):
    book = book_of("""
        id,date,amount,line
        A,2021-02-01,50000,x
        A,2020-03-01,100000,x
        B,2020-04-01,500000,x
        B,2020-05-01,-495000,
        C,2020-06-01,60000,y
        C,2020-06-01,40000,x
        D,2020-07-01,0.1,x
        D,2020-07-02,0.2,x
        D,2020-07-03,-0.3,x
        E,2020-07-04,-9,x
        """)
    events = book.events
    assert events[["event_id", "row", "amount", "business_line"]].to_numpy().tolist() == [
        ["A", 3, 150_000, "x"],
        ["B", 4, 5_000, "x"],
        ["C", 6, 100_000, "y"],
    ]
    assert events["date"][0] == pd.Timestamp("2020-03-01")
    cells = {cell.business_line: sample.amounts.tolist() for cell, sample in book.cell_samples().items()}
    assert cells == {"x": [150_000, 5_000, 40_000], "y": [60_000]}
    summary = book.summary
    assert (summary.rows_used, summary.rows_merged) == (3, 3)
    assert summary.set_aside == {"fully recovered": 3, "negative amount": 1}


def test_a_reversal_in_another_cell_leaves_no_negative_part(book_of):
    book = book_of("id,date,amount,line\nA,2020-01-01,60,x\nA,2020-01-02,40,y\nA,2020-01-03,-50,z\n")
    assert book.parts[["business_line", "amount"]].to_numpy().tolist() == [["x", 30], ["y", 20]]


def test_only_exact_repeats_with_an_id_are_dropped(book_of):
    book = book_of("""
        id,date,amount,entry
        A,2020-01-15,5,1
        A,2020-01-15,5,1
        A,2020-01-15,5,2
        ,2020-01-15,7,3
        N/A,2020-01-15,7,3
        N/A,2020-01-15,7,3
        """)
    assert book.events["amount"].tolist() == [10, 7, 7, 7]
    assert book.set_aside[["row", "reason"]].to_numpy().tolist() == [[3, "duplicate row"]]
    assert book_of(losses(["2020-01-15"] * 3)).summary.events == 3


def test_recoveries_and_insurance_on_rows_of_their_own(book_of):
    book = book_of("""
        id,date,gross loss,recovery,insurance
        A,2020-01-15,100,,
        A,2020-02-15,,30,
        A,2020-03-15,,,20
        B,2020-01-15,100,100,
        ,2020-01-15,100,100,
        """)
    assert book.events[["amount", "insurance_recovery"]].to_numpy().tolist() == [[70, 20]]
    assert book.summary.set_aside == {"fully recovered": 2}


def test_weights_reach_the_sample(book_of):
    book = book_of("date,amount,weight\n2020-01-15,5,1.250\n2020-01-16,6,\n2020-01-17,7,-1\n")
    assert book.sample().weights.tolist() == [1.25, 1]
    assert book.summary.set_aside == {"unreadable weight": 1}


ECB = "Date,USD,JPY,\n2020-01-20,1.60,128,\n2020-01-17,1.25,N/A,\n2020-01-16,1.10,125,\n"
MIXED = """id,date,amount,currency
A,2020-01-19,100,USD
A,2020-01-21,25,usd
B,2020-01-19,250,JPY
C,2020-01-20,7,EUR
"""


def test_amounts_are_converted_at_the_last_rate_on_or_before_each_posting(book_of):
    in_euros = book_of(MIXED, rates=ECB, currency="EUR")
    assert in_euros.events["amount"].tolist() == pytest.approx([100 / 1.25 + 25 / 1.6, 2, 7])
    in_dollars = book_of(MIXED, rates=ECB)
    assert in_dollars.events["amount"].tolist() == pytest.approx([125, 2.5, 11.2])
    assert in_dollars.currency == "USD"
    assert "currency_assumed" in codes(in_dollars)


@pytest.mark.parametrize(
    "rates",
    [
        "date,currency,rate\n2020-01-01,USD,1.25\n2020-01-01,JPY,125",
        "date,currency,rate\n2020-01-01,USD,0.8\n2020-01-01,JPY,0.008",
        "date,currency,rate\n2020-01-01,EUR,0.8\n2020-01-01,JPY,100\n2020-01-01,USD,1",
        "Fecha;Moneda;Tipo de cambio\n01.01.2020;USD;1,25\n01.01.2020;JPY;125",
        "date,from,to,rate\n2020-01-01,USD,EUR,0.8\n2020-01-01,JPY,EUR,0.008",
        "date,currency,units,rate_to_eur\n2020-01-01,USD,1,0.8\n2020-01-01,JPY,100,0.8",
        "TIME_PERIOD,CURRENCY,CURRENCY_DENOM,OBS_VALUE\n2020-01,USD,EUR,1.25\n2020-01,JPY,EUR,125",
        "date,EURUSD,EURJPY\n2020-01-01,1.25,125",
        "date,EUR,JPY\n2020-01-01,0.8,100",
        "2020-01-01,USD,1.25\n2020-01-01,JPY,125",
    ],
)
def test_rate_tables_either_way_round(book_of, rates):
    book = book_of(MIXED, rates=rates + "\n", currency="EUR")
    assert book.events["amount"].tolist() == pytest.approx([100, 2, 7])
    assert {note.level for note in book.notes} == {"info"}


def test_a_direction_that_the_rates_leave_open_is_said_loudly_and_can_be_set(book_of):
    text, rates = "date,amount,currency\n2020-01-19,110,USD\n", "date,currency,rate\n2020-01-01,USD,1.1\n"
    guessed = book_of(text, rates=rates, currency="EUR")
    assert guessed.summary.total == pytest.approx(100)
    assert (guessed.notes[0].level, "--fx-quote" in guessed.notes[0].text) == ("major", True)
    stated = book_of(text, rates=rates, currency="EUR", fx_quote="in_base")
    assert (stated.summary.total, stated.notes[0].level) == (pytest.approx(121), "info")


@pytest.mark.parametrize("rates", [None, "Date,USD\n2020-01-20,1.1\n"])
def test_mixed_currencies_are_never_added_unconverted(book_of, rates):
    book = book_of(MIXED, rates=rates, currency="EUR")
    assert (book.summary.total, book.quality.events_missing_rate) == (7, 2)
    assert all(word in book.quality.missing_rate_remedy for word in ("USD", "JPY", "--fx"))


def test_currency_signs_in_the_cells_count_as_currencies(book_of):
    assert (
        book_of("date,amount\n2020-01-19,€5\n2020-01-19,€6\n2020-01-19,£7\n").quality.events_missing_rate == 1
    )
    assert book_of("date,amount\n2020-01-19,$5\n").currency is None
    assert book_of("date,amount\n2020-01-19,$5\n", currency="COP").summary.total == 5
    assert book_of("date,amount\n2020-01-19,$5\n", currency="EUR").quality.events_missing_rate == 1
    blank = book_of("date,amount,ccy\n2020-01-19,5,EUR\n2020-01-19,6,USD\n2020-01-19,7,\n", rates=ECB)
    assert blank.summary.set_aside == {"missing currency": 1}


def test_a_stale_rate_is_a_major_warning(book_of):
    assert "stale_rates" in codes(book_of("date,amount,ccy\n2021-01-19,5,USD\n", rates=ECB, currency="EUR"))


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ("date,currency,rate\n2020-01-01,USD,0\n", "row 2"),
        ("date,currency,rate\nsoon,USD,1.1\n", "row 2"),
        ("date,currency,rate\n2020-01-01,USD,1.1\n2020-01-01,USD,1.2\n", "different rates for USD"),
        ("date,amount\n2020-01-01,5\n", "not a table of exchange rates"),
    ],
)
def test_bad_rate_tables(write, rates, message):
    with pytest.raises(InputError, match=message):
        read_rates(write(rates))


def test_the_archived_record_restores_the_rates_exactly(write):
    rates = read_rates(write(ECB))
    assert ExchangeRates.from_record(json.loads(json.dumps(rates.to_record(), allow_nan=False))) == rates


def test_prices_and_the_threshold(book_of):
    book = book_of(
        "date,amount\n2020-01-15,1000\n2020-06-15,1050\n2020-12-15,1200\n", index(), threshold=1000
    )
    assert book.events["amount"].tolist() == pytest.approx([1000 * 1.01**11, 1050 * 1.01**6, 1200])
    assert book.collection_threshold == pytest.approx(1000 * 1.01**11)
    assert book.events["is_modelled"].tolist() == [True, False, True]
    sample = book.sample()
    assert (sample.booked_amounts.tolist(), sample.is_threshold_stated) == ([1000, 1200], True)
    assert (sample.start, sample.end) == (dt.date(2020, 1, 1), dt.date(2020, 12, 31))


def test_without_a_threshold_the_smallest_loss_is_taken(book_of):
    book = book_of("date,amount\n2020-01-15,30\n2020-06-15,20\n")
    assert (book.collection_threshold, book.sample().is_threshold_stated) == (20, False)
    assert "threshold_assumed" in codes(book)


def test_an_index_is_carried_forward_three_months_and_no_more(book_of):
    carried = book_of(losses(weekly()), index(last="2020-09"))
    assert carried.events["price_factor"].iloc[[0, -1]].tolist() == pytest.approx([1.01**56, 1])
    assert "price_carried_forward" in codes(carried)
    quality = book_of(losses(weekly()), index(last="2020-08")).quality
    assert quality.events_missing_price == len(weekly())
    assert "ends in 2020-08" in quality.missing_price_remedy


def test_only_events_in_the_window_need_a_price(book_of):
    short = book_of(losses(weekly()), index(first="2017-01")).quality
    assert short.events_missing_price == 52
    assert "starts in 2017-01" in short.missing_price_remedy
    assert book_of(losses(weekly()), index(first="2017-01"), start="2017").quality.events_missing_price == 0


def test_a_short_gap_is_bridged_with_a_warning_and_a_long_one_is_missing(book_of):
    whole = book_of(losses(weekly()), index())
    bridged = book_of(losses(weekly()), index(change=lambda month, value: month != "2018-05" and value))
    assert bridged.summary.window.adjusted_total == pytest.approx(whole.summary.window.adjusted_total)
    assert "price_gap" in codes(bridged)
    quality = book_of(
        losses(weekly()), index(change=lambda month, value: month[:4] != "2018" and value)
    ).quality
    assert quality.events_missing_price == 52
    assert "gap" in quality.missing_price_remedy


@pytest.mark.parametrize("ratio", [0.1, 0.79, 3, 1000])
def test_a_change_of_base_is_caught_unless_declared_real(book_of, ratio):
    rebased = index(change=lambda month, value: value * (ratio if month >= "2018" else 1))
    assert "rebasing" in book_of(losses(weekly()), rebased).quality.missing_price_remedy
    assert book_of(losses(weekly()), rebased, accept_price_jumps=True).quality.events_missing_price == 0
    assert book_of(losses(weekly()), rebased, start="2018").quality.events_missing_price == 0


def test_a_rise_that_a_devaluation_could_explain_is_a_major_warning(book_of):
    book = book_of(
        losses(weekly()), index(change=lambda month, value: value * (1.3 if month >= "2018" else 1))
    )
    assert [note.level for note in book.notes if note.code == "price_jump"] == ["major"]


def test_an_amount_already_in_the_reporting_currency_is_not_converted_again(book_of):
    text = "date,Net loss (reporting currency),Original currency\n2020-01-19,5,USD\n2020-01-19,6,JPY\n"
    assert book_of(text, rates=ECB, currency="EUR").summary.total == 11


def test_high_inflation_is_no_break(book_of):
    book = book_of(losses(weekly()), index(change=lambda month, value: 100 * (value / 100) ** 25))
    assert (book.quality.events_missing_price, codes(book) & {"price_jump"}) == (0, set())


def test_a_yearly_index_is_interpolated_from_mid_year(book_of):
    yearly = "year,index\n" + "".join(f"{2016 + step},{100 * 1.01 ** (12 * step)!r}\n" for step in range(6))
    book = book_of(losses(["2017-03-15", "2020-12-15"]), yearly)
    assert book.events["price_factor"].tolist() == pytest.approx([1.01**45, 1])


def test_each_country_takes_its_own_index(book_of):
    prices = "geo,month,value\nES,2020-01,100\nES,2020-02,102\nDE,2020-01,100\nDE,2020-02,101\n"
    text = "date,amount,country\n2020-01-15,100,España\n2020-01-16,100,DEU\n"
    text += "2020-01-17,100,spain\n2020-02-15,100,DE\n"
    assert book_of(text, prices).events["amount"].tolist() == pytest.approx([102, 101, 102, 100])
    assert "Peru" in book_of(text + "2020-02-15,100,Peru\n", prices).quality.missing_price_remedy
    one = book_of(text, prices, cpi_series="DE")
    assert one.events["amount"].tolist() == pytest.approx([101, 101, 101, 100])
    assert "one_index_for_all_countries" in codes(one)


@pytest.mark.parametrize(
    ("settings", "start", "end"),
    [
        ({}, "2011-01-01", "2020-12-31"),
        ({"years": 5}, "2016-01-01", "2020-12-31"),
        ({"years": 50}, "2005-03-01", "2020-12-31"),
        ({"from": "2000-01-01"}, "2000-01-01", "2020-12-31"),
        ({"as_of": "2019-06"}, "2009-07-01", "2019-06-30"),
        ({"as_of": "2019-06-15", "years": 2.5}, "2016-12-16", "2019-06-15"),
    ],
)
def test_the_window(book_of, settings, start, end):
    dates = weekly("2005-03-10")
    book = book_of(losses(dates), **settings)
    assert (str(book.start), str(book.as_of)) == (start, end)
    assert book.summary.events == len(dates)
    assert book.summary.window.events == sum(start <= f"{date:%Y-%m-%d}" <= end for date in dates)
    assert book.quality.events_after_as_of == sum(f"{date:%Y-%m-%d}" > end for date in dates)


@pytest.mark.parametrize("stray", ["1970-01-01", "2012-05-05", "2091-01-15"])
def test_a_stray_date_does_not_move_the_window(book_of, stray):
    book = book_of(losses([stray, *weekly()]))
    assert (str(book.start), str(book.as_of)) == ("2016-01-01", "2020-12-31")
    assert [note.level for note in book.notes if note.code == "stray_dates"] == ["major"]


def test_a_few_events_years_apart_are_no_strays_but_many_placeholders_are(book_of):
    sparse = book_of(losses(["2016-03-05", "2020-01-10", "2020-02-11", "2023-06-12"]))
    assert (str(sparse.start), str(sparse.as_of)) == ("2016-03-01", "2023-06-30")
    assert str(book_of(losses(["1970-01-01"] * 40 + weekly())).start) == "2016-01-01"
    assert str(book_of(losses(["1970-01-01", "2020-01-10", "2020-02-11"])).start) == "2020-01-01"


def test_an_event_known_by_its_year_takes_the_years_mean_index(book_of):
    book = book_of("year,loss\n2018,5\n2019,5\n2020,5\n", index())
    assert book.events["price_factor"][0] == pytest.approx(1.01**35 / np.mean(1.01 ** np.arange(12)))
    assert book_of(losses(["2018-12-31", "2019-12-31", "2020-12-31"]), index()).events["price_factor"][
        0
    ] == pytest.approx(1.01**24)


def test_a_hole_in_the_data_is_found_and_chance_is_not(book_of):
    (stretch,) = book_of(losses([day for day in weekly() if day.year != 2018])).quality.nearly_empty_stretches
    assert (str(stretch.start), str(stretch.end), stretch.events) == ("2018-01-01", "2018-12-31", 0)
    rng = np.random.default_rng(0)
    for events in (30, 100, 300, 3000):
        book = book_of(
            losses(np.datetime64("2011-01-01") + rng.integers(0, 3650, events).astype("timedelta64[D]"))
        )
        assert (book.quality.nearly_empty_stretches, book.date_resolution) == ((), "day")
        assert "stray_dates" not in codes(book)


@pytest.mark.parametrize(
    ("frequency", "resolution"),
    [
        ("MS", "month"),
        ("ME", "month"),
        ("BME", "month"),
        ("QE", "quarter"),
        ("QS", "quarter"),
        ("YS", "year"),
    ],
)
def test_batched_dates_set_the_resolution_and_whole_periods_bound_the_window(book_of, frequency, resolution):
    book = book_of(losses(list(pd.date_range("2016-01-01", "2020-12-31", freq=frequency)) * 6))
    assert book.sample().date_resolution == resolution
    assert (str(book.start), str(book.as_of)) == ("2016-01-01", "2020-12-31")
    assert not book.quality.nearly_empty_stretches


def test_a_window_that_starts_after_the_data_is_an_error(book_of):
    with pytest.raises(InputError, match="--from 2030-01-01"):
        book_of(losses(weekly()), start="2030")
    with pytest.raises(ValueError, match="after its as-of date"):
        LossSettings(start="2030", as_of="2020")


def test_the_reconciliation_notices_a_wrong_adjusted_amount(book_of, write):
    book, prices = book_of(losses(weekly()), index()), read_prices(write(index()))
    countries, window = (
        pd.Series(pd.Categorical([None] * len(book.events))),
        Window(book.start, book.as_of, "day"),
    )
    wrong = book.events.assign(amount=book.events["amount"] / 1.01)
    assert adjusted_gap(wrong, countries, prices, window) == pytest.approx(1 - 1 / 1.01)


def test_a_book_without_events_can_still_be_described(extract_of):
    book = build_book(extract_of("date,amount\n2020-01-15,0\n"))
    assert (book.summary.window.start, len(book.sample()), book.cell_samples()) == (None, 0, {})
    assert describe(book).overall is None


def test_statistics_agree_with_scipy(book_of):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"date": weekly(), "amount": rng.lognormal(5, 1, len(weekly())).round(2)})
    frame["line"] = rng.choice(["a", "b"], len(frame))
    book = pickle.loads(pickle.dumps(book_of(frame.to_csv(index=False))))
    statistics = describe(book)
    line = next(group for group in statistics.by_business_line if group.business_line == "a")
    amounts = frame["amount"][frame["line"] == "a"]
    assert (line.events, line.smallest, line.largest) == (len(amounts), amounts.min(), amounts.max())
    assert (line.mean, line.skewness, line.kurtosis) == pytest.approx(
        (amounts.mean(), scipy.stats.skew(amounts), scipy.stats.kurtosis(amounts, fisher=False))
    )
    by_year = frame.groupby(frame["date"].dt.year)["amount"].sum().to_dict()
    assert {group.year: group.total for group in statistics.by_year} == pytest.approx(by_year)
    assert statistics.largest_events[0].row == frame["amount"].idxmax() + 2
    assert statistics.monthly.events == tuple(frame.groupby(frame["date"].dt.to_period("M")).size())
    assert set(book.cell_samples()) == {Cell("a", "All event types"), Cell("b", "All event types")}
    assert json.dumps(to_jsonable(statistics), allow_nan=False)


@pytest.mark.parametrize(("amount", "is_said"), [(101, True), (100, False)])
def test_a_larger_loss_before_the_window_is_named(book_of, amount, is_said):
    book = book_of(losses(weekly()) + f"2016-03-01,{amount}\n", years=3)
    assert any("2016-03-01" in note.text and note.level == "warning" for note in book.notes) == is_said

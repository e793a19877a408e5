"""Each posting counts as the accounts have it, and a stray small loss does not become the threshold."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from opcap import InputError
from opcap.losses import LossSettings, build_book, read_extract, read_rates
from opcap.losses.collection import assumed_threshold
from opcap.regulatory import RegulatoryInputs, RegulatorySettings
from opcap.regulatory.basel3 import IndicatorYear
from opcap.regulatory.returns import Filing
from tests.support import codes

LIRA = "date,currency,rate\n2014-01-01,TRY,3.0\n2016-01-01,TRY,3.2\n2024-01-01,TRY,35\n"
HEAD = "event_id,date,amount,currency\n"
USUAL = "".join(f"U{year},{year}-06-15,{year * 10},EUR\n" for year in range(2015, 2025))
OPTIONS = {"as_of": "2024", "currency": "EUR"}
NO_FILES, DEFAULTS = RegulatoryInputs(), RegulatorySettings()


def returns_of(book, options=DEFAULTS, inputs=NO_FILES, **chosen):
    returns = Filing(book, inputs, options, **chosen).returns()
    assert returns.reconciliation.to_model.difference == returns.reconciliation.to_or1.difference == 0
    return returns


def test_a_later_posting_takes_the_rate_of_its_own_date(book_of):
    rows = HEAD + "A,2016-03-01,320000,TRY\nA,2024-03-01,35000000,TRY\n"
    book = book_of(rows, rates=LIRA, **OPTIONS)
    assert book.events["amount"].tolist() == pytest.approx([1_100_000])
    assert returns_of(book).or1.rows["1"][-1] == pytest.approx(1_000_000)
    assert "postings_at_own_rates" in codes(book)


def test_a_loss_reversed_in_its_own_currency_is_no_loss(book_of):
    book = book_of(
        HEAD + USUAL + "A,2016-03-01,320000,TRY\nA,2024-03-01,-320000,TRY\n", rates=LIRA, **OPTIONS
    )
    assert "A" not in set(book.events["event_id"])
    returns_of(book)


@pytest.mark.parametrize("threshold", [None, 20_000])
def test_postings_inside_the_window_count_though_their_event_began_before(book_of, threshold):
    rows = "A,2014-02-01,50000,EUR\nA,2024-03-01,30000000,EUR\n"
    rows += "FEE,2014-01-01,9000000,EUR\nFEE,2020-01-01,500,EUR\n"
    rows += "PAID,2013-01-01,7000000,EUR\nPAID,2021-01-01,-7000000,EUR\nPAID,2021-01-01,7000000,EUR\n"
    book = book_of(HEAD + USUAL + rows, threshold=threshold, **OPTIONS)
    sample = book.sample()
    assert sorted(sample.amounts) == [*range(20_150, 20_250, 10), 30e6]
    assert sample.dates[sample.amounts.argmax()] == np.datetime64("2024-03-01")
    assert book.events["date"].is_monotonic_increasing
    assert book.summary.total == sum(range(20_150, 20_250, 10)) + 30_050_000 + 9_000_500 + 7e6
    assert book.summary.first_date == dt.date(2013, 1, 1)
    assert book.cell_samples().popitem()[1].amounts.sum() == sample.amounts.sum()
    returns_of(book)
    assert book_of(HEAD + USUAL + rows, as_of="2024-02").sample().amounts.max() < 30e6


def test_such_an_event_needs_rates_only_inside_the_window(book_of):
    rows = HEAD + USUAL + "A,2010-02-01,50000,TRY\nA,2024-03-01,35000000,TRY\n"
    assert book_of(rows, rates=LIRA, **OPTIONS).sample().amounts.max() == pytest.approx(1e6)
    assert book_of(rows, **OPTIONS).quality.events_missing_rate == 1


def above(threshold, count, seed):
    losses = np.random.default_rng(seed).lognormal(9, 2, 20 * count)
    return losses[losses >= threshold][:count]


@pytest.mark.parametrize("strays", [[50], [50, 800, 3_000], list(np.linspace(500, 8_000, 12))])
def test_stray_small_losses_do_not_become_the_threshold(strays):
    for seed in range(10):
        losses = above(10_000, 600, seed)
        assert assumed_threshold(np.append(losses, strays), LossSettings()) == losses.min()


def test_the_report_names_the_strays_and_the_setting_keeps_the_smallest():
    frame = pd.DataFrame({"date": pd.date_range("2020", periods=601), "amount": [50, *above(1e4, 600, 1)]})
    book = build_book(read_extract(frame))
    assert len(book.sample()) == 600
    assert "threshold_above_strays" in codes(book)
    old = build_book(read_extract(frame), settings=LossSettings(unstated_threshold="smallest"))
    assert old.collection_threshold == 50


@pytest.mark.parametrize("count", [40, 300, 5_000])
def test_losses_from_the_ground_up_keep_their_lower_end(count):
    draw = np.random.default_rng(count)
    books = [
        losses
        for _ in range(50)
        for losses in (
            draw.lognormal(8, 2, count),
            1e4 * draw.weibull(0.5, count),
            1e4 * draw.pareto(1.2, count),
            np.ceil(draw.lognormal(6, 1, count) / 100) * 100,
        )
    ]
    assert np.mean([assumed_threshold(one, LossSettings()) > one.min() for one in books]) <= 0.01


def corep_book(rows, **stated):
    columns = ["event_id", "date", "gross_loss", "recovery", "event_type", "legal_entity"]
    frame = pd.DataFrame(rows, columns=columns).assign(business_line="Retail banking")
    options = LossSettings(threshold=10_000, **OPTIONS | stated)
    return build_book(read_extract(frame, options), settings=options)


@pytest.mark.parametrize(
    ("day", "holidays", "gross"),
    [("2024-03-08", (), 200e3), ("2024-03-11", (), 500e3), ("2024-03-11", ("2024-03-05",), 200e3)],
)
def test_a_recovery_is_rapid_within_five_working_days(day, holidays, gross):
    rows = [("A", "2024-03-01", 500e3, 0, "External fraud", "X"), ("A", day, 0, 300e3, "External fraud", "X")]
    table = returns_of(corep_book(rows), RegulatorySettings(holidays=holidays)).c17_01
    assert table.rows["0920"]["0080"] == gross
    assert (table.rows["0920"]["0090"], table.rows["0920"]["0100"]) == (10_000, None)


def test_an_event_without_a_type_counts_in_the_totals_and_under_its_main_entity():
    rows = [
        ("A", "2024-03-01", 150e3, 0, "External fraud", "Small"),
        ("A", "2024-04-01", 400e3, 0, "External fraud", "Large"),
        ("B", "2024-05-02", 900e3, 0, None, "Small"),
    ]
    returns = returns_of(corep_book(rows))
    assert [returns.c17_01.rows["0920"][column] for column in ("0020", "0080")] == [550e3, 1_450e3]
    assert [(row["0010"], row["0050"], row["0170"]) for row in returns.c17_02.rows] == [
        ("B", None, "Small"),
        ("A", 2, "Large"),
    ]
    assert "c17_unlabelled" in codes(returns)


def test_a_supervisor_may_set_the_multiplier_to_one(book_of):
    years = tuple(IndicatorYear(year, 3e9, 1e9, 2e11, 0, 0, 0, 1e9, 0, 0, 0) for year in (2022, 2023, 2024))
    book, inputs = book_of(HEAD + USUAL, **OPTIONS), RegulatoryInputs(indicator=years)
    assert returns_of(book, inputs=inputs).or3.rows["2"] < 0.6
    returns = returns_of(book, RegulatorySettings(ilm=1), inputs)
    assert (returns.or3.rows["2"], returns.or3.rows["3"]) == (1, pytest.approx(0.12e9 + 0.15 * 2e9))
    assert (returns.or1.answers["11"], returns.or1.answers["12"]) == (False, False)


def test_returns_in_another_currency_give_the_amounts_as_booked(book_of, write):
    rows = HEAD + "A,2016-03-01,3200000,TRY\nA,2024-03-01,35000000,TRY\nB,2024-05-01,100000,EUR\n"
    book, options = book_of(rows, rates=LIRA, **OPTIONS), RegulatorySettings(per_euro=35)
    rates = read_rates(write(LIRA, "lira.csv"), LossSettings(currency="EUR"), ["TRY"])
    returns = returns_of(book, options, currency="TRY", rates=rates)
    assert returns.currency == "TRY"
    assert (returns.or1.rows["1"][0], returns.or1.rows["1"][-1]) == (3_200_000, 38_500_000)
    with pytest.raises(InputError, match="no rate from EUR into USD"):
        returns_of(book, options, currency="USD", rates=rates)

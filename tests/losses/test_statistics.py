"""Descriptive statistics against pandas and SciPy, and collection thresholds by date and line."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from opcap import InputError
from opcap.losses import LossSettings, build_book, describe, read_extract
from tests.support import losses, saved


def book_of(frame, **stated):
    return build_book(read_extract(frame), settings=LossSettings(**stated))


def assert_describes(summary, values):
    expected = [len(values), values.sum(), values.mean(), values.sem(), values.min()]
    expected += [*values.quantile([0.25, 0.5, 0.75]), values.max(), np.ptp(values), values.std()]
    expected += [values.std() / values.mean(), scipy.stats.skew(values), scipy.stats.kurtosis(values) + 3]
    *figures, mode, interval = vars(summary).values()
    assert figures == pytest.approx(expected)
    assert mode == (values.mode().min() if values.duplicated().any() else None)
    assert interval == pytest.approx(scipy.stats.ttest_1samp(values, 0).confidence_interval())


def test_amounts_and_counts_of_every_group():
    frame = losses().assign(**{"Event type level 2": np.resize(["1.1", "1.10", None], 600)})
    statistics = describe(book_of(frame, start="2018-01-15", as_of="2023-12-20"))
    frame = frame[frame["date"].between("2018-01-15", "2023-12-20")]
    frame = frame.assign(subgroup=frame["Event type level 2"].fillna("Unassigned"))
    groups = (
        statistics.overall,
        *statistics.by_business_line,
        *statistics.by_cell,
        *statistics.by_sub_event_type,
    )
    assert (len(statistics.by_sub_event_type), statistics.by_sub_business_line) == (9, ())
    for group in (group for group in groups if group.events >= 4):
        rows = frame
        for name in ("business_line", "event_type", "subgroup"):
            rows = rows[rows[name] == getattr(group, name)] if getattr(group, name) else rows
        whole_months = pd.period_range("2018-02", "2023-11", freq="M").astype(str)
        assert_describes(group.amounts, rows["amount"])
        assert_describes(
            group.counts, rows["date"].str[:7].value_counts().reindex(whole_months, fill_value=0)
        )


def test_losses_dated_by_year_are_counted_by_year():
    frame = losses().assign(date=lambda rows: rows["date"].str[:4])
    statistics = describe(book_of(frame))
    assert statistics.count_period == "year"
    assert_describes(statistics.overall.counts, frame["date"].value_counts())


def test_a_crowded_plot_keeps_its_largest_losses():
    frame = losses(20_000)
    points = describe(book_of(frame)).by_date
    assert len(points.amounts) < 4_200
    assert set(frame["amount"].nlargest(3)) <= set(points.amounts)
    assert len(describe(book_of(losses())).by_date.amounts) == 600


def test_the_fit_can_use_the_highest_threshold_in_its_window():
    def highest(frame, **stated):
        return book_of(frame, differing_thresholds="highest", **stated).collection_threshold

    rules = [{"amount": 1000, "from": "2021-01-01"}, {"amount": 5000}]
    assert highest(losses(), thresholds=rules) == 5000
    assert highest(losses(), thresholds=rules, start="2021") == 1000
    by_line = [{"amount": 3000, "business_line": "TS"}]
    assert highest(losses(), thresholds=by_line, threshold=500) == 3000
    assert highest(losses().assign(Umbral=np.resize([200, 700], 600))) == 700
    with pytest.raises(InputError, match='"Leasing", which no event has'):
        book_of(losses(), thresholds=[{"amount": 1, "business_line": "Leasing"}])


@pytest.mark.slow
def test_the_command(tmp_path, home, command):
    path = saved(losses(), tmp_path / "losses.csv")
    status, answer, _ = command("describe", path, "--home", home.root, "--json")
    assert (status, answer["overall"]["counts"]["mean"]) == (0, pytest.approx(600 / 72))
    assert "Retail banking / External fraud" in command("describe", path, "--home", home.root)[1]

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pytest

from opcap.core.jsonable import to_jsonable
from opcap.core.sample import LossSample
from opcap.frequency import (
    Binomial,
    FrequencySettings,
    Geometric,
    NegativeBinomial,
    Poisson,
    refit_frequency,
    select_frequency,
)
from opcap.frequency.goodness import run_count_tests
from opcap.frequency.periods import PERIODS_PER_YEAR, period_counts, period_totals
from tests.support import codes

MONDAY = dt.date(2015, 1, 5)


def dated(dates, start, end, **more):
    return LossSample(np.array(dates, dtype="datetime64[D]"), np.full(len(dates), 2.0), start, end, **more)


def weekly(counts):
    dates = np.datetime64(MONDAY) + np.repeat(7 * np.arange(len(counts)), counts)
    return dated(dates, MONDAY, MONDAY + dt.timedelta(days=7 * len(counts) - 1))


@pytest.mark.parametrize(
    ("period", "periods", "events"),
    [
        ("day", 517, 5),
        ("week", 73, 3),
        ("month", 16, 3),
        ("quarter", 5, 3),
        ("half-year", 2, 2),
        ("year", 1, 2),
    ],
)
def test_incomplete_periods_are_left_out_and_empty_ones_kept(period, periods, events):
    dates = ["2019-08-15", "2019-10-01", "2020-01-01", "2020-12-31", "2021-01-12"]
    sample = dated(dates, dt.date(2019, 8, 15), dt.date(2021, 1, 12))
    counts = period_counts(sample, period)
    assert (len(counts), counts.sum()) == (periods, events)
    assert period_totals(sample, period).tolist() == (2.0 * counts).tolist()


@pytest.mark.parametrize("period", PERIODS_PER_YEAR)
def test_every_period_gives_the_yearly_rate(period):
    days = np.arange("2012-01-01", "2020-01-01", dtype="datetime64[D]")
    selection = select_frequency(dated(days, dt.date(2012, 1, 1), dt.date(2019, 12, 31)), period=period)
    assert selection.chosen.yearly_mean == pytest.approx(365.25, rel=1e-12)


@pytest.mark.parametrize(
    "truth", [Poisson(30), NegativeBinomial(4.3, 0.004), Geometric(p=0.1), Binomial(40, 0.6)], ids=repr
)
def test_the_generating_family_is_chosen(truth):
    selection = select_frequency(weekly(truth.sample_years(440, np.random.default_rng(3))))
    assert selection.chosen.family == truth.family
    assert selection.chosen.mean == pytest.approx(truth.mean, rel=0.15)
    assert [each.reason.startswith("Chosen") for each in selection.candidates].count(True) == 1
    assert sum(selection.histogram.observed) == 440
    assert sum(selection.histogram.expected[truth.family]) == pytest.approx(440, rel=0.02)
    assert json.loads(json.dumps(to_jsonable(selection), allow_nan=False))["chosen"]["family"] == truth.family


@pytest.mark.parametrize(
    ("truth", "periods"),
    [(Poisson(0.4), 400), (Poisson(200), 100), (NegativeBinomial(3, 0.02), 200), (Binomial(20, 0.7), 300)],
    ids=repr,
)
def test_the_tests_reject_a_true_family_at_their_nominal_rate(truth, periods):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(250):
        counts = truth.sample_years(periods, rng)
        tests = run_count_tests(type(truth).fit(counts), counts, rng)
        rejected.append([tests.ad_p <= 0.1, tests.chi_square_p <= 0.1])
    # Three standard errors; textbook p-values would give under 1% for Anderson–Darling.
    assert np.mean(rejected, axis=0) == pytest.approx([0.1, 0.1], abs=0.057)


def test_under_dispersed_counts_never_give_a_negative_binomial():
    for settings in (FrequencySettings(), FrequencySettings(family="negative_binomial")):
        selection = select_frequency(weekly([10, 10, 11, 9, 10]), settings)
        assert selection.chosen.family not in ("negative_binomial", "geometric")
        assert selection.chosen.mean == pytest.approx(10)
    assert "frequency_fallback" in codes(selection)


def test_counts_that_no_family_fits_stay_empirical():
    counts = np.random.default_rng(0).poisson(np.tile([5, 5, 5, 80], 100))
    selection = select_frequency(weekly(counts))
    assert selection.chosen.counts == tuple(counts)
    assert {"frequency_fallback", "counts_overdispersed"} <= codes(selection)


def test_a_pinned_family_is_used_and_its_rejection_is_said():
    counts = NegativeBinomial(2, 0.05).sample_years(300, np.random.default_rng(0))
    selection = select_frequency(weekly(counts), FrequencySettings(family="poisson"))
    assert selection.chosen == Poisson(counts.mean(), periods_per_year=365.25 / 7)
    assert {"pinned_frequency_rejected", "yearly_counts_vary"} <= codes(selection)


def test_a_trend_is_measured_and_steady_counts_raise_nothing():
    rng = np.random.default_rng(0)
    rising = select_frequency(weekly(rng.poisson(100 * (1 + 0.08 * (np.arange(520) - 260) / 52.18))))
    assert rising.findings.trend_per_year == pytest.approx(0.08, abs=0.005)
    assert "count_trend" in codes(rising) and "counts_autocorrelated" not in codes(rising)
    assert not select_frequency(weekly(rng.poisson(100, 520))).notes


def test_autocorrelation_is_measured():
    rng = np.random.default_rng(0)
    level = np.convolve(rng.normal(size=2001), [1, 1], "valid")  # Neighbours correlate by one half.
    selection = select_frequency(weekly(np.rint(100 + 10 * level).astype(int)))
    assert selection.findings.autocorrelation == pytest.approx(0.5, abs=0.05)
    assert "counts_autocorrelated" in codes(selection)


def test_coarse_dates_get_a_period_to_match():
    months = np.arange("2015-01", "2021-01", dtype="datetime64[M]").repeat(7)
    sample = dated(months, dt.date(2015, 1, 1), dt.date(2020, 12, 31), date_resolution="month")
    selection = select_frequency(sample, period="day")
    assert (selection.period, selection.chosen.yearly_mean) == ("month", 84)
    assert "period_changed" in codes(selection)


def test_a_lone_loss_in_an_incomplete_week_is_not_lost():
    sample = dated(["2020-01-01"], dt.date(2020, 1, 1), dt.date(2023, 12, 31))
    selection = select_frequency(sample)
    assert selection.empirical.yearly_mean == selection.chosen.yearly_mean == pytest.approx(0.25)
    assert refit_frequency(selection.chosen, sample) == selection.chosen


def test_a_single_period_is_poisson_and_not_a_certainty():
    sample = replace(
        dated(["2020-01-01"] * 50, dt.date(2020, 1, 1), dt.date(2020, 12, 31)), date_resolution="year"
    )
    selection = select_frequency(sample)
    assert selection.chosen == Poisson(50)
    assert "few_periods" in codes(selection)


def test_refit_keeps_the_family_where_it_can():
    like = NegativeBinomial(2.5, 0.1, periods_per_year=365.25 / 7)
    counts = like.sample_years(50, np.random.default_rng(0))
    assert refit_frequency(like, weekly(counts)) == NegativeBinomial.fit(counts, 365.25 / 7)
    assert refit_frequency(like, weekly([3] * 50)) == Poisson(3, periods_per_year=365.25 / 7)

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from opcap import severity as s
from opcap.aggregate import quantile, yearly_loss
from opcap.aggregate.model import Model
from opcap.core.jsonable import to_jsonable
from opcap.core.parallel import in_threads
from opcap.core.sample import LossSample
from opcap.fitting import FitSettings, fit_model
from opcap.frequency import Poisson
from opcap.uncertainty import UncertaintySettings, assess_uncertainty
from opcap.uncertainty.assessment import parameter_interval
from opcap.uncertainty.backtest import run_backtest
from opcap.uncertainty.sensitivity import sensitivities

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LOGNORMAL = FitSettings(
    severity={"family": "lognormal", "families": ["lognormal"]}, frequency={"family": "poisson"}
)


def book(severity, events, seed=0):
    rng = np.random.default_rng(seed)
    dates = np.datetime64("2015-01-01") + rng.integers(0, 3653, events)
    window = dt.date(2015, 1, 1), dt.date(2024, 12, 31)
    return LossSample(dates, severity.sample(events, rng), *window, severity.support()[0], True)


@pytest.fixture(scope="module")
def sample():
    return book(s.Lognormal(8, 1.5), 800)


@pytest.fixture(scope="module")
def fit(sample):
    return fit_model(sample)


@pytest.fixture(scope="module")
def result(sample, fit):
    return assess_uncertainty(sample, fit)


def test_interval_matches_the_sampling_law_of_a_lognormal(sample, fit, result):
    # The estimates are normal with variances σ²/n and σ²/2n, and the count is Poisson.
    rng, (mu, sigma) = np.random.default_rng(1), fit.model.severity.values
    rate = fit.model.frequency.yearly_mean
    draws = zip(
        rng.poisson(10 * rate, 300),
        rng.normal(mu, sigma / 800**0.5, 300),
        rng.normal(sigma, sigma / 40, 300),
        strict=True,
    )
    capitals = [
        quantile(Model(Poisson(count / 10), s.Lognormal(m, sd)), 0.999, 1e-2) for count, m, sd in draws
    ]
    interval = result.interval
    assert (interval.lower, interval.upper) == pytest.approx(np.quantile(capitals, [0.05, 0.95]), rel=0.06)
    assert (interval.refits, interval.failed) == (200, 0)


def test_the_three_doubts_are_kept_apart(fit, result):
    passing = [each.capital for each in fit.severity.candidates if each.passed]
    assert (result.model_range.low, result.model_range.high) == (min(passing), max(passing))
    assert 0 < result.numerical_error < 1e-3 * result.capital
    assert json.loads(json.dumps(to_jsonable(result), allow_nan=False))["interval"]["confidence"] == 0.9


def test_the_mapper_changes_no_figure(sample, fit, result):
    assert (
        parameter_interval(sample, fit, FitSettings(), UncertaintySettings(), mapper=in_threads)
        == result.interval
    )


@pytest.mark.parametrize(
    "pins",
    [{"stage": "spliced"}, {"stage": "mixture"}, {"stage": 4}, {"stage": 5}, {"family": "g_and_h"}],
    ids=str,
)
def test_every_kind_of_model_gets_an_interval_around_its_capital(pins):
    sample, settings = book(s.Lognormal(8, 0.8), 400), FitSettings(severity=pins)
    fit = fit_model(sample, settings)
    interval = parameter_interval(sample, fit, settings, UncertaintySettings())
    assert interval.lower < quantile(fit.model, 0.999) < interval.upper


def test_sensitivities_match_closed_form_refits(sample, fit, result):
    ascending = np.sort(sample.amounts)
    books = [ascending[:-1], ascending[:-2], ascending[:-5], np.append(ascending, 2 * ascending[-1])]
    assert [each.losses for each in result.sensitivities] == [-1, -2, -5, 1]
    for each, amounts in zip(result.sensitivities, books, strict=True):
        rate = fit.model.frequency.yearly_mean * len(amounts) / 800
        model = Model(Poisson(rate), s.Lognormal(np.log(amounts).mean(), np.log(amounts).std()))
        assert each.capital == pytest.approx(quantile(model, 0.999), rel=1e-3)


def test_the_added_loss_respects_the_maximum(sample):
    settings = LOGNORMAL.model_copy(update={"maximum_loss": 1.5 * sample.amounts.max()})
    added = sensitivities(sample, fit_model(sample, settings), settings, 1.0)[-1]
    assert added.name == "With one more loss at the maximum loss"
    assert added.capital > 0


def test_backtest_places_a_year_where_simulation_does(sample, result):
    last = run_backtest(sample, LOGNORMAL, 2, level=0.999, seed=0).years[-1]
    earlier = replace(sample.take(sample.dates < np.datetime64("2024-01-01")), end=dt.date(2023, 12, 31))
    model = fit_model(earlier, LOGNORMAL).model
    totals = yearly_loss(model, engine="monte-carlo", simulations=100_000).totals
    assert (last.period, last.events) == ("2024", len(sample) - len(earlier))
    assert last.actual == pytest.approx(sample.amounts.sum() - earlier.amounts.sum())
    assert last.percentile == pytest.approx(np.mean(totals < last.actual), abs=0.01)
    assert "cannot test a 99.9% quantile" in result.backtest.text


def test_a_forecast_never_sees_its_own_year(sample, result):
    is_late = sample.dates >= np.datetime64("2024-01-01")
    shocked = replace(sample, amounts=np.where(is_late, 100 * sample.amounts, sample.amounts))
    backtest = run_backtest(shocked, FitSettings(), 5, level=0.999, seed=0)
    assert [year.capital for year in backtest.years] == [year.capital for year in result.backtest.years]
    assert backtest.years[-1].percentile > 0.999


def test_quarters_of_a_right_model_fall_uniformly():
    runs = [
        run_backtest(book(s.Lognormal(8, 1), 2000, seed), LOGNORMAL, 5, level=0.999, seed=0)
        for seed in range(4)
    ]
    percentiles = [quarter.percentile for run in runs for quarter in run.quarters]
    assert len(percentiles) == 80
    assert stats.kstest(percentiles, "uniform").pvalue > 0.01


def test_growing_losses_fail_the_backtest():
    sample = book(s.Lognormal(8, 0.5), 2000)
    growing = replace(
        sample, amounts=sample.amounts * np.where(sample.dates >= np.datetime64("2020-01-01"), 3, 1)
    )
    notes = assess_uncertainty(growing, fit_model(growing, LOGNORMAL), LOGNORMAL).notes
    assert {"backtest_failed", "backtest_capital_exceeded"} <= {note.code for note in notes}


def test_a_short_window_has_no_backtest_and_yearly_dates_no_quarters(sample):
    short = replace(sample.take(sample.dates < np.datetime64("2016-01-01")), end=dt.date(2015, 12, 31))
    assert "no backtest" in run_backtest(short, LOGNORMAL, 5, level=0.999, seed=0).text
    yearly = replace(
        sample, dates=sample.dates.astype("datetime64[Y]").astype("datetime64[D]"), date_resolution="year"
    )
    backtest = run_backtest(yearly, LOGNORMAL, 3, level=0.999, seed=0)
    assert (len(backtest.years), backtest.quarters) == (3, ())

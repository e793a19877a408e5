"""The figures that set the estimators, the laws of maxima and the methods side by side."""

import datetime as dt

import numpy as np
import pytest
from scipy import stats

from opcap import LossSample, Settings
from opcap.aggregate.model import Model
from opcap.frequency import Poisson
from opcap.severity import severity_from_dict
from opcap.tail import study_tail
from opcap.tail.maxima import fit_maxima

START, END = dt.date(2014, 1, 1), dt.date(2023, 12, 31)


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(2)
    dates = np.datetime64(START) + np.sort(rng.integers(3652, size=1000))
    return LossSample(dates, stats.genpareto(0.4, scale=1000).rvs(1000, rng), START, END)


@pytest.fixture(scope="module")
def study(sample):
    """Against a model whose tail is far too light."""
    light = Model(Poisson(100), severity_from_dict({"family": "lognormal", "mu": 6.6, "sigma": 1}))
    settings = Settings(simulations=20000, tail={"above": 2000, "estimator": "pickands", "resamples": 100})
    return study_tail(sample, settings, model=light)


def test_every_estimator_has_its_own_provision(study, sample):
    per_year = np.sum(sample.amounts > 2000) / sample.years
    for fit in study.fits:
        excess = stats.genpareto(fit.shape, scale=fit.scale).mean()
        expected = excess, per_year * excess, 2000 + 5 * per_year * excess
        assert tuple(vars(fit.point_process.provision).values()) == pytest.approx(expected)
    assert len(study.fits) == 9 and study.fits[0].point_process == study.point_process


def test_the_plots_are_of_the_chosen_estimator(study):
    fit = next(each for each in study.fits if each.estimator == study.plotted_estimator == "pickands")
    plots = study.diagnostics
    assert plots.quantile.x == pytest.approx(
        stats.genpareto(fit.shape, 2000, fit.scale).ppf(plots.probability.x)
    )


def test_an_estimator_without_a_fit_leaves_the_likeliest_in_the_plots_and_says_so(sample):
    heavy = LossSample(sample.dates, sample.amounts**4, START, END)
    found = study_tail(heavy, Settings(tail={"estimator": "moments", "resamples": 100}))
    assert found.plotted_estimator == "mle" and "tail_estimator_fallback" in {
        note.code for note in found.notes
    }


def test_a_method_far_from_the_model_has_a_reason_and_a_near_one_has_none(study):
    methods = {each.method: each for each in study.capital_by_method}
    assert methods["peaks"].ratio == pytest.approx(methods["peaks"].value / methods["fft"].value)
    assert "heavier" in methods["peaks"].reason and "one loss alone" in methods["single_loss"].reason
    assert methods["simulation"].reason is None
    for loss in study.exceedance_losses:
        assert loss.unexpected_loss == pytest.approx(loss.capital - loss.expected_loss)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("gev", lambda shape: stats.genextreme(-shape)),
        ("gumbel", lambda _: stats.gumbel_r()),
        ("frechet", stats.invweibull),
        ("weibull", stats.weibull_min),
    ],
)
def test_the_mean_and_unexpected_loss_of_each_law_agree_with_scipy(family, law):
    fit = fit_maxima(family, stats.genextreme(-0.2, 100, 20).rvs(80, 1), resamples=100)
    other = law(fit.shape)
    assert fit.mean == pytest.approx(fit.location + fit.scale * other.mean())
    for each in fit.unexpected_losses:
        assert each.value == pytest.approx(fit.scale * (other.ppf(each.level) - other.mean()))


def test_maxima_without_a_mean_have_no_unexpected_loss():
    fit = fit_maxima("frechet", stats.invweibull(0.6).rvs(80, 1), resamples=100)
    assert fit.mean == np.inf and {each.value for each in fit.unexpected_losses} == {None}

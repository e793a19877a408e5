import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from opcap.core.errors import FitError
from opcap.tail.maxima import fit_maxima, study_maxima
from opcap.tail.maxima_laws import LAWS, Parameters

pytestmark = pytest.mark.filterwarnings("error")


def assert_matches(fit, published, tolerance):
    assert {name: getattr(fit, name) for name in published} == pytest.approx(published, abs=tolerance)


def test_danish_monthly_gev(danish, reference_fits):
    published = reference_fits["danish_fire"]["monthly_maxima"]
    study = study_maxima(danish)
    assert (study.block, study.blocks) == ("month", published["blocks"])
    assert_matches(study.fits[0], published["gev"], 1e-4)


def test_danish_quarterly_gev_matches_r_evd(danish):
    published = {"location": 19.047199, "scale": 11.068935, "shape": 0.512380, "log_likelihood": -188.54842}
    assert_matches(study_maxima(danish, "quarter").fits[0], published, 1e-3)


@pytest.mark.parametrize("family", ["gev", "gumbel"])
def test_colombian_half_year_fits(reference_fits, family):
    study = reference_fits["colombian_study"]
    fit = fit_maxima(family, np.array(study["half_year_maxima"]) / 1e6)
    assert_matches(fit, study["fits_in_millions"][family], 1e-4)


def test_colombian_weibull_has_the_published_location_and_its_quantiles_follow(reference_fits):
    study = reference_fits["colombian_study"]
    published = study["published_weibull_in_millions"]
    fit = fit_maxima("weibull", np.array(study["half_year_maxima"]) / 1e6)
    assert fit.location == pytest.approx(published["location"], abs=0.005)
    assert "no peak" in fit.note
    levels = np.array([float(level) for level in published["exact_quantiles"]])
    law = Parameters(published["location"], published["scale"], published["shape"])
    exact = list(published["exact_quantiles"].values())
    assert LAWS["weibull"].from_gumbel(-np.log(-np.log(levels)), law) == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize(
    ("family", "law", "fixed"),
    [("frechet", stats.invweibull, {"floc": 0}), ("weibull", stats.weibull_min, {})],
)
def test_fits_and_quantiles_match_scipy(family, law, fixed):
    maxima = law.rvs(2.5, loc=0 if fixed else 7, scale=4, size=200, random_state=0)
    shape, location, scale = law.fit(maxima, **fixed)
    fit = fit_maxima(family, maxima)
    assert (fit.shape, fit.location, fit.scale) == pytest.approx((shape, location, scale), rel=1e-3)
    assert fit.log_likelihood == pytest.approx(law.logpdf(maxima, shape, location, scale).sum(), abs=1e-3)
    assert fit.quantiles[-1].value == pytest.approx(law.ppf(0.999, shape, location, scale), rel=1e-3)


def test_tests_pass_the_right_law_and_reject_the_wrong_one():
    samples = stats.genextreme.rvs(-0.6, loc=20, scale=5, size=(30, 60), random_state=0)
    right = [fit_maxima("gev", maxima, resamples=100) for maxima in samples]
    wrong = [fit_maxima("gumbel", maxima, resamples=100) for maxima in samples]
    assert 0.35 < np.mean([fit.ad_p for fit in right]) < 0.65
    assert 0.35 < np.mean([fit.ks_p for fit in right]) < 0.65
    assert np.mean([fit.ad_p < 0.05 for fit in wrong]) > 0.9


def test_empty_blocks_lower_the_return_levels_as_the_closed_form_says():
    maxima = stats.gumbel_r.rvs(50, 5, size=60, random_state=0)
    fit = fit_maxima("gumbel", maxima, empty_share=0.5, per_year=12)
    in_a_block = 0.5 + 0.5 * stats.gumbel_r.cdf(fit.return_levels[1].value, fit.location, fit.scale)
    assert in_a_block**12 == pytest.approx(0.99)


def test_empty_and_part_blocks_are_counted(danish):
    months = danish.dates.astype("datetime64[M]")
    holed = danish.take((months < np.datetime64("1985-01")) | (months > np.datetime64("1985-03")))
    study = study_maxima(replace(holed, start=dt.date(1980, 1, 3)), "month")
    assert (study.blocks, study.empty_blocks) == (131, 3)
    assert study.losses_in_part_blocks == np.sum(months == np.datetime64("1980-01"))


def test_sparse_losses_get_a_longer_block(dated):
    assert study_maxima(dated(np.random.default_rng(0).pareto(2, 70))).block == "half-year"


def test_dates_by_year_allow_no_monthly_blocks(danish):
    with pytest.raises(FitError, match="dated only by year"):
        study_maxima(replace(danish, date_resolution="year"), "month")

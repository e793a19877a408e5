import numpy as np
import pytest
from scipy import stats

from opcap.fitting.goodness import run_tests, textbook_ad_p
from opcap.fitting.parts import FitSpecification
from opcap.fitting.preparation import observe
from opcap.fitting.settings import SeveritySettings
from opcap.severity import Lognormal, truncate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def goodness(sample, family="lognormal", **settings):
    return run_tests(FitSpecification((family,)).fit(observe(sample)), SeveritySettings(**settings), seed=0)


@pytest.mark.parametrize(
    ("statistic", "p"), [(1.248, 0.25), (1.933, 0.1), (2.492, 0.05), (3.878, 0.01), (5.97, 0.001)]
)
def test_textbook_anderson_darling_matches_its_tables(statistic, p):
    assert textbook_ad_p(statistic) == pytest.approx(p, rel=0.02)


def test_statistics_are_close_to_the_ungrouped_ones(book):
    amounts = np.random.default_rng(0).gamma(3, 1, 400)
    logs, found = np.log(amounts), goodness(book(amounts, 0))
    u = np.sort(stats.norm.cdf(logs, logs.mean(), logs.std()))
    exact_ad = -400 - np.mean((2 * np.arange(1, 401) - 1) * (np.log(u) + np.log(1 - u[::-1])))
    assert found.ad == pytest.approx(exact_ad, rel=0.03)
    assert found.ks == pytest.approx(20 * stats.kstest(u, "uniform").statistic, abs=0.1)


def test_p_value_matches_the_published_one_for_a_fitted_normal(book):
    # D'Agostino and Stephens's formula for 0.34 < A² < 0.6; the textbook p-value would be above 0.6.
    samples = (book(np.random.default_rng(seed).lognormal(0, 1, 500), 0) for seed in range(100))
    found = next(tests for tests in map(goodness, samples) if 0.45 < tests.ad < 0.6)
    assert found.ad_p == pytest.approx(np.exp(0.9177 - 4.279 * found.ad - 1.38 * found.ad**2), abs=0.04)


@pytest.mark.parametrize("kind", ["plain", "truncated", "rounded"])
def test_true_family_is_rejected_at_about_the_nominal_rate(kind, book):
    lower = {"plain": 0, "truncated": 1000, "rounded": 50}[kind]
    rng, p_values = np.random.default_rng(1), []
    for _ in range(120):
        amounts = truncate(Lognormal(7, 1.5), lower).sample(400, rng)
        found = goodness(book(np.round(amounts, -2)) if kind == "rounded" else book(amounts, lower))
        p_values.append((found.ks_p, found.ad_p))
    # Of 120 samples, 24 are expected below 0.2, give or take 4.4.
    assert np.all(np.abs(np.sum(np.array(p_values) <= 0.2, axis=0) - 24) <= 13)


def test_one_scoring_step_agrees_with_full_refits(book):
    sample = book(truncate(Lognormal(7, 1.5), 500).sample(150, np.random.default_rng(5)), 500)
    quick, full = goodness(sample, "loglogistic"), goodness(sample, "loglogistic", bootstrap="full")
    # The full bootstrap stops at ten exceedances, so its p-value is good to about a third.
    assert 0.5 < full.ad_p / quick.ad_p < 2
    assert max(full.ad_p, quick.ad_p) < textbook_ad_p(quick.ad) / 2


def test_a_wrong_family_that_the_textbook_accepts_is_rejected(book):
    found = goodness(book(np.random.default_rng(2).lognormal(0, 1, 1500), 0), "loglogistic")
    assert textbook_ad_p(found.ad) > 0.01
    assert not found.passed


def test_losses_on_the_threshold_leave_the_tests_finite(danish):
    found = goodness(danish, "burr")
    assert np.sum(danish.amounts == 1) == 11
    assert found.passed
    assert np.isfinite([found.ks, found.ad, found.upper_ad, found.chi_square]).all()

import json
import pickle

import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

from opcap.core.errors import FitError, ModelError
from opcap.frequency import (
    Binomial,
    EmpiricalCounts,
    Geometric,
    NegativeBinomial,
    Poisson,
    frequency_from_dict,
)

WEEKS = 365.25 / 7
COUNTS = [0, 0, 1, 2, 2, 3, 9]
TWINS = [
    (Poisson(3.5, periods_per_year=WEEKS), stats.poisson(3.5)),
    (NegativeBinomial(2.7, 0.3, periods_per_year=WEEKS), stats.nbinom(2.7, 0.3)),
    (Geometric(p=0.2, periods_per_year=WEEKS), stats.nbinom(1, 0.2)),
    (Binomial(12, 0.4, periods_per_year=WEEKS), stats.binom(12, 0.4)),
    (
        EmpiricalCounts(COUNTS, periods_per_year=WEEKS),
        stats.rv_discrete(values=([0, 1, 2, 3, 9], np.array([2, 1, 2, 1, 1]) / 7)),
    ),
]
each_family = pytest.mark.parametrize(("model", "twin"), TWINS, ids=[model.family for model, _ in TWINS])


@each_family
def test_one_period_is_scipys_distribution(model, twin):
    counts = np.arange(30)
    assert np.exp(model.logpmf(counts)) == pytest.approx(twin.pmf(counts), rel=1e-11)
    assert model.cdf(counts) == pytest.approx(twin.cdf(counts), rel=1e-11)
    assert (model.mean, model.variance) == pytest.approx((twin.mean(), twin.var()))


@each_family
def test_a_year_of_fractional_weeks_has_the_exact_mean_in_every_form(model, twin):
    assert model.yearly_mean == pytest.approx(WEEKS * twin.mean(), rel=1e-14)
    # The complex-step derivatives of the cumulant function.
    cumulants = model.yearly_log_pgf(np.expm1(np.array([1e-6j])))[0]
    assert cumulants.imag / 1e-6 == pytest.approx(model.yearly_mean, rel=1e-9)
    assert -2 * cumulants.real / 1e-12 == pytest.approx(model.yearly_variance, rel=1e-6)
    years = model.sample_years(200_000, np.random.default_rng(0))
    assert years.mean() == pytest.approx(model.yearly_mean, abs=4 * (model.yearly_variance / 200_000) ** 0.5)
    assert years.var() == pytest.approx(model.yearly_variance, rel=0.015)


@each_family
def test_json_and_pickle_give_the_model_back(model, twin):
    assert frequency_from_dict(json.loads(json.dumps(model.to_dict()))) == model
    assert pickle.loads(pickle.dumps(model)) == model


@each_family
@pytest.mark.parametrize("factor", [0.3, 1, 7.5])
def test_scaling_multiplies_the_mean(model, twin, factor):
    assert model.scaled(factor).yearly_mean == pytest.approx(factor * WEEKS * twin.mean())


def test_thinning_a_scaled_negative_binomial_gives_it_back():
    model, u = NegativeBinomial(2.7, 0.3), np.linspace(-1, 0, 5)
    assert model.scaled(4).yearly_log_pgf(u / 4) == pytest.approx(model.yearly_log_pgf(u))


def test_danish_yearly_counts_fit_as_in_r(reference_fits):
    reference = reference_fits["danish_fire"]["yearly_counts"]
    counts, expected = np.array(reference["counts"]), reference["negative_binomial"]
    fit = NegativeBinomial.fit(counts)
    assert (fit.r, fit.mean) == pytest.approx((expected["r"], expected["mean"]), rel=1e-4)
    assert fit.logpmf(counts).sum() == pytest.approx(expected["log_likelihood"], abs=1e-4)


@pytest.mark.parametrize("r", [0.05, 1.5, 40])
def test_negative_binomial_fit_is_the_maximum_for_real_and_whole_r(r):
    counts = np.random.default_rng(1).negative_binomial(r, r / (r + 20), 400)

    def likelihood(size):
        return stats.nbinom.logpmf(counts, size, size / (size + counts.mean())).sum()

    best = optimize.minimize_scalar(
        lambda log: -likelihood(np.exp(log)), bounds=(-8, 8), options={"xatol": 1e-9}
    )
    assert NegativeBinomial.fit(counts).r == pytest.approx(np.exp(best.x), rel=1e-5)
    assert NegativeBinomial.fit(counts, whole_r=True).r == max(range(1, 200), key=likelihood)


@pytest.mark.parametrize("seed", range(4))
def test_binomial_fit_is_the_maximum(seed):
    counts = np.random.default_rng(seed).binomial(60, 0.45, 150)
    best = max(range(counts.max(), 600), key=lambda n: stats.binom.logpmf(counts, n, counts.mean() / n).sum())
    assert Binomial.fit(counts).n == best


def test_dispersion_on_the_wrong_side_has_no_fit():
    with pytest.raises(FitError, match="no more than Poisson"):
        NegativeBinomial.fit(np.array([10, 10, 11, 9, 10]))
    with pytest.raises(FitError, match="at least as much"):
        Binomial.fit(np.array(COUNTS))


def test_only_counts_that_stay_apart_over_a_year_are_clustered():
    assert EmpiricalCounts([900, 1000, 1400]).is_clustered
    assert EmpiricalCounts([0, 0, 0, 500], periods_per_year=52).is_clustered
    assert not EmpiricalCounts(COUNTS, periods_per_year=52).is_clustered


@pytest.mark.parametrize(
    ("stated", "named"),
    [
        ({"family": "poisson", "rate": -1}, '"rate"'),
        ({"family": "poisson", "rate": "many"}, '"rate"'),
        ({"family": "poisson", "rate": float("nan")}, '"rate"'),
        ({"family": "poisson", "rate": True}, '"rate"'),
        ({"family": "poisson", "lambda": 3}, '"lambda" and lacks "rate"'),
        ({"family": "poisson", "rate": 1, "periods_per_year": 0}, '"periods_per_year"'),
        ({"family": "negative_binomial", "r": 0, "p": 0.5}, '"r"'),
        ({"family": "negative_binomial", "r": 1, "p": 1.5}, '"p"'),
        ({"family": "geometric", "p": 0}, '"p"'),
        ({"family": "geometric", "p": 0.5, "r": 2}, '"r"'),
        ({"family": "binomial", "n": 2.5, "p": 0.5}, '"n"'),
        ({"family": "empirical", "counts": []}, '"counts"'),
        ({"family": "empirical", "counts": [1, -2]}, '"counts"'),
        ({"family": "empirical", "counts": "12"}, '"counts"'),
        ({"family": "zeta"}, "poisson, negative_binomial"),
        ([], '"family"'),
    ],
)
def test_an_invalid_model_names_the_parameter(stated, named):
    with pytest.raises(ModelError, match=named):
        frequency_from_dict(stated)


@pytest.mark.parametrize("shrink", [1e-9, 1e-6, 1e-5, 1e-3])
def test_many_large_counts_have_the_generating_function_of_their_plain_sum(shrink):
    rng = np.random.default_rng(3)
    counts = rng.negative_binomial(3, 3e-5, 200).tolist()
    u = np.expm1(shrink * (-rng.uniform(0.5, 1, 5000) + 3j * rng.normal(size=5000)))
    found = EmpiricalCounts(tuple(counts)).period_log_pgf(u)
    with mpmath.workdps(40):
        for at in range(0, 5000, 499):
            exact = mpmath.fsum((1 + mpmath.mpc(u[at])) ** count for count in counts) / 200
            assert abs(mpmath.exp(found[at]) - exact) < 1e-12 * min(abs(exact - 1), abs(exact))


def test_many_large_counts_keep_their_generating_function_all_round_the_circle():
    """A loss of one fixed amount leaves no power to die away. Rounding z alone moves z^k by k·1e-16."""
    counts = np.random.default_rng(3).negative_binomial(3, 3e-5, 200).tolist()
    u = np.expm1(-1e-6 + 1j * np.linspace(0, np.pi, 9000))
    found = EmpiricalCounts(tuple(counts)).period_log_pgf(u)
    with mpmath.workdps(40):
        for at in range(0, 9000, 899):
            exact = mpmath.fsum((1 + mpmath.mpc(u[at])) ** count for count in counts) / 200
            assert abs(mpmath.exp(found[at]) - exact) < max(counts) * 1e-15

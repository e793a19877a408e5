"""The Pólya law, and the three laws of a count side by side."""

import numpy as np
import pytest
from scipy import stats

from opcap.core.errors import ModelError
from opcap.frequency import NegativeBinomial, Poisson, frequency_from_dict
from opcap.frequency.dispersion import fit_count_laws, moments_of


def test_the_published_moments():
    beta = 785.77 / 106.75 - 1
    polya = moments_of(frequency_from_dict({"family": "polya", "alpha": 106.75 / beta, "beta": beta}))
    assert (polya.mean, polya.variance) == pytest.approx((106.75, 785.77))
    assert (polya.skewness, polya.kurtosis) == pytest.approx((0.490, 3.359), abs=5e-4)
    poisson = moments_of(Poisson(106.75))
    assert (poisson.skewness, poisson.kurtosis) == pytest.approx((0.097, 3.009), abs=5e-4)


def test_polya_takes_r_and_p_too():
    stated = {"family": "polya", "r": 2.5, "p": 0.2, "periods_per_year": 12}
    assert frequency_from_dict(stated) == NegativeBinomial(2.5, 0.2, periods_per_year=12)


@pytest.mark.parametrize(
    "given",
    [{"alpha": 2}, {"alpha": 2, "beta": -1}, {"alpha": "2", "beta": 1}, {"alpha": 2, "beta": 1, "r": 2}],
)
def test_a_polya_law_that_is_misstated_names_its_parameters(given):
    with pytest.raises(ModelError, match='"alpha" and "beta"'):
        frequency_from_dict({"family": "polya", **given})


def test_scores_and_moments_agree_with_scipy():
    counts = np.random.default_rng(3).negative_binomial(2.6, 0.3, 60)
    poisson, whole, polya = fit_count_laws(counts, 12)
    assert float(whole.model.r).is_integer() and polya.aic < whole.aic < poisson.aic
    for law, other, k in [
        (poisson, stats.poisson(counts.mean()), 1),
        *((each, stats.nbinom(each.model.r, each.model.p), 2) for each in (whole, polya)),
    ]:
        deviance = -2 * other.logpmf(counts).sum()
        scores = deviance + 2 * k, deviance + 2 * k * 60 / (59 - k), deviance + k * np.log(60)
        assert (law.aic, law.aicc, law.bic) == pytest.approx(scores)
        assert list(vars(law.moments).values()) == pytest.approx(np.add(other.stats("mvsk"), [0, 0, 0, 3]))


def test_steady_counts_have_only_a_poisson_fit():
    laws = fit_count_laws(np.array([4, 5, 4, 5]), 1)
    assert [law.model is None for law in laws] == [False, True, True] and "no more than" in laws[2].reason

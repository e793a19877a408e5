import numpy as np
import pytest
from scipy import optimize

from opcap.core.errors import FitError
from opcap.tail.hill import fit_hill, regress_spacings

pytestmark = pytest.mark.filterwarnings("error")


def test_danish_hill_and_weissman(danish, reference_fits):
    published = reference_fits["danish_fire"]["hill"]
    fit = fit_hill(danish.amounts, [0.999], published["k"])
    assert fit.shape == pytest.approx(published["shape"], abs=1e-6)
    assert fit.quantiles[0].value == pytest.approx(published["weissman_0.999"], abs=1e-3)


@pytest.mark.parametrize("k", [120, 20_000])
def test_regression_reaches_the_likelihood_of_a_general_optimiser(k):
    place = np.arange(1, k + 1) / (k + 1)
    spacings = np.random.default_rng(3).exponential(0.5 + 0.8 * place**1.5)

    def misfit(shape, bias, rho):
        mean = shape + bias * place**-rho
        return np.sum(np.log(mean) + spacings / mean)

    bounds = [(0.01, 5), (0, 5), (-8, -0.5)]
    best = optimize.minimize(lambda p: misfit(*p), [0.5, 0.5, -1], bounds=bounds)
    found = regress_spacings(spacings)
    assert misfit(found.shape, found.bias, found.rho) < best.fun + 0.5
    assert found.shape == pytest.approx(best.x[0], abs=0.03)


def test_a_bias_that_sets_in_sooner_gives_a_smaller_k():
    exact = np.random.default_rng(0).pareto(2, 50_000) + 1
    plain, shifted = fit_hill(exact, [0.9999]), fit_hill(exact + 10, [0.9999])
    assert shifted.k < plain.k / 5
    assert plain.quantiles[0].lower < 100 < plain.quantiles[0].upper


def test_years_without_a_loss_count_in_the_level():
    losses = np.random.default_rng(0).pareto(2, 20_000) + 1
    padded = fit_hill(np.concatenate([losses, np.zeros(180_000)]), [0.9999], 500)
    assert padded.quantiles[0].value == pytest.approx(1000**0.5, rel=0.1)


@pytest.mark.parametrize(("amounts", "message"), [(np.arange(1.0, 9), "there are 8"), (np.ones(500), "tied")])
def test_unusable_amounts_get_a_reason(amounts, message):
    with pytest.raises(FitError, match=message):
        fit_hill(amounts, [0.99])

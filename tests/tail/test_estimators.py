import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from opcap.core.errors import FitError, InputError
from opcap.fitting.pareto_estimators import ESTIMATORS, fit_excesses

pytestmark = pytest.mark.filterwarnings("error")
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def excesses_over(sample, threshold):
    return sample.amounts[sample.amounts > threshold] - threshold


def mid_quantiles(shape, size):
    return stats.genpareto.ppf((np.arange(size) + 0.5) / size, shape, scale=3)


@every_estimator
def test_danish_fits_match_r_pot(estimator, danish, reference_fits):
    fit = fit_excesses(excesses_over(danish, 10), estimator)
    assert [fit.scale, fit.shape] == pytest.approx(
        reference_fits["danish_fire"]["above_10"][estimator], rel=5e-5
    )


@pytest.mark.parametrize(
    ("threshold", "scale", "shape"),
    [(3, 2.1892051, 0.66760607), (5, 3.8091243, 0.63154409), (20, 9.6351282, 0.68415307)],
)
def test_maximum_likelihood_matches_r_evd_at_other_thresholds(danish, threshold, scale, shape):
    fit = fit_excesses(excesses_over(danish, threshold))
    assert (fit.scale, fit.shape) == pytest.approx((scale, shape), rel=1e-5)


def divergence(y, shape, scale):
    return scale**-0.1 / (1.1 + 0.1 * shape) - 11 * np.mean(stats.genpareto.pdf(y, shape, scale=scale) ** 0.1)


def penalised(y, shape, scale):
    penalty = max(shape, 0) / (1 - shape) if shape < 1 else np.inf
    return penalty - stats.genpareto.logpdf(y, shape, scale=scale).sum()


def anderson_darling(y, shape, scale):
    below = stats.genpareto.cdf(np.sort(y), shape, scale=scale).clip(1e-300, 1 - 1e-16)
    return -np.mean((2 * np.arange(len(y)) + 1) * (np.log(below) + np.log1p(-below[::-1])))


@pytest.mark.parametrize("threshold", [3, 5, 15, 20])
@pytest.mark.parametrize(
    ("estimator", "loss"), [("mdpd", divergence), ("mple", penalised), ("mgf", anderson_darling)]
)
def test_searches_agree_with_nelder_mead_on_scipy_densities(danish, threshold, estimator, loss):
    y = excesses_over(danish, threshold)
    best = optimize.minimize(lambda p: loss(y, *p), [0.3, y.mean()], method="Nelder-Mead", tol=1e-7)
    assert fit_excesses(y, estimator)[:2] == pytest.approx(best.x, rel=1e-4)


@every_estimator
@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.2])
def test_known_law_is_recovered(estimator, shape):
    fit = fit_excesses(mid_quantiles(shape, 20_000), estimator)
    assert fit.shape == pytest.approx(shape, abs=0.01)
    assert fit.scale == pytest.approx(3, rel=0.01)


@every_estimator
def test_unit_and_order_do_not_matter(estimator, danish):
    y = excesses_over(danish, 10)
    plain, scaled = fit_excesses(y, estimator), fit_excesses(y[::-1] * 1e9, estimator)
    assert (scaled.shape, scaled.scale / 1e9) == pytest.approx(plain[:2], rel=1e-6)


@every_estimator
def test_a_weight_acts_like_repeating_the_loss(estimator):
    y = mid_quantiles(0.2, 3001)
    weights = np.where(y > 15, 2, 1)
    weighted, repeated = fit_excesses(y, estimator, weights), fit_excesses(np.repeat(y, weights), estimator)
    assert weighted[:2] == pytest.approx(repeated[:2], abs=0.01)
    assert weighted.shape > fit_excesses(y, estimator).shape + 0.02


def test_a_likelihood_without_a_peak_is_flagged_at_minus_one():
    fit = fit_excesses([1, 2, 3, 4, 5])
    assert fit[:2] == (-1, 5)
    assert "no peak" in fit.caveat


def test_the_penalty_can_hold_the_shape_at_zero():
    y = mid_quantiles(0.04, 60)
    assert fit_excesses(y).shape > 0
    assert fit_excesses(y, "mple")[:2] == pytest.approx((0, y.mean()))


@pytest.mark.parametrize("estimator", ["moments", "pwmu", "pwmb"])
def test_moment_rules_refuse_a_tail_without_a_mean(estimator):
    with pytest.raises(FitError, match="Valid only for shapes below"):
        fit_excesses(mid_quantiles(1.5, 500), estimator)


def test_moments_are_flagged_for_a_tail_without_a_variance():
    assert "understates" in fit_excesses(mid_quantiles(0.7, 500), "moments").caveat


def test_a_tail_that_ends_below_the_largest_loss_is_refused():
    with pytest.raises(FitError, match="ends below the largest loss"):
        fit_excesses([*mid_quantiles(-0.5, 50), 100], "pickands")


@pytest.mark.parametrize(
    ("excesses", "message"),
    [
        ([1, 2], "needs 5 losses"),
        ([4] * 30, "tied"),
        ([0, 1, 2, 3, 4], "above zero"),
        ([1, 2, 3, 4, np.nan], "finite"),
    ],
)
def test_unusable_excesses_get_a_reason(excesses, message):
    with pytest.raises(FitError, match=message):
        fit_excesses(excesses)


def test_an_unknown_estimator_lists_the_known_ones():
    with pytest.raises(InputError, match="pwmu"):
        fit_excesses([1, 2, 3, 4, 9], "hill")


@given(st.lists(st.floats(1e-9, 1e12), min_size=5, max_size=40), st.sampled_from(list(ESTIMATORS)))
def test_any_fit_makes_every_excess_possible(excesses, estimator):
    try:
        shape, scale, _ = fit_excesses(excesses, estimator)
    except FitError:
        return
    assert shape >= -1
    assert 1 + shape * max(excesses) / scale > -1e-8

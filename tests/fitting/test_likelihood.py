import contextlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from opcap import severity as s
from opcap.core.errors import FitError, InputError
from opcap.fitting.parts import FitSpecification
from opcap.fitting.preparation import observe
from opcap.severity.registry import FAMILIES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRUTHS = [
    s.Lognormal(8, 1.5),
    s.Loglogistic(1.7, 3000),
    s.Burr(1.5, 0.8, 3000),
    s.Dagum(2, 0.6, 3000),
    s.BetaPrime(2, 2.5, 3000),
    s.Weibull(0.7, 3000),
    s.Gamma(1.8, 3000),
    s.Exponential(3000),
    s.InverseGaussian(5000, 2000),
    s.Pareto(1.6, 3000),
    s.GeneralizedPareto(0.4, 3000, 500),
]


def fit(sample, *families, maximum=None):
    return FitSpecification(families).fit(observe(sample, maximum))


def test_every_registered_family_has_a_known_truth_here():
    assert {truth.family for truth in TRUTHS} == set(FAMILIES)


@pytest.mark.parametrize("truth", TRUTHS, ids=lambda truth: truth.family)
def test_each_family_is_recovered_when_truncated_on_both_sides(truth, book, mid_quantiles):
    amounts = mid_quantiles(s.truncate(truth, 500, 40_000), 5000)
    part = fit(book(amounts, 500), truth.family, maximum=40_000)
    assert part.severity.values == pytest.approx(truth.values, rel=2e-3)
    assert not part.boundary


@pytest.mark.parametrize("family", ["lognormal", "loglogistic", "burr", "pareto"])
def test_danish_fits_match_the_reference(family, danish, reference_fits):
    expected = reference_fits["danish_fire"]["truncated_at_1"][family]
    part = fit(danish, family)
    assert part.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-3)
    assert part.model.logpdf(danish.amounts).sum() == pytest.approx(expected["log_likelihood"], abs=1e-3)
    for name, value in part.severity.to_dict().items():
        assert name == "family" or value == pytest.approx(expected[name], rel=1e-4)
    assert not part.boundary


@pytest.mark.parametrize("family", ["dagum", "beta_prime"])
def test_danish_boundary_fits_are_reached_and_flagged(family, danish, reference_fits):
    part = fit(danish, family)
    assert (
        part.log_likelihood > reference_fits["danish_fire"]["truncated_at_1"][family]["log_likelihood"] - 0.01
    )
    assert part.boundary


@pytest.mark.parametrize("variant", ["constant", "polynomial"])
def test_danish_letter_values_match_the_reference(variant, danish, reference_fits):
    expected = reference_fits["danish_fire"]["g_and_h"]["letter_values"][variant]
    part = FitSpecification(("g_and_h",), is_polynomial=variant == "polynomial").fit(observe(danish))
    assert part.severity.to_dict() == pytest.approx({"family": "g_and_h", **expected}, abs=1e-5)


def test_the_threshold_is_not_ignored(book, mid_quantiles):
    amounts = mid_quantiles(s.truncate(s.Lognormal(10, 2), 20_000), 2000)
    assert fit(book(amounts, 20_000), "lognormal").severity.values == pytest.approx((10, 2), abs=0.02)
    assert fit(book(amounts, 0), "lognormal").severity.values == pytest.approx((11.5, 1.2), abs=0.05)


def test_a_likelihood_without_a_maximum_is_flagged(book):
    assert fit(book([21, 22, 23, 25, 30, 2000], 20), "lognormal").boundary


def test_a_pareto_shape_stays_above_minus_one_and_is_flagged(book):
    part = fit(book([11.1, 12.3, 13.05, 14.27, 15.0001], 10), "generalized_pareto")
    assert part.severity.shape >= -1
    assert part.boundary == ("shape",)


@given(st.integers(-8, 12))
@settings(max_examples=8)
def test_the_currency_unit_changes_no_shape(book, mid_quantiles, power):
    amounts = mid_quantiles(s.Burr(1.5, 0.8, 1), 200)
    plain, scaled = (fit(book(amounts * unit, 0), "burr").severity for unit in (1, 10.0**power))
    assert (scaled.c, scaled.k, scaled.scale / 10.0**power) == pytest.approx(plain.values, rel=1e-6)
    assert (plain.c, plain.k) == pytest.approx((1.5, 0.8), rel=0.02)


def test_binning_loses_nothing_on_a_large_book(book):
    amounts = np.random.default_rng(1).lognormal(7, 2.3, 200_000)
    part, logs = fit(book(amounts, 0), "lognormal"), np.log(amounts)
    assert part.severity.values == pytest.approx((logs.mean(), logs.std()), rel=1e-7)
    burr = fit(book(amounts, 0), "burr")
    assert burr.log_likelihood == pytest.approx(burr.model.logpdf(amounts).sum(), abs=0.01)


def test_whole_weights_act_as_repeated_losses(book):
    rng = np.random.default_rng(2)
    amounts, weights = 50 + rng.lognormal(5, 1, 300), rng.integers(0, 4, 300)
    weighted = fit(book(amounts, 50, weights=weights * 0.37), "loglogistic")
    repeated = fit(book(np.repeat(amounts, weights), 50), "loglogistic")
    assert weighted.severity.values == pytest.approx(repeated.severity.values, rel=1e-5)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [0, 2, 1, 3, 4], [0, 1, 3, 2, 4], [4, 3, 2, 1, 0]])
def test_losses_are_seen_in_one_order_also_when_they_come_sorted_by_amount_alone(book, order):
    amounts, booked, weights = np.array([[1, 5, 5, 5, 9], [1, 4, 6, 6, 9], [1, 4, 2, 3, 1]], float)[:, order]
    seen = observe(book(amounts, booked_amounts=booked, weights=weights))
    assert seen.amounts.tolist() == [1, 5, 5, 5, 9]
    assert seen.weights / seen.weights[0] == pytest.approx([1, 4, 2, 3, 1])


def test_a_smallest_loss_that_sets_the_threshold_causes_no_bias(book):
    # Given the smallest, the excesses of the other n − 1 have the true mean; counting all n is 1/n too low.
    amounts = 100 + np.random.default_rng(3).exponential(10, 20)
    assert fit(book(amounts), "exponential").severity.scale == pytest.approx(
        (amounts - amounts.min()).sum() / 19
    )


@pytest.mark.parametrize("second", [s.Loglogistic(1.6, 9000), s.Weibull(0.8, 20_000), s.Gamma(2, 9000)])
def test_a_truncated_mixture_of_unlike_families_is_recovered(second, book, mid_quantiles):
    truth = s.Mixture([0.7, 0.3], [s.Lognormal(6, 0.9), second])
    part = fit(book(mid_quantiles(s.truncate(truth, 150), 20_000), 150), "lognormal", second.family)
    assert part.severity.weights == pytest.approx(truth.weights, abs=0.005)
    assert part.severity.components[1].values == pytest.approx(second.values, rel=0.01)


def test_a_mixture_does_not_collapse_onto_a_repeated_amount(book):
    amounts = np.random.default_rng(4).lognormal(8, 1.5, 2000)
    amounts[:600] = 4000
    try:
        components = fit(book(amounts), "lognormal", "lognormal").severity.components
    except FitError as error:
        assert "repeated amount" in str(error)
    else:
        assert min(component.sigma for component in components) > 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_mixture_does_not_collapse_onto_a_binned_point(seed, book):
    sample = book(np.random.default_rng(seed).lognormal(8, 2, 300_000), 0)
    seen = observe(sample)
    for second in ("lognormal", "loglogistic", "weibull"):
        with contextlib.suppress(FitError):
            part = FitSpecification(("lognormal", second)).fit(seen)
            assert part.log_likelihood == pytest.approx(part.model.logpdf(sample.amounts).sum(), abs=0.05)


def test_two_narrow_but_real_components_are_kept(book):
    rng = np.random.default_rng(5)
    part = fit(
        book(np.append(rng.lognormal(2, 0.1, 300), rng.lognormal(12, 0.1, 300)), 0), "lognormal", "lognormal"
    )
    assert sorted(each.mu for each in part.severity.components) == pytest.approx([2, 12], abs=0.03)


def test_rounded_amounts_are_fitted_as_intervals(book):
    amounts = np.round(np.random.default_rng(6).lognormal(6, 1, 5000), -2)
    amounts = amounts[amounts > 0]

    def deviance(at):
        law = stats.lognorm(at[1], scale=np.exp(at[0]))
        return -np.log((law.sf(amounts - 50) - law.sf(amounts + 50)) / law.sf(50)).sum()

    exact = optimize.minimize(deviance, [6, 1], method="Nelder-Mead").x
    part = fit(book(amounts), "lognormal")
    assert part.severity.values == pytest.approx(exact, abs=2e-4)
    assert part.model.support()[0] == pytest.approx(50)


@pytest.mark.parametrize(("cut_at", "is_stated"), [(1000, True), (950, True), (1000, False), (950, False)])
def test_the_threshold_may_come_before_or_after_the_rounding(cut_at, is_stated, book):
    amounts = np.round(s.truncate(s.Lognormal(7, 1.2), cut_at).sample(20_000, np.random.default_rng(7)), -2)
    assert observe(book(amounts, 1000 if is_stated else None)).lower == pytest.approx(cut_at)


def test_rounding_is_seen_through_the_price_adjustment(book):
    rng = np.random.default_rng(8)
    factors = 1.003 ** rng.integers(0, 100, 100_000)
    booked = np.round(rng.lognormal(6.5, 1.3, 100_000) / factors, -2)
    sample = book(booked * factors, 300 * factors.max(), booked_amounts=booked)
    part = fit(sample.take(sample.amounts >= sample.collection_threshold), "lognormal")
    assert part.observations.rounding.unit == 100
    assert part.severity.values == pytest.approx((6.5, 1.3), abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"amounts": np.array([1, 2, np.nan])}, "finite amount above zero"),
        ({"weights": np.array([1, -1, 1])}, "weight"),
        ({"collection_threshold": 2}, "below the collection threshold"),
        ({"amounts": np.array([1, 2, 300])}, "maximum_loss is 100.00, but a loss of 300.00"),
    ],
)
def test_unusable_losses_are_refused(change, message, book):
    with pytest.raises(InputError, match=message):
        observe(replace(book([1, 2, 3]), **change), 100)


@pytest.mark.parametrize("seed", range(10))
def test_g_and_h_fits_lognormal_losses_whichever_side_of_zero_its_h_falls(book, seed):
    amounts = np.random.default_rng(seed).lognormal(9, 1.2, 700)
    part = FitSpecification(("g_and_h",)).fit(observe(book(amounts)))
    assert part.severity.g == pytest.approx(1.2, abs=0.2)
    assert 0 < part.severity.cdf(amounts.min()) < 0.05

import json
import pickle
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from opcap import severity as s

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def normal_above(z):
    return mp.erfc(z / mp.sqrt(2)) / 2


def inverse_gaussian_above(x, mean=20, shape=5):
    root = mp.sqrt(shape / x)
    return normal_above(root * (x / mean - 1)) - mp.exp(mp.mpf(2) * shape / mean) * normal_above(
        root * (x / mean + 1)
    )


def beta_prime_above(x):
    return mp.betainc(3.5, 2, 0, 4 / (4 + x), regularized=True)


# Each family beside SciPy's, and its survival function in arbitrary precision.
FAMILIES = [
    (s.Lognormal(1, 2), stats.lognorm(2, scale=np.e), lambda x: normal_above((mp.log(x) - 1) / 2)),
    (s.Loglogistic(2, 3), stats.fisk(2, scale=3), lambda x: 1 / (1 + (x / 3) ** 2)),
    (s.Burr(1.5, 2, 3), stats.burr12(1.5, 2, scale=3), lambda x: (1 + (x / 3) ** 1.5) ** -2),
    (s.Dagum(2.5, 0.5, 3), stats.burr(2.5, 0.5, scale=3), lambda x: 1 - (1 + (x / 3) ** -2.5) ** -0.5),
    (s.BetaPrime(2, 3.5, 4), stats.betaprime(2, 3.5, scale=4), beta_prime_above),
    (s.Weibull(0.5, 3), stats.weibull_min(0.5, scale=3), lambda x: mp.exp(-mp.sqrt(x / 3))),
    (s.Gamma(0.5, 3), stats.gamma(0.5, scale=3), lambda x: mp.gammainc(0.5, x / 3, regularized=True)),
    (s.Exponential(3), stats.expon(scale=3), lambda x: mp.exp(-x / 3)),
    (s.InverseGaussian(20, 5), stats.invgauss(4, scale=5), inverse_gaussian_above),
    (s.Pareto(2.5, 3), stats.lomax(2.5, scale=3), lambda x: (1 + x / 3) ** -2.5),
    (s.GeneralizedPareto(0.25, 3, 2), stats.genpareto(0.25, 2, 3), lambda x: (1 + (x - 2) / 12) ** -4),
    (s.GeneralizedPareto(0, 3, 2), stats.expon(2, 3), lambda x: mp.exp(-(x - 2) / 3)),
]
MIXTURE = s.Mixture([0.4, 0.6], [s.Lognormal(0, 0.5), s.Loglogistic(2.5, 20)])
CONTINUOUS = [
    *(ours for ours, _, _ in FAMILIES),
    s.GAndH(1.78, 1.02, 1.5, 0.1),
    s.GAndH(3, 1, 0, 0.2),
    MIXTURE,
    s.Mixture([0.4, 0.6], [s.Gamma(2, 1), s.GeneralizedPareto(0.3, 2, 5)]),
    s.truncate(MIXTURE, 2),
    s.truncate(s.Lognormal(-40, 5), 1),
    s.Spliced(10, 0.1, s.truncate(s.Lognormal(1, 1), 0.5), s.Weibull(0.6, 4)),
]
BOUNDED = [
    s.GeneralizedPareto(-0.4, 3, 1),
    s.truncate(s.Pareto(0.8, 1000), 0, 1e8),
    s.truncate(s.Lognormal(30, 3), 1, 50),
    s.truncate(s.GAndH(1.78, 1.02, 1.34, 0.057, 0.034), 1, 500),
]
WITH_ATOMS = [
    s.Empirical([3, 1, 3, 10], [1, 2, 1, 4]),
    s.Spliced(10, 0.2, s.Empirical([1, 5, 10]), s.GeneralizedPareto(0.5, 4, 10)),
    s.Mixture([0.3, 0.7], [s.Empirical([2, 4]), s.Lognormal(1, 1)]),
]


def name(case):
    return getattr(case, "family", "")


@pytest.mark.parametrize(("ours", "scipys", "_"), FAMILIES, ids=name)
def test_family_matches_scipy_in_the_body(ours, scipys, _):
    p = np.linspace(0.01, 0.99, 25)
    x = scipys.ppf(p)
    np.testing.assert_allclose(ours.ppf(p), x, rtol=1e-9)
    np.testing.assert_allclose(ours.cdf(x), p, rtol=1e-9)
    np.testing.assert_allclose(ours.logpdf(x), scipys.logpdf(x), rtol=1e-10)
    assert ours.mean() == pytest.approx(scipys.mean(), rel=1e-13)


@pytest.mark.parametrize(("ours", "_", "exact"), FAMILIES, ids=name)
@pytest.mark.parametrize("q", [1e-3, 1e-9, 1e-15, 1e-30])
def test_far_tail_matches_arbitrary_precision(ours, _, exact, q):
    x = float(ours.isf(q))
    with mp.workdps(80):
        truth = float(exact(mp.mpf(x)))
    assert truth == pytest.approx(q, rel=1e-11, abs=0)
    assert ours.sf(x) == pytest.approx(truth, rel=1e-11, abs=0)


def test_loglogistic_survival_does_not_underflow():
    assert s.Loglogistic(2, 1).sf(1e8) == pytest.approx(1e-16, rel=1e-14, abs=0)


@pytest.mark.parametrize("severity", CONTINUOUS, ids=name)
def test_survival_inverts_down_to_1e_minus_15(severity):
    q = 10.0 ** -np.linspace(0.01, 15, 60)
    np.testing.assert_allclose(severity.sf(severity.isf(q)), q, rtol=1e-11)


@pytest.mark.parametrize("severity", CONTINUOUS + BOUNDED, ids=name)
def test_density_and_means_agree_with_quadrature(severity):
    q = np.concatenate([[0.9, 0.5], 10.0 ** -np.arange(1, 7 if severity in BOUNDED else 40)])
    edges = np.union1d(severity.isf(q), severity.knots())
    edges = edges[edges >= severity.isf(q)[0]]

    def integral(function, ends):
        return sum(integrate.fixed_quad(function, low, high, n=60)[0] for low, high in pairwise(ends))

    assert integral(lambda x: np.exp(severity.logpdf(x)), edges) == pytest.approx(0.9, rel=1e-6)
    assert severity.stop_loss(edges[0]) == pytest.approx(integral(severity.sf, edges), rel=1e-8)
    head = integrate.quad(severity.sf, severity.support()[0], edges[0])[0] + severity.support()[0]
    assert severity.mean() == pytest.approx(head + integral(severity.sf, edges), rel=1e-8)


@pytest.mark.parametrize("severity", CONTINUOUS + BOUNDED + WITH_ATOMS, ids=name)
def test_ends_shapes_and_copies(severity):
    start, end = severity.support()
    np.testing.assert_allclose(severity.cdf([-1, 0, np.inf]), [0, 0, 1], atol=1e-15)
    np.testing.assert_allclose(severity.sf([-1, 0, np.inf]), [1, 1, 0], atol=1e-15)
    np.testing.assert_allclose(severity.ppf([0, 1]), [start, end], atol=1e-9)
    np.testing.assert_allclose(severity.isf([1, 0]), [start, end], atol=1e-9)
    assert np.all(severity.logpdf([-1, np.inf]) == -np.inf)
    for function in (severity.logpdf, severity.cdf, severity.sf, severity.ppf, severity.isf):
        assert [np.shape(function(np.full(shape, 0.3))) for shape in [(), (0,), (2, 3)]] == [(), (0,), (2, 3)]
    assert s.severity_from_dict(json.loads(json.dumps(severity.to_dict(), allow_nan=False))) == severity
    assert pickle.loads(pickle.dumps(severity)) == severity


@pytest.mark.parametrize("severity", CONTINUOUS + BOUNDED, ids=name)
def test_draws_follow_the_distribution(severity):
    assert stats.kstest(severity.sample(4000, np.random.default_rng(1)), severity.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "severity",
    [
        s.Loglogistic(0.8, 1),
        s.Burr(1.5, 0.6, 1),
        s.Burr(2, 0.5, 1),
        s.Dagum(1, 3, 1),
        s.BetaPrime(2, 1, 1),
        s.Pareto(1, 1),
        s.GeneralizedPareto(1, 1),
        s.GAndH(1, 1, 1, 1),
        s.GAndH(1.78, 1.02, 1.34, 0.057, 0.034),
        s.Mixture([0.99, 0.01], [s.Lognormal(0, 1), s.Pareto(0.9, 1)]),
        s.Spliced(5, 0.1, s.Lognormal(0, 1), s.Pareto(0.9, 1)),
    ],
    ids=name,
)
def test_a_mean_that_does_not_exist_is_infinite_until_capped(severity):
    assert severity.mean() == severity.stop_loss(10.0) == np.inf
    assert 0 < s.truncate(severity, upper=1e6).mean() < 1e6


def test_capped_pareto_mean_matches_its_closed_form():
    cap, shape = 1e5, 0.8
    beyond = (1 + cap) ** -shape
    exact = (((1 + cap) ** (1 - shape) - 1) / (1 - shape) - cap * beyond) / (1 - beyond)
    assert s.truncate(s.Pareto(shape, 1), upper=cap).mean() == pytest.approx(exact, rel=1e-13)


def test_burr_near_its_pareto_limit_keeps_its_mean_excess():
    assert s.Burr(200, 0.01, 1).stop_loss(1e4) == pytest.approx(1e-4, rel=1e-10)


def test_g_and_h_reproduces_the_published_quantiles(reference_fits):
    published = reference_fits["danish_fire"]["g_and_h"]["published"]
    severity = s.GAndH(*(published[key] for key in ("a", "b", "g", "h", "g2")))
    for level, quantile in published["quantiles"].items():
        assert severity.ppf(float(level)) == pytest.approx(quantile, rel=1e-3)


def test_atoms_are_hit_exactly():
    empirical, spliced, mixed = WITH_ATOMS
    assert empirical.ppf([0.25, 0.26, 0.5, 0.51]).tolist() == [1, 3, 3, 10]
    assert empirical.isf([0.75, 0.74, 0.5, 0.49]).tolist() == [1, 3, 3, 10]
    assert spliced.isf(0.2) == 10
    assert spliced.mean() == pytest.approx(0.8 * 16 / 3 + 0.2 * 18)
    assert mixed.ppf(mixed.cdf(2) - 0.05) == 2
    assert s.truncate(mixed, 2).atoms()[1][0] == pytest.approx(
        0.15 / (0.3 + 0.7 * stats.norm.sf(np.log(2) - 1))
    )


@given(st.lists(st.floats(0.01, 1e9), min_size=1, max_size=80))
def test_condensing_keeps_the_mean_and_the_largest_loss(values):
    condensed = s.Empirical(values).condensed(10)
    assert len(condensed.values) <= 10
    assert condensed.mean() == pytest.approx(np.mean(values), rel=1e-12)
    assert condensed.support()[1] == pytest.approx(max(values), rel=1e-15)

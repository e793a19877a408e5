"""Spans of quarters against closed forms and against a simulation that draws every loss."""

import datetime as dt
import math

import numpy as np
import pytest
from scipy import stats

from opcap.aggregate.model import Model
from opcap.capital.year import PartLoss, Stream, Year
from opcap.core.parallel import in_sequence
from opcap.core.scope import Scope
from opcap.forward.insurance import Simulation
from opcap.forward.policy_file import Policy
from opcap.forward.projection.paths import quarter_ends
from opcap.forward.projection.spans import SpanCalculator, span_of
from opcap.frequency import NegativeBinomial, Poisson
from opcap.severity import Exponential, Lognormal, Pareto
from tests.forward.conftest import BASE

EVERYTHING = Scope().covers
A, B = Scope("A", "Fraud"), Scope("B", "Conduct")
#: By part: losses a year, μ and σ.
PARTS = {A: (12, 10, 1.0), B: (3, 11, 1.6)}
TWO_PARTS = Year(
    (Stream(Poisson(15), tuple(PartLoss(x, n, Lognormal(mu, sigma)) for x, (n, mu, sigma) in PARTS.items())),)
)
#: Six quarters, each with the two multipliers of A and of B.
PATH = [((1.0, 1.0), (1.0, 1.0)), ((2.0, 1.0), (1.0, 3.0)), ((2.0, 1.5), (0.0, 1.0))] * 2


def calculator_of(year, *policies):
    return SpanCalculator(year, policies, dt.date(2024, 12, 31), Simulation(30_000, 0, in_sequence))


def unit_exponentials(frequency):
    return calculator_of(Year.of(Model(frequency, Exponential(1.0))))


def chance_above(amount, counts):
    """A sum of n unit exponentials is gamma."""
    n = np.arange(1, 400)
    return counts.pmf(n) @ stats.gamma.sf(amount, n)


def drawn(policies, parts=(A, B), years=200_000):
    """The gross and the net total of PATH, with yearly terms that renew after four quarters."""
    rng, gross, claims = np.random.default_rng(5), np.zeros(years), np.zeros((len(policies), 2, years))
    for quarter, factors in enumerate(PATH):
        for (scope, (rate, mu, sigma)), (a, b) in zip(PARTS.items(), factors, strict=True):
            owner = np.repeat(np.arange(years), rng.poisson(a * rate / 4 * (scope in parts), years))
            losses = b * rng.lognormal(mu, sigma, len(owner))
            gross += np.bincount(owner, losses, years)
            left = losses
            for at, each in enumerate(policies):
                claim = np.minimum(
                    np.clip(losses - each.deductible, 0, each.limit) * each.covers(scope), left
                )
                claims[at, quarter // 4] += np.bincount(owner, claim, years)
                left = left - claim
    paid = (
        np.clip(own - each.aggregate_deductible, 0, each.aggregate_limit).sum(axis=0)
        for own, each in zip(claims, policies, strict=True)
    )
    return gross, gross - sum(paid)


def of_path(calculator, is_kept=EVERYTHING):
    return calculator.figures([span_of(PATH[:4]), span_of(PATH[4:])], is_kept, [0.5, 0.9])


def assert_like(figures, totals, tolerance):
    assert [figures.mean, figures.median, figures.p90] == pytest.approx(
        [totals.mean(), *np.quantile(totals, [0.5, 0.9])], rel=tolerance
    )


def test_nine_quarters_have_the_reference_figures(expected):
    calculator = calculator_of(Year.of(Model.from_dict(BASE)))
    found = calculator.figures([calculator.unchanged(2.25)], EVERYTHING, [0.93])
    assert {"mean": found.mean, "quantile": found.percentiles[0.93]} == expected("nine quarters")


@pytest.mark.parametrize(
    ("frequency", "counts"),
    [(Poisson(20), stats.poisson(25)), (NegativeBinomial(4, 1 / 6), stats.nbinom(5, 1 / 6))],
)
def test_the_rate_of_a_span_is_the_sum_of_its_quarters(frequency, counts):
    span = span_of([((1.0, 2.0),), ((4.0, 2.0),)])
    found = unit_exponentials(frequency).figures([span], EVERYTHING, [0.5, 0.9])
    assert found.mean == pytest.approx(50)
    assert [chance_above(x / 2, counts) for x in (found.median, found.p90)] == pytest.approx([0.5, 0.1], 5e-3)


def test_parts_that_are_shocked_differently_match_a_simulation():
    calculator = calculator_of(TWO_PARTS)
    assert_like(of_path(calculator), drawn([])[0], 0.01)
    assert_like(of_path(calculator, B.covers), drawn([], [B])[0], 0.02)


@pytest.mark.parametrize(
    "policies",
    [
        [Policy("per loss", (B,), 100_000, 1e6)],
        [Policy("yearly", (B,), 50_000, None, 100_000, 400_000)],
        [Policy("yearly, on both", (Scope(),), 20_000, 1e6, 0, 300_000)],
        [Policy("one", (B,), 0, 200_000), Policy("and an overlapping one", (Scope(),), 50_000, 500_000)],
    ],
    ids=lambda policies: policies[-1].name,
)
def test_losses_after_insurance_match_a_simulation(policies):
    found, (gross, net) = of_path(calculator_of(TWO_PARTS, *policies)), drawn(policies)
    assert not found.is_approximate
    assert_like(found.before_insurance, gross, 0.01)
    assert_like(found, net, 0.02)


def test_parts_that_share_yearly_terms_add_up_in_the_mean_and_are_marked():
    calculator = calculator_of(TWO_PARTS, Policy("shared", (Scope(),), 20_000, 1e6, 0, 300_000))
    parts = [of_path(calculator, scope.covers) for scope in PARTS]
    assert all(each.is_approximate for each in parts)
    assert sum(each.mean for each in parts) == pytest.approx(of_path(calculator).mean)


def test_a_rare_part_has_a_median_of_zero_and_an_empty_one_no_losses():
    calculator = unit_exponentials(Poisson(1))
    quarter = calculator.figures([calculator.unchanged(0.25)], EVERYTHING, [0.5, 0.9])
    assert (quarter.median, chance_above(quarter.p90, stats.poisson(0.25))) == (0, pytest.approx(0.1, 5e-3))
    stopped = span_of([calculator.factors(lambda _: (1.0, 0.0))])
    for span, is_kept in ((calculator.unchanged(), A.covers), (stopped, EVERYTHING)):
        assert calculator.figures([span], is_kept, [0.9]).to_dict() == {"mean": 0, "p90": 0}
        assert calculator.chances_above(span, is_kept, 1.0) == (0, 0)


def test_an_infinite_mean_leaves_the_percentiles_also_under_a_policy():
    year = Year.of(Model(Poisson(5), Pareto(0.8, 1000.0)))
    calculator = calculator_of(year, Policy("capped", deductible=1e4, aggregate_limit=1e5))
    found = calculator.figures([calculator.unchanged()], EVERYTHING, [0.5, 0.9])
    assert found.to_dict()["mean"] is None
    assert 0 < found.median < found.p90 < found.before_insurance.p90 < math.inf


@pytest.mark.parametrize("amount", [0.0, 2.0, 8.0, 25.0])
def test_the_chance_of_exceeding_an_amount_is_the_closed_form(amount):
    calculator = unit_exponentials(Poisson(8))
    found, _ = calculator.chances_above(calculator.unchanged(0.5), EVERYTHING, amount)
    assert found == pytest.approx(chance_above(amount, stats.poisson(4)), rel=0.02)


@pytest.mark.parametrize(("amount", "single"), [(1e4, 4.0), (7.0, 3.0), (3.0, 7.0)])
def test_a_single_loss_limit_adds_its_chance_once(amount, single):
    rng, calculator = np.random.default_rng(2), unit_exponentials(NegativeBinomial(2, 1 / 3))
    owner = np.repeat(np.arange(200_000), rng.negative_binomial(2, 1 / 3, 200_000))
    losses = rng.exponential(size=len(owner))
    totals, large = (np.bincount(owner, each, 200_000) for each in (losses, losses > single))
    found, _ = calculator.chances_above(calculator.unchanged(), EVERYTHING, amount, single)
    assert found == pytest.approx(np.mean((totals > amount) | (large > 0)), abs=0.004)


@pytest.mark.parametrize(
    ("as_of", "ends"),
    [
        ("2024-12-31", ["2025-03-31", "2025-06-30"]),
        ("2023-11-30", ["2024-02-29", "2024-05-31"]),
        ("2024-02-15", ["2024-05-15", "2024-08-15"]),
    ],
)
def test_quarters_follow_the_as_of_date(as_of, ends):
    assert list(map(str, quarter_ends(dt.date.fromisoformat(as_of), 2))) == ends

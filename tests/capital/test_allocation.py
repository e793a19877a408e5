import datetime as dt
import json
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from opcap.aggregate import quantile, yearly_loss
from opcap.aggregate.model import Model
from opcap.capital import CapitalSettings, CellModels, MeasureSettings, allocate, measure_entity
from opcap.capital.correlation import cell_correlation
from opcap.capital.sharing import share
from opcap.core.jsonable import to_jsonable
from opcap.core.parallel import in_sequence
from opcap.core.sample import Cell, LossSample
from opcap.frequency import Binomial, Poisson, select_frequency
from opcap.severity.empirical import Empirical
from opcap.severity.mixture import Mixture
from opcap.severity.registry import severity_from_dict

START, END = dt.date(2014, 1, 1), dt.date(2023, 12, 31)
SHARED = ("capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss")


def lognormal(mu, sigma):
    return severity_from_dict({"family": "lognormal", "mu": mu, "sigma": sigma})


def observed(model, seed, events=None):
    """Ten years of the model; under 25 events the cell stays empirical."""
    rng = np.random.default_rng(seed)
    events = events or round(10 * model.frequency.yearly_mean)
    sample = LossSample(
        np.datetime64(START) + rng.integers(0, 3652, events), model.severity.sample(events, rng), START, END
    )
    empirical = Model(select_frequency(sample).empirical, Empirical(sample.amounts))
    return CellModels(sample, model if events >= 25 else empirical, empirical)


def named(cells):
    return {Cell(f"line {at // 10:02}", f"type {at % 10}"): cell for at, cell in enumerate(cells)}


@cache
def entity_of(model, years=200_000):
    return measure_entity(model, Model(Poisson(1), Empirical([1e-9])), MeasureSettings(simulations=years))


MODELS = [
    Model(Poisson(40), lognormal(0, 1.5)),
    Model(Poisson(10), lognormal(1, 1.6)),
    Model(Poisson(3), lognormal(0, 2)),
]
POOLED = Model(Poisson(53), Mixture([40 / 53, 10 / 53, 3 / 53], [each.severity for each in MODELS]))
CELLS = named(observed(model, seed) for seed, model in enumerate(MODELS))


def run(cells=CELLS, model=POOLED, years=200_000, **stated):
    allocation = allocate(entity_of(model, years), cells, CapitalSettings(**stated))
    for name in SHARED:
        total, parts = getattr(allocation.measures, name), [getattr(cell, name) for cell in allocation.cells]
        if 0 <= total < math.inf:
            assert sum(parts) == sum(reversed(parts)) == total
            assert min(parts) >= 0
            for rows in (allocation.by_business_line, allocation.by_event_type):
                assert sum(getattr(row, name) for row in rows) == total
    json.dumps(to_jsonable(allocation), allow_nan=False)
    return allocation


def under(allocation, dependence):
    return next(each.measures for each in allocation.diversified if each.dependence == dependence)


def test_top_down_shares_follow_each_cells_empirical_measure():
    allocation = run()
    assert allocation.measures.capital_at_risk == pytest.approx(quantile(POOLED, 0.999), rel=1e-4)
    for name, level in (("capital_at_risk", 0.999), ("risk_appetite", 0.95)):
        own = np.array([quantile(cell.empirical, level) for cell in CELLS.values()])
        expected = own / own.sum() * getattr(allocation.measures, name)
        assert [getattr(cell, name) for cell in allocation.cells] == pytest.approx(expected, rel=1e-3)
    totals = np.array([cell.sample.amounts.sum() for cell in CELLS.values()])
    assert [each.share for each in allocation.ranking] == pytest.approx(
        np.sort(totals / totals.sum())[::-1], abs=0.003
    )
    for cell in allocation.cells:
        assert cell.unexpected_loss == pytest.approx(cell.capital_at_risk - cell.expected_loss, rel=1e-12)


def test_independent_poisson_cells_equal_the_pooled_model():
    allocation = run(figure="diversified", copula="independent")
    found, pooled = allocation.measures, allocation.top_down
    assert (
        abs(found.capital_at_risk - pooled.capital_at_risk)
        < 1.5 * found.capital_error
        < 0.015 * pooled.capital_at_risk
    )
    assert (found.risk_appetite, found.expected_shortfall) == pytest.approx(
        (pooled.risk_appetite, pooled.expected_shortfall), rel=0.01
    )
    assert found.expected_loss == pytest.approx(pooled.expected_loss, rel=1e-12)


@pytest.mark.parametrize("correlation", [0.9999, 1])
def test_perfect_dependence_equals_the_sum(correlation):
    allocation, alone = (
        run(years=1_000_000, correlation=correlation),
        [yearly_loss(model).at(0.999) for model in MODELS],
    )
    total = sum(each.value for each in alone)
    assert allocation.bottom_up.capital_at_risk == pytest.approx(total, rel=1e-4)
    for dependence in ("gaussian", "student-t"):
        found = under(allocation, dependence)
        assert abs(found.capital_at_risk - total) <= 1.5 * found.capital_error < 0.025 * total
    shortfalls = np.array([each.expected_shortfall for each in alone])
    assert [cell.euler_capital / total for cell in allocation.cells] == pytest.approx(
        shortfalls / shortfalls.sum(), rel=0.03
    )


@pytest.mark.parametrize("dependence", ["gaussian", "student-t"])
def test_copulas_and_euler_shares_match_a_plain_simulation(dependence):
    sigmas, rng, years = np.array([0.3, 0.5, 0.7]), np.random.default_rng(0), 1_500_000
    scores = 0.4**0.5 * rng.normal(size=(years, 1)) + 0.6**0.5 * rng.normal(size=(years, 3))
    if dependence == "student-t":
        grid = np.sinh(np.linspace(-5.5, 5.5, 4001))
        scores = np.interp(
            scores / np.sqrt(rng.chisquare(4, (years, 1)) / 4), grid, stats.norm.ppf(stats.t.cdf(grid, 4))
        )
    losses = np.exp(sigmas * scores)
    capital = np.quantile(losses.sum(axis=1), 0.999)
    tail = losses[losses.sum(axis=1) > capital].mean(axis=0)

    cells = named(observed(Model(Binomial(1, 1.0), lognormal(0, sigma)), 0, 30) for sigma in sigmas)
    allocation = run(cells, figure="diversified", copula=dependence, correlation=0.4)
    assert allocation.measures.capital_at_risk == pytest.approx(capital, rel=0.015)
    assert allocation.measures.expected_shortfall == pytest.approx(tail.sum(), rel=0.02)
    assert [cell.share for cell in allocation.cells] == pytest.approx(tail / tail.sum(), abs=0.01)


@pytest.mark.parametrize("figure", ["top-down", "sum", "diversified"])
@pytest.mark.parametrize("method", [None, "top-down", "stand-alone", "euler"])
def test_every_figure_can_be_shared_in_every_way(figure, method):
    allocation = run(years=10_000, figure=figure, allocation=method, share_unexpected_loss=method == "euler")
    figures = {
        "top-down": allocation.top_down,
        "sum": allocation.bottom_up,
        "diversified": under(allocation, "student-t"),
    }
    assert allocation.measures == figures[figure]
    if figure == "sum" and method is None:
        assert [cell.capital_at_risk for cell in allocation.cells] == pytest.approx(
            [quantile(each, 0.999) for each in MODELS], rel=1e-4
        )


def test_unexpected_loss_can_be_shared_directly():
    allocation = run(years=10_000, share_unexpected_loss=True)
    own = np.array([cell.empirical.unexpected_loss for cell in allocation.cells])
    assert [cell.unexpected_loss for cell in allocation.cells] == pytest.approx(
        own / own.sum() * allocation.measures.unexpected_loss
    )


def test_a_steady_cell_among_volatile_ones_keeps_its_expected_loss():
    steady, volatile = Model(Poisson(2000), lognormal(0, 0.3)), Model(Poisson(0.1), Empirical([300.0]))
    pooled = Model(Poisson(2001), Mixture([2000 / 2001, 1 / 2001], [steady.severity, volatile.severity]))
    allocation = run(
        named([observed(steady, 0), *(observed(volatile, seed) for seed in range(10))]), pooled, 10_000
    )
    first = allocation.cells[0]
    assert first.top_down_capital < 0.9 * first.expected_loss
    assert first.capital_at_risk == pytest.approx(max(first.expected_loss, first.risk_appetite), rel=1e-12)
    assert "allocation_floor" in [note.code for note in allocation.notes]


def test_one_cell_has_it_all_and_no_benefit():
    allocation = run(named([observed(POOLED, 0)]), figure="diversified")
    assert allocation.cells[0].capital_at_risk == pytest.approx(allocation.top_down.capital_at_risk, rel=1e-4)
    assert [each.benefit for each in allocation.diversified] == [0, 0, 0]


def test_130_cells_most_with_a_single_loss():
    cells = named([*CELLS.values(), *(observed(MODELS[0], seed, 1 + (seed % 9 == 0)) for seed in range(127))])
    allocation = run(cells, years=10_000)
    assert all(cell.capital_at_risk > 0 for cell in allocation.cells)
    assert [each.rank for each in allocation.ranking] == list(range(1, 131))
    assert allocation.ranking[-1].cumulative_share == pytest.approx(1)
    assert np.linalg.eigvalsh(allocation.correlation.matrix)[0] > 0


def test_a_measure_that_is_zero_in_every_cell_is_shared_by_the_means():
    rare = [Model(Poisson(0.02), Empirical([amount])) for amount in (1.0, 2.0, 5.0)]
    cells = named(CellModels(observed(model, 0, 1).sample, model, model) for model in rare)
    allocation = run(cells, Model(Poisson(0.06), Empirical([1, 2, 5])), 10_000)
    assert [cell.risk_appetite for cell in allocation.cells] == pytest.approx([1 / 8, 2 / 8, 5 / 8])
    assert "allocation_fallback" in [note.code for note in allocation.notes]


@pytest.mark.parametrize("figure", ["top-down", "sum", "diversified"])
def test_infinite_means_keep_the_capital_and_the_ranking(figure):
    wild = Model(Poisson(20), severity_from_dict({"family": "pareto", "shape": 0.6, "scale": 1}))
    cells = named([observed(wild, 0), observed(wild, 1), observed(MODELS[0], 2)])
    allocation = run(cells, Model(Poisson(40), wild.severity), figure=figure, copula="independent")
    assert under(allocation, "independent").capital_at_risk == pytest.approx(
        allocation.top_down.capital_at_risk, rel=0.03
    )
    assert allocation.cells[0].euler_capital == pytest.approx(allocation.cells[1].euler_capital, rel=0.1)
    assert math.isfinite(allocation.cells[2].expected_loss) == (figure != "top-down")
    assert all(math.isfinite(each.expected_loss) for each in allocation.ranking)
    assert {"cell_infinite_mean", "negative_diversification"} <= {note.code for note in allocation.notes}


def test_a_barely_finite_mean_keeps_the_exact_shortfall_and_does_not_take_every_euler_share():
    wild = Model(Poisson(3), severity_from_dict({"family": "pareto", "shape": 1.01, "scale": 0.2}))
    pooled = Model(Poisson(43), Mixture([3 / 43, 40 / 43], [wild.severity, MODELS[0].severity]))
    tame = observed(Model(Poisson(3), lognormal(0, 0.5)), 0)
    allocation = run(named([CellModels(tame.sample, wild, tame.empirical), observed(MODELS[0], 1)]), pooled)
    for dependence in ("independent", "student-t"):
        assert under(allocation, dependence).expected_shortfall == pytest.approx(
            allocation.top_down.expected_shortfall, rel=0.02
        )
    assert allocation.cells[1].euler_capital > allocation.cells[1].stand_alone.expected_loss
    assert {"cell_dominates", "cell_extreme_tail"} <= {note.code for note in allocation.notes}


def test_the_spreading_of_work_and_the_order_of_cells_change_nothing():
    other = allocate(entity_of(POOLED, 200_000), dict(reversed(CELLS.items())), mapper=in_sequence)
    assert to_jsonable(other) == to_jsonable(run())


def monthly(totals):
    months = (np.datetime64("1990-01") + np.arange(len(totals) + 1)).astype("datetime64[D]")
    return LossSample(months[:-1], totals, months[0].item(), months[-1].item() - dt.timedelta(1))


def test_the_correlation_is_recovered_through_heavy_tails():
    truth = np.array([[1, 0.7, 0], [0.7, 1, 0.3], [0, 0.3, 1]])
    scores = np.random.default_rng(0).multivariate_normal(np.zeros(3), truth, 2400)
    found, notes = cell_correlation([monthly(np.exp(3 * each)) for each in scores.T], CapitalSettings())
    assert found.matrix == pytest.approx(truth, abs=0.05)
    assert not notes


def test_more_cells_than_periods_still_give_a_definite_matrix_and_too_few_are_said():
    totals = np.random.default_rng(0).lognormal(size=(40, 12))
    found, _ = cell_correlation([monthly(each) for each in totals], CapitalSettings())
    assert np.linalg.eigvalsh(found.matrix)[0] > 0.1 and found.shrinkage > 0.5
    found, notes = cell_correlation([monthly(each[:4]) for each in totals], CapitalSettings())
    assert (found.mean, [note.code for note in notes]) == (1, ["correlation_assumed"])


@given(
    st.floats(0, 1e18),
    st.lists(st.floats(0, 1e30, allow_subnormal=False), min_size=1, max_size=200).filter(any),
)
def test_shares_add_up_exactly_in_any_order_and_are_never_negative(total, keys):
    parts = share(total, np.array(keys))
    assert sum(parts) == sum(sorted(parts)) == total
    assert parts.min() >= 0
    assert parts == pytest.approx(total * (np.array(keys) / sum(keys)), rel=0, abs=500 * math.ulp(total))

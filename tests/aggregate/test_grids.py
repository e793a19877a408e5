"""FFT and Panjer against reference figures, closed forms and enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

from benchmarks.engine_models import random_model
from opcap.aggregate import quantile, yearly_loss
from opcap.aggregate.fft import FFT, fft_masses
from opcap.aggregate.grid import Grid
from opcap.aggregate.model import Model
from opcap.aggregate.panjer import panjer_masses
from opcap.aggregate.refinement import solve
from opcap.aggregate.tabulation import tabulate
from opcap.frequency import Poisson

both_engines = pytest.mark.parametrize("engine", ["fft", "panjer"])


def holds(found, exact):
    return abs(found.value - exact) <= found.error + 1e-12 * exact <= 1.0001e-4 * exact


@both_engines
def test_every_reference_case(reference_cases, engine):
    for name, case in reference_cases.items():
        loss = yearly_loss(Model.from_dict(case["model"]), map(float, case["quantiles"]), engine=engine)
        # The references are good to 2e-5.
        assert [each.value for each in loss.quantiles] == pytest.approx(
            list(case["quantiles"].values()), rel=4e-5
        ), name
        assert all(each.error <= 1e-4 * each.value for each in loss.quantiles), name


def test_the_banks_mean_and_shortfall_include_the_tail_beyond_the_grid(bank):
    loss = yearly_loss(bank, [0.999])
    assert loss.expected_loss == pytest.approx(596_555_951, abs=1)
    assert loss.at(0.999).expected_shortfall == pytest.approx(1.24088e9, rel=2e-5)


@pytest.mark.parametrize("rate", [0.06, 3, 400, 1e6])
@pytest.mark.parametrize(("shape", "scale"), [(0.2, 1e-3), (1, 1), (50, 1e12), (1e5, 3.0)])
def test_sums_of_gammas_match_their_series(model, rate, shape, scale):
    counts = np.arange(max(int(rate - 9 * rate**0.5), 1), int(rate + 9 * rate**0.5) + 20)
    chances = stats.poisson.pmf(counts, rate)
    for found in yearly_loss(
        model(rate, "gamma", shape=shape, scale=scale), [0.95, 0.999, 0.99999]
    ).quantiles:
        tail = 1 - found.level
        x = optimize.brentq(
            lambda x, tail=tail: np.sum(chances * special.gammaincc(counts * shape, x)) - tail,
            *(found.value / scale * np.array([0.9, 1.1])),
            rtol=1e-13,
            xtol=1e-300,
        )
        assert holds(found, x * scale)
        beyond = np.sum(chances * counts * shape * special.gammaincc(counts * shape + 1, x))
        assert found.expected_shortfall == pytest.approx(scale * beyond / tail, rel=1e-4)


@both_engines
@pytest.mark.parametrize("level", [0.2, 0.5, 0.999, 1 - 1e-7])
def test_geometric_counts_of_exponentials_have_an_exponential_tail(model, engine, level):
    stated = model({"family": "geometric", "p": 0.1}, "exponential", scale=7)
    (found,) = yearly_loss(stated, [level], engine=engine).quantiles
    exact = 70 * math.log(0.9 / (1 - level))
    assert holds(found, exact)
    assert found.expected_shortfall == pytest.approx(exact + 70, rel=1e-4)


@both_engines
@pytest.mark.parametrize("amount", [1, 1e-3, math.pi * 1e11])
def test_equal_losses_give_the_counts_quantile_exactly(model, engine, amount):
    (found,) = yearly_loss(model(1000, "empirical", values=[amount]), engine=engine).quantiles
    assert (found.value, found.error) == (1099 * amount, 0)


@pytest.mark.parametrize(("compound", "noise"), [(panjer_masses, 0), (fft_masses, 1e-10)])
def test_a_start_that_underflows_leaves_no_negative_mass(compound, noise):
    survival = np.append(1.0, np.zeros(2047))
    masses = compound(Poisson(1000), survival, Grid(1.0, 2048), 16.0)[:1500]
    assert masses.min() >= -noise
    assert masses == pytest.approx(stats.poisson.pmf(np.arange(1500), 1000), abs=1e-13 + noise)


@pytest.mark.parametrize("engine", ["fft", "panjer", "monte-carlo", "single-loss"])
@pytest.mark.parametrize("rate", [0, 0.0005])
def test_a_loss_rarer_than_the_level_needs_no_capital(model, engine, rate):
    loss = yearly_loss(model(rate, "exponential", scale=4), engine=engine, simulations=200_000)
    assert loss.at(0.999).value == 0
    assert loss.at(0.999).expected_shortfall == pytest.approx(
        4000 * rate, rel=0.4 if loss.simulations else 1e-9
    )


@both_engines
@pytest.mark.parametrize("rate", [0.1, 2.5])
def test_a_few_odd_amounts_match_enumeration(model, engine, rate):
    values = np.array([math.e, 10 * math.pi, 100 * math.sqrt(2)])
    counts = np.array(list(itertools.product(range(14), repeat=3)))
    totals, chances = counts @ values, stats.poisson.pmf(counts, rate / 3).prod(axis=1)
    order = np.argsort(totals)
    for found in yearly_loss(model(rate, "empirical", values=values), [0.95, 0.999], engine=engine).quantiles:
        assert holds(found, totals[order][np.searchsorted(np.cumsum(chances[order]), found.level)])


def test_jumps_that_a_coarse_grid_would_blur_are_found(model):
    # Losses near 1: the yearly loss is a comb of narrow teeth, and the quantile lies in the tooth at 1099.
    (found,) = yearly_loss(model(1000, "lognormal", mu=0, sigma=1e-5)).quantiles
    assert abs(found.value - 1099) <= found.error + 1e-3 <= 0.111


def test_clusters_of_yearly_counts_are_found(model):
    counts = 100_000 + 1_900 * np.arange(21)
    stated = model({"family": "empirical", "counts": counts.tolist()}, "gamma", shape=9, scale=1)
    (found,) = yearly_loss(stated, [0.9]).quantiles
    assert holds(found, optimize.brentq(lambda x: special.gammainc(9 * counts, x).mean() - 0.9, 1e5, 1e7))


@pytest.mark.parametrize(
    "counts",
    [
        {"family": "poisson", "rate": 10_000},
        {"family": "negative_binomial", "r": 0.01, "p": 0.01, "periods_per_year": 12},
        {"family": "binomial", "n": 3, "p": 1, "periods_per_year": 365.25 / 7},
        {"family": "binomial", "n": 1, "p": 0.5},
        {"family": "empirical", "counts": [0, 4, 4, 31], "periods_per_year": 365.25 / 7},
        {"family": "empirical", "counts": [5], "periods_per_year": 0.5},
    ],
    ids=lambda counts: counts["family"],
)
def test_panjer_agrees_with_fft(model, counts):
    stated = model(counts, "weibull", shape=0.5, scale=2, lower=1)
    for by_fft, by_panjer in zip(
        *(yearly_loss(stated, [0.95, 0.999], engine=each).quantiles for each in ("fft", "panjer")),
        strict=True,
    ):
        assert abs(by_fft.value - by_panjer.value) <= by_fft.error + by_panjer.error
        assert by_fft.expected_shortfall == pytest.approx(by_panjer.expected_shortfall, rel=1e-4)


def test_one_certain_loss_gives_the_severitys_own_quantile(model):
    stated = model({"family": "binomial", "n": 1, "p": 1}, "pareto", shape=0.3, scale=1)
    loss = yearly_loss(stated, [0.01, 0.5, 0.999])
    assert all(holds(found, (1 - found.level) ** (-1 / 0.3) - 1) for found in loss.quantiles)
    assert loss.expected_loss == loss.at(0.999).expected_shortfall == math.inf
    assert [note.code for note in loss.notes] == ["infinite_mean"]


def test_half_a_million_values_give_what_their_distribution_does(model):
    values = stats.gamma.ppf((np.arange(500_000) + 0.5) / 500_000, 2)
    exact = quantile(model(300, "gamma", shape=2, scale=1), 0.999, 1e-6)
    assert quantile(model(300, "empirical", values=values), 0.999) == pytest.approx(exact, rel=2e-5)


@pytest.mark.parametrize("seed", range(42))
def test_the_stated_error_holds_on_random_models(seed):
    _, stated = random_model(seed, busiest=3e3)
    levels = np.array([0.95, 0.999])
    finer = solve(stated, levels, replace(FFT, first_points=60_001, most_points=2**18), 5e-6)
    for found, value, error in zip(
        yearly_loss(stated, levels).quantiles, finer.values, finer.errors, strict=True
    ):
        assert abs(found.value - value) <= found.error + min(error, 1e-4 * value) + 1e-12 * value
        assert found.error <= 1e-4 * found.value


def test_a_tolerance_out_of_reach_is_said(model):
    loss = yearly_loss(model(2, "empirical", values=[math.e, math.pi]), tolerance=1e-9)
    assert [note.code for note in loss.notes] == ["tolerance_not_met"]
    assert 1e-9 < loss.at(0.999).error / loss.at(0.999).value < 1e-5


def test_the_table_holds_the_whole_distribution(model):
    table = tabulate(model({"family": "geometric", "p": 0.1}, "exponential", scale=7), negligible=1e-3)
    scores = np.linspace(-1.2, 5.1, 40)
    assert table.at(scores) == pytest.approx(70 * np.log(0.9 / special.ndtr(-scores)), rel=1e-3)
    assert table.at(np.array([-2.0])) == 0

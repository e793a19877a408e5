import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

from benchmarks.engine_models import random_model
from opcap.aggregate import quantile, yearly_loss
from opcap.aggregate.large_losses import LossByRarity
from opcap.aggregate.simulation import order_statistics, sorted_from
from opcap.aggregate.years import YearSampler
from opcap.core.parallel import in_sequence, in_threads


def simulate(model, levels=(0.999,), years=100_000, **options):
    return yearly_loss(model, levels, engine="monte-carlo", simulations=years, **options)


@pytest.mark.parametrize("seed", range(100, 135))
def test_simulated_years_follow_the_fft_distribution_on_random_models(seed):
    _, stated = random_model(seed, busiest=3e4)
    totals = simulate(stated, years=40_000, seed=seed).totals
    for exact in yearly_loss(stated, [0.1, 0.5, 0.95, 0.999], tolerance=3e-4).quantiles:
        least, most = stats.binom.interval(1 - 1e-4, len(totals), 1 - exact.level)
        margin = exact.error + 1e-9 * exact.value
        assert np.sum(totals > exact.value + margin) <= most
        assert np.sum(totals >= exact.value - margin) >= least


@pytest.mark.parametrize("sampling", ["fast", "variance-reduced"])
def test_the_interval_covers_about_95_times_in_100(model, sampling):
    stated = model(1000, "lognormal", mu=0, sigma=1.5)
    exact = quantile(stated, 0.99)
    intervals = [
        simulate(stated, [0.99], 4_000, seed=seed, sampling=sampling).at(0.99).interval for seed in range(150)
    ]
    assert 0.89 <= np.mean([low <= exact <= high for low, high in intervals]) < 1


def test_drawing_every_loss_gives_the_same_distribution(model):
    stated = model({"family": "negative_binomial", "r": 3, "p": 0.01}, "lognormal", mu=0, sigma=1.5)
    quick, slow = (simulate(stated, years=20_000, sampling=each).totals for each in ("fast", "every-loss"))
    assert stats.ks_2samp(quick, slow).pvalue > 0.01
    assert not np.array_equal(quick, slow)


def test_a_year_longer_than_a_batch_is_summed_whole(model):
    sampler = YearSampler(model(1, "empirical", values=[2]), 10, draws_every_loss=True)
    counts = np.array([0, 100_000, 3, 0, 32_765, 40_000, 0])
    assert sampler.draw(counts, np.random.default_rng(0)).tolist() == (2 * counts).tolist()


def test_whole_amounts_give_whole_totals(model):
    assert simulate(model(1000, "empirical", values=[1]), years=400_000).at(0.999).value in (1098, 1099, 1100)
    assert np.all(simulate(model(500, "empirical", values=[10, 20, 50])).totals % 10 == 0)


def test_the_table_of_losses_is_the_inverse_even_across_jumps(model):
    body, tail = {"family": "empirical", "values": [1, 2, 3]}, {"family": "pareto", "shape": 1.2, "scale": 5}
    severity = model(1, "spliced", threshold=9, tail_probability=0.1, body=body, tail=tail).severity
    rarities = np.random.default_rng(0).uniform(0, 20, 50_000)
    assert LossByRarity(severity, 12)(rarities) == pytest.approx(severity.isf(np.exp(-rarities)), rel=1e-5)


def test_conditioning_gives_the_bank_a_standard_error_under_a_thousandth(bank):
    found = simulate(bank, years=250_000, sampling="variance-reduced").at(0.999)
    assert found.error / 1.96 / found.value < 0.001
    assert abs(found.value - 993_456_000) < 1.5 * found.error


def test_conditioning_falls_back_where_it_gains_nothing(model):
    loss = simulate(model(0.0005, "exponential", scale=1), sampling="variance-reduced")
    assert loss.at(0.999).value == 0
    assert [note.code for note in loss.notes] == ["no_variance_reduction"]


@pytest.mark.parametrize("sampling", ["fast", "variance-reduced"])
def test_one_seed_gives_one_answer_however_the_work_is_spread(bank, sampling):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        mappers = [
            in_sequence,
            in_threads,
            lambda function, items: list(pool.map(function, items[::-1]))[::-1],
        ]
        first, *others = (simulate(bank, years=140_000, sampling=sampling, mapper=each) for each in mappers)
    assert all(
        np.array_equal(first.totals, each.totals) and first.quantiles == each.quantiles for each in others
    )
    assert simulate(bank, years=140_000, seed=1).quantiles != first.quantiles


def test_memory_grows_by_two_numbers_a_year(bank):
    tracemalloc.start()
    simulate(bank, years=3_000_000, mapper=in_sequence)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3_000_000 * 20


def test_order_statistics_are_the_textbook_ranks(bank):
    (median,) = order_statistics(bank, np.random.default_rng(0).permutation(100) + 1.0, np.array([0.5]))
    assert (median.value, median.interval, median.expected_shortfall) == (50.5, (40, 61), 75.5)


def test_too_few_years_for_the_level_are_said(bank):
    loss = simulate(bank, years=500)
    assert loss.at(0.999).error == np.inf
    assert [note.code for note in loss.notes] == ["too_few_simulations"]


@pytest.mark.parametrize("skipped", [0, 1, 50_000, 99_900, 99_999])
@pytest.mark.parametrize("is_misleading", [False, True])
def test_the_sorted_tail_is_that_of_a_full_sort(skipped, is_misleading):
    totals = np.random.default_rng(0).poisson(50, 100_000).astype(float)
    totals[::64] += 1000 * is_misleading
    assert np.array_equal(sorted_from(totals, skipped), np.sort(totals)[skipped:])

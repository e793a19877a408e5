"""Letter values, observed quantiles, the dated maxima, and the methods at several levels."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from opcap import Settings
from opcap.aggregate.model import Model
from opcap.fitting import fit_model
from opcap.tail import TailSettings, study_tail
from opcap.tail.maxima import observed_maxima
from opcap.tail.single_loss import empirical_quantiles, fit_g_and_h

Z = stats.norm.ppf((np.arange(1, 4001) - 1 / 3) / (4000 + 1 / 3))
#: The quantiles of a g-and-h law with a = 100, b = 10, g = 0.8 and h = 0.1.
G_AND_H = 100 + 10 * np.expm1(0.8 * Z) / 0.8 * np.exp(0.1 * Z**2 / 2)


@pytest.mark.parametrize("skewness", ["constant", "polynomial"])
def test_the_letter_values_of_a_known_law_lie_on_both_regression_lines(skewness):
    fit = fit_g_and_h(G_AND_H, [0.99], skewness)
    letters, z = pd.DataFrame(map(vars, fit.letters)), stats.norm.ppf(0.99)
    assert letters["depth"].tolist() == [1000.5, 500.5, 250.5, 125.5, 63, 32, 16.5, 8.5, 4.5, 2.5, 1.5, 1]
    assert letters["upper"].iloc[-1] == G_AND_H.max() and fit.skewness == skewness
    assert letters["g"].to_numpy() == pytest.approx(0.8, abs=0.01)
    # At a half depth the letter value is the mean of two losses, which lies above the curve.
    whole = letters[letters["depth"] % 1 == 0]
    assert whole["log_spread"].to_numpy() == pytest.approx(np.log(10) + whole["z"] ** 2 / 20, abs=0.02)
    assert fit.quantiles[0].value == pytest.approx(100 + 12.5 * np.expm1(0.8 * z) * np.exp(z**2 / 20), 0.01)


@pytest.mark.parametrize("skewness", ["constant", "polynomial"])
def test_the_setting_holds_for_the_fit_and_for_the_tail_study(dated, skewness):
    settings = Settings(severity={"family": "g_and_h", "g_and_h": skewness}, tail={"resamples": 100})
    sample = dated(G_AND_H[::8])
    names = [each.name for each in fit_model(sample, settings).severity.candidates if "g-and-h" in each.name]
    assert names == ["g-and-h" + " (polynomial g)" * (skewness == "polynomial")]
    assert study_tail(sample, settings).g_and_h.skewness == skewness


def test_observed_quantiles_are_numpys_and_their_intervals_cover_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        amounts = rng.exponential(size=500)
        found, edge, beyond = empirical_quantiles(amounts, [0.9, 0.998, 0.999])
        assert found.value == np.quantile(amounts, 0.9, method="inverted_cdf")
        assert (edge.value, edge.upper, beyond.value) == (np.sort(amounts)[-2], None, None)
        covered += found.lower <= np.log(10) <= found.upper
    assert 0.94 <= covered / 400 <= 0.985


def test_maxima_are_listed_with_their_dates_even_when_too_few_to_fit(dated):
    sample = dated([5, 9, 7, 3, 20, 4])
    frame = pd.DataFrame({"date": sample.dates, "amount": sample.amounts})
    expected = frame.loc[frame.groupby(frame["date"].dt.year)["amount"].idxmax()]
    study = study_tail(sample, TailSettings(block="year", resamples=100))
    found = study.observed_maxima
    assert study.block_maxima is None and sum(found.counts) == len(expected)
    assert [tuple(vars(each).values()) for each in found.maxima] == [
        (str(date.year), date.date(), amount) for date, amount in expected.itertuples(index=False)
    ]
    assert found.summary.skewness == pytest.approx(stats.skew(expected["amount"]))
    assert observed_maxima(dated([5]), "quarter").maxima[0].period[4:6] == " Q"


def test_the_methods_are_compared_at_several_levels(dated, reference_cases):
    case = reference_cases["Pareto 1.7"]
    amounts = stats.lomax(1.7).ppf((np.arange(1000) + 0.5) / 1000)
    settings = Settings(simulations=100_000, tail={"resamples": 100})
    study = study_tail(dated(amounts), settings, model=Model.from_dict(case["model"]))
    methods = {each.method: each for each in (*study.capital_by_method, *study.largest_single_loss)}
    for method in methods.values():
        assert [each.level for each in method.quantiles] == [0.95, 0.99, 0.999]
        assert method.quantiles[-1].value == pytest.approx(method.value)
    rng = np.random.default_rng(0)
    counts = rng.poisson(100, 50_000)
    years = np.add.reduceat(rng.pareto(1.7, counts.sum()), np.cumsum(counts) - counts)
    for method, tolerance in (("fft", 0.03), ("simulation", 0.03), ("peaks_with_body", 0.1)):
        found = [each.value for each in methods[method].quantiles[:2]]
        assert found == pytest.approx(np.quantile(years, [0.95, 0.99]), tolerance), method

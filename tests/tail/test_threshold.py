from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from opcap.fitting.pareto_estimators import fit_excesses
from opcap.tail.diagnostics import diagnose
from opcap.tail.peaks import Peaks
from opcap.tail.threshold import choose_threshold, threshold_plots

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def spliced(dated):
    """A flat body up to 100, and 1,000 losses in a Pareto tail above it."""
    rng = np.random.default_rng(2)
    tail = stats.genpareto.rvs(0.3, loc=100, scale=60, size=1000, random_state=rng)
    return dated(np.concatenate([rng.uniform(1, 100, 19_000), tail]))


@pytest.fixture(scope="module")
def choice(spliced):
    return choose_threshold(spliced.amounts)


def inside(curve, truth):
    return np.mean((curve.lower <= truth) & (truth <= curve.upper))


def test_the_threshold_is_found_where_the_tail_starts(choice):
    assert 99 < choice.threshold < 130
    assert choice.is_supported
    assert "Anderson–Darling" in choice.reason


def test_the_choice_does_not_depend_on_unit_or_order(spliced, choice):
    assert choose_threshold(spliced.amounts[::-1] * 1e6).threshold == pytest.approx(choice.threshold * 1e6)


def test_heaped_losses_support_no_threshold():
    amounts = np.round(np.random.default_rng(0).pareto(3, 5000)) + 1
    assert not choose_threshold(amounts).is_supported


def test_bands_hold_the_true_curves_inside_the_tail(spliced, choice):
    tail = spliced.take(spliced.amounts > 100)
    plots = threshold_plots(tail, tuple(c for c in choice.candidates if c.threshold > 100))
    assert inside(plots.mean_excess, (60 + 0.3 * (plots.mean_excess.x - 100)) / 0.7) > 0.8
    assert inside(plots.shape, 0.3) > 0.8
    assert inside(plots.modified_scale, 60 - 0.3 * 100) > 0.8
    assert inside(plots.dispersion, plots.dispersion.y) > 0.8
    assert plots.dispersion.upper[0] == pytest.approx(stats.chi2.ppf(0.975, 9) / 9)


def test_bunched_losses_leave_the_dispersion_band(spliced):
    bunched = replace(spliced, dates=np.where(spliced.amounts > 150, spliced.dates[0], spliced.dates))
    dispersion = threshold_plots(bunched, ()).dispersion
    assert np.all(dispersion.y > dispersion.upper)


def test_diagnostic_bands_hold_a_true_tail_but_not_an_exponential_one(spliced):
    peaks = Peaks.above(spliced.amounts, 100)
    plots = diagnose(spliced, peaks, fit_excesses(peaks.excesses))
    for curve in (plots.probability, plots.quantile, plots.density, plots.rank_autocorrelation):
        assert inside(curve, curve.y) >= 0.85
    assert inside(plots.exponential_quantile, plots.exponential_quantile.y) < 0.5
    true_levels = stats.genpareto.isf(1 / (100 * plots.return_level.x[1:]), 0.3, loc=100, scale=60)
    assert inside(plots.return_level, np.array([100, *true_levels])) > 0.9


def test_a_wrong_tail_leaves_the_bands(spliced):
    plots = diagnose(spliced, Peaks.above(spliced.amounts, 100), fit_excesses(spliced.amounts[-1000:]))
    assert inside(plots.quantile, plots.quantile.y) < 0.2


def test_autocorrelation_sees_growth_over_time_but_not_the_row_order(spliced):
    peaks = Peaks.above(spliced.amounts, 100)
    fit = fit_excesses(peaks.excesses)
    ascending = spliced.take(np.argsort(spliced.amounts))
    growing = replace(ascending, dates=np.sort(spliced.dates))
    batched = replace(ascending, dates=ascending.dates.astype("datetime64[Y]").astype("datetime64[D]"))
    assert diagnose(growing, peaks, fit).rank_autocorrelation.y[0] > 0.9
    assert abs(diagnose(batched, peaks, fit).rank_autocorrelation.y[0]) < 0.1

import numpy as np
import pytest
from scipy import stats

from opcap.fitting.pareto_estimators import Excesses, fit_excesses
from opcap.tail.likelihood import fit_p_value
from opcap.tail.peaks import Peaks, fit_peaks
from opcap.tail.process import point_process

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("threshold", "tolerance"), [(10, 1e-4), (5, 1e-3)])
def test_danish_quantiles_match_the_published_ones(danish, reference_fits, threshold, tolerance):
    published = reference_fits["danish_fire"][f"above_{threshold}"]["quantiles"]
    fit = fit_peaks("mle", Peaks.above(danish.amounts, threshold), [float(level) for level in published])
    assert [q.value for q in fit.quantiles] == pytest.approx(list(published.values()), rel=tolerance)


def test_standard_errors_match_r_pot(danish, reference_fits):
    fit = fit_peaks("mle", Peaks.above(danish.amounts, 10), [0.99])
    published = reference_fits["danish_fire"]["above_10"]["mle_standard_errors"]
    assert [fit.scale_error, fit.shape_error] == pytest.approx(published, abs=1e-4)


def test_profile_intervals_match_r_evd(danish):
    fit = fit_peaks("mle", Peaks.above(danish.amounts, 10), [0.999])
    assert fit.shape_interval == pytest.approx((0.274531, 0.818887), rel=1e-4)
    assert fit.scale_interval == pytest.approx((5.039016, 9.457213), rel=1e-4)
    assert (fit.quantiles[0].lower, fit.quantiles[0].upper) == pytest.approx((63.16947, 189.09768), rel=1e-4)


@pytest.mark.parametrize("size", [800, 20_000])
def test_bootstrap_error_matches_the_asymptotic_one_of_weighted_moments(size):
    shape = 0.1
    y = stats.genpareto.ppf((np.arange(size) + 0.5) / size, shape)
    hosking_wallis = (
        (1 - shape) * (2 - shape) ** 2 * (1 - shape + 2 * shape**2) / (1 - 2 * shape) / (3 - 2 * shape)
    )
    fit = fit_peaks("pwmu", Peaks.above(y, 0), [0.99], resamples=1000)
    assert fit.shape_error == pytest.approx(np.sqrt(hosking_wallis / size), rel=0.08)
    assert fit.shape_interval[0] < shape < fit.shape_interval[1]


def test_a_level_under_the_threshold_gets_no_quantile(danish):
    assert fit_peaks("mle", Peaks.above(danish.amounts, 10), [0.9]).quantiles[0].value is None


def test_the_test_of_fit_rejects_at_about_its_nominal_rate():
    rng = np.random.default_rng(0)
    samples = np.sort(stats.genpareto.rvs(0.5, size=(200, 60), random_state=rng))
    p_values = np.array(
        [fit_p_value(Excesses.of(y), fit_excesses(y), 100, seed) for seed, y in enumerate(samples)]
    )
    assert 0.05 <= np.mean(p_values <= 0.1) <= 0.16


def test_colombian_mean_excess(reference_fits):
    study = reference_fits["colombian_study"]
    peaks = Peaks.above(np.array(study["exceedances"]), study["threshold"])
    assert peaks.excesses.mean() == pytest.approx(study["mean_excess"], rel=1e-7)
    shape, _, scale = stats.genpareto.fit(peaks.excesses / 1e6, floc=0)
    assert fit_excesses(peaks.excesses)[:2] == pytest.approx((shape, scale * 1e6), rel=1e-3)


def test_mexican_point_process(reference_fits):
    study = reference_fits["mexican_study"]
    process = point_process(study["threshold"], study["shape"], study["scale"], study["exceedances_per_year"])
    assert (process.mu, process.sigma) == pytest.approx((study["mu"], study["sigma"]), rel=1e-6)
    assert process.provision.expected_excess == pytest.approx(study["expected_excess"], rel=1e-6)
    published = list(study["with_threshold_counted_twice"].values())
    assert list(vars(process.with_threshold_counted_twice).values()) == pytest.approx(published, rel=1e-6)


def test_point_process_matches_the_direct_fit_of_r_evd(danish):
    shape, scale, _ = fit_excesses(Peaks.above(danish.amounts, 10).excesses)
    process = point_process(10, shape, scale, 109 / 11)
    assert (process.mu, process.sigma) == pytest.approx((39.83879, 21.80121), rel=1e-3)


def test_no_provision_without_a_finite_mean():
    assert point_process(10, 1.0, 5, 12).provision is None

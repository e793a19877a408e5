import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from opcap.aggregate import yearly_loss
from opcap.aggregate.model import Model
from opcap.core.errors import InputError
from opcap.core.jsonable import to_jsonable
from opcap.core.parallel import in_threads
from opcap.tail import TailSettings, study_tail
from opcap.tail.methods import g_and_h_capital
from tests.support import codes

pytestmark = pytest.mark.filterwarnings("error")
QUICK = TailSettings(resamples=100)


def pareto_losses(shape, size):
    return stats.genpareto.ppf((np.arange(size) + 0.5) / size, shape, scale=shape)


@pytest.fixture(scope="module")
def danish_study(danish):
    return study_tail(danish, TailSettings(above=10))


def test_the_json_has_the_promised_keys_and_the_published_fits(danish_study, reference_fits):
    document = json.loads(json.dumps(to_jsonable(pickle.loads(pickle.dumps(danish_study))), allow_nan=False))
    published = reference_fits["danish_fire"]["above_10"]
    assert (document["threshold"], document["exceedances"]) == (10, published["exceedances"])
    assert len(document["fits"]) == 9
    for fit in document["fits"]:
        assert [fit["scale"], fit["shape"]] == pytest.approx(published[fit["estimator"]], rel=1e-4)


def test_spreading_the_work_changes_no_figure(danish, danish_study):
    assert to_jsonable(study_tail(danish, TailSettings(above=10), mapper=in_threads)) == to_jsonable(
        danish_study
    )


def test_exceedance_losses_match_a_direct_simulation(danish_study):
    rng = np.random.default_rng(0)
    for loss in danish_study.exceedance_losses:
        assert loss.model.frequency.family == "poisson"
        counts, law = rng.poisson(109 / 11, 400_000), loss.model.severity
        amounts = stats.genpareto.rvs(law.shape, 10, law.scale, size=counts.sum(), random_state=rng)
        totals = np.bincount(np.repeat(np.arange(len(counts)), counts), amounts, len(counts))
        assert loss.capital == pytest.approx(np.quantile(totals, 0.999), rel=0.05)
        assert loss.expected_loss == pytest.approx(totals.mean(), rel=0.02)


def test_every_method_is_near_the_exact_capital_of_a_known_model(dated, reference_cases):
    case = reference_cases["Pareto 1.7"]
    study = study_tail(dated(pareto_losses(1 / 1.7, 1000)), QUICK, model=Model.from_dict(case["model"]))
    ratios = {row.method: row.value / case["quantiles"]["0.999"] for row in study.capital_by_method}
    assert ratios["fft"] == pytest.approx(1, abs=1e-3)
    assert ratios["single_loss"] == pytest.approx(872 / 1017.9, abs=1e-3)
    for method in ("simulation", "single_loss_with_mean", "mle_w", "peaks_with_body"):
        assert ratios[method] == pytest.approx(1, abs=0.17), method
    assert {"g_and_h", "peaks"} < set(ratios)
    assert [row.method for row in study.largest_single_loss][:2] == ["maxima_gev", "maxima_gumbel"]


def test_g_and_h_recovers_lognormal_years_among_empty_ones():
    years = np.exp(stats.norm.ppf((np.arange(50_000) + 0.5) / 50_000))
    capital = g_and_h_capital(np.concatenate([np.zeros(50_000), years]), 0.999)
    assert capital.value == pytest.approx(np.exp(stats.norm.ppf(0.998)), rel=0.02)


def test_rare_losses_leave_notes_in_place_of_the_estimators_of_totals(dated):
    stated = {
        "frequency": {"family": "poisson", "rate": 1e-4},
        "severity": {"family": "exponential", "scale": 1},
    }
    model = Model.from_dict(stated)
    simulated = yearly_loss(model, engine="monte-carlo", simulations=10_000)
    rows = study_tail(dated([1, 2]), model=model, simulated=simulated).capital_by_method
    assert {row.method for row in rows if row.value is None and row.note} == {"g_and_h", "mle_w", "peaks"}


def test_a_shape_above_one_gives_quantiles_but_no_provision(dated):
    study = study_tail(dated(pareto_losses(1.4, 2000)), QUICK)
    assert "tail_infinite_mean" in codes(study)
    assert study.point_process.provision is None
    assert {fit.estimator for fit in study.fits if fit.shape is None} == {"moments", "pwmu", "pwmb"}
    assert all(fit.note for fit in study.fits if not fit.quantiles)
    assert study.fits[0].quantiles[1].value == pytest.approx(1000**1.4, rel=0.05)


def test_a_maximum_loss_caps_the_yearly_loss(dated):
    study = study_tail(dated(pareto_losses(1.4, 2000)), QUICK, maximum_loss=1e6)
    assert study.exceedance_losses[0].capital < 2e6
    assert np.isfinite(study.exceedance_losses[0].expected_loss)


def test_a_threshold_above_every_loss_names_both(danish):
    study = study_tail(danish, TailSettings(above=500, resamples=100))
    assert "threshold of 500 and has 0; the largest loss is 263.25" in study.notes[0].text
    assert all(fit.shape is None and fit.note for fit in study.fits)
    assert study.block_maxima.fits[0].shape > 0


def test_a_threshold_under_the_collection_threshold_is_flagged(danish):
    assert "tail_threshold_too_low" in codes(study_tail(danish, TailSettings(above=0, resamples=100)))


def test_ties_stop_one_estimator_and_not_the_others(dated):
    amounts = np.concatenate([pareto_losses(0.3, 300), np.full(600, 0.25)])
    study = study_tail(dated(amounts), TailSettings(above=0, resamples=100))
    fits = {fit.estimator: fit for fit in study.fits}
    assert "tail_ties" in codes(study)
    assert "tied" in fits["pickands"].note
    assert fits["mle"].shape is not None


def test_no_losses_is_an_error(dated):
    with pytest.raises(InputError, match="no losses"):
        study_tail(dated([]))


@settings(max_examples=25)
@given(
    st.integers(1, 80),
    st.sampled_from([-0.9, -0.2, 0.5, 3.0]),
    st.sampled_from([0, 1, 9]),
    st.integers(0, 99),
)
def test_any_small_sample_gives_a_figure_or_a_reason(dated, size, shape, decimals, seed):
    amounts = 1 + stats.genpareto.rvs(shape, size=size, random_state=seed).round(decimals)
    study = study_tail(dated(amounts), QUICK)
    json.dumps(to_jsonable(study), allow_nan=False)
    assert all(fit.quantiles or fit.note for fit in study.fits)
    assert all(row.value is not None or row.note for row in study.capital_by_method)
    assert (study.diagnostics is None) == ("no_tail_fit" in codes(study))

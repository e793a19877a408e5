import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from opcap import severity as s
from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.core.errors import FitError, InputError
from opcap.core.jsonable import to_jsonable
from opcap.core.sample import Cell
from opcap.fitting import FitSettings, fit_cell, fit_model, refit
from opcap.fitting.model_fit import unmatched_pins
from opcap.fitting.pareto_estimators import fit_excesses
from tests.support import codes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SPLICED = s.Spliced(20_000, 0.12, s.Lognormal(8, 1.2), s.GeneralizedPareto(0.3, 10_000, 20_000))
MIXTURE = s.Mixture([0.43, 0.57], [s.Lognormal(6.07, 1), s.Lognormal(7.12, 2.34)])
CELL = Cell("Retail banking", "External fraud")


def draw(severity, count, seed=1):
    return severity.sample(count, np.random.default_rng(seed))


def pinned(**severity):
    return FitSettings(severity=severity)


@pytest.fixture(scope="module")
def samples(book):
    heaped = draw(s.Lognormal(8, 1.5), 5000)
    heaped[:1500] = np.resize([2000, 4000], 1500)
    return {
        "single": book(draw(s.Lognormal(8, 1.5), 3000)),
        "spliced": book(draw(SPLICED, 20_000)),
        "mixture": book(draw(MIXTURE, 20_000)),
        "empirical_body": book(heaped),
        "empirical": book(np.repeat([100, 250, 1000], [300, 40, 160])),
    }


@pytest.fixture(scope="module")
def fits(samples):
    return {stage: fit_model(sample) for stage, sample in samples.items()}


STAGES = ["single", "spliced", "mixture", "empirical_body", "empirical"]


@pytest.mark.parametrize("stage", STAGES)
def test_each_stage_is_chosen_on_its_own_kind_of_book(stage, fits):
    selection = fits[stage].severity
    assert selection.stage == stage
    assert [each.is_chosen for each in selection.candidates].count(True) == 1
    assert all(each.reason for each in (*selection.candidates, *selection.unfitted))
    assert all(each.capital > 0 for each in selection.candidates if each.passed)


@pytest.mark.parametrize("stage", STAGES)
def test_archived_model_gives_the_capital_and_refits_in_any_currency(stage, fits, samples):
    fit, sample = pickle.loads(pickle.dumps(fits[stage])), samples[stage]
    archived = Model.from_dict(json.loads(json.dumps(to_jsonable(fit), allow_nan=False))["model"])
    capital = quantile(archived, 0.999)
    assert archived == fit.model
    assert capital == pytest.approx(fit.severity.candidates[0].capital, rel=2e-3)
    dearer = replace(
        sample, amounts=1.03 * sample.amounts, collection_threshold=1.03 * sample.collection_threshold
    )
    assert quantile(refit(archived, dearer), 0.999) == pytest.approx(1.03 * capital, rel=1e-5)


def test_the_splice_is_found_where_it_really_is(fits):
    chosen = fits["spliced"].model.severity
    assert chosen.threshold == pytest.approx(20_000, rel=0.02)
    assert chosen.tail.shape == pytest.approx(0.3, abs=0.08)


def test_heaps_lie_in_the_empirical_body_and_the_fallbacks_are_noted(fits):
    assert fits["empirical_body"].model.severity.threshold >= 4000
    assert "severity_fallback" in codes(fits["empirical_body"])
    assert "empirical_severity" in codes(fits["empirical"])


def test_information_criteria_are_on_the_scale_of_amounts(fits, samples):
    for stage in ("single", "spliced", "mixture"):
        own, amounts = fits[stage].severity.candidates[0], samples[stage].amounts
        exact, count = own.model.logpdf(amounts).sum(), own.parameters
        assert own.log_likelihood == pytest.approx(exact, abs=0.01)
        assert own.bic == pytest.approx(count * np.log(len(amounts)) - 2 * exact, abs=0.02)
        assert own.aicc - own.aic == pytest.approx(2 * count * (count + 1) / (len(amounts) - count - 1))


def test_row_order_changes_nothing(fits, samples):
    sample = samples["empirical_body"]
    shuffled = sample.take(np.random.default_rng(0).permutation(len(sample)))
    assert to_jsonable(fit_model(shuffled)) == to_jsonable(fits["empirical_body"])


def test_the_strict_order_stops_at_a_splice_where_the_default_finds_the_mixture(book, mid_quantiles):
    sample = book(mid_quantiles(MIXTURE, 1000), 0)
    assert fit_cell(sample, pinned(order="strict")).severity.stage == "spliced"
    assert fit_cell(sample).severity.stage == "mixture"


def test_the_strict_order_passes_over_thresholds_where_the_capital_is_unstable(samples):
    lenient, demanding = (
        fit_model(samples["empirical_body"], pinned(order="strict", stability=limit)) for limit in (10, 1e-6)
    )
    assert "unstable_threshold" not in codes(lenient)
    assert "unstable_threshold" in codes(demanding)
    assert not any(trial.is_stable for trial in demanding.severity.thresholds)


def test_danish_capital_by_burr_and_by_a_pareto_tail(danish, reference_fits, reference_cases):
    poisson = {"frequency": {"family": "poisson"}, "period": "year"}
    burr = fit_model(danish, FitSettings(**poisson))
    expected = reference_cases["Danish fire, truncated Burr"]["quantiles"]["0.999"]
    assert quantile(burr.model, 0.999) == pytest.approx(expected, rel=2e-4)
    assert "model_choice_matters" in codes(burr)
    pins = {"stage": 4, "threshold": 10, "tail_families": ["generalized_pareto"]}
    pareto = fit_model(danish, FitSettings(severity=pins, **poisson))
    tail = pareto.model.severity.tail
    assert (tail.scale, tail.shape) == pytest.approx(
        reference_fits["danish_fire"]["above_10"]["mle"], rel=1e-4
    )
    assert quantile(pareto.model, 0.999) == pytest.approx(expected / 3, rel=0.1)


def test_a_pinned_family_is_used_even_if_rejected_and_says_so(samples):
    fit = fit_model(samples["single"], pinned(family="gamma"))
    assert fit.model.severity.family == "gamma"
    assert "pinned_severity_rejected" in codes(fit)


def test_any_body_tail_and_estimator_can_be_pinned(samples):
    sample = samples["spliced"]
    pins = {"stage": "spliced", "threshold": 20_000, "body_families": ["gamma"], "tail_families": ["burr"]}
    chosen = fit_model(sample, pinned(**pins)).model.severity
    assert (chosen.threshold, chosen.body.family, chosen.tail.family) == (20_000, "gamma", "burr")
    small = sample.take(np.arange(600))
    pins = {"threshold": 20_000, "tail_families": ["generalized_pareto"], "tail_estimator": "pwmu"}
    tail = fit_model(small, pinned(**pins)).model.severity.tail
    assert tail.shape == pytest.approx(
        fit_excesses(small.amounts[small.amounts > 20_000] - 20_000, "pwmu").shape
    )


def test_a_threshold_above_every_loss_names_both(book):
    with pytest.raises(InputError, match=r"threshold 5,000 .* the largest 130"):
        fit_model(book(np.arange(100, 131)), pinned(threshold=5000))


def test_a_pin_that_cannot_be_fitted_stops_the_entity_but_not_a_cell(book):
    sample = book(np.repeat([10, 20], 30))
    with pytest.raises(FitError, match=r"pinned burr.*3 parameters"):
        fit_model(sample, pinned(family="burr"))
    fit = fit_cell(sample, FitSettings(cells=[{**CELL._asdict(), "family": "burr"}]), cell=CELL)
    assert fit.model.severity == s.Empirical(sample.amounts)
    assert codes(fit) == {"cell_fallback"}


def test_pins_reach_only_the_cell_they_name(book, mid_quantiles):
    sample = book(mid_quantiles(s.Lognormal(8, 1.5), 200), 0)
    own = {"business_line": "retail BANKING", "event_type": "External fraud", "family": "weibull"}
    settings = FitSettings(
        severity={"family": "gamma"}, cells=[{**own, "frequency": {"family": "geometric"}}]
    )
    named, other = (fit_cell(sample, settings, cell=cell) for cell in (CELL, Cell("Other", "Other")))
    assert (named.model.severity.family, named.model.frequency.family) == ("weibull", "geometric")
    assert (other.model.severity.family, other.model.frequency.family) == ("lognormal", "poisson")
    assert other.is_thin
    assert not unmatched_pins(settings, [CELL])
    assert unmatched_pins(settings, [Cell("Other", "Other")])[0].code == "unmatched_cell_pin"


@pytest.mark.parametrize("count", [1, 24])
def test_a_small_cell_stays_empirical(count, book):
    fit = fit_cell(book(draw(s.Lognormal(8, 1), count)))
    assert (fit.severity.stage, codes(fit)) == ("empirical", {"too_few_to_fit"})


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"family": "lognorm"}, 'Did you mean "lognormal"'),
        ({"family": "burr", "threshold": 5}, "threshold belongs to a spliced model"),
        ({"family": "burr", "stage": 3}, "No model has"),
        ({"tail_families": ["g_and_h"]}, "Unknown severity family"),
    ],
)
def test_impossible_pins_are_refused(stated, message):
    with pytest.raises(ValidationError, match=message):
        pinned(**stated)


def test_a_finite_mean_is_preferred_openly_and_a_maximum_loss_restores_one(book):
    sample = book(draw(s.Pareto(0.7, 1000), 600), 0)
    preferred = fit_cell(sample)
    assert np.isfinite(preferred.model.severity.mean())
    assert "heavier_tail_fits" in codes(preferred)
    free = fit_cell(sample, pinned(prefer_finite_mean=False))
    assert free.model.severity.mean() == np.inf
    assert "infinite_mean" in codes(free)
    capped = fit_cell(sample, FitSettings(maximum_loss=1e10)).model.severity
    assert (capped.family, capped.support()[1]) == ("pareto", 1e10)


def test_a_tail_that_higher_thresholds_contradict_is_passed_over(shared, book):
    costs = pd.read_csv(shared / "data" / "losses" / "pipeline_accidents.csv")["All Costs"]
    fit = fit_model(book(costs[costs > 0]))
    own = fit.severity.candidates[0]
    higher = [
        each
        for each in fit.severity.thresholds
        if each.threshold > own.threshold and each.tail == "lognormal"
    ]
    assert max(each.capital for each in higher[:2]) < 2 * own.capital
    assert "heavier_tail_fits" in codes(fit)


def test_ground_up_divides_the_frequency_by_the_share_recorded(danish, reference_fits):
    fit = fit_model(danish, FitSettings(ground_up=True, severity={"family": "lognormal"}))
    share = reference_fits["danish_fire"]["truncated_at_1"]["lognormal"]["share_above_threshold"]
    assert fit.model.frequency.yearly_mean == pytest.approx(
        fit.frequency.chosen.yearly_mean / share, rel=1e-3
    )
    assert fit.model.severity.support()[0] == 0
    assert "ground_up_doubles_frequency" in codes(fit)


def test_ground_up_recovers_a_whole_splice(book, mid_quantiles):
    sample = book(mid_quantiles(s.truncate(SPLICED, 1000), 5000), 1000)
    fit = fit_model(sample, FitSettings(ground_up=True, severity={"threshold": 20_000}))
    assert fit.share_recorded == pytest.approx(SPLICED.sf(1000), rel=2e-3)
    assert fit.model.severity.tail_probability == pytest.approx(0.12, rel=3e-3)


def test_ground_up_says_when_it_cannot_be_done(samples):
    fit = fit_model(samples["empirical"], FitSettings(ground_up=True))
    assert fit.share_recorded is None
    assert "ground_up_impossible" in codes(fit)


def test_over_dispersed_counts_raise_the_unexpected_loss(book):
    rng = np.random.default_rng(3)
    weeks = np.repeat(np.arange(520), rng.negative_binomial(2, 0.1, 520))
    sample = replace(
        book(rng.lognormal(0, 0.2, len(weeks)), 0), dates=np.datetime64("2015-01-05") + 7 * weeks
    )
    comparison = fit_cell(sample).count_comparison
    # Nearly equal losses: the total is close to normal, and its variance about ten times Poisson's.
    assert comparison.change + 1 == pytest.approx(np.sqrt(10), rel=0.12)


def test_plots_set_the_losses_against_the_model(fits, samples):
    plots = fits["single"].plots
    assert plots.observed[-1] == samples["single"].amounts.max()
    assert np.median(np.abs(np.log(plots.fitted / plots.observed))) < 0.05
    assert len(fits["single"].severity.thresholds) > 10

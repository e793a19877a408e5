import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from opcap.aggregate import yearly_loss
from opcap.aggregate.model import Model
from opcap.capital import MeasureSettings, measure_entity
from opcap.capital.agreement import check_agreement
from opcap.core.jsonable import to_jsonable
from opcap.frequency import EmpiricalCounts, Geometric, Poisson
from opcap.losses.demo import BANK_MODEL
from opcap.severity.empirical import Empirical
from opcap.severity.registry import severity_from_dict

#: Its yearly loss is 0 one year in ten, and otherwise exponential with mean 70.
SOLVED = Model(Geometric(p=0.1), severity_from_dict({"family": "exponential", "scale": 7}))
SMALL = Model(Poisson(9), Empirical([1, 2, 9]))


def exact(level):
    return 70 * math.log(0.9 / (1 - level))


def measure(model=SOLVED, empirical=SMALL, **stated):
    return measure_entity(model, empirical, MeasureSettings(simulations=100_000, **stated))


def codes(entity):
    return [note.code for note in entity.notes]


@pytest.mark.parametrize(("engine", "within"), [("fft", 1e-4), ("panjer", 1e-4), ("monte-carlo", 0.06)])
def test_every_measure_matches_the_closed_form(engine, within):
    entity = measure(engine=engine, rating="AA")
    capital, appetite = exact(0.9995), exact(0.95)
    expected = [capital, appetite, 63, capital - 63, capital + 70, capital - appetite, capital]
    assert list(vars(entity.measures).values())[:7] == pytest.approx(expected, rel=within)
    by_rating = {each.rating: each.capital_at_risk for each in entity.ratings}
    levels = {"BBB": 0.9975, "A": 0.999, "AA": 0.9995, "AAA": 0.9997}
    assert by_rating == pytest.approx({rating: exact(level) for rating, level in levels.items()}, rel=within)
    assert entity.agreement.passed and not entity.notes


def test_the_curve_is_the_distribution_and_the_result_travels():
    entity = measure()
    levels, amounts = np.array(entity.distribution.levels), np.array(entity.distribution.amounts)
    assert amounts == pytest.approx(np.maximum(70 * np.log(0.9 / (1 - levels)), 0), rel=1e-3, abs=0.03)
    assert len(json.dumps(to_jsonable(entity), allow_nan=False)) < 40_000
    assert pickle.loads(pickle.dumps(entity)).measures == entity.measures


def test_the_single_loss_figure_of_record_adds_the_mean_and_says_how_far_off_it_is():
    entity = measure(engine="single-loss")
    capital = 7 * math.log(9 / 0.001) + 63
    assert entity.measures.capital_at_risk == pytest.approx(capital)
    assert entity.measures.capital_error == pytest.approx(exact(0.999) - capital, rel=1e-3)
    assert codes(entity) == ["single_loss_of_record"]


def test_an_infinite_mean_keeps_the_quantiles_and_nothing_else():
    entity = measure(Model(Poisson(100), severity_from_dict({"family": "pareto", "shape": 1, "scale": 1})))
    document = to_jsonable(entity.measures)
    assert document["capital_at_risk"] == pytest.approx(101_050, rel=1e-4)
    assert document["expected_loss"] is document["unexpected_loss"] is document["expected_shortfall"] is None
    assert entity.agreement.passed and codes(entity) == ["infinite_mean"]


def test_a_model_lighter_than_the_losses_is_flagged():
    entity = measure(empirical=Model(EmpiricalCounts([9] * 10), Empirical([3] * 89 + [600])))
    assert {twin.measure for twin in entity.twins if not twin.passed} >= {"capital_at_risk", "risk_appetite"}
    # One loss makes the mean so uncertain that 63 against 87 is within its sampling error.
    assert [twin.passed for twin in entity.twins if twin.measure == "expected_loss"] == [True]
    assert codes(entity) == ["below_empirical"]


def test_capital_above_three_percent_of_assets_is_flagged():
    assert codes(measure(total_assets=exact(0.999) / 0.031)) == ["capital_above_assets_limit"]
    assert codes(measure(total_assets=exact(0.999) / 0.029)) == []


def test_engines_agree_where_the_yearly_loss_has_atoms():
    for model in (
        SMALL,
        Model(Poisson(0.0005), Empirical([5.5])),
        Model(Poisson(0.3), Empirical([math.e, math.pi])),
    ):
        assert measure(model, model).agreement.passed


def test_an_engine_that_is_wrong_is_caught():
    bank, levels = Model.from_dict(BANK_MODEL), [0.95, 0.999]
    fft, simulated = (
        yearly_loss(bank, levels),
        yearly_loss(bank, levels, engine="monte-carlo", simulations=300_000),
    )
    assert check_agreement(fft, fft, simulated).passed
    shifted = replace(fft, quantiles=tuple(replace(each, value=each.value * 1.005) for each in fft.quantiles))
    assert "monte-carlo is" in check_agreement(shifted, shifted, simulated).text
    assert "panjer is +0.50%" in check_agreement(fft, shifted, simulated).text


def test_the_agreement_p_value_is_no_smaller_than_chance():
    fft, rng = yearly_loss(SOLVED, [0.95, 0.999]), np.random.default_rng(0)
    simulated = yearly_loss(SOLVED, [0.95, 0.999], engine="monte-carlo", simulations=1000)
    years = (rng.exponential(70, 5000) * (rng.random(5000) < 0.9) for _ in range(2000))
    p_values = np.array(
        [check_agreement(fft, fft, replace(simulated, totals=each)).p_value for each in years]
    )
    assert 0.03 < np.mean(p_values <= 0.1) <= 0.1
    assert np.mean(p_values <= 0.01) <= 0.01

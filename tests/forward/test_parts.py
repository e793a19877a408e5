"""Whatever is aimed at a part of the bank acts on that part's own losses. The cells here are unlike."""

import numpy as np
import pandas as pd
import pytest

import opcap
from benchmarks.random_banks import TEN_CELL_BANK, THRESHOLD
from opcap.aggregate import quantile
from opcap.assessment.finished import FinishedRun
from opcap.capital import explain_movement
from opcap.core.parallel import generator
from opcap.forward.adjustments import Adjustments
from opcap.frequency import Poisson
from opcap.severity import Mixture
from tests.support import codes

SETTINGS = opcap.Settings(
    threshold=THRESHOLD,
    simulations=50_000,
    workers=1,
    severity={
        "families": ["lognormal"],
        "order": "strict",
        "blend": {"mixture_weight": 0, "light_weight": 0},
    },
    frequency={"family": "poisson"},
    uncertainty={"backtest_years": 1},
)
CARDS, CONDUCT, ROGUE = (
    {"business_line": line, "event_type": kind}
    for line, kind in (
        ("Retail banking", "External fraud"),
        ("Retail banking", "Clients, products and business practices"),
        ("Trading and sales", "Internal fraud"),
    )
)
BOOK = TEN_CELL_BANK.losses(generator(1, "parts"))
BOOK["legal_entity"] = np.where(BOOK["business_line"] == "Trading and sales", "Markets", "Home")
TRUTH = [
    {
        "business_line": line,
        "event_type": kind,
        "rate": own.frequency.yearly_mean,
        "severity": own.severity.to_dict(),
        "reason": "Known",
    }
    for (line, kind), own in TEN_CELL_BANK.cells.items()
]


def assessed(frame=BOOK, studies=("legal_entities",), **overrides):
    return opcap.assess(frame, SETTINGS, studies=studies, **overrides)


def cell(result, labels, column="capital_at_risk"):
    return result.cells.set_index(["business_line", "event_type"]).loc[tuple(labels.values()), column]


def entities(result, key="capital_at_risk"):
    return {each["name"]: each[key] for each in result.to_dict()["legal_entities"]["entities"]}


def sheet(tmp_path, *rows):
    pd.DataFrame([{"name": "A"} | row for row in rows]).to_csv(
        path := tmp_path / f"{len(list(tmp_path.iterdir()))}.csv", index=False
    )
    return path


@pytest.fixture(scope="module")
def plain():
    return assessed()


@pytest.fixture(scope="module")
def known():
    return assessed(cells=TRUTH)


def test_the_cells_have_their_own_rates_and_add_up_to_the_bank_at_every_size(plain):
    models = [opcap.Model.from_dict(each["fit"]["model"]) for each in plain._document["details"]["cell_fits"]]
    amounts = np.geomspace(THRESHOLD, 1e11, 50)
    rates = sum(each.frequency.yearly_mean * each.severity.sf(amounts) for each in models)
    assert rates == pytest.approx(
        plain.model.frequency.yearly_mean * plain.model.severity.sf(amounts), rel=1e-9
    )
    counts = BOOK.groupby(["business_line", "event_type"]).size() / len(BOOK)
    assert sorted(each.frequency.yearly_mean / rates[0] for each in models) == pytest.approx(sorted(counts))


def test_a_busy_light_cell_holds_little_and_a_rare_heavy_one_has_a_model(plain):
    assert cell(plain, CARDS, "share") < 0.03
    assert cell(plain, CARDS, "expected_loss") == pytest.approx(cell_losses(CARDS).sum() / 10, rel=0.1)
    assert cell(plain, ROGUE, "events") < 25
    assert cell(plain, ROGUE, "stand_alone_capital") > 3 * cell_losses(ROGUE).max()


def cell_losses(labels):
    return BOOK.loc[(BOOK[list(labels)] == pd.Series(labels)).all(axis=1), "amount"]


def test_doubling_card_fraud_adds_three_times_its_yearly_losses(plain):
    moved = plain.what_if(frequency=2, severity=2, **CARDS)
    assert moved.after.capital_at_risk - plain.capital_at_risk == pytest.approx(
        3 * cell_losses(CARDS).sum() / 10, rel=0.15
    )


def test_the_order_of_the_rows_and_the_names_of_the_cells_change_nothing(plain):
    renamed = BOOK.sample(frac=1, random_state=1).assign(
        business_line=lambda frame: frame["business_line"].str[::-1]
    )
    assert assessed(renamed, []).capital_at_risk == pytest.approx(plain.capital_at_risk, rel=1e-6)


def test_stating_every_cell_gives_the_known_bank_and_its_contributions(known):
    assert known.capital_at_risk == pytest.approx(401e6, rel=2e-3)
    assert [cell(known, each, "share") for each in (CONDUCT, ROGUE, CARDS)] == pytest.approx(
        [0.83, 0.08, 0.01], abs=0.007
    )
    assert cell(known, ROGUE, "stand_alone_capital") == pytest.approx(94e6, rel=0.01)
    assert known.what_if(frequency=2, **CONDUCT).change == pytest.approx(0.40, abs=0.01)
    judged = known.to_dict()["forward"]["judgements"]
    assert len(judged) == 10 and not any(each["is_contradicted"] for each in judged)


def test_a_legal_entity_stands_alone_as_its_cells_do_together(known):
    own = [model for (line, _), model in TEN_CELL_BANK.cells.items() if line == "Trading and sales"]
    rates = np.array([each.frequency.yearly_mean for each in own])
    alone = opcap.Model(Poisson(rates.sum()), Mixture(rates / rates.sum(), [each.severity for each in own]))
    assert entities(known, "stand_alone_capital")["Markets"] == pytest.approx(
        quantile(alone, 0.999), rel=1e-3
    )
    assert sum(entities(known).values()) == pytest.approx(known.capital_at_risk)
    mean = rates.sum() * alone.severity.mean()
    assert known.what_if(severity=2, legal_entity="markets").after.expected_loss == pytest.approx(
        known.expected_loss + mean
    )


@pytest.mark.parametrize("figure", ["top-down", "sum", "diversified"])
def test_mild_inputs_on_card_fraud_leave_every_figure_nearly_alone(tmp_path, figure):
    tail = [
        CARDS | {"use": "tail", "amount": amount, "once_in_years": years}
        for amount, years in ((4e5, 7), (5.5e5, 20), (9e5, 100))
    ]
    result = assessed(
        studies=[],
        capital={"figure": figure},
        scenarios=sheet(tmp_path, *tail),
        insurance=sheet(tmp_path, CARDS | {"deductible": 5e6}),
    )
    steps = [step["capital_at_risk"] for step in result.to_dict()["forward"]["steps"]]
    assert steps[1] == pytest.approx(steps[0], rel=0.01)
    assert steps[2] == pytest.approx(steps[1], rel=1e-3)
    assert cell(result, CARDS) > 0.9 * cell_losses(CARDS).sum() / 10


@pytest.mark.parametrize(
    "settings",
    [{"capital": {"figure": "diversified"}}, {"capital": {"figure": "sum"}, "cell_models": "separate"}],
)
def test_the_cap_on_relief_holds_for_the_bottom_up_figures(tmp_path, settings):
    result = assessed(studies=[], insurance=sheet(tmp_path, {"deductible": 1e6}), **settings)
    forward = result.to_dict()["forward"]
    assert result.capital_at_risk == pytest.approx(0.8 * forward["internal"]["capital_at_risk"])
    assert [forward["insurance"][key] for key in ("gross", "capped")] == [
        forward["internal"]["capital_at_risk"],
        result.capital_at_risk,
    ]
    assert result.cells["capital_at_risk"].sum() == pytest.approx(result.capital_at_risk)


def test_under_the_sum_a_policy_takes_its_limit_off_the_cell_that_it_covers(tmp_path):
    """A bad year of rogue trading is one loss above the layer, so the policy pays its limit."""
    policy = sheet(tmp_path, ROGUE | {"deductible": 2e7, "limit": 1e7})
    result = assessed(studies=[], cells=TRUTH, capital={"figure": "sum"}, insurance=policy)
    assert result.to_dict()["forward"]["steps"][-1]["change"] == pytest.approx(-1e7, rel=0.02)
    assert cell(result, ROGUE) == pytest.approx(cell(result, ROGUE, "stand_alone_capital") - 1e7, rel=0.01)


@pytest.mark.parametrize("allocation", [None, "top-down"])
def test_a_scenario_stays_in_its_legal_entity(tmp_path, allocation):
    added = {"use": "added", "legal_entity": "Markets", "rate": 0.05, "low": 1e8, "high": 2e9}
    before, after = (
        assessed(capital={"allocation": allocation}, scenarios=each)
        for each in (None, sheet(tmp_path, added))
    )
    assert entities(after, "stand_alone_capital")["Home"] == pytest.approx(
        entities(before, "stand_alone_capital")["Home"], rel=3e-4
    )
    assert entities(after)["Home"] <= entities(before)["Home"] * (1 + 1e-9)
    assert entities(after)["Markets"] >= entities(before)["Markets"] + (
        after.capital_at_risk - before.capital_at_risk
    ) * (1 - 1e-9)


def test_a_tail_for_the_whole_bank_leaves_the_light_cells_light(plain, tmp_path):
    tail = [
        {"use": "tail", "amount": amount, "once_in_years": years}
        for amount, years in ((3e7, 7), (8e7, 20), (3e8, 100))
    ]
    result = assessed(studies=[], scenarios=sheet(tmp_path, *tail))
    assert cell(result, CARDS, "stand_alone_capital") == pytest.approx(
        cell(plain, CARDS, "stand_alone_capital"), rel=0.05
    )


@pytest.mark.parametrize(
    ("setting", "row", "said"),
    [
        (
            "scenarios",
            {"use": "floor", "amount": 1e8, "once_in_years": 50, "country": "DE"},
            '"country" cannot be honoured',
        ),
        ("insurance", {"deductible": 1e6, "once_in_years": 50}, '"once_in_years" cannot be honoured'),
        ("insurance", {"deductible": 1e6, "legal_entity": "Marktes"}, 'no legal entity "Marktes".*"Markets"'),
        ("insurance", {"deductible": 1e6, "share": "n/a"}, 'row 2: share is "n/a"'),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, setting, row, said):
    with pytest.raises(opcap.InputError, match=said):
        assessed(BOOK[::10], **{setting: sheet(tmp_path, row)})


def test_inputs_that_the_losses_contradict_or_in_another_unit_are_warned_of(tmp_path):
    prior = {"use": "prior", "rate": 7, "low": 6, "high": 8, "probability": 0.9}
    cells = [CONDUCT | {"maximum_loss": 1e5, "reason": "A limit"}]
    result = assessed(
        studies=[],
        cells=cells,
        scenarios=sheet(tmp_path, CARDS | prior),
        insurance=sheet(tmp_path, {"deductible": 5, "limit": 25}),
    )
    assert {"scenario_contradicted", "judgement_contradicted", "policy_unit_slip"} <= codes(result)
    fitting = prior | {"rate": 180, "low": 150, "high": 210}
    result = assessed(
        studies=[],
        scenarios=sheet(tmp_path, CARDS | fitting),
        insurance=sheet(tmp_path, {"deductible": 5e6, "limit": 2.5e7}),
    )
    assert not {"scenario_contradicted", "policy_unit_slip"} & codes(result)


@pytest.mark.slow
@pytest.mark.parametrize("figure", ["top-down", "diversified"])
def test_the_interval_and_the_sensitivities_are_of_the_figure_of_record(plain, tmp_path, figure):
    """A loss of fifty billion once in 50 years leaves the figure little to do with the bank's own losses."""
    floor = sheet(tmp_path, ROGUE | {"use": "added", "rate": 0.02, "low": 4.99e10, "high": 5.01e10})
    result = assessed(studies=["uncertainty"], capital={"figure": figure}, scenarios=floor)
    found = result.to_dict()["uncertainty"]
    assert found["capital"] == result.capital_at_risk > 5e10
    assert 0.9 * result.capital_at_risk < result.interval.low < result.capital_at_risk < result.interval.high
    assert all(abs(each["change"]) < 0.05 for each in found["sensitivities"])
    assert found["backtest"]["years"][0]["capital"] == pytest.approx(result.capital_at_risk, rel=0.05)


def test_a_figure_above_the_sum_of_the_cells_is_warned_of(plain):
    """Each cell's loss is too rare to show in its own quantile, and the two together are not."""
    rare = {"rate": 0.0008, "severity": {"family": "empirical", "values": [1e11]}, "reason": "Rare"}
    cells = [
        {"business_line": "Agency services", "event_type": kind} | rare
        for kind in ("Internal fraud", "External fraud")
    ]
    result = assessed(studies=[], cells=cells)
    assert result.capital_at_risk > 1e11
    assert "above_sum_of_cells" in codes(result) - codes(plain)


@pytest.mark.parametrize("figure", ["top-down", "sum"])
def test_each_kind_of_judgement_reaches_the_figure_and_the_share(figure):
    base = assessed(studies=["cells"], capital={"figure": figure})
    for statement, sign in (
        ({"rate": 60}, 1),
        ({"tail_shape": 0.95}, 1),
        ({"maximum_loss": 1e8}, -1),
        ({"family": "exponential"}, -1),
    ):
        result = assessed(
            studies=[], capital={"figure": figure}, cells=[CONDUCT | statement | {"reason": "Why"}]
        )
        [effect] = result.to_dict()["forward"]["judgements"]
        assert effect["capital_change"] == pytest.approx(
            result.capital_at_risk - base.capital_at_risk, rel=1e-2
        )
        assert sign * effect["capital_change"] > 0.05 * base.capital_at_risk
        assert sign * (cell(result, CONDUCT, "share") - cell(base, CONDUCT, "share")) > 0
        assert cell(result, CARDS, "stand_alone_capital") == pytest.approx(
            cell(base, CARDS, "stand_alone_capital"), rel=1e-3
        )


def test_a_stated_tail_shape_and_maximum_hold_far_out_and_under_a_multiplier():
    cells = [ROGUE | {"tail_shape": 0.4, "reason": "Why"}, CONDUCT | {"maximum_loss": 1e8, "reason": "Why"}]
    result = assessed(studies=[], cells=cells)
    run = FinishedRun(result._document, result._inputs)
    internal = run.internal()
    year = Adjustments.of(internal, run.inputs.forward(internal), run.settings).last
    years = year.multiplied(lambda _: (1, 3)).by_cell()
    near, far = years[tuple(ROGUE.values())].models()[0].severity.isf(np.array([1e-9, 1e-10]))
    assert np.log10(far / near) == pytest.approx(0.4, abs=1e-3)
    assert years[tuple(CONDUCT.values())].models()[0].severity.support()[1] == pytest.approx(1e8)


def test_a_judgement_needs_a_reason_and_a_pin_in_a_pooled_model_says_that_it_does_not_reach():
    with pytest.raises(opcap.InputError, match="states rate without a reason"):
        assessed(cells=[CONDUCT | {"rate": 3}])
    pooled = {"frame": BOOK[::4], "studies": [], "cell_models": "separate"}
    pinned = assessed(cells=[CONDUCT | {"family": "exponential"}], **pooled)
    assert pinned.capital_at_risk == assessed(**pooled).capital_at_risk
    assert "pins_do_not_reach" in codes(pinned)


def test_a_large_loss_that_changes_cell_moves_the_capital_as_a_revised_event(plain):
    moved = BOOK.copy()
    moved.loc[BOOK["amount"].nlargest(3).index, list(ROGUE)] = list(ROGUE.values())
    before, after = (
        FinishedRun(each._document, each._inputs).snapshot() for each in (plain, assessed(moved, []))
    )
    [part] = [part for part in explain_movement(before, after).parts if part.change]
    assert (part.cause, part.events, abs(part.share) > 0.01) == ("revised_events", 3, True)

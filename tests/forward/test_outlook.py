"""The forward-looking inputs on a book of losses, and what-if."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import opcap
from flows.replay import replay_run
from opcap.aggregate import quantile
from opcap.capital.year import Year
from opcap.forward.external import TailShape, credible_shape
from opcap.forward.external_file import read_external, size_factors
from opcap.forward.recent_rate import find_shift
from opcap.frequency import NegativeBinomial, Poisson
from opcap.losses import read_extract
from opcap.regulatory.templates import TEMPLATES
from opcap.severity import Lognormal
from tests.support import QUICK, losses, make_home, saved

SETTINGS = opcap.Settings(**tomllib.loads(QUICK + 'severity.family = "lognormal"'))
MEASURES = ("capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss")
ROGUE = {"use": "added", "rate": 0.1, "typical": 5e5, "worst": 5e6, "once_in_years": 100}
TOP_DOWN = {"allocation": "top-down"}
TRADING = {"business_line": "Trading and sales", "event_type": "Internal fraud"}


def assessed(frame=None, studies=("cells",), **overrides):
    return opcap.assess(losses() if frame is None else frame, SETTINGS, studies=studies, **overrides)


@pytest.fixture(scope="module")
def plain():
    return assessed()


def by_cell(result):
    return result.cells.set_index(["business_line", "event_type"])["capital_at_risk"]


def share_of_mean(result, **labels):
    [(column, label)] = labels.items()
    return result.cells.loc[result.cells[column] == label, "expected_loss"].sum() / result.expected_loss


def assert_adds_up(result):
    steps = result.to_dict()["forward"]["steps"]
    assert sum(step["change"] for step in steps) == pytest.approx(result.capital_at_risk, rel=1e-12)
    for measure in MEASURES:
        assert result.cells[measure].sum() == pytest.approx(getattr(result, measure), rel=1e-12)
        assert result.cells[measure].min() >= 0


def test_a_cell_without_losses_carries_its_scenario_also_with_no_studies(plain, table):
    result = assessed(studies=[], scenarios=table("scenarios", ROGUE | TRADING))
    own, sigma = plain.model, np.log(10) / 1.2815515655446
    rate = own.frequency.yearly_mean + 0.1
    parts = [own.severity, Lognormal(np.log(5e5), sigma)]
    merged = opcap.Model(Poisson(rate), opcap.severity.Mixture([1 - 0.1 / rate, 0.1 / rate], parts))
    assert result.capital_at_risk == pytest.approx(quantile(merged, 0.999), rel=3e-4)
    assert result.to_dict()["forward"]["internal"]["capital_at_risk"] == plain.capital_at_risk
    assert by_cell(result)[tuple(TRADING.values())] > result.capital_at_risk - plain.capital_at_risk
    assert_adds_up(result)
    # Shared top-down, the other cells keep what they had.
    before, after = (
        assessed(capital=TOP_DOWN, scenarios=each) for each in (None, table("scenarios", ROGUE | TRADING))
    )
    assert by_cell(after)[tuple(TRADING.values())] == pytest.approx(
        after.capital_at_risk - before.capital_at_risk
    )


def test_inputs_that_say_nothing_change_nothing(plain, table):
    result = assessed(
        scenarios=table("scenarios", {"use": "floor", "amount": 1e4, "once_in_years": 10}),
        controls=table("controls", {"score": 3}, {"business_line": "Retail banking", "score": 3}),
        insurance=table("insurance", {"deductible": 0, "expires": "2020-01-01"}),
        forward={"rate": "recent"},
    )
    assert result.capital_at_risk == plain.capital_at_risk
    assert by_cell(result).to_dict() == pytest.approx(by_cell(plain).to_dict(), rel=1e-9)
    assert plain.to_dict()["forward"] is None


def test_a_prior_is_updated_with_its_cells_counts(table, expected):
    dates = ["2019-03-01", "2021-02-01", "2021-09-01", "2023-05-01"]
    rare = losses(4, first_id=9001).assign(date=dates, **TRADING)
    prior = {"use": "prior", "rate": 0.5, "low": 0.25, "high": 0.75, "probability": 2 / 3} | TRADING
    result = assessed(pd.concat([losses(start="2019-01-01"), rare]), scenarios=table("scenarios", prior))
    found, right = (
        result.to_dict()["forward"]["scenarios"][0]["implied"]["parameters"],
        expected("Poisson-gamma"),
    )
    assert {key: found[key] for key in right} == right
    assert_adds_up(result)


def test_scores_multiply_their_cells_within_the_bounds(plain, table):
    worst = assessed(controls=table("controls", {"score": 1}))
    assert worst.expected_loss == pytest.approx(1.2 * 1.1 * plain.expected_loss)
    own = {"business_line": "Retail banking", "event_type": "Internal fraud"}
    scores = table("controls", own | {"score": 5, "weight": 3}, own | {"score": 1, "weight": 1})
    one, share = (
        assessed(controls=scores, capital=TOP_DOWN),
        share_of_mean(plain, event_type="Internal fraud"),
    )
    assert one.expected_loss == pytest.approx(plain.expected_loss * (1 - share + share * 0.9 * 0.95))
    moved = by_cell(one) - by_cell(assessed(capital=TOP_DOWN))
    assert moved[tuple(own.values())] == pytest.approx(one.capital_at_risk - plain.capital_at_risk)
    with pytest.raises(opcap.InputError, match=r"controls.csv, row 2: the score is 7.*forward.worst_score"):
        assessed(controls=table("controls", {"score": 7}))


def test_a_policy_covers_its_cells_alone_and_the_relief_is_capped(plain, table):
    retail = table("insurance", {"event_type": "External fraud", "deductible": 0})
    result, share = assessed(insurance=retail), share_of_mean(plain, event_type="External fraud")
    insured = result.to_dict()["forward"]["insurance"]
    fits = plain._document["details"]["cell_fits"]
    others = [
        opcap.Model.from_dict(each["fit"]["model"]) for each in fits if each["event_type"] != "External fraud"
    ]
    rates = np.array([each.frequency.yearly_mean for each in others])
    rest = opcap.Model(
        Poisson(rates.sum()), opcap.severity.Mixture(rates / rates.sum(), [each.severity for each in others])
    )
    assert insured["net"] == pytest.approx(quantile(rest, 0.999), rel=5e-4)
    assert insured["mean_recovery"] == pytest.approx(share * plain.expected_loss)
    assert result.capital_at_risk == pytest.approx(0.8 * plain.capital_at_risk, rel=2e-4)
    assert_adds_up(result)


def test_a_file_in_another_currency_and_scores_given_twice_are_refused(table, tmp_path):
    (tmp_path / "usd.csv").write_text("name,deductible (USD),limit (USD)\nA,1000,5000\n")
    with pytest.raises(opcap.InputError, match=r"usd\.csv has amounts in USD"):
        assessed(currency="EUR", insurance=tmp_path / "usd.csv")
    with pytest.raises(opcap.InputError, match="keep one"):
        assessed(controls="a.csv", regulatory={"scorecard": "b.csv"})


def test_the_reference_figures_for_external_losses(expected):
    assert 1e7 * size_factors(np.array([2e10]), 2e9, 0.23)[0] == expected("external loss, scaled")["amount"]
    found = credible_shape(TailShape(0.45, 40, 0), TailShape(0.7, 400, 0), 0.15)
    assert list(found) == list(expected("external tail shape").values())


def pareto(count, shape, seed, **columns):
    amounts = 1e4 * np.random.default_rng(seed).random(count) ** -shape
    return losses(count, seed=seed).assign(amount=amounts.round(2), **columns)


def test_external_losses_are_scaled_with_their_thresholds_and_lose_the_banks_own(tmp_path):
    own, theirs = losses(), pareto(200, 0.6, 3, source_income=np.tile([2e9, 2e10, np.nan, 2e9], 50))
    path = saved(
        pd.concat([theirs, own.nlargest(2, "amount").assign(event_id=["Z1", "Z2"])]), tmp_path / "x.csv"
    )
    settings = opcap.Settings(forward={"gross_income": 2e9, "external_threshold": 1e4})
    found = read_external(path, settings, settings.forward, read_extract(own))
    factors = np.where(theirs["source_income"] == 2e10, 0.1**0.23, 1)
    assert found.amounts == pytest.approx(sorted(theirs["amount"] * factors, reverse=True))
    assert sorted(set(found.thresholds)) == pytest.approx([1e4 * 0.1**0.23, 1e4])
    assert [note.code for note in found.notes] == ["external_own_events"]


@pytest.mark.slow
@pytest.mark.parametrize("severity", [{"family": "generalized_pareto"}, {"family": None}])
def test_heavier_external_losses_raise_the_tail_and_lighter_ones_lower_it(tmp_path, severity):
    capitals = []
    for shape in (0.3, 0.9):
        external = saved(pareto(2000, shape, 8), tmp_path / "external.csv")
        result = assessed(pareto(300, 0.6, 1), [], external=external, severity=severity)
        found = result.to_dict()["forward"]
        assert found["external"]["external"]["shape"] == pytest.approx(shape, abs=0.15)
        assert found["external"]["use"] == ("tail" if severity["family"] else "prior")
        assert_adds_up(result)
        capitals.append(result.capital_at_risk)
    assert capitals[0] < found["internal"]["capital_at_risk"] < capitals[1]


def test_a_rate_that_doubled_three_years_ago_is_found_and_can_be_the_figure():
    frame = pd.concat(
        [losses(1000, "2014-01-01", "2023-12-31"), losses(300, "2021-01-01", seed=2, first_id=2001)]
    )
    usual = assessed(frame, ["recent_rate"], uncertainty={"backtest_years": 2})
    study = usual.to_dict()["recent_rate"]
    assert "2020-10-01" <= study["shift"]["since"] <= "2021-04-01"
    assert study["shift"]["recent_rate"] == pytest.approx(200, rel=0.08)
    assert study["recent_error"] < study["window_error"] / 2
    assert any('forward.rate = "recent"' in text for text in usual.warnings)
    recent = assessed(frame, forward={"rate": "recent"})
    assert recent.capital_at_risk == pytest.approx(study["recent_capital"], rel=3e-4)
    assert recent.expected_loss / usual.expected_loss == pytest.approx(200 / 130, rel=0.08)


@pytest.mark.parametrize("burstiness", [1e6, 2])
def test_a_steady_rate_is_seldom_taken_for_a_shift(burstiness):
    rng, months = np.random.default_rng(1), np.arange("2014-01", "2024-01", dtype="datetime64[M]")
    start, end = np.datetime64("2014-01-01").item(), np.datetime64("2023-12-31").item()
    books = (np.repeat(months, rng.poisson(rng.gamma(burstiness, 8 / burstiness, 120))) for _ in range(300))
    shifts = [find_shift(opcap.LossSample(dates, np.ones(len(dates)), start, end)) for dates in books]
    assert sum(map(bool, shifts)) <= 3


def test_a_stress_multiplies_the_rate_and_every_loss(expected):
    def stressed(frequency):
        year = Year.of(opcap.Model(frequency, Lognormal(10, 2)))
        return year.multiplied(lambda _: (1.5, 1.2)).models()[0]

    model = stressed(Poisson(50))
    found = {"mean": model.frequency.yearly_mean * model.severity.mean(), "quantile": quantile(model, 0.999)}
    assert found == expected("stress")
    bursty = stressed(NegativeBinomial(4, 0.1)).frequency
    assert (bursty.yearly_mean, bursty.yearly_variance) == pytest.approx((54, 540))


def test_what_if(plain):
    assert plain.what_if().change == pytest.approx(0, abs=2e-4)
    assert plain.what_if(severity=1.2).change == pytest.approx(0.2, abs=3e-4)
    assert plain.what_if(frequency=2).after == plain.what_if(horizon_years=2).after
    share = share_of_mean(plain, business_line="Trading and sales")
    in_cell = plain.what_if(frequency=3, severity=2, business_line="TS").after
    assert in_cell.expected_loss == pytest.approx(plain.expected_loss * (1 + 5 * share))

    largest = losses()[20:-20].nlargest(1, "amount")
    without = assessed(losses().drop(largest.index), [])
    assert plain.what_if(drop=largest["event_id"].item()).after.capital_at_risk == pytest.approx(
        without.capital_at_risk, rel=3e-4
    )
    one_more = pd.concat([losses(), largest.assign(event_id="new", amount=9e6)])
    assert plain.what_if(add=9e6).after.capital_at_risk == pytest.approx(
        assessed(one_more, []).capital_at_risk, rel=3e-4
    )


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"frequency": 0}, "above zero"),
        ({"horizon_years": -1}, "horizon"),
        ({"drop": "E9999"}, '"E9999" is not in this run'),
        ({"add": 1}, "below the collection threshold"),
        ({"severity": 2, "business_line": "Boats"}, "no business line"),
        ({"severity": 2, "business_line": "Agency services"}, "no losses"),
    ],
)
def test_a_what_if_that_cannot_be_is_refused(plain, change, said):
    with pytest.raises(opcap.InputError, match=said):
        plain.what_if(**change)


def test_all_four_are_archived_replayed_reported_and_a_cause_of_their_own(run, command, tmp_path):
    kinds = ("scenarios", "external", "controls", "insurance")
    home = make_home(tmp_path)
    command("init", "--home", home.root)
    extract = saved(losses(), tmp_path / "losses.csv")
    first = run(home, extract)[1]
    home.config.write_text(QUICK + "".join(f'{kind} = "templates/{kind}.csv"\n' for kind in kinds))
    state, second = run(home, extract)
    assert state.is_completed(), state.message
    steps = {step["cause"]: step["change"] for step in second["details"]["forward"]["steps"]}
    assert steps.pop("internal_data") == first["entity"]["capital_at_risk"]
    assert list(steps) == ["external_data", "scenarios", "environment", "insurance"]
    for movement in (
        second["details"]["movement"],
        command("compare", first["run_id"], "latest", "--home", home.root, "--json")[1],
    ):
        assert {
            part["cause"]: part["change"] for part in movement["parts"] if part["change"]
        } == pytest.approx(steps)
    page = home.report(second["run_id"]).read_text(encoding="utf-8")
    assert all(text in page for text in ("Rogue trader", "Bankers blanket bond", "From internal data alone"))

    for kind in kinds:
        (home.root / "templates" / f"{kind}.csv").unlink()
    assert replay_run("latest", str(home.root), workers=1).identical
    same, larger = (
        command("what-if", "latest", *flags, "--home", home.root, "--json")[1]
        for flags in ([], ["--severity", 1.5])
    )
    assert same["before"]["capital_at_risk"] == second["entity"]["capital_at_risk"]
    assert same["after"] == pytest.approx(same["before"], rel=3e-4, abs=same["before"]["capital_error"])
    assert larger["change"] > 0.4
    status, _, said = command("what-if", "latest", "--set", "rating=AA", "--home", home.root)
    assert status != 0 and "takes no --set" in said


def test_an_event_more_or_less_moves_the_loss_component(tmp_path):
    (tmp_path / "indicator.csv").write_text(TEMPLATES["indicator.csv"])
    result = assessed(studies=["regulatory"], regulatory={"indicator": tmp_path / "indicator.csv"})
    largest = losses().nlargest(1, "amount").iloc[0]
    found = result.what_if(add=[1e6, 15_000], drop=largest["event_id"])
    assert found.loss_component_change == pytest.approx(15 * (1e6 - largest["amount"]) / 6)

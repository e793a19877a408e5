"""Projections and limits with the rest of a run, on a bank whose cells differ in severity."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import opcap
from benchmarks.random_banks import TEN_CELL_BANK, THRESHOLD
from flows.notifying import alarms_of
from opcap.report import main_plots
from tests.direct import replay_directly, run_directly
from tests.support import codes, losses, make_home, saved

CONDUCT = "Clients, products and business practices"
QUICK = {"threshold": THRESHOLD, "workers": 1, "simulations": 20_000, "studies": []}
PLAN = f"""path,from_quarter,to_quarter,business_line,event_type,legal_entity,frequency,severity
double,,,,,,,2
north,1,4,,,North,1.5,1.2
mixed,1,2,,"{CONDUCT}",,2,
mixed,2,4,Trading and sales,,,,3
"""
SCENARIO = "name,use,business_line,event_type,rate,typical,worst,once_in_years\n" + (
    "Rogue,added,Trading and sales,Internal fraud,0.5,2000000,20000000,20"
)
POLICY = "name,event_type,deductible,limit,aggregate_limit\nBond,Internal fraud,1000000,20000000,25000000"


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(4)
    whole = TEN_CELL_BANK.losses(rng)
    whole = whole.assign(legal_entity=rng.choice(["North", "South"], len(whole), p=[0.3, 0.7]))
    return whole[whole["date"].between("2019-08-16", "2024-08-15")]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    def write(name, text):
        (path := tmp_path_factory.mktemp(name) / f"{name}.csv").write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture(scope="module")
def plain(frame):
    return opcap.assess(frame, as_of="2024-08-15", **QUICK)


@pytest.fixture(scope="module")
def projected(plain, write):
    return {path.name: path for path in plain.project(quarters=4, plan=write("plan", PLAN)).paths}


def test_the_baseline_is_the_runs_own_year(plain, projected):
    baseline = projected["baseline"]
    assert list(projected) == ["baseline", "double", "north", "mixed"]
    assert str(baseline.quarters[0].end) == "2024-11-15"
    assert baseline.total.mean == pytest.approx(plain.expected_loss)
    year = opcap.aggregate.yearly_loss(plain.model, [0.5, 0.9])
    assert [baseline.total.median, baseline.total.p90] == pytest.approx(
        [x.value for x in year.quantiles], 1e-3
    )
    assert projected["double"].total.p90 == pytest.approx(2 * baseline.total.p90, 1e-3)


def test_means_add_up_every_way_and_shocks_stay_in_their_parts(plain, projected):
    baseline, mixed, north = (projected[name] for name in ("baseline", "mixed", "north"))
    for path in projected.values():
        groups = ([x.total for x in each] for each in (path.years, path.business_lines, path.legal_entities))
        for parts in (path.quarters, [path.conduct, path.other], *groups):
            assert sum(each.mean for each in parts) == pytest.approx(path.total.mean)
    assert mixed.conduct.mean == pytest.approx(1.5 * baseline.conduct.mean)
    assert mixed.business_lines[-1].total.mean == pytest.approx(2.5 * baseline.business_lines[-1].total.mean)
    assert north.legal_entities[1].total.mean == pytest.approx(baseline.legal_entities[1].total.mean)
    same = plain.what_if(frequency=1.5, severity=1.2, legal_entity="North")
    assert north.total.mean == pytest.approx(same.after.expected_loss)


def test_floors_are_multiples_of_the_past_mean(frame, plain, write):
    conduct, other = (frame["amount"][(frame["event_type"] == CONDUCT) == side].sum() / 5 for side in (1, 0))
    found = plain.project(plan=write("plan", "path,frequency\nadverse,1.1"))
    baseline, adverse = found.paths
    assert [each.floor for each in (*baseline.floors, *adverse.floors)] == pytest.approx(
        [3 * conduct, 3 * other, 6 * conduct, 4.5 * other], rel=2e-3
    )
    assert (baseline.floors[0].projected, adverse.floors[1].projected) == (
        baseline.conduct.median,
        adverse.other.p90,
    )
    assert "floors_unverified" in codes(found)


def test_a_cell_without_losses_cannot_be_shocked(plain, write):
    with pytest.raises(opcap.InputError, match=r"plan\.csv, row 2: there are no losses .* Agency services"):
        plain.project(plan=write("plan", "path,business_line,frequency\na,Agency services,2"))


def test_what_if_confirms_the_reverse_stress(plain):
    amount = 2 * plain.capital_at_risk
    found = plain.project(quarters=1, reverse=amount).reverse
    assert found.severity == pytest.approx(2, 1e-3)
    line, kind = found.cells[0].name.split(" / ")
    for change in (
        {"frequency": found.frequency},
        {"severity": found.cells[0].severity, "business_line": line, "event_type": kind},
        {"frequency": found.legal_entities[0].frequency, "legal_entity": found.legal_entities[0].name},
    ):
        assert plain.what_if(**change).after.capital_at_risk == pytest.approx(amount, 3e-3)
    assert opcap.aggregate.quantile(plain.model, 1 - found.probability) == pytest.approx(amount, 5e-3)
    assert sum(each.share for each in found.legal_entities) == pytest.approx(1)


@pytest.mark.slow
def test_a_frozen_model_with_a_scenario_and_a_policy_projects_its_own_expected_loss(frame, plain, write):
    files = {"scenarios": write("scenarios", SCENARIO), "insurance": write("insurance", POLICY)}
    model = plain.save_model(write("model", ""))
    result = opcap.assess(frame, model=model, as_of="2024-06-30", **files, **QUICK)
    found = result.project(
        quarters=4, plan=write("plan", "path,business_line,frequency\nx,Trading and sales,2")
    )
    baseline, stressed = (path.total for path in found.paths)
    assert baseline.mean == pytest.approx(result.expected_loss, 2e-3)
    same = result.what_if(frequency=2, business_line="Trading and sales")
    assert stressed.mean == pytest.approx(same.after.expected_loss, 2e-3)
    assert baseline.p90 < baseline.before_insurance.p90
    assert "projection_other_model" not in codes(found)


def test_the_reverse_stress_goes_by_a_diversified_figure():
    result = opcap.assess(losses(300), capital={"figure": "diversified"}, **QUICK | {"threshold": 0})
    found = result.project(quarters=1, reverse=1.5 * result.capital_at_risk)
    assert result.what_if(frequency=found.reverse.frequency).change == pytest.approx(0.5, abs=2e-3)
    assert "reverse_whole_bank" in codes(found)


def test_a_maximum_loss_puts_an_amount_out_of_reach_of_the_severity():
    result = opcap.assess(losses(120), maximum_loss=2e6, **QUICK | {"threshold": 0})
    found = result.project(quarters=1, reverse=2e8).reverse
    assert (found.severity, found.once_in_years) == (None, None)
    assert result.what_if(frequency=found.frequency).after.capital_at_risk == pytest.approx(2e8, 1e-3)


def test_losses_under_the_threshold_are_said_to_be_missing_from_the_model():
    result = opcap.assess(losses(300), severity={"family": "lognormal"}, **QUICK | {"threshold": 5000})
    assert "small_losses_not_projected" in set(codes(result.limits())) & set(
        codes(result.project(quarters=1))
    )


def test_limits_against_the_extract_and_a_simulation_of_the_rest_of_the_year(frame, plain, write):
    this_year = frame[frame["date"] >= "2024-01-01"]
    used, north = this_year["amount"].sum(), this_year.query("legal_entity == 'North'")["amount"]
    rows = [
        f"bank,,,{used + 1.5e7:.0f},{used - 1:.0f},",
        f"north,,North,{north.sum() - 1:.0f},,",
        f"one loss,,North,1e12,,{north.max() - 1:.0f}",
        "empty,Agency services,,1000,,",
    ]
    found = plain.limits(
        write("limits", "\n".join(["name,business_line,legal_entity,limit,warn_at,single_loss", *rows]))
    )
    assert [each.used for each in found.limits] == pytest.approx([used, north.sum(), north.sum(), 0])
    assert [each.state for each in found.limits] == ["warning", "breached", "breached", "within"]
    assert [each.breach_probability for each in found.limits[1:]] == [1, 1, 0]
    rng = np.random.default_rng(0)
    owner = np.repeat(np.arange(4000), rng.poisson(plain.model.frequency.yearly_mean * 138 / 366, 4000))
    sizes = plain.model.severity.sample(len(owner), rng)
    assert found.limits[0].breach_probability == pytest.approx(
        np.mean(np.bincount(owner, sizes) > 1.5e7), abs=0.025
    )


def test_a_suggested_limit_is_the_parts_own_quantile(plain):
    suggested, bank = plain.limits().suggested, plain._run.bank
    assert len(suggested) == 10 + 5
    for each in suggested:
        model = bank.of(opcap.core.scope.Scope(each.business_line, each.event_type))
        assert each.limit == pytest.approx(opcap.aggregate.quantile(model, 0.95), 2e-3)


@pytest.mark.slow
def test_a_breach_is_new_once_and_use_is_by_the_date_of_each_posting(tmp_path, write):
    limits = write("limits", "name,event_type,limit,warn_at\nDamage,Damage to physical assets,100000,50%")
    home = make_home(tmp_path)
    base = losses(300, end="2023-06-30")
    postings = [("2022-12-01", 900_000), ("2023-07-31", 60_000), ("2023-08-15", 50_000)]
    postings += [("2023-08-31", 1_000), ("2023-12-31", 1_000), ("2024-01-31", 200_000)]
    later = pd.DataFrame(postings, columns=["date", "amount"]).assign(
        event_id="fire", business_line="Retail banking", event_type="Damage to physical assets"
    )
    seen, options = [], {"limits": limits, "simulations": 10_000, "severity.family": "lognormal"}
    for count in range(2, 7):
        day = postings[count - 1][0]
        rows = pd.concat([base.astype({"date": str}), later[:count]]).ffill()
        path = saved(rows, tmp_path / f"{day}.csv")
        run = run_directly(
            home, path, origin="inbox", studies=["limits"], has_report=False, as_of=day, **options
        )
        study = run["details"]["limits"]
        told = [each["code"] for each in alarms_of(home, run) if each["code"].startswith("limit")]
        seen.append((study["limits"][0]["used"], *(note["code"] for note in study["notes"]), told))
    assert seen == [
        (60_000, "limit_warning", ["limit_warning"]),
        (110_000, "limit_breached", ["limit_breached"]),
        (111_000, "limit_breached", []),
        (112_000, "limit_still_breached", []),
        (200_000, "limit_breached", ["limit_breached"]),
    ]


@pytest.mark.slow
def test_a_run_archives_replays_reports_and_exports_them(home, tmp_path, command, write):
    history = (
        f",{day.date()},{5 + np.sin(at)}" for at, day in enumerate(pd.date_range("2018", "2024", freq="QE"))
    )
    future = ["<b>Bad</b>,2024-03-31,5.5", "<b>Bad</b>,2024-06-30,5.8"]
    files = {
        "plan": write("plan", "path,severity\n<b>bad</b>,2"),
        "drivers": write("drivers", "\n".join(["path,date,jobless", *history, *future])),
        "limits": write("limits", "name,limit\n=All,1000"),
    }
    options = {
        "projection.quarters": 2,
        "projection.levels": [0.5, 0.995],
        "severity.family": "lognormal",
        **files,
    }
    run = run_directly(home, saved(losses(), tmp_path / "losses.csv"), **options)
    for path in files.values():
        path.unlink()
    assert replay_directly(home, run["run_id"]).identical
    baseline, bad = run["details"]["projections"]["paths"]
    times = np.mean([each["driver_multiplier"] for each in bad["quarters"]])
    assert bad["total"]["mean"] == pytest.approx(2 * times * baseline["total"]["mean"])
    assert baseline["total"]["mean"] == pytest.approx(run["entity"]["expected_loss"] / 2)
    assert baseline["total"]["p99_5"] > baseline["total"]["p90"]

    def answer(*words):
        return command(*words, "--home", home.root)[1]

    assert answer("project", "latest", "--json")["paths"] == [baseline, bad]
    assert "Limits in 2023" in answer("show", "latest")
    [limit] = answer("limits", "latest", "--json")["limits"]
    assert (limit["name"], limit["is_breached"], limit["breach_probability"]) == ("=All", True, 1)
    assert "not checked against their texts" in answer("project", "latest", "--quarters", "1")
    assert "drivers.csv, row 27" in answer("project", "latest", "--quarters", "3", "--json")["error"]
    assert "cannot set threshold" in answer("limits", "latest", "--set", "threshold=5", "--json")["error"]

    page = home.report(run["run_id"]).read_text(encoding="utf-8")
    assert "Projection: &lt;b&gt;bad" in page
    assert "<b>bad" not in page
    assert {"Projection: baseline", "Use of the limits"} <= {title for title, _ in main_plots(run)}
    answer("export", "latest", "-o", tmp_path / "run.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "run.xlsx")
    assert (workbook["limits 1"]["A2"].value, workbook["limits 1"]["A2"].data_type) == ("=All", "s")
    assert workbook["projections 1"]["C2"].value == pytest.approx(baseline["total"]["mean"])

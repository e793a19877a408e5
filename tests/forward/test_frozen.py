"""A saved or frozen model on later losses."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import opcap
from opcap.aggregate import quantile
from opcap.assessment.finished import FinishedRun
from opcap.assessment.frozen import frozen_model
from opcap.capital.movement import explain_movement
from opcap.forward.agreement import agreement, count_p_value
from opcap.forward.monitoring import monitor
from opcap.frequency import Poisson
from opcap.severity import Lognormal, Mixture, truncate
from tests.support import codes, saved

SETTINGS = opcap.Settings(
    threshold=1000,
    currency="EUR",
    simulations=20_000,
    workers=1,
    severity={
        "families": ["lognormal"],
        "order": "strict",
        "blend": {"mixture_weight": 0, "light_weight": 0},
    },
    frequency={"family": "poisson"},
    period="year",
)
#: Losses a year and the severity.
CELLS = {"Cards": (80, truncate(Lognormal(8, 0.8), 1000)), "Conduct": (20, truncate(Lognormal(9, 2), 1000))}


def book(first, last, seed, cells=CELLS):
    rng, frames = np.random.default_rng(seed), []
    days = np.arange(f"{first}-01-01", f"{last + 1}-01-01", dtype="datetime64[D]")
    for name, (rate, severity) in cells.items():
        count = rate * (last + 1 - first)
        columns = {"date": rng.choice(days, count), "amount": severity.sample(count, rng).round(2)}
        frames.append(pd.DataFrame(columns).assign(business_line=name, event_type="Loss"))
    frame = pd.concat(frames, ignore_index=True)
    return frame.assign(event_id=f"{first}-" + frame.index.astype(str))


PAST, NEXT = book(2018, 2023, 1), book(2024, 2024, 2)


def assessed(*frames, studies=(), **overrides):
    return opcap.assess(pd.concat(frames or [PAST]), SETTINGS, studies=studies, **overrides)


def finished(result):
    return FinishedRun(result._document, result._inputs)


def cell_models(result):
    fits = result._document["details"]["cell_fits"]
    return {each["business_line"]: opcap.Model.from_dict(each["fit"]["model"]) for each in fits}


@pytest.fixture(scope="module")
def calibrated():
    return assessed(studies=["cells"])


@pytest.fixture(scope="module")
def model(calibrated, tmp_path_factory):
    return calibrated.save_model(tmp_path_factory.mktemp("model") / "model.json")


def test_on_its_own_losses_it_gives_the_same_figures(calibrated, model):
    again = assessed(model=model)
    assert again.capital_at_risk == pytest.approx(calibrated.capital_at_risk, rel=1e-6)
    assert again.cells["capital_at_risk"].tolist() == pytest.approx(
        calibrated.cells["capital_at_risk"].tolist(), rel=1e-5
    )
    entity = again.to_dict()["entity"]
    assert entity["refit"]["capital_at_risk"] == pytest.approx(calibrated.capital_at_risk, rel=2e-4)
    assert entity["frozen"]["run_id"] == calibrated.to_dict()["run_id"]
    assert not [code for code in codes(again) if code.startswith(("frozen", "recalibration"))]
    assert (calibrated.to_dict()["entity"]["frozen"], calibrated.to_dict()["entity"]["refit"]) == (None, None)


def test_each_cell_keeps_its_severity_and_follows_its_own_rate(calibrated, model):
    """Card fraud comes eight times as often in the last year, and conduct as it did."""
    result = assessed(PAST, book(2024, 2024, 3, CELLS | {"Cards": (640, CELLS["Cards"][1])}), model=model)
    kept = cell_models(calibrated)
    right = opcap.Model(Poisson(180), Mixture([160 / 180, 20 / 180], [kept[name].severity for name in CELLS]))
    assert result.capital_at_risk == pytest.approx(quantile(right, 0.999), rel=3e-4)
    assert quantile(result.model, 0.999) == pytest.approx(result.capital_at_risk, rel=3e-4)
    assert result.capital_at_risk < 1.05 * calibrated.capital_at_risk
    assert "There have been 660 losses" in result.to_dict()["monitoring"]["reasons"][0]


def test_a_huge_loss_moves_the_fresh_fit_alone_and_calls_for_recalibration(model, tmp_path):
    quiet = assessed(PAST, NEXT, model=model)
    assert "recalibration_due" not in codes(quiet)
    result = assessed(PAST, NEXT.assign(amount=NEXT["amount"].mask(NEXT.index == 99, 5e9)), model=model)
    assert result.capital_at_risk == pytest.approx(quiet.capital_at_risk, rel=1e-9)
    found = result.to_dict()["monitoring"]
    assert found["refit_change"] > 1 and found["since_freeze"]["largest_p"] < 0.001
    assert [note.level for note in result.notes if note.code == "recalibration_due"] == ["major"]
    assert "The model needs recalibration" in result.report(tmp_path / "report.html").read_text()
    assert abs(quiet.what_if(add=5e9, business_line="Conduct", event_type="Loss").change) < 0.01


def test_amounts_move_with_the_price_index(tmp_path):
    months = pd.period_range("2018-01", "2024-12", freq="M")
    index = 100 * np.where(months.year < 2024, 1, 1.1 ** (months.month / 12))
    cpi = saved(pd.DataFrame({"month": months, "cpi": index}), tmp_path / "cpi.csv")
    first = assessed(cpi=cpi)
    later = assessed(
        PAST,
        NEXT.assign(amount=NEXT["amount"] * 1.1),
        cpi=cpi,
        model=first.save_model(tmp_path / "model.json"),
    )
    assert later.capital_at_risk == pytest.approx(1.1 * first.capital_at_risk, rel=3e-4)
    moved = explain_movement(finished(first).snapshot(), finished(later).snapshot())
    parts = {part.cause: part.share for part in moved.parts}
    assert (parts["prices"], parts["recalibration"], moved.recalibration) == (
        pytest.approx(0.1, abs=1e-3),
        0,
        (),
    )


def test_a_new_cell_borrows_from_the_frozen_bank(calibrated, model):
    result = assessed(
        PAST,
        NEXT,
        book(2024, 2024, 5, {"Custody": (7, CELLS["Cards"][1])}).assign(event_id=list("abcdefg")),
        model=model,
    )
    own, amounts = cell_models(result)["Custody"], np.geomspace(2e3, 1e9, 9)
    assert own.frequency.yearly_mean == pytest.approx(1)
    assert own.severity.sf(amounts) == pytest.approx(calibrated.model.severity.sf(amounts), rel=1e-6)
    assert "frozen_new_cell" in codes(result)


def test_another_threshold_is_allowed_for_and_another_currency_refused(calibrated, model):
    higher = assessed(model=model, threshold=2500)
    assert higher.model.frequency.yearly_mean == pytest.approx(100, rel=0.07)
    small = NEXT.assign(amount=500.0 + NEXT.index, date=PAST["date"][:100])
    lower = assessed(PAST, small, model=model, threshold=100)
    assert lower.capital_at_risk == pytest.approx(calibrated.capital_at_risk, rel=1e-6)
    for result in (higher, lower):
        assert [note.level for note in result.notes if note.code == "frozen_threshold_differs"] == ["major"]
    with pytest.raises(opcap.InputError, match="too few are comparable"):
        assessed(PAST.assign(amount=PAST["amount"] * 100), model=model, threshold=1e5)
    with pytest.raises(opcap.InputError, match="is in EUR, and this run in USD"):
        assessed(model=model, currency="USD")


def test_it_keeps_its_dependence_and_takes_scenarios_and_judgements(tmp_path, table):
    joined = {"figure": "diversified", "copula": "gaussian"}
    first = assessed(capital=joined)
    inputs = {
        "scenarios": table(
            "scenarios", {"use": "floor", "business_line": "Conduct", "amount": 2e8, "once_in_years": 200}
        ),
        "cells": [
            {"business_line": "Cards", "event_type": "Loss", "rate": 100, "reason": "Growth"},
            {"business_line": "Agency services", "event_type": "Loss", "rate": 1, "reason": "A new business"},
        ],
    }
    held = assessed(
        model=first.save_model(tmp_path / "model.json"),
        capital={"figure": "diversified", "correlation": 0.9},
        **inputs,
    )
    assert held.capital_at_risk == pytest.approx(assessed(capital=joined, **inputs).capital_at_risk, rel=1e-4)
    means = [each.to_dict()["allocation"]["correlation"]["mean"] for each in (held, first)]
    assert means[0] == means[1] < 0.5
    assert "frozen_settings_kept" in codes(held)


def test_the_movement_has_a_step_for_a_recalibration_and_compares_the_models(model):
    frames = PAST, NEXT.assign(amount=NEXT["amount"].mask(NEXT.index == 99, 5e7))
    held, free = assessed(*frames, model=model), assessed(*frames)
    for before, after in ((held, free), (free, held)):
        moved = explain_movement(finished(before).snapshot(), finished(after).snapshot())
        assert {part.cause for part in moved.parts if part.change} == {"recalibration"}
        capital = moved.recalibration[-1]
        assert (capital.before, capital.after) == pytest.approx(
            (before.capital_at_risk, after.capital_at_risk), rel=3e-4
        )


def test_a_freeze_runs_out_on_its_date(calibrated):
    frozen = frozen_model(
        finished(calibrated), by="Ana", at="2024-01-15", reason="Validated", until=dt.date(2025, 1, 31)
    )
    sample = calibrated._book.sample()
    on, after = (
        monitor(frozen, sample, 1.0, (1, 1), dt.date(2025, *day), SETTINGS) for day in ((1, 31), (2, 1))
    )
    assert (on.is_due, after.reasons) == (
        False,
        ("It was frozen until 2025-01-31, and that date has passed.",),
    )


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda record: record["bank"]["shares"][0].__setitem__(0, 7.0), "add up to 1"),
        (lambda record: record.update(format=2), "a later release"),
        (lambda record: record.pop("dependence"), "missing or wrong"),
    ],
)
def test_a_damaged_file_is_refused(model, tmp_path, change, said):
    change(record := json.loads(model.read_text()))
    (tmp_path / "bad.json").write_text(json.dumps(record))
    with pytest.raises(opcap.InputError, match=rf"bad\.json cannot be read as a model.*{said}"):
        assessed(model=tmp_path / "bad.json")


def test_the_tests_agree_with_scipys_and_seldom_fail_a_true_model():
    assert count_p_value(130, 100) == pytest.approx(2 * stats.poisson.sf(129, 100))
    assert count_p_value(70, 100, 2.5) == pytest.approx(2 * stats.nbinom.cdf(70, 100 / 1.5, 0.4))
    rng, true, failed = np.random.default_rng(1), opcap.Model(Poisson(100), Lognormal(9, 2)), []
    for _ in range(300):
        amounts = np.ceil(true.severity.sample(rng.poisson(100), rng) / 500) * 500
        losses = opcap.LossSample(
            np.full(len(amounts), "2023-06-01"), amounts, dt.date(2023, 1, 1), dt.date(2023, 12, 31)
        )
        found = agreement(true, losses)
        failed.append([p < 0.05 for p in (found.number_p, found.sizes_p, found.largest_p)])
    assert np.all(np.mean(failed, axis=0) < 0.08)
    assert agreement(opcap.Model(Poisson(100), Lognormal(10.5, 2)), losses).sizes_p < 0.002

"""Each gate's checks fail on the faults they are there for, and pass a sound book."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from expectations import adjusted, capital, extract, models
from expectations.gate import run_gate
from opcap.assessment.history import Baseline, Succession
from opcap.assessment.inputs import RunInputs
from opcap.capital import CellModels, allocate, measure_entity
from opcap.config.settings import Settings
from opcap.core.sample import Cell
from opcap.fitting import fit_model
from opcap.losses import read_extract
from opcap.severity import Lognormal
from tests.support import losses, saved

SETTINGS = Settings(simulations=20_000, severity={"families": ["lognormal"], "order": "strict"})


def findings(checks):
    return {result.code: result.outcome for result in run_gate("test", checks) if result.outcome != "passed"}


def read(folder, frame, settings=SETTINGS):
    return read_extract([saved(frame, folder / "losses.csv")], settings)


def changed(frame, rows, **values):
    frame = frame.astype(dict.fromkeys(values, object))
    for name, value in values.items():
        frame.loc[rows, name] = value
    return frame


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    inputs = RunInputs(read(tmp_path_factory.mktemp("sound"), losses(1200)))
    return inputs.extract, inputs.book(SETTINGS)


@pytest.fixture(scope="module")
def fit(sound):
    return fit_model(sound[1].sample(), SETTINGS)


@pytest.fixture(scope="module")
def figures(sound, fit):
    entity = measure_entity(fit.model, fit.empirical, SETTINGS)
    return entity, allocate(entity, {Cell("a", "b"): CellModels(sound[1].sample(), fit.model, fit.empirical)})


SET_ASIDE = {"no_rows_set_aside": "warned"}


@pytest.mark.parametrize(
    ("frame", "settings", "expected"),
    [
        (losses(), {}, {}),
        (losses().drop(columns="amount"), {}, {"has_columns": "stopped"}),
        (changed(losses(), range(12), amount="lots"), {}, SET_ASIDE),
        (changed(losses(), range(13), amount="lots"), {}, SET_ASIDE | {"rows_readable": "stopped"}),
        (changed(losses(), range(13), amount="lots"), {"gates": {"max_unreadable_rows": 0.05}}, SET_ASIDE),
        (changed(losses(), [9], date="someday", amount=1e6), {}, SET_ASIDE | {"money_readable": "stopped"}),
        (losses().assign(occurrence_date="2021-01-01"), {}, {"dates_in_order": "warned"}),
        (losses(), {"as_of": "2023-06-30"}, {"dates_before_as_of": "warned"}),
        (changed(losses(), [9], business_line="Boats"), {}, {"basel_labels": "warned"}),
    ],
)
def test_the_extract_gate(tmp_path, frame, settings, expected):
    settings = Settings(**settings)
    assert findings(extract.checks(read(tmp_path, frame, settings), settings)) == expected


def test_an_older_snapshot_warns_and_a_gap_can_be_allowed(tmp_path, sound):
    older = read(tmp_path, losses(1100, end="2023-06-30"))
    assert findings(extract.checks(older, SETTINGS, Succession.of(sound[0], older))) == {
        "snapshot_newer": "warned"
    }
    late = read(tmp_path, losses(10, "2024-04-01", "2024-04-30"))
    for allowed, outcome in ((False, "stopped"), (True, "warned")):
        settings = Settings(extracts="increments", gates={"allow_gaps": allowed})
        assert findings(extract.checks(late, settings, Succession.of(sound[0], late))) == {
            "increment_follows": outcome
        }


NO_INDEX = {"has_price_index": "warned"}


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (losses(), NO_INDEX),
        (losses(25), NO_INDEX),
        (losses(24), NO_INDEX | {"enough_events": "stopped"}),
        (losses(start="2019-01-01"), NO_INDEX),
        (losses(start="2019-03-01"), NO_INDEX | {"enough_years": "warned"}),
        (losses().query("not ('2020' < date < '2021')"), NO_INDEX | {"no_empty_stretch": "warned"}),
        (
            pd.concat([losses(), losses().head(1).eval("amount = -amount")]),
            NO_INDEX | {"no_events_set_aside": "warned"},
        ),
        (changed(losses().assign(currency="EUR"), [9], currency="USD"), {"rates_known": "stopped"}),
    ],
)
def test_the_adjusted_gate(tmp_path, frame, expected):
    inputs = RunInputs(read(tmp_path, frame))
    assert findings(adjusted.checks(inputs.extract, inputs.book(SETTINGS), SETTINGS.gates)) == expected


def test_the_adjusted_gate_stops_a_book_that_does_not_reconcile_and_warns_of_a_large_change(sound):
    read, book = sound
    off = replace(book, quality=replace(book.quality, adjusted_difference=1e-6))
    assert findings(adjusted.checks(read, off, SETTINGS.gates)) == NO_INDEX | {"reconciles": "stopped"}
    yearly = book.summary.total / 6
    for last_total, expected in ((yearly * 0.9, {}), (yearly / 1000, {"data_steady": "warned"})):
        last = Baseline("R0", 200, last_total, 1)
        assert findings(adjusted.checks(read, book, SETTINGS.gates, last)) == NO_INDEX | expected


def test_the_models_gate(sound, fit):
    assert findings(models.checks(fit, {})) == {}
    assert findings(models.checks("All amounts are equal.", {})) == {"has_model": "stopped"}
    assert findings(models.checks(fit, {Cell("a", "b"): replace(fit, is_thin=True)})) == {
        "no_thin_cell": "warned"
    }

    broken = Lognormal(9, 1)
    object.__setattr__(broken, "sigma", np.nan)
    cells = {Cell("a", "b"): replace(fit, model=replace(fit.model, severity=broken))}
    assert findings(models.checks(fit, cells)) == {"parameters_finite": "stopped"}

    sample, rng = sound[1].sample(), np.random.default_rng(1)
    heavy = replace(
        sample, amounts=100 * rng.pareto(0.6, len(sample)), collection_threshold=0, booked_amounts=None
    )
    assert findings(models.checks(fit_model(heavy, Settings(severity={"family": "pareto"})), {})) == {
        "mean_finite": "warned"
    }
    assert findings(models.checks(fit_model(sample, Settings(severity={"family": "exponential"})), {})) == {
        "no_fallback": "warned"
    }
    growing = sample.take(rng.random(len(sample)) < np.linspace(0.1, 1, len(sample)))
    assert "counts_steady" in findings(models.checks(fit_model(growing, SETTINGS), {}))


def test_the_capital_gate(figures, sound):
    entity, allocation = figures
    entity, limits = replace(entity, notes=()), SETTINGS.gates
    assert findings(capital.checks(entity, allocation, limits)) == {}

    [cell] = allocation.cells
    short = replace(allocation, cells=(replace(cell, risk_appetite=cell.risk_appetite * 0.999999),))
    assert findings(capital.checks(entity, short, limits)) == {"cells_add_up": "stopped"}

    for ratio, expected in ((1.24, {}), (1.26, {"capital_steady": "warned"})):
        last = Baseline("R0", 1, 1, cell.capital_at_risk / ratio)
        assert findings(capital.checks(entity, allocation, limits, last)) == expected

    light = fit_model(sound[1].sample(), Settings(severity={"family": "exponential"}))
    too_low = measure_entity(light.model, light.empirical, SETTINGS)
    assert findings(capital.checks(too_low, allocation, limits)) == {"above_empirical": "warned"}

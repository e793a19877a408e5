"""Each gate's checks fail on the faults they are there for, and pass a sound book."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from expectations.suites import run_gate
from opcap.assessment.gates import adjusted, capital, extract, models
from opcap.assessment.gates.checks import judge_with_pandas
from opcap.assessment.history import Baseline
from opcap.assessment.inputs import RunInputs
from opcap.capital import CellModels, allocate, measure_entity
from opcap.config.settings import Settings
from opcap.core.errors import FitError
from opcap.core.sample import Cell
from opcap.fitting import fit_model
from opcap.losses import read_extract
from opcap.severity import Lognormal
from tests.support import losses, saved

SETTINGS = Settings(simulations=20_000, severity={"families": ["lognormal"], "order": "strict"})


def findings(gate):
    """By Great Expectations. `assess` must come to the same results without it."""
    results = run_gate(gate)
    assert judge_with_pandas(gate) == results
    return {result.code: result.outcome for result in results if result.outcome != "passed"}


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
    assert findings(extract.gate(read(tmp_path, frame, settings), settings)) == expected


def test_a_gap_can_be_allowed(tmp_path, sound):
    late = read(tmp_path, losses(10, "2024-04-01", "2024-04-30", first_id=1201))
    for allowed, outcome in ((False, "stopped"), (True, "warned")):
        settings = Settings(extracts="increments", gates={"allow_gaps": allowed})
        assert findings(extract.gate(late, settings, sound[0])) == {"increment_follows": outcome}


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
    assert findings(adjusted.gate(inputs.extract, inputs.book(SETTINGS), SETTINGS.gates)) == expected


def test_the_adjusted_gate_stops_a_book_that_does_not_reconcile_and_warns_of_a_large_change(sound):
    read, book = sound
    off = replace(book, quality=replace(book.quality, adjusted_difference=1e-6))
    assert findings(adjusted.gate(read, off, SETTINGS.gates)) == NO_INDEX | {"reconciles": "stopped"}
    yearly = book.summary.total / 6
    for last_total, expected in ((yearly * 0.9, {}), (yearly / 1000, {"data_steady": "warned"})):
        last = Baseline("R0", 200, last_total, 1, 1e9)
        assert findings(adjusted.gate(read, book, SETTINGS.gates, last)) == NO_INDEX | expected


def test_the_models_gate(sound, fit):
    assert findings(models.gate(fit, {})) == {}
    assert findings(models.gate(FitError("All amounts are equal."), {})) == {"has_model": "stopped"}
    assert findings(models.gate(fit, {Cell("a", "b"): replace(fit, events=999)})) == {
        "no_thin_cell": "warned"
    }

    broken = Lognormal(9, 1)
    object.__setattr__(broken, "sigma", np.nan)
    cells = {Cell("a", "b"): replace(fit, model=replace(fit.model, severity=broken))}
    assert findings(models.gate(fit, cells)) == {"parameters_finite": "stopped"}

    sample, rng = sound[1].sample(), np.random.default_rng(1)
    heavy = replace(
        sample, amounts=100 * rng.pareto(0.6, len(sample)), collection_threshold=0, booked_amounts=None
    )
    assert findings(models.gate(fit_model(heavy, Settings(severity={"family": "pareto"})), {})) == {
        "mean_finite": "warned"
    }
    assert findings(models.gate(fit_model(sample, Settings(severity={"family": "exponential"})), {})) == {
        "no_fallback": "warned"
    }
    growing = sample.take(rng.random(len(sample)) < np.linspace(0.1, 1, len(sample)))
    assert "counts_steady" in findings(models.gate(fit_model(growing, SETTINGS), {}))


def test_the_capital_gate(figures, sound):
    entity, allocation = figures
    entity, limits = replace(entity, notes=()), SETTINGS.gates
    assert findings(capital.gate(entity, allocation, limits)) == {}

    [cell] = allocation.cells
    short = replace(allocation, cells=(replace(cell, risk_appetite=cell.risk_appetite * 0.999999),))
    assert findings(capital.gate(entity, short, limits)) == {"cells_add_up": "stopped"}

    for ratio, expected in ((1.24, {}), (1.26, {"capital_steady": "warned"})):
        last = Baseline("R0", 1, 1, cell.capital_at_risk / ratio, 1)
        assert findings(capital.gate(entity, allocation, limits, last)) == expected

    light = fit_model(sound[1].sample(), Settings(severity={"family": "exponential"}))
    too_low = measure_entity(light.model, light.empirical, SETTINGS)
    assert findings(capital.gate(too_low, allocation, limits)) == {"above_empirical": "warned"}

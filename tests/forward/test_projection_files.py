"""Reading plans, drivers and limits, and the regression on drivers."""

import datetime as dt

import numpy as np
import pytest
from scipy import optimize

from benchmarks.projections import known_history
from opcap import InputError, Settings
from opcap.core.scope import Scope
from opcap.forward.projection import templates
from opcap.forward.projection.drivers import DriverModel, calendar_quarter
from opcap.forward.projection.files import read_drivers, read_limits, read_plan
from opcap.forward.projection.settings import ProjectionSettings
from opcap.frequency.periods import period_counts

READERS = {"plan": read_plan, "drivers": read_drivers, "limits": read_limits}
HEADERS = {
    "plan": "path,from_quarter,to_quarter,business_line,frequency,severity",
    "drivers": "path,date,jobless,volume",
    "limits": "name,business_line,limit,warn_at,single_loss",
}
FUTURE = [calendar_quarter(dt.date(2025, 1, 1)) + at for at in range(4)]


@pytest.fixture
def read(tmp_path):
    def read(kind, text):
        (path := tmp_path / f"{kind}.csv").write_text(text, encoding="utf-8")
        return READERS[kind](path, Settings())

    return read


@pytest.mark.parametrize(
    ("kind", "rows", "message"),
    [
        ("plan", "a,1,4,,2, / a,7,8,,2,", "row 3: .* gap before this row, in quarters 5 to 6"),
        ("plan", "a,1,4,,2, / a,1,4,Casino,2,", 'row 3: there is no business line "Casino"'),
        ("plan", "a,1,4,,-1.2,", "row 2: frequency is -1.2"),
        ("plan", "a,1,4,,1,-20%", "row 2: severity is -0.2"),
        ("plan", "a,0,4,,2,", "row 2: from_quarter is 0"),
        ("plan", "a,1,2.5,,2,", "row 2: to_quarter is 2.5"),
        ("plan", "a,4,1,,2,", "row 2: to_quarter is 1, before"),
        ("plan", "a,1,4,,2, / ,5,8,,2,", "row 3: the path is blank"),
        ("plan", "a,1,4,,,", "row 2 has neither"),
        ("drivers", ",2024-09-30,5,1 / ,2024-12-31,6,2", "row 3: .* no future"),
        ("drivers", ",2024-12-31,5,1 / a,2025-03-31,6,", 'row 3: the driver "volume" has no future'),
        ("drivers", ",2024-12-31,5,1 / a,2025-03-31,6,2 / a,2025-09-30,6,2", "row 4: .* gap .* 2025 Q2"),
        ("drivers", ",2024-03-31,5,1 / ,2024-12-31,5,1 / a,2025-03-31,6,2", "row 3: the history has a gap"),
        ("drivers", ",2024-12-31,5,1 / ,2024-12-31,6,1 / a,2025-03-31,6,2", "row 3: .* also the date"),
        ("drivers", ",2024-12-31,5,1 / a,2025-03-31,high,2", 'row 3: jobless is "high"'),
        ("drivers", "a,2025-03-31,6,2", "row 2: every row has a path"),
        ("limits", "x,,-5,,", "row 2: limit is -5"),
        ("limits", "x,,,0.8,", "row 2: limit is blank"),
        ("limits", "x,,1000000,80,", "row 2: warn_at is 80"),
        ("limits", "x,,1000000,2000000,", "row 2: warn_at is 2,000,000"),
        ("limits", "x,,1000000,, / x,,5,,", 'row 3: the name "x" is used twice'),
    ],
)
def test_a_mistake_is_named_with_its_file_and_row(read, kind, rows, message):
    with pytest.raises(InputError, match=f"{kind}.csv, {message}"):
        read(kind, "\n".join([HEADERS[kind], *rows.split(" / ")]))


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("plan", "path,frequency,country\na,2,Spain"),
        ("limits", "name,limit,desk\na,2000,Rates"),
        ("drivers", "path,date,x,business_line\n,2024-12-31,1,Retail banking\na,2025-03-31,2,Retail banking"),
    ],
)
def test_a_scope_that_cannot_be_honoured_is_refused(read, kind, text):
    with pytest.raises(InputError, match="cannot be honoured"):
        read(kind, text)


def test_tables_are_read_forgivingly(read):
    plan = read(
        "plan", "Escenario;Desde;Hasta;Línea;Frecuencia\nBase Line;;;retail banking;1,5\nBASELINE;2;3;;2"
    )
    assert [(x.path, x.first, x.last, x.scope, x.frequency, x.severity) for x in plan.shocks] == [
        ("Base Line", 1, None, Scope("Retail banking"), 1.5, 1),
        ("baseline", 2, 3, Scope(), 2, 1),
    ]
    limits = read(
        "limits", f"{HEADERS['limits']}\na,,2000000,75%,\nb,,2000000,0.5,\nc,,2000000,1200000,\nd,,9,,"
    )
    assert [each.warn_at for each in limits.limits] == [1.5e6, 1e6, 1.2e6, None]
    months = read("drivers", "path,month,Jobless rate\n,2024-11,4\n,2024-12,6\nUp,2025-01,7\nup,2025-02,9")
    assert [(row.path, row.values) for row in months.rows] == [(None, (5,)), ("Up", (8,))]
    quarters = read("drivers", "path,quarter,gdp\n,2024Q4,-1.5\nup,2025 Q1,0.5")
    assert [(row.quarter, row.values) for row in quarters.rows] == [(8099, (-1.5,)), (8100, (0.5,))]


def test_parts_may_be_shocked_at_different_times_and_a_double_shock_is_noted(read):
    plan = read("plan", f"{HEADERS['plan']}\na,1,2,Retail banking,2,\na,6,8,,2,\na,8,9,,3,")
    assert [note.code for note in plan.notes] == ["plan_rows_overlap"]


@pytest.mark.parametrize("kind", READERS)
def test_the_templates_are_read_and_archived_whole(read, kind):
    found = read(kind, getattr(templates, kind.upper()))
    assert type(found).from_record(found.to_record()) == found
    assert all(note.level == "info" for note in found.notes)


def test_the_regression_is_quasi_poisson():
    sample, drivers = known_history(np.random.default_rng(1), 0.3, 200, 3)
    model = DriverModel(sample, drivers, ProjectionSettings())
    counts, x = (
        period_counts(sample, "quarter"),
        np.array([row.values[0] for row in drivers.of(None).values()]),
    )
    design = np.column_stack([np.ones(40), x])
    best = optimize.fsolve(lambda b: design.T @ (counts - np.exp(design @ b)), [4, 0.2], xtol=1e-10)
    means = np.exp(design @ best)
    dispersion = np.sum((counts - means) ** 2 / means) / 38
    error = np.sqrt(dispersion * np.linalg.inv(design.T * means @ design)[1, 1])
    [effect] = model.fit.effects
    assert (effect.per_unit, effect.per_unit_error) == pytest.approx((best[1], error), rel=1e-5)
    assert (effect.coefficient, effect.has_effect) == (pytest.approx(best[1] * x.std()), True)
    assert model.fit.held_out.is_better

    multipliers, notes = model.multipliers("up", FUTURE)
    future = np.array([row.values[0] for row in drivers.of("up").values()])
    assert multipliers == pytest.approx(np.exp(best[0] + best[1] * future) / counts.mean(), rel=1e-5)
    assert [note.code for note in notes] == ["driver_out_of_range"]
    with pytest.raises(InputError, match=r"row 44: .* no future .* 2026 Q1"):
        model.multipliers("up", [*FUTURE, FUTURE[-1] + 1])


@pytest.mark.parametrize("coefficient", [0.0, 0.2])
def test_the_coefficient_is_unbiased_and_its_interval_covers(coefficient):
    rng = np.random.default_rng(7)
    models = [DriverModel(*known_history(rng, coefficient, 30, 2), ProjectionSettings()) for _ in range(200)]
    effects = [model.fit.effects[0] for model in models]
    covered = [x.low < coefficient * x.standard_deviation < x.high for x in effects]
    assert np.mean([each.per_unit for each in effects]) == pytest.approx(coefficient, abs=0.01)
    assert 0.85 <= np.mean(covered) <= 0.95
    said = [any(note.code == "driver_no_effect" for note in model.notes()) for model in models]
    assert said == [each.low <= 0 <= each.high for each in effects]


def test_a_lag_and_a_trend_are_found():
    sample, drivers = known_history(np.random.default_rng(3), 0.3, 3000, 1, lag=2, trend=0.05)
    model = DriverModel(sample, drivers, ProjectionSettings(driver_lag=2, trend=True))
    assert [each.per_unit for each in model.fit.effects] == pytest.approx([0.3, 0.05], abs=0.01)
    # The first two quarters follow the last two of the history.
    last = [row.values[0] for row in drivers.of(None).values()][-2:]
    first, second, *_ = model.multipliers("up", FUTURE)[0]
    assert np.log(second / first) == pytest.approx(0.3 * (last[1] - last[0]) + 0.05 / 4, abs=0.01)

    sample, _ = known_history(np.random.default_rng(3), 0.0, 3000, 1, trend=0.05)
    alone = DriverModel(sample, None, ProjectionSettings(trend=True)).multipliers(None, FUTURE)[0]
    assert alone[0] == pytest.approx(np.exp(0.5) / np.exp(0.05 * np.arange(40) / 4).mean(), rel=0.02)

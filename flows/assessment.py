"""The stages from a gated extract to gated capital. The run and its replay share them."""

from typing import Any

from prefect.futures import PrefectFuture, wait

from expectations import adjusted, capital, models
from flows.intake import Intake
from flows.states import name_run
from opcap.assessment.history import Baseline
from opcap.assessment.record import RunRecord
from opcap.core.notes import Note
from opcap.core.parallel import Mapper
from opcap.fitting.model_fit import unmatched_pins
from tasks import data, modelling, studies
from tasks.gates import gate

Step = PrefectFuture[Any]


def assess(record: RunRecord, intake: Intake, mapper: Mapper) -> Step:
    """Fill the record, and return the last gate for the archive to follow. A gate that stops raises."""
    baseline = Baseline.of(intake.previous.document) if intake.previous else None
    record.previous_run_id = baseline.run_id if baseline else None
    record.inputs = intake.inputs

    passed = _adjust(record, intake, baseline)
    passed = _fit(record, passed, mapper)
    return _measure(record, intake, baseline, passed, mapper)


def _adjust(record: RunRecord, intake: Intake, baseline: Baseline | None) -> Step:
    adjusting = data.adjust.after(intake.step)(intake.inputs, record.settings)
    record.book = adjusting.result()
    name_run(record.title)
    checks = adjusted.checks(intake.inputs.extract, record.book, record.settings.gates, baseline)
    return gate(record, "adjusted", checks, adjusting)


def _fit(record: RunRecord, passed: Step, mapper: Mapper) -> Step:
    book, settings = record.book, record.settings
    assert book is not None
    entity = modelling.fit_entity.after(passed)(book, settings, mapper)
    cells = modelling.fit_each_cell.after(passed)(book, settings, mapper)
    statistics = data.describe_book.after(passed)(book)
    _finish(entity, cells, statistics)
    fit, record.cell_fits, record.statistics = entity.result(), cells.result(), statistics.result()
    record.fit = None if isinstance(fit, str) else fit
    record.notes += unmatched_pins(settings, record.cell_fits)
    return gate(record, "models", models.checks(fit, record.cell_fits), entity, cells)


def _measure(
    record: RunRecord, intake: Intake, baseline: Baseline | None, passed: Step, mapper: Mapper
) -> Step:
    book, fit, settings = record.book, record.fit, record.settings
    assert book is not None and fit is not None
    simulating = modelling.simulate.after(passed)(fit, settings, mapper)
    record.capital = entity = simulating.result()

    allocating = modelling.allocate_capital.after(simulating)(
        entity, book, record.cell_fits, settings, mapper
    )
    beside: dict[str, Step] = {
        "tail": studies.tail.after(simulating)(book, fit, entity, settings, mapper),
        "uncertainty": studies.uncertainty.after(simulating)(book, fit, settings, mapper),
    }
    try:
        record.allocation = allocation = allocating.result()
        if intake.previous:
            beside["movement"] = studies.movement.after(allocating)(
                intake.previous, book, fit, allocation, settings
            )
        if figures := intake.inputs.regulatory:
            beside["regulatory"] = studies.regulatory.after(allocating)(figures, book, allocation, settings)
    finally:
        _finish(*beside.values())
    for name, study in beside.items():
        if isinstance(outcome := study.result(), Note):
            record.notes.append(outcome)
        else:
            setattr(record, name, outcome)
    return gate(record, "capital", capital.checks(entity, allocation, settings.gates, baseline), allocating)


def _finish(*steps: Step) -> None:
    """If one of them raises, none may still be using the workers."""
    wait(list(steps))

"""The stages from a gated extract to gated capital. The run and its replay share them."""

from prefect.futures import PrefectFuture, wait

from expectations import adjusted, capital, models
from flows.intake import Intake
from flows.states import name_run
from opcap.fitting.model_fit import unmatched_pins
from opcap.history import Baseline
from opcap.notes import Note
from opcap.parallel import Mapper
from opcap.record import RunRecord
from tasks import data, modelling, studies
from tasks.gates import gate


def assess(record: RunRecord, intake: Intake, mapper: Mapper) -> PrefectFuture[None]:
    """Fill the record, and return the last gate for the archive to wait on. A gate that stops raises."""
    settings, previous = record.settings, intake.previous
    baseline = previous and Baseline.of(previous.document)
    record.previous_run_id = previous and previous.run_id
    record.inputs = inputs = intake.inputs

    record.book = book = data.adjust(inputs, settings)
    if book.summary.window.end:
        name_run(f"as of {book.as_of}")
    passed = gate(record, "adjusted", adjusted.checks, inputs.extract, book, settings.gates, baseline)

    entity_fit = modelling.fit_entity.submit(book, settings, mapper, wait_for=[passed])
    cell_fits = modelling.fit_each_cell.submit(book, settings, mapper, wait_for=[passed])
    record.statistics = data.describe_book(book, wait_for=[passed])
    wait([entity_fit, cell_fits])
    fit, record.cell_fits = entity_fit.result(), cell_fits.result()
    record.fit = None if isinstance(fit, str) else fit
    record.notes += unmatched_pins(settings, record.cell_fits)
    passed = gate(record, "models", models.checks, entity_fit, cell_fits)
    assert record.fit is not None

    record.capital = entity = modelling.simulate(record.fit, settings, mapper, wait_for=[passed])
    allocation = modelling.allocate_capital.submit(entity, book, cell_fits, settings, mapper)
    side_studies = {
        "uncertainty": studies.uncertainty.submit(book, record.fit, settings, mapper, wait_for=[passed]),
        "tail": studies.tail.submit(book, record.fit, entity, settings, mapper),
    }
    wait([allocation, *side_studies.values()])
    record.allocation = allocation.result()
    if inputs.regulatory:
        record.regulatory = studies.regulatory(inputs.regulatory, book, record.allocation, settings)
    if previous:
        side_studies["movement"] = studies.movement.submit(previous, book, record.fit, allocation, settings)
    for name, study in side_studies.items():
        outcome = study.result()
        record.notes.append(outcome) if isinstance(outcome, Note) else setattr(record, name, outcome)
    return gate(record, "capital", capital.checks, entity, allocation, settings.gates, baseline)

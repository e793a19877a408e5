"""Where a run's losses come from: named files, the inbox on top of the history, or the history alone."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prefect.futures import PrefectFuture

from expectations import extract as extract_gate
from opcap.assessment.history import Succession, staleness
from opcap.assessment.inputs import FinishedRun, RunInputs
from opcap.assessment.record import RunRecord
from opcap.core.errors import InputError
from opcap.core.notes import Note
from tasks import data
from tasks.gates import gate
from warehouse.archive import Archive, RunSummary

_GENERATED = Note(
    "generated_data",
    "The data is generated, not real: a demonstration book drawn from a known model, with a generated "
    "price index.",
    "major",
)


@dataclass(frozen=True)
class Intake:
    """Inputs that have passed the extract gate, and the completed run before this one."""

    inputs: RunInputs
    previous: FinishedRun | None
    #: The stage that the next one follows.
    step: PrefectFuture[Any] | None


def from_files(archive: Archive, record: RunRecord, files: list[Path]) -> Intake:
    settings, earlier = record.settings, _earlier(archive, record)
    if record.origin == "demo":
        record.notes.append(_GENERATED)
    previous = _recalled(archive, earlier[0], None) if earlier else None
    reading = data.ingest.after()(files, settings)
    extract = reading.result()
    record.inputs = RunInputs(extract)
    history = None
    if record.origin in ("inbox", "accept") and (accepted := [run for run in earlier if run.is_history]):
        history = _recalled(archive, accepted[0], previous).inputs.extract

    succession = Succession.of(history, extract) if history else None
    step: PrefectFuture[Any] = gate(
        record, "extract", extract_gate.checks(extract, settings, succession), reading
    )
    if history and settings.extracts == "increments":
        step = data.merge.after(step)(history, extract)
        extract = step.result()
    gathering = data.gather_inputs.after(step)(extract, settings)
    return Intake(gathering.result(), previous, gathering)


def from_history(archive: Archive, record: RunRecord) -> Intake:
    earlier = _earlier(archive, record)
    if not earlier:
        raise InputError(f"No extract has been accepted yet. Drop one in {archive.home.inbox}.")
    source = next((run for run in earlier if run.is_history), earlier[0])
    if not source.is_history:
        text = (
            f"No extract has been accepted yet, so the losses are those of run {source.run_id}, with the "
            "settings in opcap.toml and not that run's flags."
        )
        record.notes.append(Note("no_history", text, "major"))
    previous = _recalled(archive, earlier[0], None)
    extract = _recalled(archive, source, previous).inputs.extract
    record.inputs = RunInputs(extract)

    # The window never runs past what the extracts covered: silence is not an absence of losses.
    assert source.as_of is not None
    if record.settings.as_of is None or record.settings.as_of > source.as_of:
        record.settings = record.settings.model_copy(update={"as_of": source.as_of})
    record.notes += staleness(source.as_of, dt.date.today())
    passed = gate(record, "extract", extract_gate.checks(extract, record.settings))
    gathering = data.gather_inputs.after(passed)(extract, record.settings)
    return Intake(gathering.result(), previous, gathering)


def _earlier(archive: Archive, record: RunRecord) -> list[RunSummary]:
    """The completed runs before this one, newest first. Generated and real data never mix."""
    is_demo = record.origin == "demo"
    return [run for run in archive.runs() if run.status == "completed" and (run.origin == "demo") == is_demo]


def _recalled(archive: Archive, run: RunSummary, at_hand: FinishedRun | None) -> FinishedRun:
    if at_hand and at_hand.run_id == run.run_id:
        return at_hand
    return data.recall.after()(archive, run.run_id).result()

"""Where a run's losses come from: named files, the inbox on top of the history, or the history alone."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

from expectations import extract as extract_gate
from opcap.errors import InputError
from opcap.history import Succession, staleness
from opcap.inputs import FinishedRun, RunInputs
from opcap.notes import Note
from opcap.record import RunRecord
from tasks import data
from tasks.gates import gate
from warehouse.archive import Archive, RunSummary

_GENERATED = Note(
    "generated_data",
    "The data is generated, not real: a demonstration book drawn from a known model, with a generated price index.",
    "major",
)


@dataclass(frozen=True)
class Intake:
    """Inputs that have passed the extract gate, and the completed run before this one."""

    inputs: RunInputs
    previous: FinishedRun | None


def from_files(archive: Archive, record: RunRecord, files: list[Path]) -> Intake:
    settings, earlier = record.settings, _earlier(archive, record)
    if record.origin == "demo":
        record.notes.append(_GENERATED)
    extract = data.ingest(files, settings)
    record.inputs = RunInputs(extract)
    previous = data.recall(archive, earlier[0].run_id) if earlier else None
    history = None
    if record.origin in ("inbox", "accept") and (accepted := [run for run in earlier if run.is_history]):
        history = _recalled(archive, accepted[0], previous).inputs.extract

    succession = history and Succession.of(history, extract)
    passed = gate(record, "extract", extract_gate.checks, extract, settings, succession)
    if history and settings.extracts == "increments":
        extract = data.merge(history, extract, wait_for=[passed])
    return Intake(data.gather_inputs(extract, settings, wait_for=[passed]), previous)


def from_history(archive: Archive, record: RunRecord) -> Intake:
    earlier = _earlier(archive, record)
    if not earlier:
        raise InputError(f"No extract has been accepted yet. Drop one in {archive.home.inbox}.")
    source = next((run for run in earlier if run.is_history), earlier[0])
    if not source.is_history:
        text = (
            f"No extract has been accepted yet, so the losses are those of run {source.run_id}, with the settings "
            "in opcap.toml and not that run's flags."
        )
        record.notes.append(Note("no_history", text, "major"))
    previous = data.recall(archive, earlier[0].run_id)
    extract = _recalled(archive, source, previous).inputs.extract
    record.inputs = RunInputs(extract)

    # The window never runs past what the extracts covered: silence is not an absence of losses.
    assert source.as_of is not None
    if record.settings.as_of is None or record.settings.as_of > source.as_of:
        record.settings = record.settings.model_copy(update={"as_of": source.as_of})
    record.notes += staleness(source.as_of, dt.date.today())
    passed = gate(record, "extract", extract_gate.checks, extract, record.settings)
    return Intake(data.gather_inputs(extract, record.settings, wait_for=[passed]), previous)


def _earlier(archive: Archive, record: RunRecord) -> list[RunSummary]:
    """The completed runs that this one follows, newest first. Generated and real data never follow each other."""
    is_demo = record.origin == "demo"
    return [run for run in archive.runs() if run.status == "completed" and (run.origin == "demo") == is_demo]


def _recalled(archive: Archive, run: RunSummary, at_hand: FinishedRun | None) -> FinishedRun:
    return at_hand if at_hand and at_hand.run_id == run.run_id else data.recall(archive, run.run_id)

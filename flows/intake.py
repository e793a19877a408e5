"""Where a run's losses come from: named files, the inbox on top of the history, or the history alone."""

import datetime as dt
from dataclasses import replace
from functools import partial
from pathlib import Path

from opcap.assessment import pipeline
from opcap.assessment.finished import FinishedRun
from opcap.assessment.history import staleness
from opcap.assessment.pipeline import Runner, Steps
from opcap.assessment.run import Run
from opcap.core.errors import InputError
from opcap.core.notes import Note
from warehouse.archive import Archive, RunSummary
from warehouse.method import with_kept_method

_GENERATED = Note(
    "generated_data",
    "The data is generated, not real: a demonstration book drawn from a known model, with a generated "
    "price index.",
    "major",
)


def on_files(archive: Archive, run: Run, runner: Runner, files: list[Path]) -> Steps[Run]:
    """A whole run on these files. If they are to be accepted, they are judged against the history."""
    earlier = _earlier(archive, run)
    run = replace(run, notes=(_GENERATED,)) if run.origin == "demo" else _in_this_home(archive, run)
    previous = recall(archive, runner, earlier[0].run_id) if earlier else None
    yield (run := replace(run, previous=previous))
    history = None
    if run.origin in ("inbox", "accept") and (accepted := [each for each in earlier if each.is_history]):
        history = recall(archive, runner, accepted[0].run_id, previous).inputs.extract
    return (yield from pipeline.whole(run, runner, files, history))


def on_history(archive: Archive, run: Run, runner: Runner) -> Steps[Run]:
    """A whole run on the accepted history, with the settings and the other inputs as they are now."""
    earlier = _earlier(archive, run)
    if not earlier:
        raise InputError(f"No extract has been accepted yet. Drop one in {archive.home.inbox}.")
    run = _in_this_home(archive, run)
    source = next((each for each in earlier if each.is_history), earlier[0])
    notes, settings = list(run.notes), run.settings
    if not source.is_history:
        text = (
            f"No extract has been accepted yet, so the losses are those of run {source.run_id}, with the "
            "settings in opcap.toml and not that run's flags."
        )
        notes.append(Note("no_history", text, "major"))
    if source.as_of:
        # The window never runs past what the extracts covered: silence is not an absence of losses.
        settings = settings.model_copy(update={"as_of": min(settings.as_of or source.as_of, source.as_of)})
        notes += staleness(source.as_of, dt.date.today())
    previous = recall(archive, runner, earlier[0].run_id)
    extract = recall(archive, runner, source.run_id, previous).inputs.extract
    run = replace(run, settings=settings, notes=tuple(notes), previous=previous)
    run, inputs = yield from pipeline.from_extract(run, runner, extract)
    return (yield from pipeline.to_capital(run, runner, inputs))


def recall(archive: Archive, runner: Runner, run_id: str, at_hand: FinishedRun | None = None) -> FinishedRun:
    """A completed run from the warehouse, unless it is the one at hand."""
    if at_hand and at_hand.run_id == run_id:
        return at_hand
    runner.say(f"Reading run {run_id} from the warehouse")
    return runner.start("Recall an earlier run", partial(archive.completed, run_id)).result()


def _in_this_home(archive: Archive, run: Run) -> Run:
    settings, notes = with_kept_method(archive, run.settings)
    return replace(run, settings=settings, notes=(*run.notes, *notes))


def _earlier(archive: Archive, run: Run) -> list[RunSummary]:
    """The completed runs before this one, newest first. Generated and real data never mix."""
    is_demo = run.origin == "demo"
    return [
        each for each in archive.runs() if each.status == "completed" and (each.origin == "demo") == is_demo
    ]

"""Where a run's losses come from: named files, the inbox on top of the history, or the history alone."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from flows.overriding import TRIAL_ON_HISTORY
from opcap.assessment import pipeline
from opcap.assessment.finished import FinishedRun
from opcap.assessment.history import staleness
from opcap.assessment.pipeline import Runner, Steps
from opcap.assessment.run import Run
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.wording import listed
from opcap.extracts.extract import Extract
from warehouse.archive import Archive
from warehouse.history import history_end, history_extract
from warehouse.ledger import Decision, Ledger
from warehouse.method import with_kept_method

_GENERATED = Note(
    "generated_data",
    "The data is generated, not real: a demonstration book drawn from a known model, with a generated "
    "price index.",
    "major",
)


def on_files(archive: Archive, run: Run, runner: Runner, files: list[Path]) -> Steps[Run]:
    """A whole run on these files. If they are to be accepted, they are judged against the history."""
    ledger = archive.ledger()
    run = replace(run, notes=(_GENERATED,)) if run.origin == "demo" else _in_this_home(archive, run)
    yield (run := _with_overrides(run, ledger.overrides_leading_to(run.run_id)))
    yield (run := _with_previous(archive, ledger, run, runner))
    history = _history(archive, ledger, run, runner) if run.origin in ("inbox", "accept") else None
    return (yield from pipeline.whole(run, runner, files, history))


def on_history(archive: Archive, run: Run, runner: Runner) -> Steps[Run]:
    """A whole run on the accepted history, with the settings and the other inputs as they are now."""
    ledger = archive.ledger()
    accepted = ledger.history()
    run = _with_previous(archive, ledger, _in_this_home(archive, run), runner)
    if extract := _history(archive, ledger, run, runner):
        end = history_end(archive, ledger, extract)
        notes = []
    elif run.previous and not ledger.withdrawn.keys() & {
        each.run_id for each in ledger.archived if each.is_history
    }:
        extract, end = run.previous.inputs.extract, archive.find(run.previous.run_id).as_of
        text = (
            f"No extract has been accepted yet, so the losses are those of run {run.previous.run_id}, with "
            "the settings in opcap.toml and not that run's flags."
        )
        notes = [Note("no_history", text, "major")]
    else:
        raise InputError(f"No extract has been accepted yet. Drop one in {archive.home.inbox}.")
    if run.origin != "monthly":
        notes.append(Note(TRIAL_ON_HISTORY, "This is a trial on the history, with other settings.", "info"))
    settings = run.settings
    if end:
        # The window never runs past what the extracts covered: silence is not an absence of losses.
        settings = settings.model_copy(update={"as_of": min(settings.as_of or end, end)})
        notes += staleness(end, dt.date.today())
    overrides = ledger.overrides_on(accepted) + ledger.overrides_leading_to(run.run_id)
    run = _with_overrides(replace(run, settings=settings, notes=(*run.notes, *notes)), overrides)
    run, inputs = yield from pipeline.from_extract(run, runner, extract)
    return (yield from pipeline.to_capital(run, runner, inputs))


def recall(archive: Archive, runner: Runner, run_id: str) -> FinishedRun:
    """A completed run from the warehouse."""
    runner.say(f"Reading run {run_id} from the warehouse")
    return runner.start("Recall an earlier run", partial(archive.completed, run_id)).result()


def _in_this_home(archive: Archive, run: Run) -> Run:
    settings, notes = with_kept_method(archive, run.settings)
    return replace(run, settings=settings, notes=(*run.notes, *notes))


def _with_previous(archive: Archive, ledger: Ledger, run: Run, runner: Runner) -> Run:
    baseline = ledger.baseline(is_demo=run.origin == "demo")
    return replace(run, previous=recall(archive, runner, baseline.run_id) if baseline else None)


def _history(archive: Archive, ledger: Ledger, run: Run, runner: Runner) -> Extract | None:
    if not (accepted := ledger.history()):
        return None
    if run.previous and ledger.extracts_of(run.previous.run_id) == accepted:
        return run.previous.inputs.extract
    return runner.start("Recall the history", partial(history_extract, archive, ledger)).result()


def _with_overrides(run: Run, overrides: Sequence[Decision]) -> Run:
    notes = [
        Note(
            "overridden",
            f"{each.decided_by} overrode the checks that stopped run {each.run_id} ({listed(each.checks)}) "
            f"on {each.decided_at:%Y-%m-%d}: {each.reason}",
            "major",
        )
        for each in overrides
    ]
    codes = frozenset(code for each in overrides for code in each.checks)
    return replace(run, overridden=codes, notes=(*run.notes, *notes))

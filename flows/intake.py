"""Where a run's losses come from: named files, the inbox on top of the history, or the history alone.

This is also where a run records what it was built on. Nothing here imports Prefect.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from flows.stale_extracts import refuse_stale_extract
from opcap.assessment import pipeline
from opcap.assessment.finished import FinishedRun
from opcap.assessment.history import ExtractContent, staleness
from opcap.assessment.pipeline import Runner
from opcap.assessment.run import Run
from opcap.config.team_suites import TEAM
from opcap.core.errors import InputError
from opcap.core.files import file_digest
from opcap.core.notes import Note
from opcap.core.wording import listed
from opcap.extracts.extract import Extract
from warehouse.archive import Archive
from warehouse.history import history_end, history_extract, model_frozen_by
from warehouse.ledger import Decision, RunLedger
from warehouse.method import with_kept_method

_GENERATED = Note(
    "generated_data",
    "The data is generated, not real: a demonstration book drawn from a known model, with a generated "
    "price index.",
    "major",
)


def run_steps(archive: Archive, run: Run, runner: Runner, files: Sequence[Path]) -> Iterator[Run]:
    """A whole run in a home: on these files, or without any on the history."""
    intake = _Intake(archive, archive.ledger(), runner, run.origin == "demo")
    settings, notes = (
        (run.settings, [_GENERATED]) if intake.is_demo else with_kept_method(archive, run.settings)
    )
    run = replace(run, settings=settings, notes=(*run.notes, *notes), find_previous=intake.previous)
    yield (run := intake.with_frozen_model(run))
    yield from intake.on_files(run, files) if files else intake.on_history(run)


def recall(archive: Archive, runner: Runner, run_id: str) -> FinishedRun:
    """A completed run from the warehouse."""
    runner.say(f"Reading run {run_id} from the warehouse")
    return runner.start("Recall an earlier run", partial(archive.completed, run_id)).result()


@dataclass(frozen=True)
class _Intake:
    archive: Archive
    ledger: RunLedger
    runner: Runner
    is_demo: bool
    #: The history and the run to compare with are often one run, which is then read once.
    recalled: dict[str, FinishedRun] = field(default_factory=dict)

    def on_files(self, run: Run, files: Sequence[Path]) -> Iterator[Run]:
        """If the files are to be accepted, they are judged against the history."""
        is_accepting = run.origin in ("inbox", "accept")
        if is_accepting and run.settings.extracts != "snapshots":
            run = _built_on(run, self.ledger.history())
        yield (run := self._with_overrides(run, self.ledger.overrides_leading_to(run.run_id)))
        history, provenance = self._history() if is_accepting else None, run.provenance
        for run in pipeline.whole(run, self.runner, list(files), history):  # noqa: B020
            is_just_read = run.arrived is not None and not provenance.extracts
            if run.arrived and is_just_read:
                provenance = replace(provenance, extracts=ExtractContent.of(run.arrived))
            yield (run := replace(run, provenance=provenance))
            if run.arrived and is_just_read and history:
                refuse_stale_extract(self.archive, self.ledger, run, run.arrived)

    def on_history(self, run: Run) -> Iterator[Run]:
        """With the settings and the other inputs as they are now."""
        ledger, notes = self.ledger, []
        if extract := self._history():
            run, end = _built_on(run, ledger.history()), history_end(self.archive, ledger, extract)
        elif (last := ledger.baseline()) and not any(each.is_history for each in ledger.archived):
            run, end = _built_on(run, ledger.extracts_of(last.run_id)), last.as_of
            extract = self._recall(last.run_id).inputs.extract
            text = (
                f"No extract has been accepted yet, so the losses are those of run {last.run_id}, with the "
                "settings in opcap.toml and not that run's flags."
            )
            notes.append(Note("no_history", text, "major"))
        else:
            raise InputError(f"No extract has been accepted yet. Drop one in {self.archive.home.inbox}.")
        if run.origin != "monthly":
            notes.append(
                Note("trial_on_history", "This is a trial on the history, with other settings.", "info")
            )
        if end:
            asked = run.settings.as_of or end
            # The window never runs past what the extracts covered: silence is not an absence of losses.
            run = replace(run, settings=run.settings.model_copy(update={"as_of": min(asked, end)}))
            text = (
                f"The as-of date {asked} lies after the end of the history, so this run is as of {end}. "
                "Accept a newer extract to go further."
            )
            notes += [Note("as_of_moved", text, "major")] if asked > end else []
            notes += staleness(end, dt.date.today())
        overrides = ledger.overrides_on(ledger.history()) + ledger.overrides_leading_to(run.run_id)
        yield (run := self._with_overrides(replace(run, notes=(*run.notes, *notes)), overrides))
        run, inputs = yield from pipeline.from_extract(run, self.runner, extract)
        yield from pipeline.to_capital(run, self.runner, inputs)

    def with_frozen_model(self, run: Run) -> Run:
        if self.is_demo or (freeze := self.ledger.freeze()) is None:
            return run
        recalling = self.runner.start(
            "Recall the frozen model", partial(model_frozen_by, self.archive, freeze)
        )
        warning = self.ledger.frozen_model_warning()
        return replace(
            run,
            frozen=recalling.result(),
            provenance=replace(run.provenance, frozen_run_id=freeze.run_id),
            notes=(*run.notes, *([Note("frozen_model_withdrawn", warning, "major")] if warning else [])),
        )

    def previous(self, as_of: dt.date, currency: str | None) -> FinishedRun | None:
        found = self.ledger.compared_with(as_of, (self.is_demo, currency))
        previous = self._recall(found.run_id) if found else None
        # No other run is needed from here on, and each holds all its losses.
        self.recalled.clear()
        return previous

    def _recall(self, run_id: str) -> FinishedRun:
        if run_id not in self.recalled:
            self.recalled[run_id] = recall(self.archive, self.runner, run_id)
        return self.recalled[run_id]

    def _history(self) -> Extract | None:
        if not (accepted := self.ledger.history()):
            return None
        if (last := self.ledger.baseline()) and self.ledger.extracts_of(last.run_id) == accepted:
            return self._recall(last.run_id).inputs.extract
        recalling = partial(history_extract, self.archive, self.ledger)
        return self.runner.start("Recall the history", recalling).result()

    def _with_overrides(self, run: Run, overrides: Sequence[Decision]) -> Run:
        notes = [
            Note(
                "overridden",
                f"{each.decided_by} overrode the checks that stopped run {each.run_id} "
                f"({listed(each.checks)}) on {each.decided_at:%Y-%m-%d}: {each.reason}",
                "major",
            )
            for each in overrides
        ]
        codes = frozenset(code for each in overrides for code in self._passed_by(each, run))
        return replace(run, overridden=codes, notes=(*run.notes, *notes))

    def _passed_by(self, override: Decision, run: Run) -> Iterator[str]:
        """The code of a team's check is only its place in the suite, so that goes by its rule's digest."""
        yield from (code for code in override.checks if not code.startswith(TEAM))
        if not any(code.startswith(TEAM) for code in override.checks):
            return
        details, folder = self.archive.document(override.run_id)["details"], run.settings.expectations
        suites = {each["sha256"] for each in details["sources"] if each["role"] == "expectations"}
        for check in (each for each in details["gates"] if each["code"] in override.checks):
            if check.get("rule_digest"):
                yield check["rule_digest"]
            # An earlier release recorded no digest. The place will do for as long as the suite is unchanged.
            elif folder and (suite := folder / f"{check['gate']}.json").is_file():
                yield from [check["code"]] if file_digest(suite) in suites else []


def _built_on(run: Run, run_ids: Sequence[str]) -> Run:
    return replace(run, provenance=replace(run.provenance, built_on=tuple(run_ids)))

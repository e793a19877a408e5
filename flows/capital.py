"""The capital flow: it works out the settings and the losses from its parameters, and starts the run."""

import contextlib
import datetime as dt
import logging
from pathlib import Path
from typing import Any

from prefect import State, flow
from prefect.states import Completed

from flows.cancelling import CANCELLED, put_away_cancelled
from flows.execution import execute, unused_run_id
from flows.flow_runs import is_ticket_cancelled
from flows.forms import Hidden, SettingChanges, form_settings, typed_changes
from flows.locks import holding, run_lock, source_lock
from flows.notifying import announce_failure, notify
from flows.sources.fetching import fetch_now
from flows.states import RUN_ID_LABEL, RunCancelled, failure, name_run, this_run
from opcap.assessment.document_types import Origin
from opcap.assessment.history import Provenance
from opcap.assessment.run import Run, new_run_id
from opcap.capital.settings import Rating
from opcap.config.loading import existing_home, load_settings, validated
from opcap.config.settings import Settings
from opcap.core.errors import GateStopped, InputError, OpcapError
from opcap.core.notes import Note
from opcap.home.folders import Home
from opcap.home.inbox import Inbox, Ticket
from tasks.limits import stage_limits
from tasks.stage import Stage, say
from warehouse import pending
from warehouse.archive import Archive
from warehouse.deciding import LONGEST_NAME, typed_name

MOST_ATTEMPTS = 3
WAITING = "Waiting for the run before this one to finish"


@flow(name="opcap-capital", persist_result=False, on_failure=[announce_failure, notify], on_crashed=[notify])
def capital_run(
    home: Hidden[str | None] = None,
    files: list[str] | None = None,
    ticket: Hidden[str | None] = None,
    settings: Hidden[dict[str, Any] | None] = None,
    run_id: Hidden[str | None] = None,
    origin: Hidden[Origin | None] = None,
    as_of: dt.date | None = None,
    rating: Rating | None = None,
    changes: SettingChanges = "",
    by: str | None = "",
) -> State[Any]:
    """Compute, allocate and archive next year's operational-risk capital.

    With nothing filled in, this is the monthly run on the accepted history. With anything filled in it is a
    trial: it is archived, but it never becomes the history, and later runs are not compared with it.

    Args:
        home: The home folder; by default OPCAP_HOME.
        files: Run on these extracts and not on the history. Give paths on the server, in full or from the
            home folder.
        ticket: The inbox ticket to run on; the watcher sets it.
        settings: Use these in place of the home's opcap.toml.
        run_id: The id to archive the run under; by default a new one.
        origin: What started the run; "accept" makes the files the history.
        as_of: The last day whose losses count. By default, where the losses end.
        rating: The target rating, which sets the level of the capital. By default, as in opcap.toml.
        changes: Any other settings, merged over opcap.toml, as in: years = 5, gates.min_events = 10
        by: Your name, for the record. It does not make the run a trial.
    """
    try:
        place = existing_home(home)
        requested = {name: value for name, value in (("as_of", as_of), ("rating", rating)) if value}
        requested = {**typed_changes(changes), **requested}
        is_stated = settings is not None and (settings or run_id)
        with holding(run_lock(place), lambda: say(WAITING)):
            stated = _stated(place, settings or {}) if is_stated else load_settings(place)
            stated = form_settings(place, stated, requested)
            pending.stage_interrupted(place)
            origin = _origin(origin, ticket, bool(files), not requested and _is_home_settings(place, stated))
            notes = _fetch_from_source(place, stated) if origin == "monthly" else []
            run_id = unused_run_id(run_id or new_run_id(), Archive(place))
            provenance = Provenance(started_by=_starter(by))
            run = Run(run_id, origin, stated, ticket, notes=tuple(notes), provenance=provenance)
            if ticket:
                return _run_ticket(place, run, Inbox(place).ticket(ticket))
            return execute(place, run, [_located(place, file) for file in files or ()])
    except OpcapError as error:
        name_run(str(error))
        return failure(error)


def _origin(asked: Origin | None, ticket: str | None, has_files: bool, has_home_settings: bool) -> Origin:
    """The run's origin. Only files can be accepted, and only the home's settings make a monthly run."""
    if ticket:
        return "inbox"
    if has_files:
        return asked if asked in ("accept", "inbox", "demo") else "run"
    return "monthly" if has_home_settings and asked in (None, "monthly") else "run"


def _is_home_settings(home: Home, settings: Settings) -> bool:
    """Whether these are the settings of opcap.toml, apart from those that cannot change a figure."""
    ignored = {"service", "source", "workers", "dask"}
    try:
        return settings.model_dump(exclude=ignored) == load_settings(home).model_dump(exclude=ignored)
    except InputError:
        return False


def _starter(typed: str | None) -> str | None:
    """The name that was typed, or else the signed-in user, on a server that has user accounts."""
    creator = this_run().created_by
    user = creator.display_value if creator and str(creator.type).upper() == "USER" else None
    return typed_name(typed or user or "")[:LONGEST_NAME] or None


def _stated(home: Home, settings: dict[str, Any]) -> Settings:
    """The settings given as a parameter. They replace opcap.toml, but the team's checks still apply."""
    suites = {"expectations": home.root / "expectations"} if (home.root / "expectations").is_dir() else {}
    stated = validated(suites | settings, "in the run's parameters")
    # The command line passes no values of the source's options, since Prefect stores a run's parameters.
    with contextlib.suppress(InputError):
        source = load_settings(home).source
        if source.model_dump_json() == stated.source.model_dump_json():
            return stated.model_copy(update={"source": source})
    return stated


def _located(home: Home, file: str) -> Path:
    path = Path(file).expanduser()
    return path if path.exists() else home.root / path


def _fetch_from_source(home: Home, settings: Settings) -> list[Note]:
    """Queue what the source has and run the queue, so that the history is as new as it can be."""
    if not (settings.source.url or settings.source.folder):
        return []
    problems = []
    try:
        with stage_limits(settings.service.stage_limit_seconds):
            for news in Stage("Fetch from the source", fetch_now).after()(home, settings).result():
                say(news, aloud=True)
    except OpcapError as error:
        if not (Archive(home).ledger().history() or Inbox(home).queue()):
            raise
        problems.append(str(error))
    # The watcher announces nothing while this lock is held.
    with holding(source_lock(home)):
        for ticket in Inbox(home).queue():
            name = ticket.file.name
            state = capital_run(home=str(home.root), ticket=ticket.name, return_state=True)
            if state.is_cancelled():
                raise RunCancelled(CANCELLED)
            if not state.is_completed():
                problems.append(f"{name} was not accepted. {state.message}")
    for problem in problems:
        say(problem, logging.WARNING, aloud=True)
    text = f"This run may lack the source's newest losses. {' '.join(problems)}"
    return [Note("source_failed", text, "major")] if problems else []


def _without_ticket(home: Home) -> State[Any]:
    """The extract has left the queue. After a Retry in the UI, the flow run ends as it did before."""
    tried = this_run().labels.get(RUN_ID_LABEL)
    earlier = next((each for each in Archive(home).runs() if each.run_id == tried), None)
    if earlier is None:
        name_run("nothing to do")
        return Completed(name="Skipped", message="This extract has been dealt with already.")
    if earlier.is_history:
        return Completed(message=f"Run {earlier.run_id} has accepted this extract. It was not run again.")
    advice = "A retry does not run it again: drop the file in the inbox again"
    if earlier.status == "stopped":
        return failure(GateStopped(f"{earlier.message}\n{advice}, or override run {earlier.run_id}."))
    if earlier.message == CANCELLED:
        return failure(RunCancelled(f"{CANCELLED} {advice}."))
    return failure(InputError(f"{earlier.message or 'This extract has been withdrawn.'}\n{advice}."))


def _run_ticket(home: Home, run: Run, ticket: Ticket | None) -> State[Any]:
    """Run on a queued extract. It is announced again if its run dies, so this must be safe to repeat."""
    if ticket and is_ticket_cancelled(ticket):
        put_away_cancelled(home, ticket.name)
        ticket = None
    if ticket is None:
        return _without_ticket(home)
    inbox = Inbox(home)
    for earlier in Archive(home).runs():
        if earlier.ticket == ticket.name and earlier.status == "completed":
            inbox.accept(ticket, earlier.run_id)
            return _run_ticket(home, run, None)
    if inbox.count_attempt(ticket) > MOST_ATTEMPTS:
        reason = (
            f"{MOST_ATTEMPTS} runs on {ticket.file.name} ended without a result. Check the machine's memory "
            "and disk, and drop the file again."
        )
        inbox.reject(ticket, reason, None)
        raise OpcapError(reason)
    return execute(home, run, [ticket.file], ticket)

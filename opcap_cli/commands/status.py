"""`opcap status`: the service, the inbox, the history, the official figure and the next scheduled run."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from flows.locks import is_held, run_lock
from flows.schedule import due_time
from flows.server import served_api, served_settings
from opcap.config.service import ServiceSettings
from opcap.core.errors import InputError
from opcap.core.wording import counted, listed
from opcap.home.folders import Home
from opcap.home.inbox import Inbox
from opcap.tables.source import readable_name
from opcap_cli.context import Context
from opcap_cli.text import bullets, table
from warehouse.archive import Archive
from warehouse.ledger import RunLedger, RunSummary
from warehouse.pending import is_anything_pending
from warehouse.record import capital_of


def main(context: Context) -> int:
    home, ledger = context.home, Archive(context.home).ledger()
    api, warnings = served_api(home), list(_warnings(home, ledger))
    service: ServiceSettings | None = None
    try:
        service = context.settings.service
    except InputError as error:
        warnings = [f"No run can start: {error}", *(each for each in warnings if str(error) not in each)]
    # The schedule is the one that the service started with, whatever the file says now.
    service = (served_settings(home) if api else None) or service
    runs = {run.run_id: run for run in ledger.runs}
    history, official = [runs[run_id] for run_id in ledger.history()], ledger.official()
    freeze = ledger.freeze()
    status = {
        "home": home.root,
        "service": {
            "running": api is not None,
            "ui": api and api.removesuffix("/api"),
            "run_in_progress": is_held(run_lock(home)),
        },
        "inbox": _inbox(home),
        "history": {
            "run_id": history[-1].run_id if history else None,
            "as_of": history[-1].as_of if history else None,
            "runs": [run.run_id for run in history],
        },
        "official": official[-1] if official else None,
        "frozen": freeze and {"run_id": freeze.run_id, **asdict(freeze.signature), "until": freeze.until},
        "last_run": ledger.runs[0] if ledger.runs else None,
        "index": home.index if home.index.exists() else None,
        "next_run": service and due_time(service, dt.datetime.now(dt.UTC)),
        "warnings": warnings,
        "notes": [],
    }
    context.emit(status, [*table(None, _rows(Archive(home), status)), *bullets("Warnings", warnings)])
    return 0


def _inbox(home: Home) -> dict[str, Any]:
    inbox = Inbox(home)
    return {
        "folder": home.inbox,
        "waiting": [readable_name(path) for path in inbox.look()],
        "queued": inbox.queued_names(),
        **{
            name: len(list((home.inbox / name).glob("*")))
            for name in ("accepted", "rejected", "duplicates", "withdrawn")
        },
    }


def _warnings(home: Home, ledger: RunLedger) -> Iterator[str]:
    for file in sorted(home.troubles.glob("[!.]*")):
        yield f"The {file.name} was stalled when the service last looked: {file.read_text(encoding='utf-8')}"
    if is_anything_pending(home):
        yield f"Runs or decisions are waiting in {home.pending} until the warehouse is free."
    yield from ledger.warnings()


def _rows(archive: Archive, status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    service, inbox, history = status["service"], status["inbox"], status["history"]
    official, last, due = status["official"], status["last_run"], status["next_run"]
    yield "Home", str(status["home"])
    serving = f"running at {service['ui']}" if service["running"] else "`opcap serve` is not running"
    yield "Service", serving + ("; a run is in progress" if service["run_in_progress"] else "")
    waiting = [*inbox["queued"], *inbox["waiting"]]
    yield (
        "Inbox",
        f"{counted(len(waiting), 'file')} waiting{f' ({listed(waiting)})' if waiting else ''}; so far "
        f"{inbox['accepted']} accepted, {inbox['withdrawn']} withdrawn, {inbox['rejected']} rejected, "
        f"{counted(inbox['duplicates'], 'duplicate')}",
    )
    extracts = f"{counted(len(history['runs']), 'extract')}, to {history['as_of']}"
    yield (
        "History",
        f"{extracts}; the newest is that of run {history['run_id']}" if history["runs"] else "none",
    )
    yield (
        "Official figure",
        f"{_described(archive, official)}, approved by {official.approved.by}" if official else "none",
    )
    if frozen := status["frozen"]:
        until = f", until {frozen['until']}" if frozen["until"] else ""
        yield "Frozen model", f"that of run {frozen['run_id']}, frozen by {frozen['by']}{until}"
    yield (
        "Last run",
        ", ".join([_described(archive, last), last.status, *last.standing]) if last else "none",
    )
    if status["index"]:
        yield "All reports", f"{service['ui']}/reports/index.html" if service["ui"] else str(status["index"])
    condition = "" if service["running"] else ", if the service or a worker is running"
    yield (
        "Next monthly run",
        f"{due:%Y-%m-%d %H:%M %Z}{condition}" if due else "unknown; check service.schedule",
    )


def _described(archive: Archive, run: RunSummary) -> str:
    if run.capital_at_risk is None:
        return f"run {run.run_id}"
    return f"{capital_of(archive, run)} as of {run.as_of}, run {run.run_id}"

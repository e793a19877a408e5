"""What a cancelled run leaves behind: never an accepted extract."""

import datetime as dt
from collections.abc import Iterator

from prefect import get_client
from prefect.client.schemas.objects import FlowRun
from prefect.states import Completed

from flows import signing
from flows.flow_runs import capital_flow_runs, declare_ended, is_cancelled
from flows.locks import holding, is_held, run_lock
from flows.states import RUN_ID_LABEL
from opcap.home.folders import Home
from opcap.home.inbox import Inbox
from warehouse.archive import Archive

CANCELLED = "The run was cancelled in Prefect."
#: A cancel is looked for among the runs that started at most this long ago.
_CANCEL_WINDOW = dt.timedelta(days=7)


def put_away_cancelled(home: Home, ticket_name: str | None, run_id: str | None = None) -> list[str]:
    """Reject the ticket, and withdraw its run if that was archived already. It needs the run lock."""
    inbox, news = Inbox(home), []
    for run in Archive(home).ledger().usable():
        if run.run_id == run_id or (ticket_name and run.ticket == ticket_name):
            reason = "It was cancelled just after it had been archived."
            signing.withdraw(home, run.run_id, "Prefect", reason, is_content_bad=False)
    name = ticket_name or ""
    if ticket := inbox.ticket(name) or inbox.closed(name, "accepted") or inbox.closed(name, "withdrawn"):
        news.append(
            f"{(ticket.original() or ticket.file).name} was not accepted, because its run was cancelled."
        )
        inbox.reject(ticket, f"{CANCELLED} Drop the file again to have it run.", None)
    return news


def settle_late_cancels(home: Home, settled: set[str]) -> Iterator[str]:
    """Withdraw the runs that were cancelled just after they had ended. Yields the news.

    The UI forces a cancel through, whatever state the run is in by then. `settled` collects the runs that
    need no further look.
    """
    since = dt.datetime.now(dt.UTC) - _CANCEL_WINDOW
    for flow_run in filter(is_cancelled, capital_flow_runs("CANCELLING", "CANCELLED", since=since)):
        run_id = str(flow_run.labels.get(RUN_ID_LABEL, ""))
        if run_id and run_id not in settled and not is_held(run_lock(home)):
            with holding(run_lock(home)):
                news = _settle(home, flow_run, run_id)
            settled.add(run_id)
            yield from news


def _settle(home: Home, flow_run: FlowRun, run_id: str) -> list[str]:
    ledger = Archive(home).ledger()
    run = next((each for each in ledger.runs if each.run_id == run_id), None)
    if run and run.is_usable:
        is_built_on = any(run_id in each.built_on for each in ledger.provenance.values())
        if run.approved or run.is_frozen or is_built_on:
            text = (
                f"The cancel came too late: run {run_id} had completed, and has been used since. To undo it, "
                f"use `opcap withdraw {run_id}`."
            )
            with get_client(sync_client=True) as client:
                client.set_flow_run_state(flow_run.id, Completed(message=text), force=True)
            return [text]
        put_away_cancelled(home, run.ticket, run_id)
    if run and flow_run.state and flow_run.state.is_cancelling():
        declare_ended(flow_run)
    return (
        [f"Run {run_id} was cancelled just after it ended, and is withdrawn."]
        if run and run.is_usable
        else []
    )

"""Keeping Prefect's list of runs true to the archive: each run's standing, and what never got a run."""

import contextlib
import datetime as dt
from collections.abc import Iterator
from typing import Any

from prefect import Flow, State, get_client
from prefect.client.schemas.objects import FlowRun
from prefect.states import Completed

from flows.flow_runs import capital_flow_runs, declare_ended, is_cancelled
from flows.locks import holding, is_held, run_lock
from flows.states import RUN_ID_LABEL, run_name
from flows.tickets import put_away_cancelled
from opcap.home.folders import Home
from warehouse.archive import Archive
from warehouse.ledger import STANDING_WORDS, RunLedger

#: A cancel is looked for among the runs that started at most this long ago.
_CANCEL_WINDOW = dt.timedelta(days=7)


def tag_runs(ledger: RunLedger) -> None:
    """Tag each archived run's flow run with its id and its standing. Tags that people added stay."""
    standing = {run.run_id: run.standing for run in ledger.runs}
    with get_client(sync_client=True) as client:
        for flow_run in capital_flow_runs():
            if (run_id := str(flow_run.labels.get(RUN_ID_LABEL))) in standing:
                tags = {*flow_run.tags}.difference(STANDING_WORDS).union([run_id], standing[run_id])
                if tags != {*flow_run.tags}:
                    client.update_flow_run(flow_run.id, tags=sorted(tags))


def show_standing(home: Home) -> None:
    """`tag_runs` at the end of a flow, which must not fail for it. The watcher makes up for a failure."""
    with contextlib.suppress(Exception):
        tag_runs(Archive(home).ledger())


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


def leave_trace(flow: Flow[..., Any], state: State[Any]) -> None:
    """Add a flow run that has ended in this state, for something that happened outside any run."""
    with get_client(sync_client=True) as client:
        client.create_flow_run(flow, name=run_name(state.message or ""), state=state)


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

"""Keeping Prefect's list of runs true to the archive: each run's standing, and what never got a run."""

import contextlib
from typing import Any

from prefect import Flow, State, get_client

from flows.flow_runs import capital_flow_runs
from flows.states import RUN_ID_LABEL, run_name
from opcap.home.folders import Home
from warehouse.archive import Archive
from warehouse.ledger import STANDING_WORDS, RunLedger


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


def leave_trace(flow: Flow[..., Any], state: State[Any]) -> None:
    """Add a flow run that has ended in this state, for something that happened outside any run."""
    with get_client(sync_client=True) as client:
        client.create_flow_run(flow, name=run_name(state.message or ""), state=state)

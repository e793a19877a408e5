"""Finding the flow runs of opcap's deployments, and settling those whose process is gone."""

import contextlib
import datetime as dt
import re
from collections.abc import Iterator
from typing import Any
from uuid import UUID

from prefect import State, get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker
from prefect.states import Cancelled, Crashed

from flows.deployments import NEW_EXTRACT
from flows.locks import is_held, run_lock
from flows.states import RUN_ID_LABEL
from opcap.home.folders import Home
from opcap.home.inbox import Ticket

#: A run has taken the home's lock by then, if it lives.
STARTING_SECONDS = 60
#: Prefect's runner cancels its runs with these words when the service stops. No person asked for that.
_SHUTDOWN = "shutting down"


def flow_runs(deployment: str, *states: str, since: dt.datetime | None = None) -> list[FlowRun]:
    """A deployment's runs in these states that were due since then. One that is not deployed has none."""
    with get_client(sync_client=True) as client:
        try:
            found = client.read_deployment_by_name(deployment)
        except ObjectNotFound:
            return []
        wanted: dict[str, Any] = {"deployment_id": {"any_": [found.id]}}
        wanted |= {"state": {"type": {"any_": states}}} if states else {}
        wanted |= {"expected_start_time": {"after_": since}} if since else {}
        return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))


def capital_flow_runs(*states: str, since: dt.datetime | None = None) -> Iterator[FlowRun]:
    """The flow runs that have started and may have archived a run, whoever started them."""
    wanted: dict[str, Any] = {"start_time": {"after_": since} if since else {"is_null_": False}}
    wanted |= {"state": {"type": {"any_": states}}} if states else {}
    with get_client(sync_client=True) as client:
        offset = 0
        while page := client.read_flow_runs(
            flow_filter=FlowFilter.model_validate({"name": {"any_": ["opcap-capital", "opcap-override"]}}),
            flow_run_filter=FlowRunFilter.model_validate(wanted),
            sort=FlowRunSort.START_TIME_ASC,
            offset=offset,
        ):
            yield from page
            offset += len(page)


def archived_id(run: str) -> str:
    """What was typed in a form as a run's id. Prefect's id of a flow run, or its address, will do too."""
    if found := re.search(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", run):
        with contextlib.suppress(ObjectNotFound), get_client(sync_client=True) as client:
            return str(client.read_flow_run(UUID(found[0])).labels.get(RUN_ID_LABEL, run))
    return run


def is_due(run: FlowRun) -> bool:
    return run.expected_start_time is not None and run.expected_start_time <= dt.datetime.now(dt.UTC)


def is_cancelled(run: FlowRun) -> bool:
    """Whether someone has cancelled it."""
    state = run.state
    return bool(state and (state.is_cancelling() or state.is_cancelled()) and not was_cut_off(run))


def was_cut_off(run: FlowRun) -> bool:
    """Whether it ended because its process was killed, or because the service stopped."""
    state = run.state
    return bool(
        state and (state.is_crashed() or (_SHUTDOWN in (state.message or "") and state.is_cancelled()))
    )


def is_ticket_cancelled(ticket: Ticket) -> bool:
    """Whether the ticket's run was cancelled, perhaps before its process could put the file away."""
    # The server's clock may differ from this one.
    runs = flow_runs(NEW_EXTRACT, "CANCELLING", "CANCELLED", since=ticket.arrived - dt.timedelta(days=1))
    return any(run.parameters.get("ticket") == ticket.name and is_cancelled(run) for run in runs)


def is_dead(home: Home, run: FlowRun) -> bool:
    """Whether Prefect shows it as running although its process is gone: nothing holds the run lock."""
    if run.state is None or not run.state.is_running():
        return False
    age = dt.datetime.now(dt.UTC) - run.state.timestamp
    return age.total_seconds() > STARTING_SECONDS and not is_held(run_lock(home))


def declare_ended(run: FlowRun) -> FlowRun:
    """Mark a run whose process is gone as crashed or cancelled, which frees its place in the queue."""
    state: State[Any] = (
        Cancelled() if is_cancelled(run) else Crashed(message="Its process ended without a word.")
    )
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(run.id, state, force=True)
    return run.model_copy(update={"state": state})


def delete(run: FlowRun) -> None:
    with get_client(sync_client=True) as client:
        client.delete_flow_run(run.id)


def send_logs_and_events() -> None:
    """Send what Prefect would otherwise keep back until the process exits."""
    APILogWorker.drain_all()
    EventsWorker.drain_all()

"""The inbox watcher: it queues whole files and announces them, one at a time, so that they run in order."""

import datetime as dt
import time
from collections.abc import Mapping
from pathlib import Path

from prefect import flow, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.events import emit_event
from prefect.states import Crashed

from flows.deployments import EXTRACT_ARRIVED, INBOX_RESOURCE, NEW_EXTRACT
from flows.locks import holding, inbox_lock, is_held, run_lock
from opcap.assessment.circumstances import circumstances
from opcap.config.loading import existing_home, load_settings
from opcap.core.files import write_text
from opcap.home.folders import Home
from opcap.home.inbox import Inbox, Stamp, Ticket
from tasks.stage import say

#: An announcement that has led to no living run by then is made again.
ANNOUNCE_AGAIN_SECONDS = 60


@flow(name="opcap-inbox", flow_run_name="inbox")
def watch_inbox(home: str | None = None) -> None:
    """Look at the inbox twice, and queue what did not change in between."""
    place = existing_home(home)
    if earlier := Inbox(place).look():
        time.sleep(load_settings(place).service.settle_seconds)
    for news in tend(place, earlier):
        say(news)


def tend(home: Home, earlier: Mapping[Path, Stamp]) -> list[str]:
    """Queue the files unchanged since the `earlier` look, and see that the oldest ticket gets its run."""
    inbox = Inbox(home)
    with holding(inbox_lock(home)):
        if not earlier and not inbox.queue():
            return []
        news = inbox.admit(earlier, circumstances(home, load_settings(home)))
        if (queue := inbox.queue()) and _is_due(home, queue[0]):
            write_text(home.state / "announced", queue[0].name)
            resource = {"prefect.resource.id": INBOX_RESOURCE, "prefect.resource.name": "inbox"}
            emit_event(EXTRACT_ARRIVED, resource, payload={"ticket": queue[0].name})
    return news


def unfinished_runs(*states: str, deployment: str) -> list[FlowRun]:
    with get_client(sync_client=True) as client:
        wanted = {
            "deployment_id": {"any_": [client.read_deployment_by_name(deployment).id]},
            "state": {"type": {"any_": states}},
        }
        return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))


def declare_crashed(run: FlowRun) -> None:
    """This also frees the run's place in its deployment's queue."""
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(run.id, Crashed(message="Its process ended without a word."), force=True)


def _is_due(home: Home, ticket: Ticket) -> bool:
    announced = home.state / "announced"
    if announced.exists() and announced.read_text() == ticket.name:
        waited = time.time() - announced.stat().st_mtime
        if waited < ANNOUNCE_AGAIN_SECONDS:
            return False
    runs = unfinished_runs("SCHEDULED", "PENDING", "RUNNING", deployment=NEW_EXTRACT)
    dead = [run for run in runs if _is_dead(home, run)]
    for run in dead:
        declare_crashed(run)
    return len(dead) == len(runs)


def _is_dead(home: Home, run: FlowRun) -> bool:
    """A run that is really running holds the home's run lock, or waits for one that does."""
    if run.state is None or not run.state.is_running():
        return False
    age = dt.datetime.now(dt.UTC) - run.state.timestamp
    return age.total_seconds() > ANNOUNCE_AGAIN_SECONDS and not is_held(run_lock(home))

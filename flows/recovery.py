"""Restarting a monthly run that was cut off, or that fell due while the service was down."""

import datetime as dt
from collections.abc import Iterator
from pathlib import Path

from prefect import get_client
from prefect.client.schemas.objects import FlowRun
from prefect.states import Scheduled

from flows.deployments import MONTHLY
from flows.flow_runs import declare_ended, delete, flow_runs, is_dead, is_due, was_cut_off
from flows.links import page_link
from flows.notifying import send
from flows.schedule import due_time
from flows.states import RUN_ID_LABEL
from opcap.config.service import ServiceSettings
from opcap.core.files import write_text
from opcap.home.folders import Home

MOST_ATTEMPTS = 3
#: The tag of a run that was cut off and has been dealt with, and the start of the tag of the next try.
_SEEN, _ATTEMPT = "cut-off", "attempt-"


def repeat_cut_off_runs(home: Home) -> Iterator[str]:
    """Start each monthly run that was cut off once more, and notify. Yields the news."""
    runs = flow_runs(MONTHLY, "RUNNING", "CRASHED", "CANCELLED")
    for run in [declare_ended(run) if is_dead(home, run) else run for run in runs]:
        if not was_cut_off(run) or _SEEN in run.tags:
            continue
        later = flow_runs(MONTHLY, "COMPLETED", since=run.expected_start_time)
        news = None if any(_requested(each) == _requested(run) for each in later) else _repeat(run)
        with get_client(sync_client=True) as client:
            client.update_flow_run(run.id, tags=[*run.tags, _SEEN])
        if news:
            yield news
            run_id = run.labels.get(RUN_ID_LABEL, run.name)
            send(
                home,
                "the monthly run was cut off",
                f"{news}\n\nRun: {run_id}\nIn Prefect: {page_link(home, run)}",
            )


def missed_time(home: Home, service: ServiceSettings) -> dt.datetime | None:
    """When the last monthly run that never started fell due. Ask before the deployment is applied again.

    Applying it deletes the runs that its schedule had made, also those that are overdue.
    """
    now, memory = dt.datetime.now(dt.UTC), _start_file(home)
    overdue = [run for run in flow_runs(MONTHLY, "SCHEDULED") if run.auto_scheduled and is_due(run)]
    times: list[dt.datetime] = [run.expected_start_time for run in overdue if run.expected_start_time]
    due = due_time(service, now, is_before=True)
    if due and memory.exists() and due > dt.datetime.fromisoformat(memory.read_text()):
        since_then = flow_runs(MONTHLY, since=due - dt.timedelta(seconds=1))
        if not any(is_due(run) and run not in overdue and not _requested(run) for run in since_then):
            times.append(due)
    return max(times, default=None)


def catch_up(home: Home, missed: dt.datetime | None) -> Iterator[str]:
    """Start one run, however many were missed, and remember that none before now is owed."""
    if missed:
        for run in flow_runs(MONTHLY, "SCHEDULED"):
            if run.auto_scheduled and is_due(run):
                delete(run)
        _start({}, "caught-up", f"due {missed.timestamp():.0f}")
        yield (
            f"The monthly run of {missed:%Y-%m-%d %H:%M %Z} fell due while the service was down. It starts "
            "now."
        )
    write_text(_start_file(home), dt.datetime.now(dt.UTC).isoformat())


def _repeat(run: FlowRun) -> str:
    attempt = next((int(tag.removeprefix(_ATTEMPT)) for tag in run.tags if tag.startswith(_ATTEMPT)), 1)
    if attempt >= MOST_ATTEMPTS:
        return (
            f"The monthly run was cut off {attempt} times, and is not started again. Check the machine's "
            "memory and disk, then start it from the UI or with `opcap monthly`."
        )
    _start(_requested(run), f"{_ATTEMPT}{attempt + 1}", f"after {run.id}")
    return "The monthly run was cut off before it finished. It starts again now."


def _requested(run: FlowRun) -> dict[str, object]:
    """Its parameters, without the home, which may have moved, and the run id, which is used up."""
    return {name: value for name, value in run.parameters.items() if value and name not in ("home", "run_id")}


def _start(parameters: dict[str, object], tag: str, key: str) -> None:
    """Start a monthly run. A second start under the same key makes no second run."""
    with get_client(sync_client=True) as client:
        deployment = client.read_deployment_by_name(MONTHLY)
        client.create_flow_run_from_deployment(
            deployment.id, parameters=parameters, state=Scheduled(), tags=[tag], idempotency_key=key
        )


def _start_file(home: Home) -> Path:
    return home.state / "service-started"

"""The runner and the watcher of `opcap serve`, as a child process given the home and its settings."""

import asyncio
import contextlib
import datetime as dt
import sys
import threading
import time
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.runner import Runner
from prefect.schedules import Schedule
from prefect.types.entrypoint import EntrypointType
from prefect.utilities.importtools import import_object

from flows.children import NEWS, end_with_parent
from flows.deployments import MONTHLY, declarations
from flows.flow_runs import declare_ended, delete, flow_runs
from flows.notifying import notify
from flows.recovery import catch_up, missed_time
from flows.states import RUN_ID_LABEL
from flows.watcher import LOOK_SECONDS, Watcher, announcement_file
from opcap.config.service import ServiceSettings
from opcap.home.folders import Home

_OUTCOME_SECONDS = 1


def main(home: Home, service: ServiceSettings) -> None:
    end_with_parent()
    deployments = [_deployment(each) for each in declarations(str(home.root), service, is_watched=True)]
    missed = missed_time(home, service)
    runner = Runner(pause_on_shutdown=False, query_seconds=1, prefetch_seconds=0)
    for deployment in deployments:
        runner.add_deployment(deployment)
        _clear_leftovers(home, deployment.full_name)
    announcement_file(home).unlink(missing_ok=True)
    news = [f"Watching {home.inbox}. Stop with Ctrl-C.", *catch_up(home, missed)]
    threading.Thread(target=_watch, args=(home, service, news), daemon=True).start()
    threading.Thread(target=_tell_outcomes, daemon=True).start()
    asyncio.run(runner.start())


def _deployment(declared: dict[str, Any]) -> RunnerDeployment:
    stated = {key: value for key, value in declared.items() if key != "entrypoint"}
    stated["schedules"] = [Schedule(**schedule) for schedule in declared.get("schedules", [])] or None
    stated["triggers"] = [DeploymentEventTrigger(**trigger) for trigger in declared.get("triggers", [])]
    if isinstance(limit := stated.get("concurrency_limit"), dict):
        stated["concurrency_limit"] = ConcurrencyLimitConfig(**limit)
    return import_object(declared["entrypoint"]).to_deployment(
        **stated, entrypoint_type=EntrypointType.MODULE_PATH
    )


def _clear_leftovers(home: Home, deployment: str) -> None:
    """End the runs that a killed service left as running. None of this service's has started yet."""
    for run in map(declare_ended, flow_runs(deployment, "PENDING", "RUNNING", "CANCELLING")):
        # The watcher notifies of a monthly run, when it starts it again.
        if deployment != MONTHLY and run.state and run.state.is_crashed():
            notify(None, run.model_copy(update={"parameters": {"home": str(home.root)}}), run.state)
    # In a home that was restored or moved, the waiting runs still name the old folder.
    for run in flow_runs(deployment, "SCHEDULED"):
        if Home.locate(run.parameters.get("home")) != home:
            delete(run)


def _tell(news: str) -> None:
    sys.stdout.write(f"{NEWS}{' '.join(news.split())}\n")
    sys.stdout.flush()


def _watch(home: Home, service: ServiceSettings, first_news: list[str]) -> None:
    time.sleep(LOOK_SECONDS)
    for news in first_news:
        _tell(news)
    Watcher(home, _tell, service.settle_seconds).watch()


def _tell_outcomes() -> None:
    """One line for each flow run that ends, whoever started it."""
    since = dt.datetime.now(dt.UTC)
    told: set[UUID] = set()
    # A new client would load all certificate authorities, which takes longer than the question.
    client = get_client(sync_client=True)
    while True:
        time.sleep(_OUTCOME_SECONDS)
        # The watcher reports a server that does not answer.
        with contextlib.suppress(Exception):
            # A state can be stored some time after the moment that it bears.
            asked = dt.datetime.now(dt.UTC) - dt.timedelta(minutes=5)
            wanted = FlowRunFilter.model_validate({"end_time": {"after_": since}})
            ended = client.read_flow_runs(flow_run_filter=wanted)
            for run in sorted(ended, key=lambda run: run.end_time or since):
                if run.id not in told and run.state:
                    message, run_id = run.state.message or "", str(run.labels.get(RUN_ID_LABEL, ""))
                    _tell(f"{f'Run {run_id}: ' if run_id else ''}{run.state.name}. {message or run.name}")
            since, told = max(since, asked), {run.id for run in ended}


if __name__ == "__main__":
    main(Home(Path(sys.argv[1])), ServiceSettings.model_validate_json(sys.argv[2]))

"""The runner and the watcher of `opcap serve`, as a child process given the home and its settings."""

import sys
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any

from prefect import serve
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.schedules import Schedule
from prefect.types.entrypoint import EntrypointType
from prefect.utilities.importtools import import_object

from flows.children import NEWS, end_with_parent
from flows.deployments import declarations
from flows.locks import holding, is_held, run_lock
from flows.watcher import declare_crashed, tend, unfinished_runs
from opcap.config.service import ServiceSettings
from opcap.home.folders import Home
from opcap.home.inbox import Inbox, Stamp
from warehouse.archive import Archive
from warehouse.connection import Busy
from warehouse.pending import pending_runs

LOOK_SECONDS = 1


def main(home: Home, service: ServiceSettings) -> None:
    end_with_parent()
    deployments = [_deployment(each) for each in declarations(str(home.root), service, is_watched=True)]
    for deployment in deployments:
        deployment.apply()
        # Nothing of this service can be running yet, so these are left from one that was killed.
        for run in unfinished_runs("PENDING", "RUNNING", "CANCELLING", deployment=deployment.full_name):
            declare_crashed(run)
    threading.Thread(target=_watch, args=(home, service), daemon=True).start()
    # Schedules stay on at a stop, so that a monthly run missed meanwhile starts when the service is back.
    serve(
        *deployments,
        pause_on_shutdown=False,
        print_starting_message=False,
        query_seconds=2,
        prefetch_seconds=0,
    )


def _deployment(declared: dict[str, Any]) -> RunnerDeployment:
    stated = {key: value for key, value in declared.items() if key != "entrypoint"}
    stated["schedules"] = [Schedule(**schedule) for schedule in declared.get("schedules", [])] or None
    stated["triggers"] = [DeploymentEventTrigger(**trigger) for trigger in declared.get("triggers", [])]
    return import_object(declared["entrypoint"]).to_deployment(
        **stated, entrypoint_type=EntrypointType.MODULE_PATH
    )


def _watch(home: Home, service: ServiceSettings) -> None:
    time.sleep(LOOK_SECONDS)
    print(f"{NEWS}Watching {home.inbox}. Stop with Ctrl-C.", flush=True)
    looks: deque[tuple[float, dict[Path, Stamp]]] = deque()
    trouble = None
    while True:
        try:
            earlier: dict[Path, Stamp] = {}
            while looks and time.monotonic() - looks[0][0] >= service.settle_seconds:
                earlier = looks.popleft()[1]
            looks.append((time.monotonic(), Inbox(home).look()))
            for news in tend(home, earlier) + _archive_pending(home):
                print(f"{NEWS}{news}", flush=True)
            trouble = None if earlier or not looks[-1][1] else trouble
        # Whatever goes wrong, the next look must still happen; the files wait in the inbox meanwhile.
        except Exception as error:
            if trouble != str(error):
                print(f"{NEWS}The watcher will keep trying: {' '.join(str(error).split())}", flush=True)
            trouble = str(error)
        time.sleep(LOOK_SECONDS)


def _archive_pending(home: Home) -> list[str]:
    if not pending_runs(home) or is_held(run_lock(home)):
        return []
    with holding(run_lock(home)):
        try:
            Archive(home).flush(wait=0)
        except Busy:
            return []
    return ["The runs that were waiting are now in the warehouse."]


if __name__ == "__main__":
    main(Home(Path(sys.argv[1])), ServiceSettings.model_validate_json(sys.argv[2]))

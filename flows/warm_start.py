"""Starting the service's flow runs as forks of one process that has done their imports already.

Prefect's runner starts a new Python for each run, whose imports take longer than a small run's work.
"""

import gc
import importlib
import multiprocessing
import multiprocessing.forkserver
import os
import runpy
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import anyio
from anyio.abc import TaskStatus

from flows.flow_runs import send_logs_and_events

_IMPORTED_AHEAD = ["flows.service_process", "flows.capital", "flows.decisions", "opcap.report.drawing"]
_FORKS = multiprocessing.get_context("forkserver")


def start_runs_warm() -> None:
    """Prefect has no setting for this. Where it cannot be done, the runs start in Prefect's own way."""
    try:
        starter: Any = importlib.import_module("prefect.runner._starter_engine")
    except ImportError:
        return
    # On macOS the system's libraries do not survive a fork.
    if sys.platform == "linux":
        _FORKS.set_forkserver_preload(_IMPORTED_AHEAD)
        multiprocessing.forkserver.ensure_running()
        starter.run_process = _run_process


async def _run_process(
    *,
    env: Mapping[str, str],
    task_status: TaskStatus[Any],
    task_status_handler: Callable[[Any], Any],
    **_: Any,
) -> None:
    process = _FORKS.Process(target=_run_engine, args=(dict(env),))
    process.start()
    try:
        task_status.started(task_status_handler(process))
        # The exit code can be read only once, so no other thread may wait for it.
        while process.exitcode is None:
            await anyio.sleep(0.1)
    finally:
        process.terminate()


def _run_engine(environment: dict[str, str]) -> None:
    """What `python -m prefect.engine` does."""
    gc.freeze()
    os.environ.clear()
    os.environ.update(environment)
    del sys.argv[1:]
    warnings.filterwarnings("ignore", "'prefect.engine' found in sys.modules")
    try:
        runpy.run_module("prefect.engine", run_name="__main__")
    finally:
        # A fork ends without the calls at exit that would do this.
        send_logs_and_events()

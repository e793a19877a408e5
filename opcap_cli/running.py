"""Starting a flow from the command line, with its server and its progress on the terminal."""

import gc
import getpass
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from flows.environment import use_home
from flows.locks import holding, run_lock
from flows.server import Server, server_for
from opcap.core.errors import InputError, OpcapError, ServiceError
from opcap_cli.context import Context
from opcap_cli.text import printable
from tasks import PROGRESS_LOGGER
from tasks.memory import share_one_heap

if TYPE_CHECKING:
    from prefect import Flow, State


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._started = time.time()

    def emit(self, record: logging.LogRecord) -> None:
        print(
            f"{record.created - self._started:5.1f} s  {printable(record.getMessage())}",
            file=sys.stderr,
            flush=True,
        )


@contextmanager
def prefect_session(context: Context) -> Iterator[Server]:
    """Inside, the server is still starting: do the slow imports there, then `call` the flow."""
    progress = logging.getLogger(PROGRESS_LOGGER)
    progress.addHandler(_Progress())
    progress.setLevel(logging.INFO)
    use_home(context.home)
    share_one_heap()
    waiting = "Waiting for the run before this one to finish"
    with holding(run_lock(context.home), lambda: progress.info(waiting)), server_for(context.home) as server:
        progress.info(
            "Starting a temporary Prefect server" if server.process else f"Using Prefect at {server.api_url}"
        )
        # The imports make many lasting objects; collecting among them only slows them down.
        gc.disable()
        yield server


def call(server: Server, flow: "Flow[..., Any]", **parameters: Any) -> "State[Any]":
    import httpx

    from flows.flow_runs import send_logs_and_events

    gc.freeze()
    gc.enable()
    server.wait_until_ready()
    try:
        return flow(**parameters, return_state=True)
    except (httpx.HTTPError, RuntimeError) as error:
        raise ServiceError(
            f"The Prefect server at {server.api_url} cannot be used: {str(error).splitlines()[0]}. Start it "
            "or check PREFECT_API_AUTH_STRING; without PREFECT_API_URL, a temporary server is used."
        ) from error
    finally:
        # At exit, a temporary server is gone.
        send_logs_and_events()


def run_capital(context: Context, server: Server, **parameters: Any) -> int:
    """Run the capital flow with the command's settings, and print the run as it was archived."""
    from flows.capital import capital_run

    settings = parameters.pop("settings", context.settings).model_dump(
        mode="json", by_alias=True, exclude_unset=True
    )
    return run_and_show(context, server, capital_run, settings=settings, by=_starter(context), **parameters)


def _starter(context: Context) -> str | None:
    """The name given with --by, or else the login name."""
    with suppress(OSError, KeyError):
        return getattr(context.args, "by", None) or getpass.getuser()
    return None


def run_and_show(context: Context, server: Server, flow: "Flow[..., Any]", **parameters: Any) -> int:
    """Call a flow that archives a run under the `run_id` that it is given, and print that run."""
    from opcap.assessment.run import new_run_id
    from opcap_cli.summary import show_run
    from warehouse.archive import Archive

    archive, run_id = Archive(context.home), new_run_id()
    state = call(server, flow, home=str(context.home.root), run_id=run_id, **parameters)
    if not state.is_completed() and state.name != "Stopped":
        raise failure_of(state)
    document = archive.document(run_id)
    show_run(context, document)
    if document["status"] == "stopped" and context.args.json:
        context.progress(document["message"] or "")
    return 3 if document["status"] == "stopped" else 0


def failure_of(state: "State[Any]") -> OpcapError:
    return (InputError if state.name == "Refused" else OpcapError)(state.message)

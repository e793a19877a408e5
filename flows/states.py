"""How a flow run appears in the UI."""

import textwrap
from typing import Any

from prefect import State, get_client
from prefect.context import FlowRunContext
from prefect.states import Failed

from opcap.core.errors import FitError, GateStopped, InputError, OpcapError


def failure(error: OpcapError) -> State[Any]:
    """A failed state, named Stopped for a gate and Refused for bad input."""
    is_input = isinstance(error, InputError | FitError)
    name = "Stopped" if isinstance(error, GateStopped) else "Refused" if is_input else "Failed"
    return Failed(name=name, message=str(error))


def name_run(name: str) -> None:
    """The name is all that a run's page shows above its graph, so a reason to stop belongs in it too."""
    name = textwrap.shorten(name, 200, placeholder=" …")
    context = FlowRunContext.get()
    if context and context.flow_run:
        context.flow_run.name = name
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(context.flow_run.id, name)

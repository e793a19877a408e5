"""How a flow run appears in the UI."""

import re
import textwrap
from typing import Any

from coolname.data import config as word_lists
from prefect import State, get_client
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Failed

from opcap.core.errors import FitError, GateStopped, InputError, OpcapError

#: The label of a flow run that holds the id under which it is archived.
RUN_ID_LABEL = "opcap.run-id"
_NAMED_LABEL = "opcap.named"
#: The UI's Run form suggests a name of this kind.
_SUGGESTED = re.compile(
    "(Awesome|Rustic|Small|Gorgeous|Fantastic|Sleek|Intelligent|Unbranded|Refined|Licensed|Generic|Practical"
    "|Ergonomic|Handcrafted|Tasty|Handmade|Incredible)-[A-Z][A-Za-z -]{1,5}"
)


class RunCancelled(OpcapError):
    """Someone cancelled the run in Prefect."""


def failure(error: OpcapError) -> State[Any]:
    """A failed state, named Stopped for a gate and Refused for bad input; or a cancelled one."""
    if isinstance(error, RunCancelled):
        return Cancelled(message=str(error))
    is_input = isinstance(error, InputError | FitError)
    name = "Stopped" if isinstance(error, GateStopped) else "Refused" if is_input else "Failed"
    return Failed(name=name, message=str(error))


def this_run() -> FlowRun:
    context = FlowRunContext.get()
    if context is None or context.flow_run is None:
        raise RuntimeError("This must be called from a flow.")
    return context.flow_run


def name_run(name: str) -> None:
    """Rename this flow run, so that the list of runs shows its result. A name that a person typed stays."""
    run = this_run()
    if _NAMED_LABEL not in run.labels:
        if not is_generated(run.name):
            return
        label_run(_NAMED_LABEL, "by opcap")
    run.name = run_name(name)
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(run.id, run.name)


def run_name(text: str) -> str:
    return textwrap.shorten(text, 200, placeholder=" …")


def label_run(label: str, value: str) -> None:
    run = this_run()
    run.labels[label] = value
    with get_client(sync_client=True) as client:
        client.update_flow_run_labels(run.id, {label: value})


def is_generated(name: str) -> bool:
    """Whether Prefect made the name up. It does not record that, but its names come from word lists."""
    adjective, _, animal = name.partition("-")
    return bool(_SUGGESTED.fullmatch(name)) or (_is_in("adj_any", adjective) and _is_in("subj", animal))


def _is_in(group: str, word: str) -> bool:
    lists: Any = word_lists
    return any(word in lists[name]["words"] for name in lists[group]["lists"])
